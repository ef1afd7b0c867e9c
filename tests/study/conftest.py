import pytest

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


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def made(monkeypatch):
    """The tasks that were really run."""
    tasks, run_task = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task: tasks.append(task) or run_task(task))
    return tasks


@pytest.fixture
def write_model():
    """Writes a problem's file and its sibling physics.py into a folder, and gives its name."""

    def write(folder, load="1", name="model.py"):
        folder.mkdir(exist_ok=True)
        (folder / "physics.py").write_text(
            f"import os, time; LEAST = 0.501\ndef load():\n    return {load}\n"
        )
        (folder / name).write_text(MODEL)
        return f"{folder.name}/{name}:Beam"

    return write
