"""Values of any size are real, and leave the rest of the front its scale."""

import numpy as np
import pytest
from helpers import Formula, distances, off_diagonal, run
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.hypervolume import reach
from pymoo_mgd.core.pareto.scales import spread_up_to, typical_spread, without_jumps

LEVELS = st.sampled_from([-3.0, 0.0, 0.5, 1.0, 7.0, 1e4, 2.5e6, 1e12, 1e300])
VALUES = arrays(float, st.tuples(st.integers(1, 12), st.just(2)), elements=LEVELS)


class Plants(ElementwiseProblem):
    def __init__(self, costs):
        variables = {"plant": Choice(options=[0, 1, 2]), "filter": Real(bounds=(0, 1))}
        super().__init__(vars=variables, n_obj=2)
        self.costs = costs

    def _evaluate(self, x, out, *args, **kwargs):
        filtered = x["filter"] * (x["plant"] < 2)
        out["F"] = [self.costs[x["plant"]] + 300 * filtered, [9, 5, 1][x["plant"]] - filtered]


@pytest.mark.parametrize("cost", [2_500_000, 2_500_001, 1e12])
def test_a_very_costly_option_is_on_the_front_beside_the_others(cost):
    result = run(Plants([900, 1500, cost]), FrontMGD(), 600)
    counts = np.bincount([x["plant"] for x in result.X])
    assert counts[2] == 1 and counts[:2].min() > 30 and [cost, 1] in result.F.tolist()


@pytest.mark.parametrize(("jacobian", "budget"), [("auto", 1000), ("finite", 250)])
def test_a_penalty_in_one_objective_is_real_and_spoils_no_scale(jacobian, budget):
    problem = Formula(lambda x: np.where((x[:, :1] > 0.6) & [True, False], 1e12, distances(x)))
    results = [run(problem, FrontMGD(50, jacobian=jacobian), budget, seed=s) for s in range(3)]
    for result in results:
        np.testing.assert_array_equal(result.F, problem.evaluate(result.X))
        assert (result.F[:, 0] == 1e12).sum() == 1 and len(result.F) == 50
    assert np.median([np.median(off_diagonal(result.X)) for result in results]) < 0.05


def test_a_penalty_in_a_constraint_is_a_violation(kind):
    problem = Formula(n_G=1, G=lambda x: np.where(x[:, 0] > 0.6, 1e10, x[:, 1] - 5))
    result = run(problem, kind(20), 1500)
    assert result.X[:, 0].max() <= 0.6 and np.isfinite(result.pop.get("F")).all()


class Bar(ElementwiseProblem):
    """The mass and the stretch of a hanging bar, with a limit on each element's stress."""

    def _evaluate(self, area, out, *args, **kwargs):
        steps = sparse.eye(self.n_var) - sparse.eye(self.n_var, k=-1)
        K = steps.T @ sparse.diags(area) @ steps
        strains = steps @ spsolve(K.tocsc(), np.ones(self.n_var))
        out["F"], out["G"] = [area.sum(), strains.sum()], strains / 25 - 1


@pytest.mark.parametrize("n_var", [3, 30])
@pytest.mark.parametrize("largest", [1e3, 1e4])
def test_both_ends_of_a_front_that_spans_decades_are_in_the_result(n_var, largest):
    bar = Bar(n_var=n_var, n_obj=2, n_ieq_constr=n_var, xl=0.01, xu=largest)
    least = np.arange(n_var + 1).sum() / np.array([25, largest])
    np.testing.assert_allclose(run(bar, FrontMGD(), 1500).F.min(axis=0), least, rtol=0.02)


def test_an_endless_tail_leaves_the_rest_of_the_front():
    problem = Formula(lambda x: [x.sum(axis=1), 1 / x[:, 0] + x[:, 1]], 2, xl=0, xu=3)
    F = run(problem, FrontMGD(), 1000).F
    assert (F[:, 1] < 10).sum() >= 20 and F[:, 1].min() < 0.34


@given(VALUES)
def test_closing_the_jumps_keeps_the_order_and_the_least_value(values):
    closed = without_jumps(values, np.ones(2))
    np.testing.assert_array_equal(closed[:, None] < closed, values[:, None] < values)
    np.testing.assert_array_equal(closed.min(axis=0), values.min(axis=0))
    assert closed.max() < 1e7 or values.min(axis=0).max() >= 1e4


@given(VALUES)
def test_a_spread_is_that_of_the_distinct_values(values):
    for column, spread in zip(values.T, spread_up_to(values, 0.5), strict=True):
        assert spread == (np.median(np.unique(column)) - column.min() or abs(column[0]) or 1)


def test_values_that_are_spread_over_many_decades_have_no_jumps():
    starts = np.random.default_rng(0).random((100, 1)) ** 100
    values = np.array([[0.0], [1e-30], [1.0]])
    np.testing.assert_array_equal(without_jumps(values, typical_spread(starts)), values)


def test_a_far_point_overflows_nothing():
    with np.errstate(all="raise"):
        lengths = reach(np.array([[1e300, 1.0], [-1e300, 1.0]]), np.full((2, 1), 0.5))
    assert lengths.tolist() == [[2], [0]]
