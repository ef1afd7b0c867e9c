"""A warm start's values guide the search, and give way to today's."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import Formula, assert_same_run, distances, finish, run
from hypothesis import given
from hypothesis import strategies as st
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.repair import Repair

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.given_values import last_digit


def with_a_band(width):
    """x0 must keep out of a band across the front."""
    return Formula(n_G=1, G=lambda x: np.maximum(width - np.abs(x[:, 0] - 0.3), -0.001))


def with_a_toll(toll):
    return Formula(partial(tolled, toll))


def tolled(toll, x):
    return distances(x) + toll * (np.abs(x[:, :1] - 0.3) < 0.03)


def assert_is_todays(problem, population):
    today = problem.evaluate(population.get("X"), return_values_of=["F", "G"])
    np.testing.assert_array_equal(np.hstack(population.get("F", "G")), np.hstack(today))


def n_repeated(problem, X):
    known = set(map(tuple, X))
    return sum(tuple(x) in known for x in np.vstack(problem.plain))


@pytest.fixture(scope="module")
def earlier():
    return run(with_a_band(0.01), FrontMGD(), 1500).pop


@pytest.mark.filterwarnings("ignore::pymoo_mgd.MGDWarning")
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("options", [{}, {"descent": False}, {"ref_points": [0.3, 1.4]}], ids=str)
def test_a_change_in_a_small_part_of_the_front_is_found(earlier, options, seed):
    result = run(problem := with_a_band(0.06), FrontMGD(100, earlier, **options), 1200, seed=seed)
    assert n_repeated(problem, earlier.get("X")) <= 130
    assert_is_todays(problem, result.opt)
    assert_is_todays(problem, result.pop)
    assert np.abs(result.algorithm.front.X[:, 0] - 0.3).min() >= 0.06


@pytest.mark.filterwarnings("ignore::pymoo_mgd.MGDWarning")
def test_a_change_in_the_objectives_is_found_with_workers_and_checkpoints():
    earlier = run(with_a_toll(0.0), FrontMGD(50), 800).pop
    algorithm = FrontMGD(50, earlier, batch_size=4, descent=False)
    expected = run(with_a_toll(0.5), algorithm, 600)
    algorithm.setup(problem := with_a_toll(0.5), termination=("n_eval", 600), seed=1)
    while algorithm.has_next():
        infills = Evaluator().eval(problem, algorithm.ask())
        algorithm = pickle.loads(pickle.dumps(algorithm))
        algorithm.tell(infills)
    assert {len(batch) % 4 for batch in problem.plain[:-1]} == {0}
    assert_same_run(finish(algorithm), expected)
    assert_is_todays(problem, expected.opt)


def logged(A, form):
    return np.vectorize(lambda value: float(form % value))(A)


@pytest.mark.parametrize("form", ["%.6g", "%.4g", "%.3f"])
def test_a_rounded_log_is_not_paid_for_again(form):
    log = run(Formula(), NSGA2(20), 100, save_history=True).history
    X = np.vstack([entry.off.get("X") for entry in log])
    earlier = Population.new(X=logged(X, form), F=logged(distances(X), form))
    result = run(problem := Formula(), FrontMGD(sampling=earlier, jacobian="finite"), 30)
    assert len(problem.visited) <= 31 and n_repeated(problem, earlier.get("X")) == 5
    np.testing.assert_allclose(result.F, distances(result.X), atol=5e-3)


def test_a_rounded_log_of_repaired_points_is_not_paid_for_again():
    class SumToOne(Repair):
        def _do(self, problem, X, **kwargs):
            return X / X.sum(axis=1, keepdims=True)

    X = np.random.default_rng(0).dirichlet(np.ones(3), 100)
    F = distances(X * [1, 2, 3])
    earlier = Population.new(X=logged(X, "%.6g"), F=logged(F, "%.6g"))
    problem = Formula(lambda x: distances(x * [1, 2, 3]), xl=0, xu=1)
    run(problem, FrontMGD(sampling=earlier, jacobian="finite", repair=SumToOne()), 30)
    assert len(problem.visited) <= 31


@pytest.mark.parametrize("budget", [6, 12, 30])
def test_another_problems_values_reach_no_result_and_break_no_budget(budget):
    X = np.random.default_rng(0).uniform(-2, 2, (100, 3))
    earlier = Population.new(X=X, F=distances(X) / 2)
    result = run(problem := Formula(), FrontMGD(sampling=earlier, jacobian="finite"), budget)
    assert len(problem.visited) <= budget + 1
    assert_is_todays(problem, result.opt)
    assert_is_todays(problem, result.pop)


def test_a_short_run_says_how_many_results_it_has_not_checked(earlier):
    result = run(with_a_band(0.01), FrontMGD(100, earlier), 5)
    assert len(result.F) == 100 and "95 results still have the values" in result.message


def test_a_search_with_no_new_point_left_checks_the_rest():
    def problem(toll):
        made = Formula(lambda x: np.c_[x, 99 - x + toll * (x == 41)], 1, xl=0, xu=99)
        made.vtype = int
        return made

    earlier = Evaluator().eval(problem(0), Population.new(X=np.arange(100)[:, None]))
    result = run(problem(5), FrontMGD(100, earlier, descent=False), 5000)
    assert sorted(result.X[:, 0]) == [x for x in range(100) if x != 41]


@given(st.integers(2, 9), st.integers(-20, 20), st.integers(0, 2**32))
def test_the_last_digit_is_that_of_the_format(n_digits, exponent, seed):
    values = np.random.default_rng(seed).uniform(1, 9, (40, 2)) * 10.0**exponent
    found = last_digit(np.c_[logged(values[:, 0], f"%.{n_digits}g"), values[:, 1]])
    np.testing.assert_allclose(found, [10.0 ** (exponent + 1 - n_digits), 0])
