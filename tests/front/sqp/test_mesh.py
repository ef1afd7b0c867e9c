import numpy as np
from helpers import Formula, distance_gradients, distances
from scenes import context_of, evaluated

from pymoo_mgd.front.sqp.mesh import Blend, Mesh, Node
from pymoo_mgd.front.sqp.predictor import bisections, fillings

ENDS = np.array([[1.0, 0, 0], [0, 1, 0]])


def mesh_of(problem, X, jacobians):
    context, nodes = context_of(problem, X), []
    for i, J in enumerate(jacobians * context.box.scale):
        point = evaluated(problem, context, X[[i]])
        nodes.append(Node(point, J, np.ones(2, bool), 0.0, np.ones(len(J)), 0.0, np.zeros(2), i))
    return Mesh(nodes), context


def test_a_blend_is_moved_onto_a_curved_equality():
    problem = Formula(n_H=1, H=lambda x: np.sum(x**2, axis=1) - 1)
    mesh, context = mesh_of(problem, ENDS, np.hstack([distance_gradients(ENDS), 2 * ENDS[:, None]]))
    x = mesh.place(Blend(np.arange(2), np.full(2, 0.5), np.zeros(2)), context.box)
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
