import csv
import os

import numpy as np
import pytest
from helpers import Formula, distances, run
from hypothesis import given
from hypothesis import strategies as st
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.problems import get_problem
from scipy.stats import mannwhitneyu

from pymoo_mgd import FrontMGD, compare
from pymoo_mgd.study.catalogue import SUITES, named_problem
from pymoo_mgd.study.runs import Task
from pymoo_mgd.study.tables import file_names, markdown

SMALL = {"budget": 200, "pop_size": 10, "seeds": 2, "verbose": False}


def scores(comparison):
    return [(row["hv"], row["n_eval"]) for row in comparison.runs]


@pytest.fixture
def made(monkeypatch):
    """The tasks that were really run."""
    tasks, run_task = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task: tasks.append(task) or run_task(task))
    return tasks


def test_figures_equal_those_from_minimize_and_pymoos_indicators():
    problem = get_problem("zdt1", n_var=5)  # its front spans the unit square
    algorithms = [FrontMGD(20), NSGA2(20)]
    comparison = compare(problem, algorithms, budget=600, seeds=4, verbose=False)
    volumes = []
    for algorithm, row in zip(algorithms, comparison.summary, strict=True):
        fronts = [run(problem, algorithm, 600, seed=seed).F for seed in (1, 2, 3, 4)]
        volumes.append([HV(ref_point=np.full(2, 1.1))(F) for F in fronts])
        distance = np.median([IGDPlus(problem.pareto_front())(F) for F in fronts])
        assert row["hv_median"] == pytest.approx(np.median(volumes[-1]))
        assert row["hv_iqr"] == pytest.approx(np.ptp(np.percentile(volumes[-1], [25, 75])))
        assert row["igd_plus_median"] == pytest.approx(distance)
    assert row["p_value"] == pytest.approx(mannwhitneyu(*volumes).pvalue)
    assert row["first_is"] == "better"
    assert "FrontMGD against NSGA2: better on 1, tied on 0, worse on 0" in str(comparison)


def test_every_algorithm_gets_the_same_terms():
    algorithms = ["front_mgd", "mgd", "nsga2", "nsga3", "sms_emoa", NSGA2(pop_size=50)]
    for row in compare("tnk", algorithms, **SMALL).runs:
        assert row["n_eval"] < 210
        assert 0 < len(row["F"]) <= 10
        assert (get_problem("tnk").evaluate(row["X"])[1] <= 0).all()


def test_workers_give_the_same_scores():
    problems = {"lambda": Formula(lambda x: distances(x)), "named": "bnh"}
    assert scores(compare(problems, n_jobs=2, **SMALL)) == scores(compare(problems, **SMALL))


@pytest.mark.parametrize("failure", [lambda x: 1 / 0, lambda x: os._exit(1)])
def test_a_failing_problem_is_reported_and_the_study_goes_on(failure):
    comparison = compare({"broken": Formula(failure), "fine": Formula()}, n_jobs=2, **SMALL)
    assert [row["failed_runs"] for row in comparison.summary] == [2, 2, 0, 0]
    assert "FAILED: broken, nsga2, seed 2" in str(comparison)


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
    assert scores(resumed) == scores(compare("bnh", **SMALL))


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
    assert scores(compare("bnh", out=tmp_path, **SMALL)) == scores(before)
    assert len(made) == 5


def test_files_are_written_and_labels_stay_text(tmp_path):
    label = "=1+1 | $x^$ ../<b>"
    problems = {label: Formula(), "many": "dtlz2:n_obj=4", "three": "viennet"}
    comparison = compare(problems, out=tmp_path, **SMALL)
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["problem"] == "'" + label
    assert [float(row["hv"]) for row in rows] == [row["hv"] for row in comparison.runs]
    assert r"=1+1 \| \$x^\$ ../\<b\>" in (tmp_path / "summary.md").read_text(encoding="utf-8")
    pictures = sorted(path.name for path in tmp_path.glob("*.png"))
    assert pictures == ["fronts-1-1-x-b.png", "fronts-many.png", "fronts-three.png"]


@given(st.lists(st.text(), min_size=1, max_size=6))
def test_any_label_gives_one_plain_file_name_and_one_table_cell(labels):
    names = file_names(labels * 2)
    assert len(set(names)) == 2 * len(labels)
    assert all(name.replace("-", "").replace("_", "").isalnum() or "_" in name for name in names)
    assert len(markdown([labels, labels]).splitlines()) == 3


def test_every_suite_loads():
    assert len(set(SUITES["standard"])) == 31
    assert all(named_problem(name).n_obj > 1 for suite in SUITES.values() for name in suite)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": "zdt11"}, "Did you mean 'zdt1'"),
        ({"problems": []}, "empty"),
        ({"problems": "zdt1:n_var"}, "option=value"),
        ({"algorithms": ["nsga"]}, "Unknown algorithm"),
        ({"algorithms": [NSGA2]}, "Algorithm objects"),
        ({"algorithms": [NSGA2(10), FrontMGD(20)]}, "one population size"),
        ({"budget": 50}, "Raise it"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message, made):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**{"problems": "zdt1", **arguments})
    assert not made
