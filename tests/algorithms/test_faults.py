import os
import signal

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, fewer_fits, finish, run
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD


def failing(value, columns=(True, True)):
    return Formula(lambda x: np.where((x[:, :1] > 0.6) & columns, value, distances(x)))


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e12, 1e30, -1e12, 999_999_999])
def test_every_kind_of_failed_evaluation_acts_like_nan(kind, value, jacobian):
    algorithm = kind(20, jacobian=jacobian, **fewer_fits(kind))
    budget = 2000 if kind is MGD else 400
    expected = run(failing(np.nan), algorithm, budget)
    assert expected.X[:, 0].max() <= 0.6
    assert_on_front(expected, 0.1)
    assert_same_run(run(failing(value), algorithm, budget), expected)


def test_a_failure_in_one_objective_or_in_a_constraint_rejects_the_point(kind):
    constrained = Formula(n_G=1, G=lambda x: np.where(x[:, 0] > 0.6, np.nan, x[:, 1] - 5))
    for problem in (failing(np.nan, (False, True)), failing(1e12, (True, False)), constrained):
        assert run(problem, kind(20)).X[:, 0].max() <= 0.6


def test_a_failed_start_does_not_touch_the_other_sequences():
    starts = np.array([[-1, 0.5, 0], [1.5, 0, 0], [-2, 1, -1]])
    together = minimize(failing(np.nan), MGD(3, starts), ("n_gen", 20)).pop
    apart = minimize(failing(np.nan), MGD(2, starts[::2]), ("n_gen", 20)).pop
    np.testing.assert_array_equal(together.get("X")[::2], apart.get("X"))


def test_no_finite_start_is_an_error(kind):
    with pytest.raises(ValueError, match=r"non-finite values .* all 10 starting points"):
        run(Formula(lambda x: np.nan * x[:, :2]), kind(10))


def break_down():
    raise RuntimeError("the licence server is down")


@pytest.mark.parametrize("call", [1, 2, 5, 8, 13, 20])
@pytest.mark.parametrize("trouble", [break_down, lambda: signal.raise_signal(signal.SIGINT)])
def test_a_run_goes_on_after_an_exception_or_ctrl_c(kind, trouble, call):
    def objectives(x):
        # An error in a trace is the trace's failure, and no reason to stop.
        traced = problem.traced if trouble is not break_down else []
        if len(problem.plain) + len(traced) == call and not struck:
            struck.append(call)
            trouble()
        return distances(x)

    problem, struck = Formula(objectives), []
    algorithm = kind(10)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises((RuntimeError, KeyboardInterrupt)):
            run(problem, algorithm, 1000, copy_algorithm=False)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert call == 1 or len(algorithm.result().F)
    assert_same_run(finish(algorithm), run(Formula(), kind(10), 1000))


def test_ctrl_c_in_the_algorithms_own_code_waits_until_the_state_is_whole(kind, monkeypatch):
    expected = run(Formula(), kind(10), 600)
    algorithm = kind(10).setup(Formula(), termination=("n_eval", 600), seed=1)
    for _ in range(3):
        algorithm.next()
    einsum = np.einsum

    def interrupted(*args, **kwargs):
        monkeypatch.undo()
        os.kill(os.getpid(), signal.SIGINT)
        return einsum(*args, **kwargs)

    monkeypatch.setattr(np, "einsum", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            finish(algorithm)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert_same_run(finish(algorithm), expected)


def test_one_objective(kind):
    result = run(Formula(lambda x: distances(x)[:, 1], n_obj=1), kind(5))
    assert result.X.shape == (3,)
    np.testing.assert_allclose(result.X, 1, atol=0.01)


def test_fifteen_objectives(kind):
    result = run(get_problem("dtlz2", n_var=20, n_obj=15), kind(30), 15_000)
    assert np.median(np.linalg.norm(result.F, axis=1)) < 1.1


def test_one_variable(kind):
    X = run(Formula(n_var=1), kind(9)).X
    assert -0.02 < X.min() < X.max() < 1.02


def test_one_starting_point(kind):
    result = run(Formula(), kind(1), 2000)
    assert result.F.shape == (1, 2)
    assert_on_front(result)


@pytest.mark.parametrize("scales", [(1e-6, 1e6), (1.0, 1e12), (1e-12, 1.0)])
def test_objectives_whose_scales_differ_by_1e12(kind, scales):
    assert_on_front(run(Formula(lambda x: distances(x) * np.array(scales)), kind(9), 8000))
