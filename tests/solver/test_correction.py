import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core.box import Box
from pymoo_mgd.solver.correction import corrector


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dense_column", [0.0, 1.0])
def test_the_move_meets_dependent_rows_and_spares_the_bounds(form, dense_column):
    A = 0.5 * np.eye(100, 120) + np.eye(100, 120, 1)
    A[:, -1], A[-1] = dense_column, 1e6 * A[0]
    A[-1, -1], x = 1e6 * dense_column, np.r_[1.0, np.full(119, 0.5)]
    falls = A @ np.random.default_rng(0).normal(size=120)
    move = corrector(form(A), x, Box.around(np.zeros(120), np.ones(120), x[None]))(falls)
    np.testing.assert_allclose(A @ move, -falls, rtol=1e-4, atol=1e-5)
    assert move[0] == 0
