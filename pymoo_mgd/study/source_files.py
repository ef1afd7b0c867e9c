"""The files behind a piece of code: the user's, with all that they import, and installed ones."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType
from typing import Any

from ..core.code_origin import is_users


class SourceFiles:
    """Gives the text of each of the user's files once, and remembers it."""

    def __init__(self) -> None:
        self._texts: dict[Path, bytes] = {}

    @property
    def are_unchanged(self) -> bool:
        return all(path.is_file() and path.read_bytes() == t for path, t in self._texts.items())

    def read(self, file: str | None, package: str | None) -> list[bytes]:
        """A file, and those that it can import, whether or not it has yet."""
        if not file or not is_users(file) or Path(file) in self._texts or not Path(file).is_file():
            return []
        text = self._texts[Path(file)] = Path(file).read_bytes()
        with suppress(SyntaxError, ValueError):
            return [text, *self.imported_by(compile(text, file, "exec"), package)]
        return [text]

    def imported_by(self, code: CodeType, package: str | None) -> list[bytes]:
        texts = []
        for name in _import_names(code):
            with suppress(Exception):  # the import will fail too, if it is ever reached
                name = resolve_name(name, package)
                top = find_spec(name.partition(".")[0])
                if top and is_users(top.origin or next(iter(top.submodule_search_locations or ()))):
                    spec = find_spec(name)
                    texts += self.read(spec.origin, spec.parent) if spec else []
        return texts


def installed(thing: Any) -> list:
    """Installed code is known by its name and its module's file; this package by all its files."""
    module = thing.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    is_own = module.startswith("pymoo_mgd.")
    return [thing.__qualname__, _digest_of(Path(__file__).parents[1] if is_own else file)]


@cache
def _digest_of(place: str | Path | None) -> bytes:
    files = [] if place is None else sorted(Path(place).rglob("*.py")) or [Path(place)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).digest()


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def _import_names(code: CodeType) -> Iterator[str]:
    """For `from .a.b import c`: .a, .a.b and .a.b.c, of which any may be a module."""
    for inner in nested_codes(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                dots, parts = "." * level.argval, [p for p in step.argval.split(".") if p]
                yield from (dots + ".".join(parts[: i + 1]) for i in range(len(parts)))
                yield from (dots + ".".join([*parts, name]) for name in members.argval or ())
