import sys
import warnings

import numpy as np
import pytest
from helpers import Formula, distances, run
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from pymoo.algorithms.moo.rnsga3 import RNSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.problems import get_problem
from pymoo.util.remote import Remote
from scipy.stats import mannwhitneyu

from pymoo_mgd import MGD, BTNew, FrontMGD, compare, global_pareto_ratio
from pymoo_mgd.study.comparison import merged_ranks
from pymoo_mgd.study.runs import Task

SMALL = {"budget": 200, "pop_size": 10, "seeds": 2, "verbose": False}
DIRECTIONS = np.linspace([0, 1], [1, 0], 7)


def scores(comparison):
    return [(row["hv"], row["n_eval"]) for row in comparison.runs]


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
    ranks = merged_ranks([*volumes[0], *volumes[1]])  # seeds that reach the same front are tied
    assert row["p_value"] == pytest.approx(mannwhitneyu(ranks[:4], ranks[4:]).pvalue)
    assert row["first_is"] == "better"
    assert "FrontMGD against NSGA2: better on 1, tied on 0, worse on 0" in str(comparison)


def test_every_algorithm_gets_the_same_terms():
    algorithms = ["front_mgd", "mgd", "nsga2", "nsga3", "sms_emoa", NSGA2(pop_size=50)]
    for row in compare("tnk", algorithms, **SMALL).runs:
        assert row["n_eval"] < 210
        assert 0 < len(row["F"]) <= 10
        assert (get_problem("tnk").evaluate(row["X"])[1] <= 0).all()


def test_a_failing_problem_is_reported_with_its_points_and_the_study_goes_on():
    broken = Formula(lambda x: distances(x) if len(broken.plain) < 3 else 1 / 0)
    comparison = compare({"broken": broken, "fine": Formula()}, "nsga2", **SMALL)
    assert [row["failed_runs"] for row in comparison.summary] == [2, 0]
    assert "FAILED: broken, nsga2, seeds 1, 2: ZeroDivisionError" in str(comparison)
    first = comparison.runs[0]
    assert first["n_eval"] == 20 and len(first["F"]) and np.isnan(first["hv"])
    np.testing.assert_array_equal(first["F"], distances(first["X"]))


