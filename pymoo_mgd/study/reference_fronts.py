"""The fronts that a user gives to score their own problems by: arrays, or files of numbers.

A misread front would silently spoil every score, so whatever could be read in two ways is an error
that names its line.
"""

import csv
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.checks import suggestion
from ..core.pareto.dominance import non_dominated
from .catalogue import LoadedProblem

_SEPARATORS = ";\t|, "  # in the order of preference, since a comma may be a decimal mark
_BLANK = _SEPARATORS + '"\N{NO-BREAK SPACE}'  # a line of only these is an empty row
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0! or #N/A
_WORD = re.compile(r"[^\W\d_]{2}")  # two letters in a row, which the e of 1e5 is not
_QUOTED = re.compile(r'"[^"]*"')
_OBJECTIVE_NAME = re.compile(r"[fF][0-9]+")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")  # such as 1,250
_MOST_QUOTED_CHARACTERS = 60  # of a line, in an error


def labelled_fronts(given: Any, problems: dict[str, LoadedProblem]) -> dict[str, Floats]:
    """The non-dominated rows of each front. That of a study's only problem needs no label."""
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
    for key, front in given.items():
        label = str(key)
        if label not in problems:
            advice = suggestion(label, problems)
            raise ValueError(
                f"reference_fronts names {label!r}, which is no problem here. {advice}"
            )
        if isinstance(front, str | PathLike):
            front = read_front(Path(front).expanduser())
        F = _checked_array(front, label, problems[label].problem.n_obj)
        fronts[label] = F[non_dominated(F)]
    return fronts


def _checked_array(front: Any, label: str, n_obj: int) -> Floats:
    advice = f"Give a row for each point, with its {n_obj} objectives."
    try:
        F = np.array(front, float, ndmin=2)
    except (TypeError, ValueError):
        raise TypeError(
            f"The reference front of {label} is no array of numbers. {advice}"
        ) from None
    if F.ndim != 2 or F.shape[1] != n_obj or not len(F):
        raise ValueError(f"The reference front of {label} has shape {np.shape(front)}. {advice}")
    if not np.isfinite(F).all():
        raise ValueError(f"The reference front of {label} holds NaN or infinity. Drop those rows.")
    return F


class _Line(NamedTuple):
    """A line of a file that is neither empty nor a comment."""

    path: Path
    number: int
    text: str
    cells: dict[int, str]  # those that are not empty, by their column

    def at(self, columns: list[int]) -> list[str]:
        return [self.cells.get(column, "") for column in columns]

    def error(self, cause: str) -> ValueError:
        quoted = self.text[:_MOST_QUOTED_CHARACTERS]
        return ValueError(f"Line {self.number} of {self.path}, {quoted!r}, {cause}")


