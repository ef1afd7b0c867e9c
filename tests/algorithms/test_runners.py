import multiprocessing
import os
import pickle
from multiprocessing.pool import ThreadPool

import pytest
from helpers import OnePoint, assert_on_front, assert_same_run, point_distances, run
from pymoo.parallelization.dask import DaskParallelization
from pymoo.parallelization.joblib import JoblibParallelization
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import FrontMGD


class Unpicklable:
    """A runner that stays behind when its problem is sent to a worker, as pymoo's pools do."""

    def __init__(self, run):
        self.run = run

    def __call__(self, task, X):
        return self.run(task, X)

    def __getstate__(self):
        return {}


class Elsewhere:
    """Objectives that refuse to be computed in the process that made them."""

    def __init__(self):
        self.home = os.getpid()

    def __call__(self, x):
        assert os.getpid() != self.home
        return point_distances(x)


def like_ray(task, X):
    """pymoo's Ray runner sends the task's unbound __call__, and the task as its argument."""
    return [task.__call__.__func__(pickle.loads(pickle.dumps(task)), x) for x in X]


@pytest.fixture(scope="module", params=["threads", "processes", "joblib", "dask", "like ray"])
def workers(request):
    """A runner, and the objectives for it."""
    if request.param == "threads":
        with ThreadPool(3) as pool:
            yield StarmapParallelization(pool.starmap), point_distances
    elif request.param == "processes":
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            yield StarmapParallelization(pool.starmap), Elsewhere()
    elif request.param == "like ray":
        yield like_ray, point_distances
    elif request.param == "joblib":
        yield JoblibParallelization(n_jobs=2), Elsewhere()
    else:
        from dask.distributed import Client, LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield DaskParallelization(client), Elsewhere()


@pytest.mark.parametrize("jacobian", ["autograd", "finite"])
def test_workers_do_all_the_evaluating_and_change_nothing(kind, workers, jacobian, monkeypatch):
    runner, objectives = workers
    problem = OnePoint(objectives, elementwise_runner=runner)
    # A model would put off the differences.
    monkeypatch.setattr("pymoo_mgd.algorithms.front_mgd._MOST_VARIABLES_TO_MODEL", 0)
    parallel = run(problem, kind(8, jacobian=jacobian), 160, save_history=True)
    assert parallel.algorithm.n_jac > 0
    assert_same_run(parallel, run(OnePoint(point_distances), kind(8, jacobian=jacobian), 160))


def test_every_batch_keeps_the_workers_busy(workers):
    (runner, objectives), sizes = workers, []

    def counting(task, X):
        sizes.append(len(X))
        return runner(task, X)

    problem = OnePoint(objectives)
    problem.elementwise_runner = Unpicklable(counting)
    result = run(problem, FrontMGD(jacobian="finite", batch_size=6), 60)
    assert len(sizes) > 5 and not any(size % 6 for size in sizes)
    assert_on_front(result)
