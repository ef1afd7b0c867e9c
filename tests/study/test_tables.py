import csv
import re

import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd import compare
from pymoo_mgd.study.tables import file_names, latex_text, markdown


def saved(folder, problems, algorithms, seeds):
    study = compare(problems, algorithms, budget=200, pop_size=10, seeds=seeds, verbose=False)
    study.save(folder)
    text = (folder / "summary.tex").read_text(encoding="utf-8")
    rows = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if " & " in line]
    return study.summary, text, rows


def test_it_has_the_summarys_medians_spreads_and_marks(tmp_path):
    algorithms = {"ours": "front_mgd", "twin": "front_mgd", "rival": "nsga2"}
    summary, text, (head, line, tally) = saved(tmp_path, "fonseca_fleming", algorithms, 4)
    ours, twin, rival = ([f"{row[key]:.4f}" for key in ("hv_median", "hv_iqr")] for row in summary)
    assert head == ["Problem", *algorithms]
    assert line == [
        r"fonseca\_fleming",
        r"\textbf{{{}}} ({})".format(*ours),
        r"\textbf{{{}}} ({}) $\approx$".format(*twin),
        "{} ({}) $+$".format(*rival),
    ]
    assert tally[2:] == ["0 / 1 / 0", "1 / 0 / 0"]
    assert "200 evaluations, population 10, 4 seeds" in text and "rank-sum" in text


def test_it_says_what_is_untested_pooled_or_failed(tmp_path):
    problems = {"a & b": Formula(), "broken": Formula(lambda x: 1 / 0)}
    _, text, (_, pooled, broken) = saved(tmp_path, problems, ["front_mgd", "nsga2"], 1)
    assert pooled[0] == r"a \& b$^*$" and broken[1:] == ["failed", "failed"]
    assert "too few for a test" in text and "rank-sum" not in text


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[50%] #1\n$", r"{[}50\%{]} \#1 \$"),
        ("λ=Δ, Träger", r"$\lambda$=$\Delta$, Träger"),
    ],
)
def test_labels_stay_text(label, expected):
    assert latex_text(label) == expected


@given(st.text(st.characters(max_codepoint=0x24F)))
def test_no_label_leaves_a_special_character_bare(label):
    escapes = r"\\text[a-z]+\{\}|\\texttt\{\\char34\}|\\[&%$#_{}]|\{[][*`'-]\}"
    assert not set(re.sub(escapes, "", latex_text(label))) & set("\\&%$#_{}~^<>|[]\n\r")


def test_files_are_written_and_labels_stay_text(tmp_path):
    label = "=1+1 | $x^$ ../<b>"
    problems = {label: Formula(), "many": "dtlz2:n_obj=4", "three": "viennet"}
    comparison = compare(problems, out=tmp_path, budget=200, pop_size=10, seeds=2, verbose=False)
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
