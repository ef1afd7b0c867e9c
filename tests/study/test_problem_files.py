"""A study runs the code that the user named, and says where that code fails."""

import pytest

from pymoo_mgd import compare
from pymoo_mgd.cli import main

SMALL = {"budget": 60, "pop_size": 10, "seeds": 1, "verbose": False}
QUICK = ["--budget", "60", "--pop-size", "10"]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_file_has_its_own_siblings_in_workers_too(tmp_path, write_model, n_jobs):
    files = ["model.py", "model.py", "model.v2.py", "test.py"]
    problems = [write_model(tmp_path / f"v{i}", str(i), name) for i, name in enumerate(files, 1)]
    runs = compare(problems, "nsga2", n_jobs=n_jobs, **SMALL).runs
    assert [run["F"].prod(axis=1).max() for run in runs] == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize("command", [["run"], ["compare", "--seeds", "1"]])
@pytest.mark.parametrize("load", ["int('heavy')", "__import__('sys').exit(0)"])
def test_an_error_in_the_users_code_shows_its_place(tmp_path, write_model, capsys, command, load):
    assert main([*command, write_model(tmp_path / "v1", load), *QUICK]) == 1
    assert "physics.py, line 3" in "".join(capsys.readouterr())


def test_a_file_that_python_cannot_read_is_named(tmp_path, capsys):
    (tmp_path / "m.py").write_text("import numpy", encoding="utf-16")
    assert main(["run", "m.py:Beam"]) == 1
    assert "m.py failed" in capsys.readouterr().err
