import csv

import numpy as np
import pandas as pd
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus

from pymoo_mgd import compare
from pymoo_mgd.cli import main
from pymoo_mgd.study.reference_fronts import read_front

SMALL = {"budget": 100, "pop_size": 10, "seeds": 1, "verbose": False}
QUICK = ["--budget", "100", "--pop-size", "10", "--seeds", "1"]
FRONT = np.array([[0.0, 20.0], [2.5, 4.0], [10.0, 0.0]])


def test_a_given_front_sets_the_scale_of_its_problem_alone():
    fronts = {"mine": [*FRONT, [30.0, 30.0]], "zdt1": FRONT}
    problems = {"mine": Formula(), "zdt1": "zdt1", "other": Formula()}
    study = compare(problems, "nsga2", reference_fronts=fronts, **SMALL)
    assert [row["reference"] for row in study.summary] == ["given", "given", "pooled"]
    for run in study.runs[:2]:
        assert run["hv"] == pytest.approx(HV(ref_point=[1.1, 1.1])(run["F"] / [10, 20]))
        assert run["igd_plus"] == pytest.approx(IGDPlus(FRONT / [10, 20])(run["F"] / [10, 20]))


@pytest.mark.parametrize(
    ("fronts", "message"),
    [
        ({"mien": FRONT}, "'mien', which is no problem.*mine"),
        (FRONT, "needs each front's label"),
        ({"mine": FRONT.T}, r"shape \(2, 3\).*2 objectives"),
        ({"mine": []}, "has shape"),
        ({"mine": [[0, 1], [2]]}, "no array of numbers"),
        ({"mine": [[0, np.nan]]}, "NaN"),
        ({"mine": "nowhere.csv"}, "no file nowhere.csv"),
    ],
)
def test_a_bad_front_is_refused_before_any_run(fronts, message):
    problem = Formula()
    with pytest.raises((TypeError, ValueError), match=message):
        compare({"mine": problem, "zdt1": "zdt1"}, "nsga2", reference_fronts=fronts, **SMALL)
    assert not problem.plain


@pytest.mark.parametrize(
    "text",
    [
        "0,20\n2.5,4\n10,0",
        "\ufeffmass,cost\r\n0, 20\r\n\r\n2.5, 4\r\n1e1, 0\r\n",
        "# by hand\n  0   20\n 2.5  4 \n10 0\n",
        "0\t20\t\n2.5\t4\t\n10\t0\t\n",
        "0;20\n2,5;4\n10;0\n;\n",
        'x1,f2,f1\n"a,b",20,0\nc,4,2.5\nd,0,"10"\n',
        "Front of the beam; run 3, seed 1\nmass,cost\nkg,EUR\n0,20\n2.5,4\n10,0\n",
        "Front, final\n\nx1,f1,f2\nm,[kg],[EUR]\n7,0,20\n8,2.5,4\n9,10,0\n",
        "Front with 3 points\n0 20\n2.5 4\n10 0\n",
        "sep=;\nmass;cost\n0;20\n2,5;4\n10;0\n",
        "sep=|\n0|20\n2.5|4\n10|0\n",
        ",0,,20,\n,2.5,,4,\n,10,,0,\n",
        "mass,notes,cost\n0,,20\n2.5,,4\n10,,0\n",
        "\t0\t20\n\t2,5\t4\n\t10\t0\n",
        '"0","20"\r"2,5","4"\r"10","0"\r',
        '"","V1","V2"\n"1",0,20\n"2",2.5,4\n"3",10,0\n',
    ],
)
def test_the_usual_forms_of_file(text, tmp_path):
    (tmp_path / "front.txt").write_bytes(text.encode())
    np.testing.assert_array_equal(read_front(tmp_path / "front.txt"), FRONT)


@pytest.mark.parametrize(
    "text",
    [
        "0,20\n2.5\n",
        "0,20\n2.5,4,1\n",
        "0,20\n2.5,n/a\n",
        "0,20\n,4\n",
        ",1\n2.5,4\n",
        "0,20\n#DIV/0!,4\n",
        "0,20\n#N/A,4\n",
        "mass,cost\nn/a,20\n2.5,4\n",
        "x1,f1,f2\n1,,20\n1,2.5,4\n",
        "0\t20\n1,250\t4\n",
        "0.5;20\n2,5;4\n",
    ],
)
def test_a_bad_line_is_named(text, tmp_path):
    (tmp_path / "front.txt").write_text(text)
    with pytest.raises(ValueError, match="Line 2 of"):
        read_front(tmp_path / "front.txt")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("columns", [None, [1, 2], ["mass", "cost"], ["f1", "f2"]])
def test_the_index_of_a_data_frame_is_skipped(tmp_path, separator, columns):
    pd.DataFrame(FRONT, columns=columns).to_csv(tmp_path / "front.csv", sep=separator)
    np.testing.assert_array_equal(read_front(tmp_path / "front.csv"), FRONT)


@pytest.mark.parametrize("style", [None, "%g"])
@pytest.mark.parametrize("F", [FRONT + 1, [[0.5, 0.7], [0.8, 0.2]], [[1, 2, 3], [3, 2, 1]]])
def test_a_header_of_column_numbers_is_named(tmp_path, F, style):
    pd.DataFrame(F).to_csv(tmp_path / "front.csv", index=False, float_format=style)
    with pytest.raises(ValueError, match=r"Line 1 of .*'0,1.*header"):
        read_front(tmp_path / "front.csv")


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0.25,0.5\n1,0\n",
        "0.0,1.0\n0.25,0.5\n1.0,0.0\n",
        "0,1\n0.0,1.0\n0.25,0.5\n1.0,0.0\n",
        "f1,f2\n0,1\n0.25,0.5\n1.0,0.0\n",
        "mass;cost\n0;1\n0,25;0,5\n1,0;0,0\n",
    ],
)
def test_a_front_may_begin_with_the_point_0_1(tmp_path, text):
    (tmp_path / "front.csv").write_text(text)
    F = np.unique(read_front(tmp_path / "front.csv"), axis=0)
    np.testing.assert_array_equal(F, [[0, 1], [0.25, 0.5], [1, 0]])


def test_utf16_gets_its_cure(tmp_path):
    (tmp_path / "front.csv").write_text("0,20\n", encoding="utf-16")
    with pytest.raises(ValueError, match="UTF-8"):
        read_front(tmp_path / "front.csv")


@given(
    arrays(
        float, st.tuples(st.integers(1, 4), st.integers(1, 4)), elements=st.floats(-1e300, 1e300)
    ),
    st.sampled_from([",", " ", "\t", ";", ", "]),
)
def test_what_numpy_saves_is_read_exactly(tmp_path_factory, F, delimiter):
    folder = tmp_path_factory.mktemp("fronts")
    np.savetxt(folder / "front.txt", F, delimiter=delimiter, header="a front")
    np.save(folder / "front.npy", F)
    for name in ("front.txt", "front.npy"):
        np.testing.assert_array_equal(read_front(folder / name), F)


@pytest.mark.parametrize("label", ["", "zdt1:n_var=3="])
def test_the_command_takes_the_front_that_run_saves(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = "zdt1:n_var=3"
    assert main(["run", problem, "--algorithm", "nsga2", "--steps", "5", "--csv", "a=b.csv"]) == 0
    assert main(["compare", problem, *QUICK, "--reference-fronts", f"{label}a=b.csv"]) == 0
    with open("comparison/summary.csv", encoding="utf-8") as file:
        assert {row["reference"] for row in csv.DictReader(file)} == {"given"}
    assert (tmp_path / "comparison" / "summary.tex").is_file()
