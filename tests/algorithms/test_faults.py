import os
import pickle
import signal
import sys
from itertools import count
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import (
    Formula,
    OnePoint,
    assert_on_front,
    assert_same_run,
    distances,
    fewer_fits,
    finish,
    point_distances,
    run,
)
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.optimize import minimize
from pymoo.parallelization.starmap import StarmapParallelization
from pymoo.problems import get_problem

from pymoo_mgd import MGD

EXCLUDED = ["elementwise_runner"]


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


def test_nan_in_one_objective_or_in_a_constraint_rejects_the_point(kind):
    constrained = Formula(n_G=1, G=lambda x: np.where(x[:, 0] > 0.6, np.nan, x[:, 1] - 5))
    for problem in (failing(np.nan, (False, True)), constrained):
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
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises((RuntimeError, KeyboardInterrupt)) as caught:
            run(problem, kind(10), 1000)
    finally:
        signal.signal(signal.SIGINT, handler)
    so_far = caught.value.result
    assert "`result`" in caught.value.__notes__[0] and caught.typename in so_far.message
    assert so_far.F is None if call == 1 else (distances(so_far.X) == so_far.F).all()
    assert_same_run(so_far.algorithm.run(), run(Formula(), kind(10), 1000))


class Flaky(OnePoint):
    """Raises at its point number `when`, and notes the values that it has given."""

    def __init__(self, when=None, error=OSError, **options):
        super().__init__(None, **options)
        self.when, self.error, self.values, self.numbers = when, error, [], count(1)

    def __getstate__(self):
        return vars(self) | {"elementwise_runner": LoopedElementwiseEvaluation(), "numbers": None}

    def _evaluate(self, x, out, *args, **kwargs):
        if self.numbers and next(self.numbers) == self.when:
            raise self.error
        out["F"] = point_distances(x)
        self.values.append(out["F"])


@pytest.mark.parametrize("when", [4, 16, 23, 41])
@pytest.mark.parametrize(
    ("error", "n_threads"), [(OSError, 0), (KeyboardInterrupt, 0), (OSError, 3)]
)
def test_the_finished_points_of_a_batch_are_kept(kind, when, error, n_threads):
    def algorithm():
        return kind(10, np.random.default_rng(0).uniform(-1, 2, (10, 3)), jacobian="finite")

    with ThreadPool(n_threads or 1) as pool, pytest.raises(error) as caught:
        runner = {"elementwise_runner": StarmapParallelization(pool.starmap)} if n_threads else {}
        run(problem := Flaky(when, error, **runner), algorithm(), 80)
    resumed, values = caught.value.result.algorithm, np.array(problem.values)
    # A point on a bound is tried once more, to see whether the bound is why.
    assert when - 1 <= resumed.evaluator.n_eval and len(values) - resumed.evaluator.n_eval <= 1
    if kind is not MGD or when <= 10:  # its trial steps are no outputs
        counted = values[: resumed.evaluator.n_eval]
        assert (resumed.front.F.min(axis=0) <= counted.min(axis=0) + 1e-5).all()
    assert_same_run(pickle.loads(pickle.dumps(resumed)).run(), run(Flaky(), algorithm(), 80))


class Fussy(OnePoint):
    def _evaluate(self, x, out, *args, **kwargs):
        if x[0] == 1:
            raise OSError("no mesh")
        out["F"] = point_distances(x)


def test_an_error_in_another_process_keeps_the_other_points_and_its_traceback(kind):
    def on_copies(function, X):
        return [pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(function))(x))) for x in X]

    problem = Fussy(None, elementwise_runner=on_copies, exclude_from_serialization=EXCLUDED)
    with pytest.raises(OSError, match="no mesh") as caught:
        run(problem, kind(5, np.linspace([0.5] * 3, [1.5] * 3, 5)))
    assert caught.value.result.pop.get("X")[:, 0].tolist() == [0.5, 0.75, 1.25, 1.5]
    assert "in _evaluate" in caught.value.__notes__[0]


def test_an_error_in_a_callback_has_the_result_and_raises_no_warning_of_its_own(kind):
    def callback(algorithm):
        if algorithm.n_gen == 3:
            sys.exit()

    with pytest.raises(SystemExit) as caught:
        run(Formula(n_G=1, G=lambda x: 1 + x[:, 0] ** 2), kind(10), callback=callback)
    assert len(caught.value.result.pop) == 10 and not caught.value.result.success


@pytest.mark.parametrize("termination", [None, ("n_eval", 50_000)])
def test_the_message_says_that_a_callback_stopped_the_run(kind, termination):
    def callback(algorithm):
        if algorithm.n_gen == 3:
            algorithm.termination.terminate()

    result = minimize(Formula(), kind(20), termination, seed=1, callback=callback)
    assert result.algorithm.n_gen == 5 and "terminate()" in result.message
    assert "limit" not in result.message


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
