import numpy as np
import pytest
from helpers import Formula, assert_on_front, distances, fewer_fits, run
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, BTNew, FrontMGD

INF = np.inf
SIDES = [(-2, 2), (0.4, INF), (-INF, 0.6), (-INF, INF), (0.3, 0.3), (1.5, 2), (0.5, 0.5 + 1e-9)]


@pytest.mark.filterwarnings("ignore:.*collapsed")
@pytest.mark.parametrize("kind", [MGD, FrontMGD])
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(SIDES), min_size=1, max_size=4), st.sampled_from(["auto", "finite"])
)
def test_the_problem_is_never_evaluated_outside_its_box(kind, sides, jacobian):
    xl, xu = np.array(sides, float).T
    problem = Formula(n_var=len(sides), xl=xl, xu=xu)
    result = run(problem, kind(8, jacobian=jacobian, **fewer_fits(kind)), 300)
    assert ((xl <= problem.visited) & (problem.visited <= xu)).all()
    assert np.isfinite(result.F).all()


@pytest.mark.parametrize(("xl", "xu"), [(None, None), (-2, None), (None, 2), (-INF, INF)])
def test_missing_bounds(kind, xl, xu):
    assert_on_front(run(Formula(xl=xl, xu=xu), kind(12)))


def test_the_default_termination_needs_no_bounds():
    assert_on_front(minimize(Formula(xl=None, xu=None), MGD(12), seed=1))


def test_the_front_may_lie_far_from_the_starts_of_an_unbounded_problem(kind):
    problem = Formula(lambda x: distances(x - 40), xl=None, xu=None)
    assert run(problem, kind(9), 5000).F.sum(axis=1).min() < 3.5


@pytest.mark.parametrize("direction", ["lp_new", "lp_base", "min_norm"])
def test_sequences_slide_along_a_bound(direction):
    problem = Formula(xl=np.array([1.5, -2, -2]))
    starts = [[1.5, 2, -2], [1.5, -1, 2], [2, -2, 1]]
    X = minimize(problem, MGD(3, starts, direction, BTNew(c1=0.1)), ("n_gen", 150)).pop.get("X")
    np.testing.assert_allclose(X[:, 0], 1.5, atol=1e-2)
    np.testing.assert_allclose(X[:, 1], X[:, 2], atol=1e-2)


def test_without_enforcement_the_box_only_holds_the_starts():
    result = minimize(Formula(xl=2, xu=3), MGD(5, enforce_bounds=False), ("n_gen", 50), seed=1)
    assert result.X.max() < 1.01


def test_an_infinite_gradient_on_a_bound_does_not_stop_descent(kind):
    starts = np.full((4, 30), 0.5)
    starts[:, 0] = [0, 0, 0.5, 1]
    result = run(get_problem("zdt1"), kind(4, starts), 1500)
    assert result.F[result.F[:, 0].argmin()] == pytest.approx([0, 1], abs=0.01)


def test_all_variables_fixed(kind):
    result = run(Formula(xl=0.5, xu=0.5), kind(5), 10_000)
    np.testing.assert_array_equal(result.F, [[0.75, 0.75]])
    assert result.algorithm.evaluator.n_eval < 100
