"""A study's summary as a table, in plain text, Markdown and CSV. `latex.py` has LaTeX.

Labels and error messages are the user's text. They stay text in each format, and in file names.
"""

import csv
import re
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

USUAL_DECIMALS = 4
_MOST_DECIMALS = 7  # these show any difference that is not a tie
_LEAST_FIXED_POINT = 5e-5  # a smaller score would print as 0.0000, so it gets an exponent
_EARLY = 0.9  # of the budget: a run that leaves less unspent has only rounded its last batch
_LONGEST_FILE_NAME = 60  # characters of a label, far within any file system's limit


# The summary as cells of text


def summary_table(summary: list[Row]) -> Table:
    """A row for each problem and algorithm. A star marks a pooled reference front."""
    first = summary[0]["algorithm"]
    table = [["problem", "algorithm", "hypervolume", "IGD+", "P^N", "seconds", "verdict"]]
    for problem, rows in by_problem(summary).items():
        decimals = hv_decimals(rows)
        label = f"{problem} *" if rows[0]["reference"] == "pooled" else problem
        for row in rows:
            verdict = row["first_is"]
            if not np.isnan(row["p_value"]):
                verdict = f"{first} is {verdict} (p={row['p_value']:.2g})"
            table.append(
                [
                    label if row["algorithm"] == first else "",
                    row["algorithm"],
                    _median_with_iqr(row, "hv", decimals),
                    _median_with_iqr(row, "igd_plus", decimals),
                    ratio_with_iqr(row),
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
    return list(dict.fromkeys(row["algorithm"] for row in summary if ratio_with_iqr(row)))


def ratio_with_iqr(row: Row) -> str:
    """P^N in percent, as the paper gives it, or "" if the row has none."""
    median = row.get("global_pareto_ratio_median", np.nan)  # an old pickled study lacks the key
    return "" if np.isnan(median) else f"{median:.1%} ({row['global_pareto_ratio_iqr']:.1%})"


def by_problem(summary: list[Row]) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for row in summary:
        rows.setdefault(row["problem"], []).append(row)
    return rows


def hv_decimals(rows: list[Row]) -> int:
    """Enough for one problem's rows that "better" or "worse" never stands between equal figures."""
    printed = [figures(row["hv_median"], 0, USUAL_DECIMALS)[0] for row in rows]
    for row, figure in zip(rows, printed, strict=True):
        if row["first_is"] in ("better", "worse") and figure == printed[0]:
            return _MOST_DECIMALS
    return USUAL_DECIMALS


def _median_with_iqr(row: Row, score: str, decimals: int) -> str:
    median = row[f"{score}_median"]
    iqr = row[f"{score}_iqr"]
    if not np.isfinite(median):
        return why_no_score(row, score)
    return "{} ({})".format(*figures(median, iqr, decimals))


def figures(median: float, iqr: float, decimals: int) -> tuple[str, str]:
    """A score and its spread as every table prints them. The score's size decides the style."""
    style = f".{decimals - 2}e" if 0 < median < _LEAST_FIXED_POINT else f".{decimals}f"
    return format(median, style), format(iqr, style)


def why_no_score(row: Row, score: str) -> str:
    if row[f"{score}_median"] == np.inf:
        return "none feasible"
    return "failed" if row["failed_runs"] else "not run"


def stopped_early(row: Row, budget: int) -> bool:
    return bool(row["n_eval_median"] < _EARLY * budget)


# Plain text, Markdown, CSV and file names


def aligned(table: Table) -> str:
    table = [[one_line(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join(lines)


def one_line(text: str) -> str:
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
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", one_line(text))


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
