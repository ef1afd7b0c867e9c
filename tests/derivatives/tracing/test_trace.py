"""A trace ends cleanly under a signal, among threads, and within another trace."""

import multiprocessing
import signal
import sys
import threading
import time
from functools import partial
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import (
    Formula,
    OnePoint,
    distance_gradients,
    distances,
    gradients_at,
    noted_warnings,
    point_distances,
    run,
)
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import MGD
from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing.internals import OPEN_TAPES
from pymoo_mgd.derivatives.tracing.trace import Tracer

X = np.random.default_rng(0).uniform(0.5, 1.5, (40, 3))


def leave(number, frame):
    del number, frame
    sys.exit(3)


def leave_once(status, *_):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(status)


def time_out(number, frame):
    raise TimeoutError


@pytest.fixture(
    params=[(leave, SystemExit), (partial(leave_once, 3), SystemExit), (time_out, TimeoutError)]
)
def error(request):
    """What SIGTERM raises."""
    before = signal.signal(signal.SIGTERM, request.param[0])
    yield request.param[1]
    signal.signal(signal.SIGTERM, before)


def terminate():
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("trace", [1, 2])
def test_in_the_problems_code(error, trace):
    def objectives(x):
        if len(problem.traced) == trace and not isinstance(x, np.ndarray):
            terminate()
        return distances(x)

    problem = Formula(objectives)
    with pytest.raises(error):
        gradients_at(problem, X[:3])
    assert not OPEN_TAPES


def test_within_a_rule(error):
    class Axis:
        def __index__(self):
            if len(problem.traced) == 1 and not sent:
                sent.append(True)
                terminate()
            return 1

    problem, sent = Formula(lambda x: distances(np.cumsum(x, axis=Axis()))), []
    with pytest.raises(error):
        gradients_at(problem, X[:3])


def test_in_the_clean_up(error):
    class Touchy(list):
        def __setitem__(self, place, item):
            if not hasattr(self, "was_touched"):
                self.was_touched = True
                terminate()
            super().__setitem__(place, item)

    problem = OnePoint(lambda x: problem.log.extend(x) or point_distances(x))
    problem.log = Touchy()
    with pytest.raises(error):
        gradients_at(problem, X[:3])
    assert set(map(type, problem.log)) == {np.float64}


def test_a_model_that_exits_for_want_of_an_array_gets_finite_differences():
    problem = Formula(lambda x: distances(x) if isinstance(x, np.ndarray) else sys.exit("no array"))
    assert gradients_at(problem, X[:3])[1] == "finite"


def logging_problem(keeps_totals=True, **options):
    lock = threading.Lock()

    def objectives(x):
        F = point_distances(x)
        with lock:
            problem.log.append((x, F[0]))
            if keeps_totals:
                problem.total += F[0]
                problem.sum += x
        time.sleep(1e-4)  # hands over to another thread
        return F

    problem = OnePoint(objectives, **options)
    problem.log, problem.total, problem.sum = [], 0.0, np.zeros(3)
    return problem


def assert_plain_and_whole(problem):
    xs, fs = zip(*problem.log, strict=True)
    assert {type(x) for x in (*xs, problem.sum)} == {np.ndarray}
    assert {type(f) for f in (*fs, problem.total)} == {np.float64}
    assert problem.total == pytest.approx(sum(fs))
    np.testing.assert_allclose(problem.sum, np.sum(xs, axis=0))


def test_a_pool_of_threads():
    with ThreadPool(3) as pool:
        problem = logging_problem(elementwise_runner=StarmapParallelization(pool.starmap))
        dF, source, texts = gradients_at(problem, X)
    assert (source, texts) == ("autograd", [])
    np.testing.assert_allclose(dF, distance_gradients(X))
    assert_plain_and_whole(problem)


def test_two_runs_at_once():
    problem = logging_problem(keeps_totals=False)
    with ThreadPool(2) as pool:
        results = pool.map(lambda seed: run(problem, MGD(5), 300, seed=seed), [1, 2])
    assert [result.algorithm.jacobian_source for result in results] == ["autograd"] * 2
    assert {(type(x), type(f)) for x, f in problem.log} == {(np.ndarray, np.float64)}


def test_two_runs_that_share_totals_leave_them_whole():
    problem = logging_problem()
    with noted_warnings(), ThreadPool(2) as pool:
        pool.map(lambda seed: run(problem, MGD(5), 300, seed=seed), [1, 2])
    assert_plain_and_whole(problem)


@pytest.mark.skipif(sys.platform == "win32", reason="it does not fork")
@pytest.mark.filterwarnings("ignore:.*fork")  # Python's and JAX's, of forks among threads
def test_a_process_forked_during_another_threads_trace_can_trace():
    def jacobians(function):
        return Tracer(OnePoint(function), Variables(), {}, False, None).jacobians(X[:1])[1]

    def slow_objectives(x):
        has_begun.set()
        time.sleep(0.2)
        return point_distances(x)

    has_begun = threading.Event()
    thread = threading.Thread(target=jacobians, args=[slow_objectives])
    child = multiprocessing.get_context("fork").Process(target=jacobians, args=[point_distances])
    thread.start()
    has_begun.wait()
    child.start()
    child.join(20)
    child.kill()
    thread.join()
    assert child.exitcode == 0


def test_a_trace_may_run_within_another():
    def jacobians(function):
        return Tracer(OnePoint(function), Variables(), {}, False, None).jacobians(X[:2])[1]

    def outer_objectives(x):
        np.testing.assert_allclose(jacobians(point_distances), distance_gradients(X[:2]))
        return point_distances(x)

    np.testing.assert_allclose(jacobians(outer_objectives), distance_gradients(X[:2]))
