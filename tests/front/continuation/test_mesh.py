import numpy as np
from helpers import Formula, distance_gradients, distances
from scenes import context_of, evaluated

from pymoo_mgd.front.continuation.mesh import Mesh
from pymoo_mgd.front.continuation.placement import placed
from pymoo_mgd.front.continuation.predictor import bisections, fillings
from pymoo_mgd.front.continuation.tasks import Task
from pymoo_mgd.solver import Scalarisation, Secants, Solve

ENDS = np.array([[1.0, 0, 0], [0, 1, 0]])


def mesh_of(problem, X, jacobians):
    context, mesh = context_of(problem, X), Mesh()
    for i, J in enumerate(jacobians):
        goal = Scalarisation(np.zeros(2), np.ones(2, bool), np.ones(2))
        solve = Solve.at(evaluated(problem, context, X[[i]]), goal)
        solve.take_jacobian(J, Secants(), context.bounds)
        mesh.add(Task(solve), 1e-4)
    return mesh, context


def test_a_blend_is_moved_onto_a_curved_equality():
    problem = Formula(n_H=1, H=lambda x: np.sum(x**2, axis=1) - 1)
    mesh, context = mesh_of(problem, ENDS, np.hstack([distance_gradients(ENDS), 2 * ENDS[:, None]]))
    [x] = placed(mesh.nodes, np.array([[0, 1]]), np.full((1, 2), 0.5), context.bounds)
    assert abs(x @ x - 1) < 0.3 * abs(0.5 - 1)


def test_predictions_are_exact_for_quadratics_and_an_edge_is_bisected_once():
    X = np.array([[0.0, 0, 0], [1, 1, 1]])
    (mesh, context), scale = mesh_of(Formula(), X, distance_gradients(X)), np.full(2, 3.0)
    filled = fillings(mesh, scale, 1e-4, context)
    assert len(filled) > 90
    np.testing.assert_allclose(
        [p.blend.F for p in filled], distances(np.array([p.x for p in filled]))
    )
    first, second = (bisections(mesh, np.zeros(2, bool), 8, scale, 1e-4, context) for _ in range(2))
    assert ([p.x.tolist() for p in first], second) == ([[0.5] * 3], [])