def read_front(path: Path) -> Floats:
    """A point a line. The lines above the first row of numbers are titles or headers."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Correct the path of that reference front.")
    if path.suffix == ".npy":
        return np.load(path)

    lines, separator = _read_lines(path)
    n_headers, named_columns = _find_headers(lines)
    headers, points = lines[:n_headers], lines[n_headers:]
    if not points:
        raise ValueError(
            f"{path} has no row of plain numbers. Give a point a line, as text in UTF-8. Beside "
            "columns of text, name the objectives f1, f2, ... in a header."
        )
    columns = _objective_columns(headers, points, named_columns)
    _require_one_decimal_mark(points, columns, separator)
    F = np.array([[_number(cell) for cell in line.at(columns)] for line in points])

    has_header = any(header.cells.keys() == points[0].cells.keys() for header in headers)
    if _first_row_may_be_a_header([line.at(columns) for line in points], F, has_header):
        raise points[0].error(
            "may be a point, or the header that pandas writes for columns without names. If it is "
            "a header, delete it or save with header=False. If it is a point, write its numbers "
            "with decimals, as in 1.0."
        )
    return F


def _read_lines(path: Path) -> tuple[list[_Line], str]:
    """The lines that hold something, cut into cells; and their separator."""
    # Only the numbers count, so a header in another encoding does no harm.
    content = path.read_text(encoding="utf-8-sig", errors="replace")
    texts = {
        number: text.strip(" ")
        for number, text in enumerate(content.split("\n"), 1)
        if text.strip(_BLANK) and not _COMMENT.match(text)
    }
    separator = _separator(list(texts.values()))
    lines = []
    for number, text in texts.items():
        [row] = csv.reader([text], delimiter=separator, skipinitialspace=True)
        cells = {column: cell.strip() for column, cell in enumerate(row) if cell.strip()}
        lines.append(_Line(path, number, text, cells))
    return lines, separator


def _separator(texts: list[str]) -> str:
    """That of a line in the middle of the numbers, since a title may hold any character."""
    candidates = [text for text in texts if not _WORD.search(text)] or texts
    middle = candidates[len(candidates) // 2] if candidates else ""
    outside_quotes = _QUOTED.sub("0", middle).strip()
    for separator in _SEPARATORS:
        if separator in outside_quotes:
            return separator
    return ","  # any will do for a single column


def _find_headers(lines: list[_Line]) -> tuple[int, list[int]]:
    """The count of lines above the first point, and the columns that they name f1, f2, ..."""
    named_columns: list[int] = []
    for index, line in enumerate(lines):
        objectives = line.at(named_columns or list(line.cells))
        if all(map(_is_number, objectives)) and not _is_header_beside_an_index(line, lines[-1]):
            return index, named_columns
        by_objective = {
            int(cell[1:]): column
            for column, cell in line.cells.items()
            if _OBJECTIVE_NAME.fullmatch(cell)
        }
        if by_objective:
            named_columns = [by_objective[objective] for objective in sorted(by_objective)]
    return len(lines), named_columns


def _is_header_beside_an_index(line: _Line, last_line: _Line) -> bool:
    """Whether it is the header `,0,1`, which pandas writes over an index and unnamed columns."""
    lacks_the_index = 0 not in line.cells and 0 in last_line.cells
    cells = list(line.cells.values())
    return lacks_the_index and len(cells) > 1 and _are_column_numbers(cells)


def _objective_columns(
    headers: list[_Line], points: list[_Line], named_columns: list[int]
) -> list[int]:
    """The named columns, or else all but an index. Every point must have a number in each."""
    columns = named_columns or list(points[0].cells)
    for line in points:
        has_other_columns = not named_columns and list(line.cells) != columns
        if has_other_columns or not all(map(_is_number, line.at(columns))):
            raise line.error(
                f"is not a point like that of line {points[0].number}. Give each line the same "
                "count of plain numbers, and start any other line with #."
            )
    if not named_columns and _starts_with_an_index(headers, columns):
        return columns[1:]
    if headers:
        last_header = headers[-1]
        is_laid_out_as_a_point = bool(named_columns) or list(last_header.cells) == columns
        if is_laid_out_as_a_point and any(map(_is_number, last_header.at(columns))):
            raise last_header.error(
                "may be a header, or a point with a missing number. Correct it, or start it with #."
            )
    return columns


def _starts_with_an_index(headers: list[_Line], columns: list[int]) -> bool:
    """pandas and R write the index in a first column, which alone has no header."""
    if columns[0] != 0 or len(columns) == 1:
        return False
    over_the_others = [header for header in headers if all(header.at(columns[1:]))]
    return bool(over_the_others) and all(0 not in header.cells for header in over_the_others)


def _require_one_decimal_mark(points: list[_Line], columns: list[int], separator: str) -> None:
    """A comma in a number is its decimal mark, unless it may group thousands."""
    cells = [(line, cell) for line in points for cell in line.at(columns)]
    with_commas = [(line, cell) for line, cell in cells if "," in cell]
    if not with_commas:
        return
    has_decimal_points = any("." in cell for _, cell in cells)
    # Semicolons are the separator of the locales whose decimal mark is a comma.
    may_group = separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in with_commas)
    if has_decimal_points or may_group:
        line, cell = with_commas[0]
        raise line.error(
            f"has {cell}, whose comma may mark decimals or thousands. Write every number with a "
            "decimal point, and with no separator of thousands."
        )


def _first_row_may_be_a_header(cells: list[list[str]], F: Floats, has_header: bool) -> bool:
    """Whether the first row reads like pandas' header `0,1`, and could do harm as a point."""
    if len(F) == 1 or not _are_column_numbers(cells[0]):
        return False
    if (F[1:] <= F[0]).all(axis=1).any():  # it will be dropped as dominated, or as a duplicate
        return False
    if (F[1:] >= F[0]).all(axis=1).any():  # a point of a front would dominate no other
        return True
    if has_header:
        return False
    # pandas writes 1.0 in a column of floats. A file that mixes 1 and 0.5 in a column comes from
    # another program, which would write the point as 0,1.
    is_integer = np.array([[cell.lstrip("+-").isdigit() for cell in row] for row in cells[1:]])
    is_mixed_column = is_integer.any(axis=0) & ~is_integer.all(axis=0)
    return not is_mixed_column.any()


def _are_column_numbers(cells: list[str]) -> bool:
    from_zero = {str(i) for i in range(len(cells))}
    from_one = {str(i + 1) for i in range(len(cells))}
    return set(cells) in (from_zero, from_one)


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True
