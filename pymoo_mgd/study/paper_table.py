"""A study's summary as a table for a paper. It needs no package of LaTeX's."""

from collections import Counter
from typing import Any

import numpy as np

from .precision import ROUNDING, decimals
from .tables import latex_text

_MARKS = {"better": "$+$", "tied": r"$\approx$", "worse": "$-$"}
_SHOWN_AS_ZERO = 1e-14
Row = dict[str, Any]


def paper_table(summary: list[Row], setting: str, significance: float) -> str:
    """Of hypervolumes, with a row for each problem and a column for each algorithm."""
    by_problem: dict[str, list[Row]] = {}
    for row in summary:
        by_problem.setdefault(row["problem"], []).append(row)
    columns = list(zip(*by_problem.values(), strict=True))
    head = ["Problem", *(latex_text(column[0]["algorithm"]) for column in columns)]
    parts = [[head], [_line(rows) for rows in by_problem.values()]]
    caption = [
        f"Hypervolume at {latex_text(setting)}: medians, with the interquartile range in brackets.",
        "The best median is in bold.",
    ]
    if any(row["first_is"] in _MARKS for row in summary):
        parts.append([[" / ".join(_MARKS.values()), "", *map(_tally, columns[1:])]])
        caption.append(
            f"{head[1]} is better than ($+$), tied with ($\\approx$) or worse than ($-$) the "
            f"algorithm in that column, by a two-sided rank-sum test at {significance}."
        )
    if any(row["first_is"] == "untested" for row in summary):
        caption.append("Where there is no mark, the runs were too few for a test.")
    if any(row["reference"] == "pooled" for row in summary):
        caption.append("$^*$Scaled by the best front of these runs.")
    if any(row["failed_runs"] for row in summary):
        caption.append(r"$^\dagger$Some runs failed, and are left out.")
    lines = [r"\begin{table}", r"\centering", f"\\caption{{{' '.join(caption)}}}"]
    lines += [r"\smallskip", f"\\begin{{tabular}}{{{'l' * len(head)}}}", r"\hline"]
    for part in parts:
        lines += [*(" & ".join(cells) + r" \\" for cells in part), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _line(rows: list[Row]) -> list[str]:
    best = np.fmax.reduce([row["hv_median"] for row in rows])
    name = latex_text(rows[0]["problem"]) + "$^*$" * (rows[0]["reference"] == "pooled")
    return [name, *(_cell(row, best, decimals(rows)) for row in rows)]


def _cell(row: Row, best: float, places: int) -> str:
    if np.isnan(row["hv_median"]):
        return "failed" if row["failed_runs"] else "not run"
    median = _figure(row["hv_median"], places)
    is_best = median == _figure(best, places) or row["hv_median"] >= best * (1 - ROUNDING)
    median = f"\\textbf{{{median}}}" if best > 0 and is_best else median
    spread = f"({_figure(row['hv_iqr'], places)})" + r"$^\dagger$" * bool(row["failed_runs"])
    return f"{median} {spread} {_MARKS.get(row['first_is'], '')}".rstrip()


def _figure(value: float, places: int) -> str:
    return f"{value:.{places - 3}e}" if _SHOWN_AS_ZERO < value < 5e-5 else f"{value:.{places}f}"


def _tally(column: tuple[Row, ...]) -> str:
    counts = Counter(row["first_is"] for row in column)
    return " / ".join(str(counts[verdict]) for verdict in _MARKS)
