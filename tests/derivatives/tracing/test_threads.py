"""Threads share a problem that logs to its own attributes."""

import threading
import time
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import OnePoint, distance_gradients, gradients_at, noted_warnings, point_distances, run
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import MGD
from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing.trace import Tracer

X = np.random.default_rng(0).uniform(0.5, 1.5, (40, 3))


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


def test_a_trace_may_run_within_another():
    def jacobians(function):
        return Tracer(OnePoint(function), Variables(), {}, False, None).jacobians(X[:2])[1]

    def outer_objectives(x):
        np.testing.assert_allclose(jacobians(point_distances), distance_gradients(X[:2]))
        return point_distances(x)

    np.testing.assert_allclose(jacobians(outer_objectives), distance_gradients(X[:2]))
