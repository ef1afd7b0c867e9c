"""A study's summary as a table, in plain text, Markdown, LaTeX and CSV.

Labels and error messages are the user's text. They stay text in each format, and in file names.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

Row = dict[str, Any]  # of `Comparison.summary` or `Comparison.runs`
Table = Sequence[Sequence[str]]  # its first row is the header

MEANING_OF_RATIO = (
    "the share of MGD's sequences with an output that no other output of the same run dominates"
)

_USUAL_DECIMALS = 4
_MOST_DECIMALS = 7  # these show any difference that is not a tie
_LEAST_FIXED_POINT = 5e-5  # a smaller score would print as 0.0000, so it gets an exponent
_LONGEST_FILE_NAME = 60  # characters of a label, far within any file system's limit


# The summary as cells of text


def summary_table(summary: list[Row]) -> Table:
    """A row for each problem and algorithm. A star marks a pooled reference front."""
    first = summary[0]["algorithm"]
    table = [["problem", "algorithm", "hypervolume", "IGD+", "P^N", "seconds", f"{first} is"]]
    for problem, rows in _by_problem(summary).items():
        decimals = _decimals(rows)
        label = f"{problem} *" if rows[0]["reference"] == "pooled" else problem
        for row in rows:
            verdict = row["first_is"]
            if not np.isnan(row["p_value"]):
                verdict += f" (p={row['p_value']:.2g})"
            table.append(
                [
                    label if row["algorithm"] == first else "",
                    row["algorithm"],
                    _median_with_iqr(row, "hv", decimals),
                    _median_with_iqr(row, "igd_plus", decimals),
                    _ratio_with_iqr(row),
                    "" if np.isnan(row["seconds_median"]) else f"{row['seconds_median']:.2f}",
                    verdict,
                ]
            )
    if not algorithms_with_ratio(summary):
        column = table[0].index("P^N")
        for cells in table:
            del cells[column]
    return table


def algorithms_with_ratio(summary: list[Row]) -> list[str]:
    """The labels of those that have a P^N on some problem."""
    return list(dict.fromkeys(row["algorithm"] for row in summary if _ratio_with_iqr(row)))


def _ratio_with_iqr(row: Row) -> str:
    """P^N in percent, as the paper gives it, or "" if the row has none."""
    median = row.get("global_pareto_ratio_median", np.nan)  # an old pickled study lacks the key
    return "" if np.isnan(median) else f"{median:.1%} ({row['global_pareto_ratio_iqr']:.1%})"


def _by_problem(summary: list[Row]) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for row in summary:
        rows.setdefault(row["problem"], []).append(row)
    return rows


def _decimals(rows: list[Row]) -> int:
    """Enough for one problem's rows that "better" or "worse" never stands between equal figures."""
    figures = [_figures(row["hv_median"], 0, _USUAL_DECIMALS)[0] for row in rows]
    for row, figure in zip(rows, figures, strict=True):
        if row["first_is"] in ("better", "worse") and figure == figures[0]:
            return _MOST_DECIMALS
    return _USUAL_DECIMALS


def _median_with_iqr(row: Row, score: str, decimals: int) -> str:
    median = row[f"{score}_median"]
    iqr = row[f"{score}_iqr"]
    if np.isnan(median):
        return _why_no_score(row)
    if median == np.inf:
        return "none feasible"
    return "{} ({})".format(*_figures(median, iqr, decimals))


def _figures(median: float, iqr: float, decimals: int) -> tuple[str, str]:
    """A score and its spread as every table prints them. The score's size decides the style."""
    style = f".{decimals - 2}e" if 0 < median < _LEAST_FIXED_POINT else f".{decimals}f"
    return format(median, style), format(iqr, style)


def _why_no_score(row: Row) -> str:
    return "failed" if row["failed_runs"] else "not run"


# Plain text, Markdown, CSV and file names


def aligned(table: Table) -> str:
    table = [[_one_line(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join(lines)


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def markdown(table: Table) -> str:
    header, *body = [[markdown_text(cell) for cell in row] for row in table]
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *body])


# An underscore inside a word is no emphasis, and names are full of them.
_MARKDOWN_SPECIAL = re.compile(
    r"""
    [\\`*|<>\[\]&~$\#]
    | (?<![^\W_]) _     # an underscore with no letter or digit before it
    | _ (?![^\W_])      # or with none after it
    """,
    re.VERBOSE,
)


def markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(text))


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for row in [header, *rows]:
            writer.writerow([_csv_cell(cell) for cell in row])


def _csv_cell(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, Number) and re.match(r"\s*[=+\-@]|[\t\r]", str(cell)):
        return f"'{cell}"
    return cell


def file_names(labels: Iterable[str]) -> list[str]:
    """A plain name for each label, distinct even where upper and lower case are not."""
    names: list[str] = []
    for label in labels:
        plain = re.sub(r"[^a-z0-9_]+", "-", label.lower()).strip("-")
        stem = plain[-_LONGEST_FILE_NAME:] or "problem"
        name = stem
        number = len(names)
        while name in names:
            number += 1
            name = f"{stem}-{number}"
        names.append(name)
    return names


