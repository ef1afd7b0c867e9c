import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.solver.correction import projected, shortest_move


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dense_column", [0.0, 1.0])
def test_the_move_meets_dependent_rows_and_spares_the_bounds(form, dense_column):
    A = 0.5 * np.eye(100, 120) + np.eye(100, 120, 1)
    A[:, -1], A[-1] = dense_column, 1e6 * A[0]
    A[-1, -1], x = 1e6 * dense_column, np.r_[1.0, np.full(119, 0.5)]
    falls = A @ np.random.default_rng(0).normal(size=120)
    move = shortest_move(form(A), falls, x, Bounds.around(np.zeros(120), np.ones(120), x[None]))
    np.testing.assert_allclose(A @ move, -falls, rtol=1e-4, atol=1e-5)
    assert move[0] == 0


@pytest.mark.parametrize(("closing_up", "second"), [(True, 0.0), (False, -0.2)])
def test_a_point_is_put_onto_its_constraints(closing_up, second):
    """G is x[:3] - 0.5, of which the second binds and the third is idle. H is x[3] - 0.5."""
    x = np.array([[0.7, 0.3, 0.1, 0.6]])
    point = Points(x, np.zeros((1, 1)), x[:, :3] - 0.5, x[:, 3:] - 0.5)
    bounds, binding = Bounds.around(np.zeros(4), np.ones(4), x), np.arange(4) == 1
    moved = projected(
        point, np.eye(4), bounds, clearance=1e-6, binding=binding, closing_up=closing_up
    )
    np.testing.assert_allclose(moved - 0.5, [-1e-6, second - 1e-6, -0.4, 0], atol=1e-9)
