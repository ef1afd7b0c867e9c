"""A study's summary as LaTeX tables, with a row for each problem and a column for each algorithm.

Labels are the user's text, and stay text.
"""

import re
import unicodedata
from collections import Counter

import numpy as np

from . import tables
from .tables import Row

_VERDICT_MARKS = {"better": "$+$", "tied": r"$\approx$", "worse": "$-$"}
_POOLED, _FAILED, _EARLY = "$^*$", r"$^\dagger$", r"$^\ddagger$"
_FOOTNOTES = {
    _POOLED: "Scaled by the best front of these runs.",
    _FAILED: "Some runs failed, and are left out.",
    _EARLY: "The runs stopped before they had spent the budget.",
}
# These need no package, and print the same in each of LaTeX's font encodings.
_LATEX_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    # In braces, these can form no ligature, and no argument of the \\ that ends the row above.
    **{sign: "{" + sign + "}" for sign in "[]*-`'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
# LaTeX has no command for a Greek capital that looks like a Latin letter.
_GREEK_IN_BOTH_CASES = "gamma|delta|theta|lambda|xi|pi|sigma|upsilon|phi|psi|omega"
_GREEK_IN_LOWER_CASE = "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi"


def latex_tables(
    summary: list[Row], setting: str, budget: int, significance: float, tie_tolerance: float
) -> str:
    """The tables of hypervolume, of IGD+, and of P^N if an algorithm has one."""
    setting = f"at {latex_text(setting)}: medians, with the interquartile range in brackets."
    made = [
        _hypervolume_table(summary, setting, budget, significance, tie_tolerance),
        _igd_plus_table(summary, setting, budget),
    ]
    if tables.algorithms_with_ratio(summary):
        made.append(_ratio_table(summary, setting))
    return "\n".join(made)


def _hypervolume_table(
    summary: list[Row], setting: str, budget: int, significance: float, tie_tolerance: float
) -> str:
    body = []
    for rows in tables.by_problem(summary).values():
        best = np.fmax.reduce([row["hv_median"] for row in rows])  # fmax passes over NaN
        decimals = tables.hv_decimals(rows)
        cells = [_scored_problem(rows[0])]
        for row in rows:
            median = row["hv_median"]
            ties = median >= best * (1 - tie_tolerance) or _print_alike(median, best, decimals)
            cell = _score(row, "hv", decimals, budget, is_best=best > 0 and ties)
            if row["first_is"] in _VERDICT_MARKS:
                cell += " " + _VERDICT_MARKS[row["first_is"]]
            cells.append(cell)
        body.append(cells)

    algorithms = _algorithms(summary)
    caption = f"Hypervolume {setting} The best median is in bold."
    sections = [body]
    if any(row["first_is"] in _VERDICT_MARKS for row in summary):
        caption += (
            f" {latex_text(algorithms[0])} is better than ($+$), tied with ($\\approx$) or worse "
            "than ($-$) the algorithm in that column, by a two-sided rank-sum test at "
            f"{significance}."
        )
        tallies = [_tally(summary, algorithm) for algorithm in algorithms[1:]]
        sections.append([[" / ".join(_VERDICT_MARKS.values()), "", *tallies]])
    if any(row["first_is"] == "untested" for row in summary):
        caption += " Where there is no mark, the runs were too few for a test."
    return _table(caption, algorithms, sections)


def _igd_plus_table(summary: list[Row], setting: str, budget: int) -> str:
    body, decimals = [], tables.USUAL_DECIMALS
    for rows in tables.by_problem(summary).values():
        best = np.fmin.reduce([row["igd_plus_median"] for row in rows])
        cells = [_scored_problem(rows[0])]
        for row in rows:
            is_best = _print_alike(row["igd_plus_median"], best, decimals)
            cells.append(_score(row, "igd_plus", decimals, budget, is_best=is_best))
        body.append(cells)
    return _table(f"IGD+ {setting} The least median is in bold.", _algorithms(summary), [body])


def _ratio_table(summary: list[Row], setting: str) -> str:
    algorithms = tables.algorithms_with_ratio(summary)
    body = []
    for problem, rows in tables.by_problem(summary).items():
        cells = [_ratio(row) for row in rows if row["algorithm"] in algorithms]
        body.append([latex_text(problem), *cells])
    return _table(f"$P^N$, {tables.MEANING_OF_RATIO}, {setting}", algorithms, [body])


def _table(caption: str, algorithms: list[str], sections: list[list[list[str]]]) -> str:
    """A rule follows the header and each section of rows. The caption explains the marks used."""
    lines = []
    for section in [[["Problem", *map(latex_text, algorithms)]], *sections]:
        lines += [" & ".join(cells) + r" \\" for cells in section]
        lines.append(r"\hline")
    body = "\n".join(lines)
    footnotes = [mark + meaning for mark, meaning in _FOOTNOTES.items() if mark in body]
    lines = [
        r"\begin{table}",
        r"\centering",
        r"\caption{" + " ".join([caption, *footnotes]) + "}",
        r"\smallskip",
        r"\begin{tabular}{" + "l" * (1 + len(algorithms)) + "}",
        r"\hline",
        body,
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _algorithms(summary: list[Row]) -> list[str]:
    return list(dict.fromkeys(row["algorithm"] for row in summary))


# Cells


def _scored_problem(row: Row) -> str:
    return latex_text(row["problem"]) + (_POOLED if row["reference"] == "pooled" else "")


def _score(row: Row, score: str, decimals: int, budget: int, *, is_best: bool) -> str:
    if not np.isfinite(row[f"{score}_median"]):
        return tables.why_no_score(row, score)
    median, iqr = tables.figures(row[f"{score}_median"], row[f"{score}_iqr"], decimals)
    if is_best:
        median = r"\textbf{" + median + "}"
    cell = f"{median} ({iqr})"
    if row["failed_runs"]:
        cell += _FAILED
    if tables.stopped_early(row, budget):
        cell += _EARLY
    return cell


def _print_alike(score: float, other: float, decimals: int) -> bool:
    return tables.figures(score, 0, decimals) == tables.figures(other, 0, decimals)


def _ratio(row: Row) -> str:
    if np.isnan(row["hv_median"]):
        return tables.why_no_score(row, "hv")
    return latex_text(tables.ratio_with_iqr(row)) + (_FAILED if row["failed_runs"] else "")


def _tally(summary: list[Row], algorithm: str) -> str:
    counts = Counter(row["first_is"] for row in summary if row["algorithm"] == algorithm)
    return " / ".join(str(counts[verdict]) for verdict in _VERDICT_MARKS)


# Labels


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, tables.one_line(text)))


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at a Greek letter, unless it is set as mathematics."""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        name = greek[2].lower().replace("lamda", "lambda")  # Unicode spells it without the b
        is_small = greek[1] == "SMALL"
        if re.fullmatch(_GREEK_IN_BOTH_CASES, name):
            return f"$\\{name if is_small else name.title()}$"
        if is_small and re.fullmatch(_GREEK_IN_LOWER_CASE, name):
            return f"$\\{name}$"
    return _LATEX_ESCAPES.get(character, character)