@pytest.mark.parametrize("n_finished", [0, 1, 3])
def test_an_interruption_keeps_the_finished_runs(tmp_path, made, monkeypatch, capsys, n_finished):
    study = ["bnh", "zdt1"], ["nsga2", "nsga3"]
    whole, run_task = compare(*study, **SMALL), Task.run
    made.clear()

    def interrupted(task):
        if len(made) == n_finished:
            raise KeyboardInterrupt
        return run_task(task)

    monkeypatch.setattr(Task, "run", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(*study, **{**SMALL, "verbose": True})
    if not n_finished:
        assert caught.value.result is None
        return
    assert scores(caught.value.result) == scores(whole)[:n_finished]
    assert f"{8 - n_finished} runs are missing" in capsys.readouterr().out
    if n_finished == 1:
        caught.value.result.save(tmp_path)
        assert "not run" in (tmp_path / "summary.tex").read_text(encoding="utf-8")


def test_a_file_that_cannot_be_written_loses_no_run(tmp_path):
    (tmp_path / "summary.csv").mkdir()
    with pytest.raises(OSError) as caught:
        compare("bnh", "nsga2", out=tmp_path, **SMALL)
    assert len(caught.value.result.runs) == 2


def test_the_process_is_left_alone():
    def state():
        return sys.stdout, sys.stderr, list(warnings.filters), warnings.showwarning, Remote.load

    class Watching(Formula):
        def _calc_pareto_front(self):
            seen.append(state())

    compare("bnh", "nsga2", **SMALL)  # the first imports of libraries add filters
    before, seen = state(), []
    problem = Watching(lambda x: seen.append(state()) or distances(x))
    compare(problem, "nsga2", **{**SMALL, "verbose": True})
    assert seen and all(each == before for each in seen)


def test_no_front_is_downloaded_even_by_a_problem_that_tries_again(monkeypatch):
    class Insistent(Formula):
        def _calc_pareto_front(self):
            try:
                return get_problem("kursawe").pareto_front()
            except Exception:
                return get_problem("kursawe").pareto_front()

    asked = []
    monkeypatch.setattr("urllib.request.urlretrieve", lambda *request: asked.append(request))
    assert compare(Insistent(), "nsga2", **SMALL).summary[0]["reference"] == "pooled"
    assert not asked


@pytest.mark.parametrize(
    ("algorithm", "size"),
    [
        (MOEAD(DIRECTIONS), 7),
        (RVEA(DIRECTIONS[[0, -1]]), 2),
        (MGD(sampling=np.linspace([-1, 0, 1], [1, 2, 0], 4)), 4),
        (NSGA3(DIRECTIONS), 10),
        (CTAEA(DIRECTIONS), 10),
        (NSGA2(sampling=np.linspace([-1, 0, 1], [1, 2, 0], 4)), 10),
    ],
)
def test_the_true_population_size_is_reported(algorithm, size):
    study = compare(Formula(), {"usual": "nsga2", "own": algorithm}, **{**SMALL, "budget": 60})
    expected = "10" if size == 10 else f"10 for usual and {size} for own"
    assert f"population {expected}, 2 seeds" in str(study)


@pytest.mark.parametrize(
    "algorithm",
    [
        *(kind(DIRECTIONS) for kind in (MOEAD, RVEA, NSGA3, CTAEA, RNSGA2)),
        RNSGA3(DIRECTIONS, 2),
        FrontMGD(ref_dirs=DIRECTIONS.tolist()),
        FrontMGD(ref_points=[0.5, 0.5]),
    ],
)
def test_references_of_another_width_are_refused_before_any_run(algorithm, made):
    with pytest.raises(ValueError, match="2 columns, but dtlz2 has 3 objectives"):
        compare(["zdt1", "dtlz2"], algorithm, **SMALL)
    assert not made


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


def test_a_failed_run_keeps_its_notes():
    def objectives(x):
        return distances(x) if len(broken.visited) < 150 else 1 / 0

    broken = Formula(objectives, dF=lambda x: np.ones((len(x), 2, 3)))
    text = str(compare(broken, "mgd", **SMALL | {"budget": 1000}))
    assert "FAILED" in text and "own derivative" in text


def test_an_algorithm_that_stops_early_is_named():
    text = str(compare("zdt1:n_var=10", ["mgd", "nsga2"], **SMALL | {"budget": 1000}))
    assert "mgd stopped early on zdt1" in text and "nsga2 stopped early" not in text


def test_a_runs_warning_is_a_note():
    impossible = Formula(n_G=1, G=lambda x: 1 + x[:, :1] ** 2)
    assert "Note on Formula, mgd: No feasible point" in str(compare(impossible, "mgd", **SMALL))


def test_the_papers_ratio_is_that_of_a_plain_run_and_only_mgd_has_one():
    problem = get_problem("kursawe")
    study = compare(problem, ["mgd", "nsga2"], **SMALL | {"budget": 600, "seeds": 3})
    ratios = [global_pareto_ratio(run(problem, MGD(10), 600, seed=seed)) for seed in (1, 2, 3)]
    np.testing.assert_equal([r["global_pareto_ratio"] for r in study.runs], ratios + [np.nan] * 3)
    medians = [row["global_pareto_ratio_median"] for row in study.summary]
    np.testing.assert_equal(medians, [np.median(ratios), np.nan])


def test_the_papers_ratio_needs_no_step_and_no_feasible_point():
    impossible = Formula(n_G=1, G=lambda x: 1 + x[:, :1] ** 2)
    first, second = compare(["zdt1", impossible], "mgd", **SMALL | {"budget": 10, "seeds": 1}).runs
    assert first["global_pareto_ratio"] == len(first["F"]) / 10
    assert second["global_pareto_ratio"] == 0


@pytest.mark.unshifted
def test_functions_and_the_papers_ratio_pass_through_workers_and_saved_runs(tmp_path, made):
    def outcome(c1=1e-9, **options):
        entries = {"mine": lambda p: MGD(10, line_search=BTNew(c1=c1 * p.n_var)), "rvea": "rvea"}
        study = compare(["bnh", "dtlz2"], entries, budget=100, seeds=1, verbose=False, **options)
        return [(row["hv"], row["global_pareto_ratio"]) for row in study.runs]

    expected = outcome()
    assert expected[0][1] > 0 and len(made) == 4
    np.testing.assert_equal(outcome(out=tmp_path, n_jobs=2), expected)
    np.testing.assert_equal(outcome(out=tmp_path), expected)
    assert len(made) == 4
    outcome(c1=1e-3, out=tmp_path)
    assert len(made) == 6


def test_a_function_is_called_once_for_each_problem_and_labels_its_runs():
    def fitted(problem):
        seen.append(problem.n_obj)
        return NSGA3(np.eye(problem.n_obj), pop_size=6)

    seen = []
    study = compare(["zdt1", "dtlz2"], fitted, budget=30, seeds=2, verbose=False)
    assert seen == [2, 3] and "population 6," in str(study)
    assert {(row["algorithm"], row["error"]) for row in study.runs} == {("fitted", "")}


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda problem: None, "mine, called with zdt1, returned None"),
        (lambda problem: NSGA2, "Return an Algorithm object"),
        (lambda: NSGA2(), "must take a problem"),
        (lambda problem: {2: NSGA2()}[problem.n_obj], "called with dtlz2, failed.*KeyError"),
        (lambda problem: NSGA2().setup(problem), "already been set up"),
        (lambda problem: NSGA2(problem.n_var), "30 on zdt1 and mine has 10 on dtlz2"),
        (lambda problem: MOEAD(DIRECTIONS), "2 columns, but dtlz2"),
    ],
)
def test_a_bad_function_is_refused_before_any_run(function, message, made):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(["zdt1", "dtlz2"], {"fine": "nsga2", "mine": function})
    assert not made
