"""The benchmarks take too long for the tests, so a rename in the package could break one unseen."""

import ast
import importlib
import pkgutil
from pathlib import Path

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_every_name_that_a_benchmark_imports_from_the_package_exists():
    names = {
        f"{node.module}.{alias.name}"
        for script in BENCHMARKS.rglob("*.py")
        for node in ast.walk(ast.parse(script.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pymoo_mgd")
        for alias in node.names
    }
    assert "pymoo_mgd.FrontMGD" in names
    for name in sorted(names):
        pkgutil.resolve_name(name)


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return lambda name: importlib.import_module(f"harness.{name}")


@pytest.mark.parametrize("held", [True, False])
def test_a_page_is_published_only_if_its_guards_hold(harness, held, tmp_path, monkeypatch):
    report, page = harness("report"), tmp_path / "docs" / "tables" / "script.md"
    page.parent.mkdir(parents=True)
    page.write_text("old figures")
    monkeypatch.setattr(report, "DOCS", tmp_path / "docs")
    monkeypatch.setattr(report, "DRAFTS", tmp_path / "drafts")
    monkeypatch.setattr("sys.argv", ["script.py"])
    report.say("new figures")
    with pytest.raises(SystemExit) as stop:
        report.conclude({"one": True, "another": held})
    assert stop.value.code == (not held) and ("new figures" in page.read_text()) == held


def test_for_a_release_a_page_is_published_although_a_guard_fails(harness, tmp_path, monkeypatch):
    report = harness("report")
    (tmp_path / "docs" / "tables").mkdir(parents=True)
    monkeypatch.setattr(report, "DOCS", tmp_path / "docs")
    monkeypatch.setattr(report, "DRAFTS", tmp_path / "drafts")
    monkeypatch.setattr("sys.argv", ["script.py"])
    monkeypatch.setenv(report.PUBLISH_MISSES, "1")
    with pytest.raises(SystemExit, match="1"):
        report.conclude({"one": True, "another": False})
    page = (tmp_path / "docs/tables/script.md").read_text()
    assert page.startswith("# script.py") and "another" not in page


@pytest.mark.parametrize(
    ("ending", "word", "n_runs"),
    [("pass", "held", 1), ("raise SystemExit(1)", "missed", 1), ("1 / 0", "crashed", 2)],
)
def test_regenerating_skips_the_scripts_that_have_ended(harness, ending, word, n_runs, tmp_path):
    script, log = tmp_path / "script.py", tmp_path / "log"
    script.write_text(f"import sys\nprint('ran', file=open(sys.argv[1], 'a'))\n{ending}")
    for _ in range(2):
        found = importlib.import_module("regenerate").outcome(script, [str(log)], tmp_path / "done")
        assert found.startswith(word)
    assert log.read_text().count("ran") == n_runs


def test_the_scorecards_interval_holds_the_true_change_as_often_as_it_says(harness):
    change, random = harness("paired").Change, np.random.default_rng(0)
    spreads = np.array([[0.1], [1.0], [3.0]])
    found = [change.of(0.5 + spreads * random.normal(size=(3, 12)), 0.1) for _ in range(1000)]
    assert np.mean([c.low < 0.5 < c.high for c in found]) == pytest.approx(0.9, abs=0.03)


def test_the_scorecard_sees_one_problem_collapse(harness):
    before = np.random.default_rng(0).uniform(0.9, 1, (3, 12))
    after = before - np.array([[0.0], [0.02], [0.3]])
    assert harness("paired").collapsed(before, after).tolist() == [False, False, True]


def test_the_cost_of_a_quality_lies_between_stages(harness):
    run = np.array([100, 200, 400]), np.array([0.2, 0.6, 1.0])
    costs = [harness("paired").cost_to_reach(*run, target) for target in (0.1, 0.8, 1.1)]
    assert costs == pytest.approx([100, 300, 800])
