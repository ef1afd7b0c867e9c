import numpy as np
from helpers import Formula, distance_gradients, distances
from scenes import context_of, evaluated

from pymoo_mgd.front.continuation.corrector import Task
from pymoo_mgd.front.continuation.mesh import Mesh
from pymoo_mgd.front.continuation.predictor import filling_points, midpoints, predicted_X
from pymoo_mgd.solver import Scalarisation, Secants, Solve

ENDS = np.array([[0.0, 0, 0], [1, 1, 1]])
SCALE = np.full(2, 3.0)


def mesh_of(problem, X, jacobians):
    context, mesh = context_of(problem, X), Mesh()
    for i, J in enumerate(jacobians):
        goal = Scalarisation(np.zeros(2), np.ones(2, bool), np.ones(2))
        solve = Solve.at(evaluated(problem, context, X[[i]]), goal)
        solve.take_jacobian(J, Secants(), context.bounds)
        mesh.add(Task(solve).as_node(1e-4))
    return mesh, context


def test_a_prediction_is_moved_onto_a_curved_equality():
    problem = Formula(n_H=1, H=lambda x: np.sum(x**2, axis=1) - 1)
    X = np.array([[1.0, 0, 0], [0, 1, 0]])
    mesh, context = mesh_of(problem, X, np.hstack([distance_gradients(X), 2 * X[:, None]]))
    [x] = predicted_X(mesh, np.array([[0, 1]]), np.full((1, 2), 0.5), context.bounds)
    assert abs(x @ x - 1) < 0.3 * abs(0.5 - 1)


def test_the_interpolated_objectives_are_exact_for_quadratics():
    mesh, context = mesh_of(Formula(), ENDS, distance_gradients(ENDS))
    corners, weights = mesh.sample(20, SCALE, context.random)
    X = mesh.interpolate_X(corners, weights, context.bounds)
    np.testing.assert_allclose(mesh.interpolate_F(corners, weights, context.bounds), distances(X))


def test_the_filling_points_cover_the_front():
    mesh, context = mesh_of(Formula(), ENDS, distance_gradients(ENDS))
    places = sorted(each.x[0] for each in filling_points(mesh, SCALE, 1e-4, context))
    assert len(places) > 90
    assert np.diff([0, *places, 1]).max() < 0.1


def test_an_edge_is_bisected_once():
    mesh, context = mesh_of(Formula(), ENDS, distance_gradients(ENDS))
    [midpoint] = midpoints(mesh, 8, SCALE, 1e-4, context)
    assert midpoint.x.tolist() == [0.5] * 3
    assert not midpoints(mesh, 8, SCALE, 1e-4, context)
