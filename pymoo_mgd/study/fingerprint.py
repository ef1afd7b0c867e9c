"""Digests that differ whenever two runs were made with different settings, code or data."""

import dis
import hashlib
import io
import logging
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..core.code_origin import is_users

_MOST_PARTS = 5_000_000
_PYMOO_VERSION = version("pymoo").encode()
# What pymoo keeps on a problem, and kinds of object, that have no bearing on its values.
_IGNORED = {"cache", "elementwise_runner", "_compiled"}
_INERT = (logging.Logger, io.IOBase, type(threading.Lock()), type(threading.RLock()))
_ATOMS = (str, bytes, int, float, complex, np.generic, Path, range, re.Pattern, np.dtype)


class Fingerprint:
    """The digest of some objects, of all that they hold, and of the code that they can reach.

    Attributes:
        files: The content of each source file that went into it.
        doubt: Why the same digest might not mean the same run, or "".
    """

    def __init__(self, *things: Any) -> None:
        self.files: dict[Path, bytes] = {}
        self.doubt = ""
        digest, waiting = hashlib.sha256(_PYMOO_VERSION), [things]
        seen: dict[int, tuple[int, Any]] = {}  # each is held, so that its id goes to no other
        while waiting and not self.doubt:
            thing: Any = waiting.pop()
            if thing is None or isinstance(thing, _ATOMS):
                digest.update(thing if isinstance(thing, bytes) else repr(thing).encode())
            elif isinstance(thing, np.ndarray) and thing.dtype != object:
                digest.update(f"{thing.dtype}{thing.shape}".encode() + thing.tobytes())
            elif id(thing) in seen and type(thing) is not tuple:
                digest.update(b"again %d" % seen[id(thing)][0])
            else:
                seen[id(thing)], parts = (len(seen), thing), self._parts(thing)
                digest.update(f"{type(thing).__qualname__} {len(parts)}".encode())
                waiting += reversed(parts)
            digest.update(b"\0")
            if len(seen) > _MOST_PARTS:
                self.doubt = "it holds too many objects to compare"
        self.digest = digest.hexdigest()[:32]

    @property
    def is_current(self) -> bool:
        """Whether its source files are still as they were."""
        return all(
            file.is_file() and file.read_bytes() == text for file, text in self.files.items()
        )

    def _parts(self, thing: Any) -> list:
        """What an object is made of."""
        if type(thing) is dict:
            return [part for item in thing.items() for part in item]
        if isinstance(thing, set | frozenset):
            return sorted(Fingerprint(item).digest for item in thing)
        if type(thing) in (list, tuple, np.ndarray):
            return list(thing.flat if isinstance(thing, np.ndarray) else thing)
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, property | cached_property):
            return [thing.fget, thing.fset] if isinstance(thing, property) else [thing.func]
        if isinstance(thing, CodeType):
            return [thing.co_code, list(thing.co_consts), *thing.co_names]
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, BuiltinFunctionType | np.ufunc):
            return [thing.__name__]
        return [] if isinstance(thing, _INERT) else [type(thing), *self._state(thing)]

    def _state(self, thing: Any) -> list:
        if isinstance(thing, Problem):
            return [{key: value for key, value in vars(thing).items() if key not in _IGNORED}]
        if hasattr(type(thing), "__get__") or hasattr(thing, "__wrapped__"):
            return [getattr(thing, name, None) for name in ("__wrapped__", "py_func")]
        try:
            if hasattr(thing, "__dlpack__"):  # a tensor, whose pickle holds its address
                return [np.asarray(thing.detach().cpu() if hasattr(thing, "detach") else thing)]
            reduced = thing.__reduce_ex__(4)
            parts = [reduced] if isinstance(reduced, str) else reduced[1:]
            return [list(part) if isinstance(part, Iterator) else part for part in parts]
        except Exception:
            self.doubt = f"it holds a {type(thing).__name__}, whose content cannot be compared"
            return []

    def _function(self, function: Any) -> list:
        code = function.__code__
        cells = [c.cell_contents for c in function.__closure__ or () if c != type(c)()]
        if not is_users(code.co_filename):  # it may wrap a function of the user's
            return [*_installed(function), [cell for cell in cells if callable(cell)]]
        used = [function.__globals__.get(name) for inner in _codes(code) for name in inner.co_names]
        imported = self._imported(code, function.__globals__.get("__package__"))
        return [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            cells,
            used,
            imported,
            vars(function),
        ]

    def _class(self, kind: type) -> list:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        is_builtin = kind.__module__ in sys.builtin_module_names
        if is_builtin or (file and not is_users(file)):
            # pymoo's wrappers make a class on the spot, from their own and the wrapped one.
            return [*_installed(kind), list(kind.__mro__[1:-1])]
        members = vars(kind).items()
        own = {
            k: v
            for k, v in members
            if not k.startswith(("__", "_abc")) or isinstance(v, FunctionType)
        }
        return [kind.__name__, list(kind.__bases__), own]

    def _module(self, module: ModuleType) -> list:
        file = vars(module).get("__file__")
        if not is_users(file or next(iter(vars(module).get("__path__", ())), None)):
            return [module.__name__, str(vars(module).get("__version__"))]
        members = {name: value for name, value in vars(module).items() if name[:2] != "__"}
        return [self._source(file, module.__package__), members]

    def _source(self, file: str | None, package: str | None) -> list:
        """A file of the user's, and those that it can import, whether or not it has yet."""
        if not file or not is_users(file) or Path(file) in self.files or not Path(file).is_file():
            return []
        text = self.files[Path(file)] = Path(file).read_bytes()
        with suppress(SyntaxError, ValueError):
            return [text, self._imported(compile(text, file, "exec"), package)]
        return [text]

    def _imported(self, code: CodeType, package: str | None) -> list:
        sources = []
        for name in _import_names(code):
            with suppress(Exception):  # the import will fail too, if it is ever reached
                name = resolve_name(name, package)
                top = find_spec(name.partition(".")[0])
                if top and is_users(top.origin or next(iter(top.submodule_search_locations or ()))):
                    spec = find_spec(name)
                    sources += self._source(spec.origin, spec.parent) if spec else []
        return sources


def _installed(thing: Any) -> list:
    """Installed code is known by its name and its module's file; this package by all its files."""
    module = thing.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    is_own = module.startswith("pymoo_mgd.")
    return [thing.__qualname__, _digest_of(Path(__file__).parents[1] if is_own else file)]


@cache
def _digest_of(place: str | Path | None) -> bytes:
    files = [] if place is None else sorted(Path(place).rglob("*.py")) or [Path(place)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).digest()


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _import_names(code: CodeType) -> Iterator[str]:
    """For `from .a.b import c`: .a, .a.b and .a.b.c, of which any may be a module."""
    for inner in _codes(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                dots, parts = "." * level.argval, [p for p in step.argval.split(".") if p]
                yield from (dots + ".".join(parts[: i + 1]) for i in range(len(parts)))
                yield from (dots + ".".join([*parts, name]) for name in members.argval or ())
