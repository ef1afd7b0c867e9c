"""Imports go one way, and each part is loaded when it is first used."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pymoo_mgd

ROOT = Path(pymoo_mgd.__file__).parent
# Each may import only those before it.
ORDER = [
    *("core", "mgd", "solver", "front", "derivatives", "evaluation", "legacy", "algorithms"),
    *("problems", "polishing", "plots", "study", "cli", "__main__"),
]


def imports():
    """For each module, those of the package that it imports."""
    files = {
        ".".join(file.relative_to(ROOT.parent).with_suffix("").parts): file
        for file in ROOT.rglob("*.py")
    }
    names = {name.removesuffix(".__init__") for name in files}
    found = {}
    for name, file in files.items():
        targets = found[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                members = {f"{base}.{alias.name}" for alias in node.names}
                targets |= {member if member in names else base for member in members}
    return found


def place(module):
    return ORDER.index(module.split(".")[1])


def test_imports_go_down_the_order_and_form_no_cycle():
    graph = {name: targets - {"pymoo_mgd"} for name, targets in imports().items()}
    del graph["pymoo_mgd"]
    assert {name.split(".")[1] for name in graph} == set(ORDER)
    assert not [(a, b) for a, targets in graph.items() for b in targets if place(b) > place(a)]
    TopologicalSorter(graph).prepare()


def test_the_papers_method_needs_only_the_core():
    own = [each for name, each in imports().items() if name.startswith("pymoo_mgd.mgd")]
    assert {target.split(".")[1] for each in own for target in each} == {"core", "mgd"}


def modules_after(program):
    command = [sys.executable, "-c", f"{program}\nimport sys\nprint(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, check=True).stdout.decode().split())


def test_a_run_of_mgd_loads_nothing_of_the_other_methods():
    program = """
import pickle
from pymoo.optimize import minimize
import pymoo_mgd
result = minimize(pymoo_mgd.problems.Viennet(), pymoo_mgd.MGD(5), ("n_gen", 3), verbose=True)
pickle.loads(pickle.dumps(result))
"""
    loaded = modules_after(program)
    parts = {part for name in loaded if name.startswith("pymoo_mgd.") for part in name.split(".")}
    assert {"mgd", "tracing"} <= parts
    assert not parts & {"front", "front_mgd", "solver", "polishing", "study", "plots"}
    assert not {"piqp", "scipy.stats", "scipy.optimize"} & loaded


def test_front_mgd_loads_neither_mgd_nor_scipys_optimisers_before_it_needs_them():
    loaded = modules_after("from pymoo_mgd import FrontMGD")
    assert "pymoo_mgd.front.search" in loaded
    assert not {"pymoo_mgd.mgd.sequences", "scipy.optimize", "autograd"} & loaded


def test_the_command_for_one_run_loads_nothing_of_a_study():
    loaded = modules_after("from pymoo_mgd.cli import main; main(['run', 'zdt1', '--steps', '2'])")
    assert "pymoo_mgd.mgd.sequences" in loaded
    assert not {"pymoo_mgd.study.compare", "pymoo_mgd.front", "joblib", "scipy.optimize"} & loaded


def test_every_public_name_is_listed_and_found():
    names = {}
    exec("from pymoo_mgd import *", names)
    assert {*pymoo_mgd.__all__} <= names.keys() & {*dir(pymoo_mgd)}
    assert not hasattr(pymoo_mgd, "nothing")
