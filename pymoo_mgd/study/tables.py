"""Rows as aligned text, Markdown, LaTeX and CSV. Users' text stays text in each."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

Table = Sequence[Sequence[str]]
# These need no package, and print the same in each of LaTeX's font encodings.
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*-`'"},  # no option of \\, and no ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
_GREEK = "gamma|delta|theta|lambda|xi|pi|sigma|upsilon|phi|psi|omega"
_GREEK_LIKE_LATIN = "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi"  # as capitals


def aligned(table: Table) -> str:
    table = [[_one_line(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def markdown(table: Table) -> str:
    head, *body = (" | ".join(map(markdown_text, row)) for row in table)
    return "\n".join(f"| {line} |" for line in (head, " | ".join(["---"] * len(table[0])), *body))


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and names are full of them.
    return re.sub(r"([\\`*|<>\[\]&~$#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(text))


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, _one_line(text)))


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_no_formula, header))
        writer.writerows([_no_formula(cell) for cell in row] for row in rows)


def file_names(labels: Iterable[str]) -> list[str]:
    """A plain name for each label, distinct even where upper and lower case are not."""
    names: list[str] = []
    for label in labels:
        name = stem = re.sub(r"[^a-z0-9_]+", "-", label.lower()).strip("-")[-60:] or "problem"
        while name in names:
            name = f"{stem}-{len(names) + 1}" if name == stem else name + "x"
        names.append(name)
    return names


def _latex_character(char: str) -> str:
    """pdfLaTeX stops at a Greek letter, unless it is set as mathematics."""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and re.fullmatch(f"{_GREEK}|{_GREEK_LIKE_LATIN}", name):
            return f"$\\{name}$"
        if re.fullmatch(_GREEK, name):
            return f"$\\{name.title()}$"
    return _LATEX.get(char, char)


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _no_formula(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_text = not isinstance(cell, Number)
    return f"'{cell}" if is_text and re.match(r"\s*[=+\-@]|[\t\r]", str(cell)) else cell
