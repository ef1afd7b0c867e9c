from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD


def test_dependent_constraints_stop_no_sequence():
    result = minimize(get_problem("osy"), MGD(20, direction="min_norm"), ("n_gen", 30), seed=1)
    assert "solver_failed" not in result.pop.get("status")
