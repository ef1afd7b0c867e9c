"""Watching a run, and its default stop."""

import pickle
import re

import numpy as np
import pytest
from helpers import Formula, assert_same_run, finish, run
from pymoo.core.result import Result
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize
from pymoo.termination.default import DefaultMultiObjectiveTermination

from pymoo_mgd import FrontMGD
from pymoo_mgd.algorithms.output import Progress
from pymoo_mgd.core.points import Points


def front(F):
    return Points(F, F, F[:, :0], F[:, :0])


@pytest.mark.parametrize("m", [2, 3, 5])
def test_the_gain_is_the_share_of_hypervolume_that_the_run_lacked_at_half_its_cost(m):
    progress, F = Progress(), 1 - np.eye(m)
    for cost, shift in ((100, 0.05), (200, 0.01), (300, 0.0), (400, 0.0)):
        progress.update(cost, front(F + shift), 0.0)
    volume = lambda side: side**m + m * side ** (m - 1)  # noqa: E731
    assert progress.gain == pytest.approx(1 - volume(0.09) / volume(0.1), rel=0.15)
    progress.update(600, front(F), 0.0)
    assert progress.gain == 0


def test_a_run_stops_when_its_front_is_still_and_says_so():
    result = minimize(Formula(), FrontMGD(), seed=1)
    assert 2500 <= result.algorithm.evaluator.n_eval < 3400
    assert "stopped gaining" in result.message
    algorithm = FrontMGD().setup(Formula(), seed=1)
    for _ in range(5):
        algorithm.next()
    assert_same_run(finish(pickle.loads(pickle.dumps(algorithm))), result)
    assert run(Formula(), FrontMGD(), 3500).algorithm.evaluator.n_eval >= 3500


def test_a_late_leap_makes_it_wait():
    progress, F = Progress(), 1 - np.eye(2)
    for cost, shift in ((500, 1.0), (1000, 0.0), (2000, 0.0), (4000, 0.0)):
        progress.update(cost, front(F + shift), 0.0)
    assert progress.gain == 0 and not progress.is_still(3900) and progress.is_still(4000)


def test_a_run_that_still_gains_goes_on():
    problem = Formula(lambda x: x[:, :2] ** 2 + np.exp(-len(problem.plain) / 20) + x[:, 1::-1])
    algorithm = FrontMGD(descent=False).setup(problem, seed=1)
    while algorithm.evaluator.n_eval < 4000:
        assert algorithm.has_next()
        algorithm.next()


def test_verbose_output_shows_progress_and_changes_nothing(kind, capsys):
    shown = run(Formula(), kind(20), 1500, verbose=True)
    header, _, *lines = capsys.readouterr().out.splitlines()[1:]
    columns = np.array([line.split("|") for line in lines], float).T
    figures = dict(zip(map(str.strip, header.split("|")), columns, strict=True))
    assert figures["gain"][0] == 1 > 10 * figures["gain"][-1]
    assert figures["n_nds"][-1] > 20 or kind is not FrontMGD
    assert_same_run(shown, run(Formula(), kind(20), 1500))


def test_each_history_entry_has_its_own_termination(kind):
    termination = DefaultMultiObjectiveTermination(n_max_gen=4)
    history = minimize(Formula(), kind(5), termination, seed=1, save_history=True).history
    assert [entry.termination.max_gen.perc for entry in history] == [0.25, 0.5, 0.75, 1]


def test_algorithms_and_results_describe_themselves():
    algorithm = FrontMGD(7, jacobian="finite", descent=False)
    assert repr(algorithm) == "FrontMGD(pop_size=7, jacobian='finite', descent=False)"
    result = pickle.loads(pickle.dumps(run(Formula(), algorithm, 50)))
    assert isinstance(result, Result) and repr(algorithm) in repr(result.algorithm)
    assert repr(result).startswith(f"<Result of FrontMGD on Formula: {len(result.F)} points, 5")


@pytest.mark.parametrize(
    ("n_var", "budget", "words"),
    [
        (3, 100, "too short"),
        (30, 1500, r"still improving: its hypervolume grew by \d+\.\d+%"),
        (3, 2000, "may be a pause"),
        (3, 4000, "stopped gaining"),
    ],
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_message_says_whether_the_front_was_still_improving(n_var, budget, words, seed):
    algorithm = FrontMGD(sampling=FloatRandomSampling(), descent=n_var == 3)
    assert re.search(words, run(Formula(n_var=n_var), algorithm, budget, seed=seed).message)


def test_cv_min_is_the_least_violation_in_opt(kind, capsys):
    problem = Formula(n_G=1, G=lambda x: ((x - 0.5) ** 2).sum(axis=1) - 0.01)
    least = []

    def note(algorithm):
        least.append(algorithm.opt.get("CV").min())

    algorithm = kind(sampling=np.linspace([-2, -2, -1], [-1, -2, -2], 5))
    run(problem, algorithm, 1500, verbose=True, callback=note)
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[3:]]
    assert least[0] > 0 == least[-1]
    np.testing.assert_allclose([float(row[-1]) for row in rows], least, rtol=1e-5)
