"""The fronts that a user gives to score their own problems by: arrays, or files of numbers."""

import csv
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.checks import suggestion
from ..core.pareto.dominance import non_dominated
from .problem_files import Entry

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # not a spreadsheet's #DIV/0! or #N/A


def labelled_fronts(given: Any, problems: dict[str, Entry]) -> dict[str, Floats]:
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


def from_arguments(arguments: list[str] | None) -> dict[str, Path] | Path | None:
    """Each is LABEL=FILE, and either part may hold an equals sign. One alone may be just FILE."""
    if not arguments:
        return None
    if len(arguments) == 1 and ("=" not in arguments[0] or Path(arguments[0]).is_file()):
        return Path(arguments[0])
    files: dict[str, Path] = {}
    for text in arguments:
        cuts = [(text[: sign.start()], Path(text[sign.end() :])) for sign in re.finditer("=", text)]
        if not cuts:
            raise ValueError(f"Write each reference front as LABEL=FILE, not {text!r}.")
        label, file = next((cut for cut in cuts if cut[1].expanduser().is_file()), cuts[-1])
        if label in files:
            raise ValueError(f"{label!r} has two reference fronts. Give it one.")
        files[label] = file
    return files


def read_front(path: Path) -> Floats:
    """A point a line. Under a header that has f1, f2, ..., only those columns count."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Correct the path of that reference front.")
    if path.suffix == ".npy":
        return np.load(path)
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = {
        number: line.strip()
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    }
    rows = dict(zip(lines, _cells(list(lines.values())), strict=True))
    head = next(iter(rows.values()), [])
    width, columns = len(head), list(range(len(head)))
    if head and all(_number(cell) is None for cell in head):
        del rows[min(rows)]
        named = {int(c[1:]): i for i, c in enumerate(head) if re.fullmatch(r"[fF][0-9]+", c)}
        columns = [named[number] for number in sorted(named)] or columns
    front = []
    for number, cells in rows.items():
        front.append([_number(cells[i]) for i in columns] if len(cells) == width else [None])
        if None in front[-1]:
            raise ValueError(
                f"Line {number} of {path} is not a point: {lines[number][:60]!r}. Save it as UTF-8 "
                "text, with the same count of plain numbers on each line, and commas between them. "
                "Start any title with #."
            )
    return np.array(front, float)


def _cells(lines: list[str]) -> list[list[str]]:
    """Where semicolons divide the cells, a comma is a decimal point."""
    mark = next((mark for mark in ";\t," if lines and mark in lines[0]), " ")
    plain = (
        line.rstrip(mark).replace(",", ".") if mark == ";" else line.rstrip(mark) for line in lines
    )
    rows = (next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in plain)
    return [[cell.strip() for cell in row] for row in rows]


def _number(cell: str) -> float | None:
    try:
        return float(cell)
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
