"""The fronts that a user gives to score their own problems by: arrays, or files of numbers."""

import csv
import re
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.checks import suggestion
from ..core.pareto.dominance import non_dominated
from .catalogue import LoadedProblem

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # not a spreadsheet's #DIV/0! or #N/A
_SEPARATORS = ";\t|, "  # in the order of choice, since a comma may be a decimal mark
_WORD = re.compile(r"[^\W\d_]{2}")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
Refusal = Callable[[int, str], ValueError]  # from the number of a line, and what is wrong with it


def labelled_fronts(given: Any, problems: dict[str, LoadedProblem]) -> dict[str, Floats]:
    """The non-dominated rows of each. The front of a study's only problem needs no label."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(problems) > 1:
            raise TypeError(
                "With several problems, reference_fronts needs each front's label: {label: F}, or "
                f"LABEL=FILE on the command line. The labels are {', '.join(problems)}."
            )
        given = dict.fromkeys(problems, given)
    fronts = {}
    for label, front in ((str(label), front) for label, front in given.items()):
        if label not in problems:
            advice = suggestion(label, list(problems))
            raise ValueError(
                f"reference_fronts names {label!r}, which is no problem here. {advice}"
            )
        F = _checked(front, label, problems[label].problem.n_obj)
        fronts[label] = F[non_dominated(F)]
    return fronts


def read_front(path: Path) -> Floats:
    """A point a line. The lines above the first row of numbers are titles or headers."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Correct the path of that reference front.")
    if path.suffix == ".npy":
        return np.load(path)
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.")
    lines = {
        number: line.strip(" ")
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(_SEPARATORS + '"\xa0') and not _COMMENT.match(line)
    }

    def refusal(number: int, cause: str) -> ValueError:
        return ValueError(f"Line {number} of {path}, {lines[number][:60]!r}, {cause}")

    separator = _separator(list(lines.values()))
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    points = _objective_cells(rows, refusal)
    if not points:
        raise ValueError(
            f"{path} has no row of plain numbers. Give a point a line. Beside columns of text, "
            "name the objectives f1, f2, ... in a header."
        )
    _require_one_decimal_mark(points, separator, refusal)
    F = np.array([[_number(cell) for cell in cells] for cells in points.values()])
    above = [cells for number, cells in rows.items() if number < min(points)]
    has_header = any(cells.keys() == rows[min(points)].keys() for cells in above)
    if _may_be_column_numbers(list(points.values()), F, has_header):
        raise refusal(
            min(points),
            "may be a point, or the header that pandas writes for columns without names. If it is "
            "a header, delete it or save with header=False. If it is a point, write its numbers "
            "with decimals, as in 1.0.",
        )
    return F


