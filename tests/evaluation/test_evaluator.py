from dataclasses import replace

import numpy as np
import pytest
from helpers import Formula, distance_gradients, distances

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.caller import Caller, FailureFilter
from pymoo_mgd.core.engine import NeedJacobians, NeedValues
from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.state import DerivativeState
from pymoo_mgd.evaluation.evaluator import BudgetSpent, Evaluator, Prices

X = np.random.default_rng(0).uniform(-1, 1, (4, 3))


def ready(problem, jacobian, price=None):
    caller = Caller(problem, Variables(), {}, FailureFilter.of(problem, (0.0, 1e-4)))
    evaluator = Evaluator(Prices(price))
    points, bounds = (
        evaluator.obtain(NeedValues(X), caller),
        Bounds.around(problem.xl, problem.xu, X),
    )
    evaluator.derivatives = DerivativeState.of(
        jacobian, problem, points, bounds, None, np.random.default_rng(0)
    )
    return evaluator, caller, NeedJacobians(points)


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_it_gives_jacobians_and_counts_all_that_they_cost(jacobian):
    problem = Formula()
    evaluator, caller, need = ready(problem, jacobian, price=7)
    np.testing.assert_allclose(evaluator.obtain(need, caller), distance_gradients(X), atol=1e-5)
    plain, traced = (sum(map(len, calls)) for calls in (problem.plain, problem.traced))
    assert (evaluator.n_eval, evaluator.n_jac) == (plain + 7 * traced, 4)


def test_backward_differences_step_the_other_way():
    problem = Formula()
    evaluator, caller, need = ready(problem, "finite")
    for backward, sign in ((False, 1), (True, -1)):
        evaluator.obtain(need, caller, backward=backward)
        assert set(np.sign(problem.plain[-1] - X.repeat(3, axis=0)).flat) == {0, sign}


@pytest.mark.parametrize("budget", [4, 9, 15, 24])
def test_it_never_goes_past_its_budget(budget):
    problem = Formula()
    evaluator, caller, need = ready(problem, "finite")
    evaluator.budget = budget
    with pytest.raises(BudgetSpent):
        evaluator.obtain(need, caller)
    assert len(problem.visited) == evaluator.n_eval <= budget


def test_a_point_that_had_to_be_nudged_gives_no_wrong_finite_difference():
    def fails_just_past_the_first_point(x):
        gap = x[:, 0] - X[0, 0]
        if ((gap > 0) & (gap < 1e-6)).any():
            raise ZeroDivisionError
        return distances(x)

    problem = Formula(fails_just_past_the_first_point)
    evaluator, caller, need = ready(problem, "finite")
    evaluator.derivatives.accuracy.step = 1e-7
    caller = replace(caller, bounds=evaluator.derivatives.bounds)
    np.testing.assert_allclose(evaluator.obtain(need, caller), distance_gradients(X), atol=1e-5)
