"""A study reuses the saved runs of the very same settings, code and data, and no others."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import Formula, distances, noted_warnings
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mgd import compare
from pymoo_mgd.study.runs import Task

SMALL = {"budget": 200, "pop_size": 10, "seeds": 2, "verbose": False}
ONE_RUN = {**SMALL, "seeds": 1}
QUICK = ["--budget", "60", "--pop-size", "10"]
DIRECTIONS = np.linspace([0, 1], [1, 0], 7)


def fronts(comparison):
    return [(row["F"].tolist(), row["n_eval"]) for row in comparison.runs]


def test_an_interrupted_study_resumes(tmp_path, made, monkeypatch):
    run_task = Task.run

    def interrupted(task):
        if len(made) == 3:
            raise KeyboardInterrupt
        return run_task(task)

    with monkeypatch.context() as patch:
        patch.setattr(Task, "run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            compare("bnh", out=tmp_path, **SMALL)
    resumed = compare("bnh", out=tmp_path, **SMALL)
    assert len(made) == 4
    assert fronts(resumed) == fronts(compare("bnh", **SMALL))


def test_runs_with_other_settings_are_not_reused(tmp_path, made, capsys):
    def count(problem=None, algorithm="front_mgd", **options):
        made.clear()
        problem = problem or Formula()
        compare({"p": problem}, {"a": algorithm}, out=tmp_path, **{**SMALL, "seeds": 1, **options})
        return len(made)

    assert [count(), count()] == [1, 0]
    assert count(budget=201) == count(pop_size=11) == count(Formula(xu=3.0)) == 1
    assert count(Formula(lambda x: distances(x) + 1)) == 1
    assert count(algorithm=NSGA2()) == count(algorithm=NSGA2(eliminate_duplicates=False)) == 1
    assert count(algorithm="front_mgd:descent=False", verbose=True) == 1
    assert "7 made with other settings" in capsys.readouterr().err


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b"text"])
def test_a_damaged_saved_run_is_made_again(tmp_path, made, damage):
    before = compare("bnh", out=tmp_path, **SMALL)
    file = next((tmp_path / "runs").iterdir())
    file.write_bytes(damage(file.read_bytes()))
    assert fronts(compare("bnh", out=tmp_path, **SMALL)) == fronts(before)
    assert len(made) == 5


def test_a_saved_run_keeps_its_population_size(tmp_path, made):
    for _ in range(2):
        compare("zdt1", MOEAD(DIRECTIONS), out=tmp_path, **{**SMALL, "budget": 30, "seeds": 1})
    assert len(made) == 1
    for name in ("summary.md", "summary.tex"):
        assert "population 7," in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("edited", [None, "physics.py", "model.py"])
def test_an_edit_that_hardly_shows_makes_a_new_run(tmp_path, write_model, made, edited):
    problem = write_model(tmp_path / "v1")
    compare(problem, "nsga2", out="out", **ONE_RUN)
    if edited:
        file = tmp_path / "v1" / edited
        file.write_text(file.read_text().replace("0.501", "0.502"))
    made.clear()
    compare(problem, "nsga2", out="out", **ONE_RUN)
    assert len(made) == bool(edited)


def test_a_noisy_problem_is_run_again_and_the_user_is_told_why(tmp_path, write_model):
    problem = write_model(tmp_path / "v1", "__import__('random').random()")
    first = compare(problem, "nsga2", out="out", **ONE_RUN)
    with noted_warnings() as texts:
        second = compare(problem, "nsga2", out="out", **ONE_RUN)
    assert "noise" in texts[0]
    assert not np.array_equal(first.runs[0]["F"], second.runs[0]["F"])


def test_equal_studies_share_a_folder():
    command = [sys.executable, "-m", "pymoo_mgd", "compare", "zdt1", "--seeds", "4", *QUICK]
    with ThreadPoolExecutor() as pool:
        ends = pool.map(lambda _: subprocess.run(command, capture_output=True), range(2))
    assert [end.returncode for end in ends] == [0, 0]


def write_late_import(folder, write_model):
    """A problem that imports `late` only after the first four calls, and so not for the probes."""
    load = "CALLS.append(1) or (__import__('late').LOAD if len(CALLS) > 4 else 1)"
    problem = write_model(folder, load)
    with (folder / "physics.py").open("a") as physics:
        physics.write("CALLS = []\n")
    (folder / "late.py").write_text("LOAD = 1\n")
    return problem


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_edit_to_a_module_that_only_a_run_imports_makes_a_new_run(
    tmp_path, write_model, capsys, n_jobs
):
    problem = write_late_import(tmp_path / "v1", write_model)
    compare(problem, "nsga2", out="out", n_jobs=n_jobs, **ONE_RUN)
    compare(problem, "nsga2", out="out", **{**ONE_RUN, "verbose": True})
    assert "1 reused" in capsys.readouterr().err
    (tmp_path / "v1" / "late.py").write_text("LOAD = 0.5\n")
    [run] = compare(problem, "nsga2", out="out", **{**ONE_RUN, "verbose": True}).runs
    assert "the module late has changed" in capsys.readouterr().err
    assert run["F"].prod(axis=1).min() == pytest.approx(0.5, rel=0.01)


def test_a_run_is_saved_but_not_reused_if_a_module_was_edited_meanwhile(
    tmp_path, write_model, made
):
    problem = write_late_import(tmp_path / "v1", write_model)
    edits_itself = "LOAD = 1\nimport pathlib, time\ntime.sleep(0.05)\n"
    edits_itself += "pathlib.Path(__file__).write_text('LOAD = 0.5')\n"
    (tmp_path / "v1" / "late.py").write_text(edits_itself)
    compare(problem, "nsga2", out="out", **ONE_RUN)
    assert len(list((tmp_path / "out" / "runs").iterdir())) == 1
    compare(problem, "nsga2", out="out", **ONE_RUN)
    assert len(made) == 2


def test_a_change_in_the_data_that_a_problem_reads_makes_a_new_run(tmp_path, write_model, made):
    problem = write_model(tmp_path / "v1", "float(__import__('pathlib').Path('load').read_text())")
    counts = []
    for load in "112":
        Path("load").write_text(load)
        compare(problem, "nsga2", out="out", **ONE_RUN)
        counts.append(len(made))
    assert counts == [1, 1, 2]


def test_a_project_that_is_moved_keeps_its_runs(tmp_path, write_model, made):
    compare(write_late_import(tmp_path / "v1", write_model), "nsga2", out="v1/out", **ONE_RUN)
    (tmp_path / "v1").rename(tmp_path / "v2")
    compare("v2/model.py:Beam", "nsga2", out="v2/out", **ONE_RUN)
    assert len(made) == 1


def test_the_runs_of_an_earlier_release_are_left_alone(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format_1" / "run.npz"
    (tmp_path / "runs").mkdir()
    shutil.copy(stored, tmp_path / "runs")
    assert compare("bnh", "nsga2", out=tmp_path, **ONE_RUN).runs[0]["hv"] > 0
    assert (tmp_path / "runs" / "run.npz").read_bytes() == stored.read_bytes()
