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
    assert all(f"{verdict} (p=" in each and shown in each for each in (str(study), text["md"]))
    assert ("0 / 1 / 0" if verdict == "tied" else "1 / 0 / 0") in text["tex"]
    assert text["tex"].count(r"\textbf") == n_bold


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
