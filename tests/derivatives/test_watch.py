"""Simulators and fitted models are never traced. Code that only reports on its work still is."""

import cProfile
import csv
import importlib
import io
import logging
import multiprocessing
import os
import queue
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, redirect_stdout
from multiprocessing.pool import ThreadPool
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from helpers import (
    Formula,
    OnePoint,
    assert_on_front,
    distances,
    gradients_at,
    noted_warnings,
    point_distances,
    run,
)
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.repair import Repair
from pymoo.parallelization.starmap import StarmapParallelization
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pymoo_mgd import MGD, FrontMGD, polish
from pymoo_mgd.front.operators import Surrogate

X = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3))


class Connection(sqlite3.Connection):
    pass


class Seats:
    def __init__(self):
        self.free = 1

    def acquire(self):
        self.free -= 1

    def release(self):
        self.free += 1


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """What a simulator's wrapper may have opened before its first call."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CASE", "")
    with ExitStack() as stack:
        file = stack.enter_context(open("runs", "w"))
        lab = SimpleNamespace(file=file, table=csv.writer(file), path=tmp_path, seats=Seats())
        lab.database = stack.enter_context(closing(sqlite3.connect("db", factory=Connection)))
        lab.near, lab.far = map(stack.enter_context, socket.socketpair())
        lab.lock, lab.semaphore, lab.queue = threading.Lock(), threading.Semaphore(), queue.Queue()
        lab.pool = stack.enter_context(ThreadPool(1))
        yield lab


def write_text(lab):
    with open("input", "w") as file:
        print(1, file=file)


EFFECTS = {
    "folder": lambda lab: (os.makedirs("case"), os.rmdir("case")),
    "new file": write_text,
    "pathlib": lambda lab: (lab.path / "input").write_bytes(b"1"),
    "savetxt": lambda lab: np.savetxt("input", [1.0]),
    "tofile": lambda lab: np.ones(1).tofile("input"),
    "open file": lambda lab: lab.file.write("1"),
    "csv": lambda lab: lab.table.writerow([1]),
    "database": lambda lab: lab.database.execute("select 1"),
    "socket": lambda lab: (lab.near.send(b"1"), lab.far.recv(1)),
    "program": lambda lab: subprocess.run(["true"]),
    "lock": lambda lab: (lab.lock.acquire(), lab.lock.release()),
    "semaphore": lambda lab: (lab.semaphore.acquire(), lab.semaphore.release()),
    "own licence": lambda lab: (lab.seats.acquire(), lab.seats.release()),
    "queue": lambda lab: (lab.queue.put(1), lab.queue.get()),
    "chdir": lambda lab: os.chdir(lab.path),
    "environment": lambda lab: os.environ.update(CASE="1"),
    "other thread": lambda lab: lab.pool.apply(int),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_a_simulator_is_never_traced(name, lab):
    problem = Formula(lambda x: (EFFECTS[name](lab), distances(x))[1])
    _, source, [text] = gradients_at(problem, X)
    assert (source, problem.traced) == ("finite", [])
    assert f"{__file__}, line" in text and "not safe to trace" in text


class InAFolder:
    """It leaves its folder behind unless x is an array."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, x):
        (case := self.folder / f"{os.getpid()}-{threading.get_ident()}").mkdir()
        with open(case / "input", "wb") as file:
            file.write(x)
        (case / "input").unlink()
        case.rmdir()
        return point_distances(x)


def test_a_wrapper_gives_a_front_and_every_call_is_counted(kind, tmp_path):
    calls, simulate = [], InAFolder(tmp_path)
    with noted_warnings() as texts:
        result = run(OnePoint(lambda x: calls.append(x) or simulate(x)), kind(10), 600)
    assert_on_front(result, 0.1)
    assert (len(calls), len(texts)) == (result.algorithm.evaluator.n_eval, 1)


def test_polish_leaves_no_folder_behind(tmp_path):
    with noted_warnings():
        polish(OnePoint(InAFolder(tmp_path)), X[:1])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("pool_of", [ThreadPool, multiprocessing.get_context("spawn").Pool])
def test_the_watch_goes_along_to_the_workers(pool_of, tmp_path):
    with pool_of(1) as pool:
        runner = StarmapParallelization(pool.starmap)
        formula = OnePoint(point_distances, elementwise_runner=runner)
        assert gradients_at(formula, X)[1:] == ("autograd", [])
        [text] = gradients_at(OnePoint(InAFolder(tmp_path), elementwise_runner=runner), X)[2]
    assert "writes files" in text and not list(tmp_path.iterdir())


def test_a_simulator_in_a_thread_sees_arrays_only(lab):
    seen = set()

    def simulate(x):
        seen.add(type(x))
        lab.file.write("1")
        return point_distances(x)

    runner = StarmapParallelization(lab.pool.starmap)
    gradients_at(OnePoint(simulate, elementwise_runner=runner), X)
    assert seen == {np.ndarray}


def licensed(function, licence):
    def call(x):
        assert licence.acquire(blocking=False)
        assert isinstance(x, np.ndarray)
        licence.release()
        return function(x)

    return call


