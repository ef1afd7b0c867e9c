import pickle

import numpy as np
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd import compare
from pymoo_mgd.study.catalogue import LoadedProblem
from pymoo_mgd.study.comparison import Comparison, rank_sum
from pymoo_mgd.study.runs import Run


@given(st.floats(1e-30, 1e3), st.sampled_from([1, -1]), st.floats(0, 9e-7), st.integers(4, 30))
def test_rounding_is_tied_at_any_scale_and_a_real_gap_is_not(size, sign, gap, n_seeds):
    scores = sign * size * (1 + 1e-9 * np.arange(n_seeds))
    assert rank_sum([*scores + gap * size], [*scores]) == ("tied", 1.0)
    assert rank_sum([*scores + 1e-5 * size], [*scores])[0] == "better"
    assert rank_sum([*scores - 1e-5 * size], [*scores])[0] == "worse"


@pytest.mark.parametrize(
    ("volume", "gap", "verdict", "shown", "n_bold"),
    [
        (0.11, 5e-9, "tied", "0.1100 ", 2),
        (0.110050002, 5e-9, "tied", "0.1100 ", 2),
        (0.11, 2e-5, "better", "0.1099800 ", 1),
    ],
)
def test_every_file_has_the_same_verdict(tmp_path, volume, gap, verdict, shown, n_bold):
    def run(volume):
        return Run(np.zeros((1, 3)), np.array([[0.1, 1.1 - volume]]))

    volumes = {"first": volume, "other": volume - gap}
    runs = {("p", name, seed): run(v) for name, v in volumes.items() for seed in range(11)}
    study = Comparison({"p": LoadedProblem(Formula())}, runs, 100, 10, {"p": np.eye(2)})
    study.save(tmp_path)
    text = {kind: (tmp_path / f"summary.{kind}").read_text() for kind in ("md", "csv", "tex")}
    assert f",{verdict}," in text["csv"]
    assert all(f"first is {verdict} (p=" in t and shown in t for t in (str(study), text["md"]))
    assert ("0 / 1 / 0" if verdict == "tied" else "1 / 0 / 0") in text["tex"]
    hypervolume_table = text["tex"].partition("IGD+")[0]
    assert hypervolume_table.count(r"\textbf") == n_bold


def test_32_objectives_are_scored():
    assert (
        compare(
            "dtlz2:n_obj=32,n_var=33", "nsga2", budget=60, pop_size=10, seeds=1, verbose=False
        ).runs[0]["hv"]
        > 0
    )


def test_a_pickled_study_that_has_no_count_of_missing_runs_prints():
    study = compare(Formula(), "nsga2", budget=20, pop_size=10, seeds=1, verbose=False)
    table = str(study)
    del vars(study)["_n_unfinished"]
    assert str(pickle.loads(pickle.dumps(study))) == table
    for row in study.summary:
        del row["global_pareto_ratio_median"], row["global_pareto_ratio_iqr"]
    assert str(study) == table and "P^N" not in table


def saved_texts(folder, runs):
    study = Comparison({"p": LoadedProblem(Formula())}, runs, 100, 10, {"p": np.eye(2)})
    study.save(folder)
    files = ("summary.md", "summary.tex", "summary.csv", "runs.csv")
    return str(study), *((folder / name).read_text() for name in files)


def test_every_file_has_the_papers_ratio(tmp_path):
    point = np.zeros((1, 3)), np.full((1, 2), 0.5)
    runs = {("p", "other", seed): Run(*point) for seed in range(4)}
    for seed, ratio in enumerate([0.25, 0.375, 0.75]):
        runs["p", "50% & up", seed] = Run(*point, global_pareto_ratio=ratio)
    runs["p", "50% & up", 3] = Run.failed("broken")
    printed, markdown, latex, summary_csv, runs_csv = saved_texts(tmp_path, runs)
    assert all(text.count("37.5% (25.0%)") == 1 for text in (printed, markdown))
    assert r"Problem & 50\% \& up \\" in latex and r"p & 37.5\% (25.0\%)$^\dagger$ \\" in latex
    assert ",0.375,0.25\n" in summary_csv and ",0.75\n" in runs_csv


def test_a_small_score_prints_alike_in_every_table(tmp_path):
    run = Run(np.zeros((1, 3)), np.array([[0.1, 1.1 - 1.234e-6]]))
    printed, markdown, latex, *_ = saved_texts(tmp_path, {("p", "a", 1): run})
    assert all("1.23e-06" in text and "(0.00e+00)" in text for text in (printed, markdown, latex))