def _separator(lines: list[str]) -> str:
    """That of a line in the midst of the numbers, since a title may hold any character."""
    sample = [line for line in lines if not _WORD.search(line)] or lines or [""]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(sample[len(sample) // 2].strip(), _SEPARATORS).delimiter
    except csv.Error:  # a single column
        return ","


def _cells(line: str, separator: str) -> dict[int, str]:
    """The cells that are not empty, by their column."""
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return {column: cell.strip() for column, cell in enumerate(cells) if cell.strip()}


def _objective_cells(rows: dict[int, dict[int, str]], refusal: Refusal) -> dict[int, list[str]]:
    """For the number of each line that holds a point, the cells of its objectives."""
    headers: dict[int, dict[int, str]] = {}
    named: dict[int, int] = {}  # the columns of f1, f2, ...
    for number, cells in rows.items():
        objectives = [cells.get(column, "") for column in named.values()] or cells.values()
        is_numbers = all(_number(cell) is not None for cell in objectives)
        if is_numbers and not _labels_indexed_columns(cells, rows):
            break
        headers[number] = cells
        names = {int(c[1:]): i for i, c in cells.items() if re.fullmatch(r"[fF][0-9]+", c)}
        named = names or named
    points = {number: cells for number, cells in rows.items() if number not in headers}
    if not points:
        return {}

    first = min(points)
    columns = [named[objective] for objective in sorted(named)] or list(points[first])
    for number, cells in points.items():
        has_other_columns = not named and list(cells) != columns
        if has_other_columns or any(_number(cells.get(i, "")) is None for i in columns):
            raise refusal(
                number,
                f"is not a point like that of line {first}. Give each line the same count of "
                "plain numbers, and start any other line with #.",
            )
    # pandas and R write the index in a first column that has no header.
    labelling = [cells for cells in headers.values() if cells.keys() >= set(columns[1:])]
    is_unlabelled = labelling and all(0 not in cells for cells in labelling)
    if not named and is_unlabelled and columns[0] == 0 and len(columns) > 1:
        columns = columns[1:]
    elif headers:
        above = headers[max(headers)]
        has_a_number = any(_number(above.get(i, "")) is not None for i in columns)
        if has_a_number and (named or list(above) == columns):
            raise refusal(
                max(headers),
                "may be a header, or a point with a missing number. Correct it, or start it "
                "with #.",
            )
    return {number: [cells[i] for i in columns] for number, cells in points.items()}


def _labels_indexed_columns(cells: dict[int, str], rows: dict[int, dict[int, str]]) -> bool:
    """Whether this is the header `,0,1`, which pandas writes over an index and its columns."""
    has_no_index = 0 not in cells and 0 in rows[max(rows)]
    return has_no_index and len(cells) > 1 and _are_column_numbers(list(cells.values()))


def _are_column_numbers(cells: list[str]) -> bool:
    numberings = (range(start, start + len(cells)) for start in (0, 1))
    return any(set(cells) == set(map(str, numbers)) for numbers in numberings)


def _may_be_column_numbers(points: list[list[str]], F: Floats, has_header: bool) -> bool:
    """Whether the first row reads like the header `0,1`, and nothing shows that it is harmless."""
    if len(F) == 1 or not _are_column_numbers(points[0]):
        return False
    if (F[1:] <= F[0]).all(axis=1).any():  # it is dropped as dominated, or as a duplicate
        return False
    if (F[1:] >= F[0]).all(axis=1).any():  # a point of a front dominates no other
        return True
    if has_header:
        return False
    # pandas writes 1.0 in a column of floats. A file with a bare 1 there may begin with 0,1 too.
    is_bare = np.array([[cell.lstrip("+-").isdigit() for cell in cells] for cells in points[1:]])
    return not (is_bare.any(axis=0) & ~is_bare.all(axis=0)).any()


def _require_one_decimal_mark(
    points: dict[int, list[str]], separator: str, refusal: Refusal
) -> None:
    """A comma in a number is its decimal mark, unless it may group thousands."""
    commas = {cell: number for number, cells in points.items() for cell in cells if "," in cell}
    has_periods = any("." in cell for cells in points.values() for cell in cells)
    may_group = separator != ";" and all(map(_THOUSANDS.fullmatch, commas))
    if commas and (has_periods or may_group):
        cell, number = next(iter(commas.items()))
        raise refusal(
            number,
            f"has {cell}, whose comma may mark decimals or thousands. Write every number with a "
            "decimal point, and with no separator of thousands.",
        )


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def _checked(front: Any, label: str, n_obj: int) -> Floats:
    front = read_front(Path(front).expanduser()) if isinstance(front, str | PathLike) else front
    wanted = f"Give a row for each point, with its {n_obj} objectives."
    try:
        F = np.array(front, float, ndmin=2)
    except (TypeError, ValueError):
        raise TypeError(
            f"The reference front of {label} is no array of numbers. {wanted}"
        ) from None
    if F.ndim != 2 or F.shape[1] != n_obj or not len(F):
        raise ValueError(f"The reference front of {label} has shape {np.shape(front)}. {wanted}")
    if not np.isfinite(F).all():
        raise ValueError(f"The reference front of {label} holds NaN or infinity. Drop those rows.")
    return F
