"""A study runs the code that the user named, and reuses only runs of that very code."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Formula, distances, noted_warnings

from pymoo_mgd import __version__, compare
from pymoo_mgd.cli import main
from pymoo_mgd.study.runs import Task

MODEL = """\
import physics
from pymoo.core.problem import Problem

class Beam(Problem):
    def __init__(self):
        super().__init__(n_var=2, n_obj=2, xl=0.5, xu=2.0)

    @staticmethod
    def limit():
        return 0.501

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [x[:, 0].clip(self.limit(), 9), physics.load() / x[:, 0].clip(physics.LEAST, 9)]
"""
SMALL = {"budget": 60, "pop_size": 10, "seeds": 1, "verbose": False}
QUICK = ["--budget", "60", "--pop-size", "10"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(folder, load="1", name="model.py"):
    folder.mkdir(exist_ok=True)
    (folder / "physics.py").write_text(
        f"import os, time; LEAST = 0.501\ndef load():\n    return {load}\n"
    )
    (folder / name).write_text(MODEL)
    return f"{folder.name}/{name}:Beam"


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_file_has_its_own_siblings_in_workers_too(tmp_path, n_jobs):
    files = ["model.py", "model.py", "model.v2.py", "test.py"]
    problems = [write(tmp_path / f"v{i}", str(i), name) for i, name in enumerate(files, 1)]
    runs = compare(problems, "nsga2", n_jobs=n_jobs, **SMALL).runs
    assert [run["F"].prod(axis=1).max() for run in runs] == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize("edited", [None, "physics.py", "model.py"])
def test_an_edit_that_hardly_shows_makes_a_new_run(tmp_path, monkeypatch, edited):
    problem, made, run = write(tmp_path / "v1"), [], Task.run
    compare(problem, "nsga2", out="out", **SMALL)
    if edited:
        file = tmp_path / "v1" / edited
        file.write_text(file.read_text().replace("0.501", "0.502"))
    monkeypatch.setattr(Task, "run", lambda task: made.append(task) or run(task))
    compare(problem, "nsga2", out="out", **SMALL)
    assert len(made) == bool(edited)


def test_a_noisy_problem_is_run_again_and_the_user_is_told_why(tmp_path):
    problem = write(tmp_path / "v1", "__import__('random').random()")
    first = compare(problem, "nsga2", out="out", **SMALL)
    with noted_warnings() as texts:
        second = compare(problem, "nsga2", out="out", **SMALL)
    assert "noise" in texts[0]
    assert not np.array_equal(first.runs[0]["F"], second.runs[0]["F"])


def test_equal_studies_share_a_folder():
    command = [sys.executable, "-m", "pymoo_mgd", "compare", "zdt1", "--seeds", "4", *QUICK]
    with ThreadPoolExecutor() as pool:
        ends = pool.map(lambda _: subprocess.run(command, capture_output=True), range(2))
    assert [end.returncode for end in ends] == [0, 0]


@pytest.mark.parametrize("command", [["run"], ["compare", "--seeds", "1"]])
@pytest.mark.parametrize("load", ["int('heavy')", "__import__('sys').exit(0)"])
def test_an_error_in_the_users_code_shows_its_place(tmp_path, capsys, command, load):
    assert main([*command, write(tmp_path / "v1", load), *QUICK]) == 1
    assert "physics.py, line 3" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run zdt1:nvar=300", "n_var"),
        ("compare zdt1 --algorithms nsga2:sead=3", "sead"),
        ("run zdt", "suite"),
        ("run zdt1 --pop-size 1000000000", "pop_size"),
        ("run zdt1:n_var=1000000000", "n_var"),
        ("compare dtlz2:n_obj=300,n_var=310", "objectives"),
    ],
)
def test_bad_input_is_refused_at_once(capsys, arguments, advice):
    assert main(arguments.split()) == 2
    assert advice in capsys.readouterr().err


def test_a_class_that_needs_arguments_gets_a_hint(tmp_path, capsys):
    (tmp_path / "m.py").write_text(
        MODEL.replace("(self):", "(self, load):").replace("import physics", "")
    )
    assert main(["run", "m.py:Beam"]) == 2
    assert "m.py:Beam:name=value" in capsys.readouterr().err


def test_a_file_in_utf16_gets_its_cure(tmp_path, capsys):
    (tmp_path / "m.py").write_text(MODEL, encoding="utf-16")
    assert main(["run", "m.py:Beam"]) == 1
    assert "UTF-8" in capsys.readouterr().err


def test_no_figure_misleads(capsys):
    study = compare(Formula(distances), **{**SMALL, "seeds": 2})
    assert study.summary[1]["first_is"] == "untested"
    assert main(["run", "kursawe", *QUICK]) == 0
    assert "compares with nothing" in capsys.readouterr().out


def test_32_objectives_are_scored():
    assert compare("dtlz2:n_obj=32,n_var=33", "nsga2", **SMALL).runs[0]["hv"] > 0


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert __version__ in capsys.readouterr().out


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_workers_end_with_their_parent(tmp_path, name):
    slow = "open(f'{os.getpid()}.pid', 'w').close() or time.sleep(0.5) or 1"
    command = [sys.executable, "-m", "pymoo_mgd", "compare", write(tmp_path / "v1", slow)]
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
