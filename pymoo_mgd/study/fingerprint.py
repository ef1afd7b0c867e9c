"""Digests that differ whenever two runs were made with different settings, code or data."""

import hashlib
import io
import logging
import re
import secrets
import sys
import threading
from collections.abc import Iterator
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..core.code_origin import closure_of, is_users, module_file
from .source_files import SourceFiles, installed, nested_codes

_MOST_PARTS = 5_000_000
_PYMOO_VERSION = version("pymoo").encode()
# What pymoo keeps on a problem, and kinds of object, that have no bearing on its values.
_IGNORED = {"cache", "elementwise_runner", "_compiled"}
_INERT = (logging.Logger, io.IOBase, type(threading.Lock()), type(threading.RLock()))
_ATOMS = (str, bytes, int, float, complex, np.generic, Path, range, re.Pattern, np.dtype)


class Fingerprint:
    """The digest of some objects, of all that they hold, and of the code that they can reach.

    Attributes:
        doubt: Why two runs might differ although all that is the same, or "".
    """

    def __init__(self, *things: Any) -> None:
        self.sources, self.doubt = SourceFiles(), ""
        self._hash = hashlib.sha256(_PYMOO_VERSION)
        self._seen: dict[int, tuple[int, Any]] = {}  # each is held, so that its id goes to no other
        self.add(*things)

    @property
    def digest(self) -> str:
        """In doubt, one that nothing else has."""
        return secrets.token_hex(16) if self.doubt else self._hash.hexdigest()[:32]

    def add(self, *things: Any) -> None:
        """An object that it has met already is not read again."""
        waiting: list[Any] = [things]
        seen, update = self._seen, self._hash.update
        while waiting and not self.doubt:
            thing = waiting.pop()
            if thing is None or isinstance(thing, _ATOMS):
                update(thing if isinstance(thing, bytes) else repr(thing).encode())
            elif isinstance(thing, np.ndarray) and thing.dtype != object:
                update(f"{thing.dtype}{thing.shape}".encode() + thing.tobytes())
            elif id(thing) in seen and type(thing) is not tuple:
                update(b"again %d" % seen[id(thing)][0])
            else:
                seen[id(thing)], parts = (len(seen), thing), self._parts(thing)
                update(f"{type(thing).__qualname__} {len(parts)}".encode())
                waiting += reversed(parts)
            update(b"\0")
            if len(seen) > _MOST_PARTS:
                self.doubt = "it holds too many objects to compare"

    def _parts(self, thing: Any) -> list:
        """What an object is made of."""
        if type(thing) is dict:
            return [part for item in thing.items() for part in item]
        if isinstance(thing, set | frozenset):
            items = [Fingerprint(item) for item in thing]
            self.doubt = max((item.doubt for item in items), default="")
            return sorted(item.digest for item in items)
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

    def _function(self, function: FunctionType) -> list:
        code, scope, held = function.__code__, function.__globals__, closure_of(function)
        if not is_users(code.co_filename):  # it may wrap a function of the user's
            return [*installed(function), [*filter(callable, held)]]
        named = [scope.get(name) for inner in nested_codes(code) for name in inner.co_names]
        imported = self.sources.imported_by(code, scope.get("__package__"))
        defaults = function.__defaults__, function.__kwdefaults__
        return [code, *defaults, held, named, imported, vars(function)]

    def _class(self, kind: type) -> list:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if kind.__module__ in sys.builtin_module_names or (file and not is_users(file)):
            # pymoo's wrappers make a class on the spot, from their own and the wrapped one.
            return [*installed(kind), list(kind.__mro__[1:-1])]
        own = {
            name: member
            for name, member in vars(kind).items()
            if not name.startswith(("__", "_abc")) or isinstance(member, FunctionType)
        }
        return [kind.__name__, list(kind.__bases__), own]

    def _module(self, module: ModuleType) -> list:
        if not is_users(file := module_file(module)):
            return [module.__name__, str(vars(module).get("__version__"))]
        members = {name: value for name, value in vars(module).items() if name[:2] != "__"}
        return [self.sources.read(file, module.__package__), members]
