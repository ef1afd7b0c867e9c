"""Batches for several workers."""

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, off_diagonal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.termination import get_termination

from pymoo_mgd import FrontMGD


@settings(max_examples=12)
@given(
    st.integers(2, 40),
    st.integers(2, 50),
    st.sampled_from(["finite", "exact", "bred", "whole", "given", "stored", "skipping"]),
)
def test_every_batch_is_a_multiple_of_the_workers_and_new(workers, pop_size, case):
    problem, options = Formula(n_var=2), {"jacobian": "finite", "descent": case != "bred"}
    if case == "exact":
        options["jacobian"] = "auto"
    if case == "whole":
        problem = Formula(n_var=4, xl=-50, xu=50)
        problem.vtype = int
    if case == "skipping":
        corner = {"n_G": 1, "G": lambda x: 3.8 - x.sum(axis=1)}
        problem = Formula(lambda x: np.where(x.sum(1)[:, None] > 3.8, x, np.inf), 2, **corner)
    if case in ("given", "stored"):
        X = np.random.default_rng(0).random((7, 2))
        options["sampling"] = Population.new(X=X, F=distances(X)) if case == "stored" else X
    algorithm = FrontMGD(pop_size, batch_size=workers, **options)
    algorithm.setup(problem, termination=("n_eval", 10_000), seed=1)
    asked = []
    while sum(map(len, asked)) < 200:
        asked.append(algorithm.ask())
        algorithm.tell(Evaluator().eval(problem, asked[-1]))
    assert not any(len(batch) % workers for batch in asked)
    X = np.vstack([batch.get("X") for batch in asked])
    assert len(np.unique(X, axis=0)) > 0.97 * len(X)


def test_the_points_that_fill_a_batch_are_useful():
    worst = []
    for seed in range(1, 6):
        problem = Formula(n_var=5)
        result = run(problem, FrontMGD(jacobian="finite", batch_size=32), 4 * 32, seed=seed)
        assert [len(batch) for batch in problem.plain] == [32] * 4
        assert_on_front(result)
        worst.append(max(np.median(off_diagonal(batch)) for batch in problem.plain[1:]))
    assert worst[0] < 0.1 and np.median(worst) < 0.1


def test_ask_and_tell_with_a_bare_problem_equals_minimize():
    """It has no bounds, since a bare problem's points keep a hair inside those."""
    options = {"jacobian": "finite", "batch_size": 8}
    algorithm = FrontMGD(20, **options)
    algorithm.setup(Problem(2, 2), termination=("n_eval", 240), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm.tell(infills.set(F=distances(infills.get("X"))))
    assert algorithm.n_jac
    expected = run(Formula(n_var=2, xl=None, xu=None), FrontMGD(20, **options), 240)
    assert_same_run(algorithm.result(), expected)


def test_a_batch_that_the_budget_cuts_counts_in_the_result_and_changes_nothing():
    def algorithm():
        return FrontMGD(jacobian="finite", batch_size=32)

    cut = run(Formula(), algorithm(), 60)
    assert len(cut.F) > 20
    cut.algorithm.termination = get_termination("n_eval", 96)
    assert_same_run(cut.algorithm.run(), run(Formula(), algorithm(), 96))


@pytest.mark.parametrize("size", [0, 2.5, None, "8"])
def test_a_bad_batch_size_is_refused(size):
    with pytest.raises((TypeError, ValueError), match="batch_size"):
        FrontMGD(batch_size=size)
