import numpy as np
import pytest
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD
from pymoo_mgd.core import least_squares


@pytest.mark.parametrize("is_frail", [False, True])
def test_both_methods_solve_dependent_columns(is_frail, monkeypatch):
    monkeypatch.setattr(least_squares, "_HAS_FRAIL_NNLS", is_frail or least_squares._HAS_FRAIL_NNLS)
    matrix = np.array([[1.0, 2.0, 0.0, 0.0], [0.0, 0.0, 1.0, 3.0]])
    weights = least_squares.non_negative(matrix, np.array([2.0, -1.0]), 100)
    assert (weights >= 0).all() and matrix @ weights == pytest.approx([2, 0])
    result = minimize(get_problem("osy"), MGD(20, direction="min_norm"), ("n_gen", 30), seed=1)
    assert "solver_failed" not in result.pop.get("status")