# LaTeX

_MEDIANS = "medians, with the interquartile range in brackets"
_FAILED_RUNS = r"$^\dagger$Some runs failed, and are left out."
_VERDICT_MARKS = {"better": "$+$", "tied": r"$\approx$", "worse": "$-$"}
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
    summary: list[Row], setting: str, significance: float, tie_tolerance: float
) -> str:
    """Hypervolumes, and any P^N, with a row for each problem and a column for each algorithm."""
    problems = list(_by_problem(summary).values())
    algorithms = [row["algorithm"] for row in problems[0]]
    header = ["Problem", *map(latex_text, algorithms)]
    sections = [[header], [_latex_row(rows, tie_tolerance) for rows in problems]]
    if _has_verdicts(summary):
        tallies = [_latex_tally(summary, algorithm) for algorithm in algorithms[1:]]
        sections.append([[" / ".join(_VERDICT_MARKS.values()), "", *tallies]])
    hypervolumes = _latex_table(_latex_caption(summary, setting, significance), sections)
    return hypervolumes + _latex_ratios(summary, setting)


def _latex_ratios(summary: list[Row], setting: str) -> str:
    algorithms = algorithms_with_ratio(summary)
    if not algorithms:
        return ""
    body = []
    for problem, rows in _by_problem(summary).items():
        cells = [_latex_ratio(row) for row in rows if row["algorithm"] in algorithms]
        body.append([latex_text(problem), *cells])
    caption = f"$P^N$, {MEANING_OF_RATIO}, at {latex_text(setting)}: {_MEDIANS}."
    if any(row["failed_runs"] for row in summary if row["algorithm"] in algorithms):
        caption += f" {_FAILED_RUNS}"
    header = ["Problem", *map(latex_text, algorithms)]
    return "\n" + _latex_table(caption, [[header], body])


def _latex_table(caption: str, sections: list[list[list[str]]]) -> str:
    """A rule follows each section of rows. The first section is the header."""
    lines = [
        r"\begin{table}",
        r"\centering",
        r"\caption{" + caption + "}",
        r"\smallskip",
        r"\begin{tabular}{" + "l" * len(sections[0][0]) + "}",
        r"\hline",
    ]
    for section in sections:
        lines += [" & ".join(cells) + r" \\" for cells in section]
        lines.append(r"\hline")
    lines += [r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _has_verdicts(summary: list[Row]) -> bool:
    return any(row["first_is"] in _VERDICT_MARKS for row in summary)


def _latex_caption(summary: list[Row], setting: str, significance: float) -> str:
    sentences = [
        f"Hypervolume at {latex_text(setting)}: {_MEDIANS}.",
        "The best median is in bold.",
    ]
    if _has_verdicts(summary):
        first = latex_text(summary[0]["algorithm"])
        sentences.append(
            f"{first} is better than ($+$), tied with ($\\approx$) or worse than ($-$) the "
            f"algorithm in that column, by a two-sided rank-sum test at {significance}."
        )
    if any(row["first_is"] == "untested" for row in summary):
        sentences.append("Where there is no mark, the runs were too few for a test.")
    if any(row["reference"] == "pooled" for row in summary):
        sentences.append("$^*$Scaled by the best front of these runs.")
    if any(row["failed_runs"] for row in summary):
        sentences.append(_FAILED_RUNS)
    return " ".join(sentences)


def _latex_row(rows: list[Row], tie_tolerance: float) -> list[str]:
    """The cells of one problem."""
    label = latex_text(rows[0]["problem"])
    if rows[0]["reference"] == "pooled":
        label += "$^*$"
    best = np.fmax.reduce([row["hv_median"] for row in rows])  # fmax passes over NaN
    decimals = _decimals(rows)
    return [label, *(_latex_cell(row, best, decimals, tie_tolerance) for row in rows)]


def _latex_cell(row: Row, best: float, decimals: int, tie_tolerance: float) -> str:
    if np.isnan(row["hv_median"]):
        return _why_no_score(row)
    median, iqr = _figures(row["hv_median"], row["hv_iqr"], decimals)
    prints_as_best = median == _figures(best, 0, decimals)[0]
    ties_with_best = row["hv_median"] >= best * (1 - tie_tolerance)
    if best > 0 and (prints_as_best or ties_with_best):
        median = r"\textbf{" + median + "}"

    cell = f"{median} ({iqr})"
    if row["failed_runs"]:
        cell += r"$^\dagger$"
    if row["first_is"] in _VERDICT_MARKS:
        cell += " " + _VERDICT_MARKS[row["first_is"]]
    return cell


def _latex_ratio(row: Row) -> str:
    if np.isnan(row["hv_median"]):
        return _why_no_score(row)
    return latex_text(_ratio_with_iqr(row)) + (r"$^\dagger$" if row["failed_runs"] else "")


def _latex_tally(summary: list[Row], algorithm: str) -> str:
    counts = Counter(row["first_is"] for row in summary if row["algorithm"] == algorithm)
    return " / ".join(str(counts[verdict]) for verdict in _VERDICT_MARKS)


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, _one_line(text)))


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
