"""Workers are new interpreters, and give the scores that one process gives."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from helpers import Formula, OnePoint, distances, point_distances
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import MGDWarning, compare

SMALL = {"budget": 60, "pop_size": 10, "seeds": 1, "verbose": False}
MODULE = """\
import threading
import numpy as np
from pymoo.core.problem import Problem

LOAD, LOCK, TARGET = 1.0, threading.Lock(), np.random.default_rng().random(2)

class Beam(Problem):
    power = 2

    def _evaluate(self, x, out, *args, **kwargs):
        with LOCK:
            out["F"] = [LOAD * (x**self.power).sum(axis=1), ((x - TARGET) ** 2).sum(axis=1)]
"""
SCRIPT = f"""\
import os
import beam
from pymoo.core.problem import ElementwiseProblem
from pymoo_mgd import compare

print("started")
os.register_at_fork(before=lambda: print("forked")) if hasattr(os, "fork") else None
beam.LOAD, beam.Beam.power = 8.0, 4
square = lambda x: (x**2).sum()

class Bowls(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [square(x), square(x - 1)]

sizes = dict(n_var=2, n_obj=2, xl=-2.0, xu=2.0)
problems = [Bowls(**sizes), beam.Beam(**sizes), "bnh"]
two, one = (compare(problems, ["mgd", "nsga2"], n_jobs=n, **{SMALL}).runs for n in (2, 1))
assert not any(run["error"] for run in two)
assert [run["F"].tolist() for run in two] == [run["F"].tolist() for run in one]
"""


def test_a_script_without_a_guard_gets_the_same_runs_and_is_not_forked(tmp_path):
    (tmp_path / "beam.py").write_text(MODULE)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "started\n", "")


def test_a_worker_that_dies_fails_only_its_own_run():
    problems = {
        "runs meanwhile": Formula(lambda x: time.sleep(0.2) or distances(x)),
        "dies": Formula(lambda x: os._exit(1)),
        "raises": Formula(lambda x: 1 / 0),
        "waits": Formula(),
    }
    meanwhile, died, raised, waited = compare(problems, "nsga2", n_jobs=2, **SMALL).runs
    assert "worker process died" in died["error"] and "ZeroDivisionError" in raised["error"]
    assert meanwhile["hv"] > 0 and waited["hv"] > 0


@pytest.mark.parametrize(
    "options",
    [
        {"lock": threading.Lock()},
        {"exclude_from_serialization": ["function"]},
        {"elementwise_runner": StarmapParallelization(itertools.starmap)},
    ],
)
def test_what_cannot_be_pickled_whole_runs_in_this_process(options):
    with pytest.warns(MGDWarning, match="runs in one process") as caught:
        study = compare(OnePoint(point_distances, **options), "nsga2", n_jobs=2, **SMALL)
    assert caught[0].filename == __file__
    assert study.runs[0]["hv"] > 0


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_workers_end_with_their_parent(tmp_path, write_model, name):
    slow = "open(f'{os.getpid()}.pid', 'w').close() or time.sleep(0.5) or 1"
    command = [sys.executable, "-m", "pymoo_mgd", "compare", write_model(tmp_path / "v1", slow)]
    # A process that is started in the background would inherit that SIGINT is ignored.
    parent = subprocess.Popen(
        [*command, "--n-jobs", "2", "--seeds", "1"],
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def workers():
        states = {}
        for file in tmp_path.glob("*.pid"):
            with contextlib.suppress(OSError), open(f"/proc/{file.stem}/stat") as stat:
                states[int(file.stem)] = stat.read().rsplit(")")[-1].split()[0]
        return [pid for pid, state in states.items() if pid != parent.pid and state != "Z"]

    def comes_true(condition):
        return any(condition() or time.sleep(0.1) for _ in range(600))

    try:
        assert comes_true(workers)
    finally:
        os.kill(parent.pid, getattr(signal, name))
        parent.wait(60)
    assert comes_true(lambda: not workers())