def test_a_simulator_behind_a_cache_is_stopped_before_it_acts():
    simulate, cache = licensed(point_distances, licence := threading.Lock()), {}

    def cached(x):
        if (key := tuple(x)) not in cache:
            cache[key] = simulate(x)
        return cache[key]

    [text] = gradients_at(OnePoint(cached), X)[2]
    assert "takes a lock" in text and not licence.locked()


def test_so_is_one_within_pymoos_constraint_wrapper():
    first = licensed(lambda x: distances(x)[:, 0], licence := threading.Lock())
    problem = ConstraintsAsPenalty(Formula(first, n_obj=1, n_G=1, G=lambda x: x[:, 0]), 9.0)
    [text] = gradients_at(problem, X)[2]
    assert "takes a lock" in text and not licence.locked()


def test_a_repair_that_is_a_simulator_is_not_traced():
    seen, clip = set(), licensed(lambda X: np.clip(X, -1, 1), threading.Lock())

    class Licensed(Repair):
        def _do(self, problem, X, **kwargs):
            seen.add(type(X))
            return clip(X)

    algorithm = run(Formula(), FrontMGD(10, repair=Licensed()), 300).algorithm
    assert algorithm.jacobian_source == "autograd" and algorithm.n_jac > 0
    assert seen == {np.ndarray}


def test_autograd_by_name_traces_code_that_writes_a_file(lab):
    problem = Formula(lambda x: (lab.file.write("1"), distances(x))[1])
    assert run(problem, MGD(3, jacobian="autograd"), 50).algorithm.jacobian_source == "autograd"


def test_printing_logging_reading_and_importing_keep_exact_gradients(lab, monkeypatch):
    class Notebook(io.TextIOBase):
        def write(self, text):
            lab.queue.put(text)

    logger, names = logging.Logger("model"), (f"lazy_part_{i}" for i in range(1000))
    logger.addHandler(logging.StreamHandler(lab.file))
    (lab.path / "table").write_text("1 2")
    for i in range(20):
        (lab.path / f"lazy_part_{i}.py").write_text("import os\nos.chdir('.')")
    monkeypatch.syspath_prepend(lab.path)

    def objectives(x):
        print("evaluating", flush=True)
        sys.stderr.write(".")
        logger.warning("%d points", len(x))
        importlib.import_module(next(names))
        with lab.lock:
            return distances(x) * np.loadtxt("table")

    problem = Formula(objectives)
    problem.callback = lambda X, out: np.savetxt("log", X)
    with redirect_stdout(Notebook()):
        assert gradients_at(problem, X)[1:] == ("autograd", [])


def test_a_profiler_and_a_debugger_are_put_back():
    def afterwards():
        pass

    with cProfile.Profile() as profiler:
        gradients_at(Formula(), X)
        afterwards()
    assert afterwards.__code__ in {entry.code for entry in profiler.getstats()}

    def hook(*_):
        pass

    before = sys.getprofile(), sys.gettrace()
    sys.setprofile(hook)
    sys.settrace(hook)
    try:
        gradients_at(Formula(), X)
        assert sys.getprofile() is sys.gettrace() is hook
    finally:
        sys.setprofile(before[0])
        sys.settrace(before[1])


def table(x):
    return pd.DataFrame(x, columns=["a", "b", "c"])


def test_a_fitted_model_gets_one_calm_sentence(kind):
    model = make_pipeline(StandardScaler(), Ridge()).fit(table(X), distances(X))
    problem = Formula(lambda x: model.predict(table(x)))
    with noted_warnings() as texts:
        run(problem, kind(5), 30)
    [text] = texts
    assert text.startswith("scikit-learn gives no gradients, so the run") and ". " not in text
    assert "finite differences" in text and not problem.traced


@pytest.mark.parametrize("work", ["predicts", "trains", "writes a file"])
def test_only_a_problem_that_does_more_than_predict_gets_a_surrogate(work, tmp_path):
    forest = RandomForestRegressor(4, n_jobs=2, random_state=0).fit(X, distances(X))

    def objectives(x):
        F = forest.predict(x)
        if work == "trains":
            Ridge().fit(X, distances(X))
        if work == "writes a file":
            (tmp_path / "input").write_text("x")
        return F

    spy = patch.object(Surrogate, "propose", autospec=True, side_effect=Surrogate.propose)
    with noted_warnings() as texts, spy as propose:
        run(Formula(objectives), FrontMGD(20), 40)
    assert propose.called == ("surrogate" in texts[0]) == (work != "predicts")
    assert ("jacobian='finite'" in texts[0]) == propose.called


def test_the_library_behind_a_scaler_is_named():
    library = {"__name__": "lightgbm.basic", "distances": distances}
    predict, scaler = eval("lambda x: distances(x)", library), StandardScaler().fit(X)
    [text] = gradients_at(Formula(lambda x: predict(scaler.transform(x))), X)[2]
    assert text.startswith("LightGBM gives no gradients")


def test_pandas_alone_is_named_without_its_own_error():
    [text] = gradients_at(Formula(lambda x: distances(table(x).to_numpy())), X)[2]
    assert "pandas needs plain numbers" in text and "constructor" not in text
