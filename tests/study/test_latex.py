import re

import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd import compare
from pymoo_mgd.study.latex import latex_text


def saved(folder, problems, algorithms, seeds, budget=200):
    study = compare(problems, algorithms, budget=budget, pop_size=10, seeds=seeds, verbose=False)
    study.save(folder)
    text = (folder / "summary.tex").read_text(encoding="utf-8")
    rows = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if " & " in line]
    return study.summary, text, rows


def test_it_has_the_summarys_medians_spreads_and_marks(tmp_path):
    algorithms = {"ours": "front_mgd", "twin": "front_mgd", "rival": "nsga2"}
    summary, text, rows = saved(tmp_path, "fonseca_fleming", algorithms, 4)
    head, line, tally, _, igd_plus_line = rows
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
    ours, _, rival = (f"{row['igd_plus_median']:.4f}" for row in summary)
    assert igd_plus_line[1].startswith(rf"\textbf{{{ours}}}") and igd_plus_line[3].startswith(rival)


def test_it_marks_the_runs_that_stopped_early(tmp_path):
    summary, text, (_, line, *_) = saved(tmp_path, "zdt1:n_var=10", ["mgd", "nsga2"], 1, 1000)
    assert summary[0]["n_eval_median"] < 900
    assert [cell.endswith(r"$^\ddagger$") for cell in line] == [False, True, False]
    assert "stopped before they had spent the budget" in text


def test_it_says_what_is_untested_pooled_or_failed(tmp_path):
    problems = {"a & b": Formula(), "broken": Formula(lambda x: 1 / 0)}
    _, text, (_, pooled, broken, *_) = saved(tmp_path, problems, ["front_mgd", "nsga2"], 1)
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
