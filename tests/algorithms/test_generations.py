"""So many generations cost about what NSGA-II's do."""

import numpy as np
import pytest
from helpers import Formula, assert_same_run, distances
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultMultiObjectiveTermination

from pymoo_mgd import FrontMGD


@settings(max_examples=25)
@example(40, 10, 1, 100, 3, "auto")
@example(1000, None, 1000, 10, 3, "auto")
@example(20, 2, 1, 60, 100, "finite")
@given(
    st.integers(40, 120),
    st.none() | st.integers(1, 60),
    st.sampled_from([1, 1, 8]),
    st.integers(5, 20),
    st.sampled_from([3, 100]),
    st.sampled_from(["auto", "finite"]),
)
def test_the_cost_is_nsga2s(pop_size, n_offsprings, workers, k, n_var, jacobian):
    algorithm = FrontMGD(pop_size, None, jacobian, n_offsprings=n_offsprings, batch_size=workers)
    result = minimize(Formula(n_var=n_var), algorithm, ("n_gen", k), seed=1, save_history=True)
    theirs = pop_size + (k - 1) * (n_offsprings or pop_size)
    assert len(result.history) == k
    cost, first = result.algorithm.evaluator.n_eval, result.history[0].evaluator.n_eval
    assert 0.9 * theirs - workers <= cost <= max(1.15 * theirs, first)


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_a_run_goes_on_from_any_generation(jacobian):
    def run(k):
        return minimize(Formula(n_var=70), FrontMGD(20, jacobian=jacobian), ("n_gen", k), seed=1)

    algorithm = run(3).algorithm
    for k in (4, 9, 30):
        algorithm.termination = get_termination("n_gen", k)
        assert_same_run(algorithm.run(), run(k))


def test_off_holds_every_point_that_was_evaluated():
    problem, seen = Formula(n_var=70), []
    algorithm = FrontMGD(20, jacobian="finite", callback=lambda a: seen.append(a.off.get("X")))
    minimize(problem, algorithm, ("n_gen", 30), seed=1)
    np.testing.assert_array_equal(np.vstack(seen), problem.visited)


def test_a_tolerance_does_not_end_a_run_amid_its_differences():
    algorithm = FrontMGD(10, jacobian="finite")
    termination = DefaultMultiObjectiveTermination(period=30, n_max_evals=3000)
    result = minimize(Formula(n_var=400), algorithm, termination, seed=1)
    assert result.algorithm.evaluator.n_eval >= 3000


def not_traceable(x):
    return get_problem("dtlz2", n_var=10).evaluate(np.frombuffer(x.tobytes()).reshape(x.shape))


@pytest.mark.filterwarnings("ignore:.*finite differences")
@pytest.mark.parametrize("termination", [("n_gen", 3), ("n_eval", 300)])
@pytest.mark.parametrize(
    "problem",
    [
        Formula(not_traceable, 10, 3, 0, 1),
        Formula(lambda x: np.where(x[:, :1] > 0, np.nan, distances(x))),
    ],
)
def test_every_entry_of_the_history_has_a_whole_population(problem, termination):
    history = minimize(problem, FrontMGD(), termination, seed=1, save_history=True).history
    assert {len(entry.pop) for entry in history} == {100}
