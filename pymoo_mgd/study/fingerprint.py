"""Fingerprints: digests that differ whenever two runs would differ in settings, code or data.

A fingerprint is the hash of a pickle. An ordinary pickle holds only the names of functions and
classes, so this one describes them: the user's by their content, and installed ones by their files.
"""

import hashlib
import io
import logging
import pickle
import sys
import threading
from collections.abc import Iterator
from functools import cache, cached_property, partial
from importlib.metadata import version
from pathlib import Path
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.sampling import draw_starts
from ..core.code_origin import closure_of, is_user_class, is_user_file, module_file
from .catalogue import LoadedProblem

_PACKAGE = Path(__file__).parents[1]
_PYMOO_VERSION = version("pymoo")
_N_DIGITS = 32  # hexadecimal, which is 128 bits
# These attributes of a problem, and these kinds of object, have no bearing on a problem's values.
_IGNORED_ATTRIBUTES = {"cache", "elementwise_runner", "_compiled"}
_IGNORED_TYPES = (
    logging.Logger,
    type(threading.Lock()),
    type(threading.RLock()),
    GetSetDescriptorType,
)


class NoFingerprint(Exception):
    """No digest can show that two runs would be the same. Its text says why."""


def problem_fingerprint(loaded: LoadedProblem) -> str:
    """Of the problem, and of its values at two probes, which show a change in data it reads."""
    modules = loaded.modules
    with loaded.in_use():
        # This comes first, since evaluating changes a problem that counts or remembers its calls.
        before_the_probes = fingerprint(loaded.problem, modules)
        values = _probe_values(loaded.problem)
        if _probe_values(loaded.problem) != values:
            raise NoFingerprint(
                "its values do not repeat, as with noise, which could hide a change of data"
            )
    imported_by_the_probes = [module for module in loaded.modules if module not in modules]
    with loaded.in_use():
        return fingerprint(before_the_probes, values, imported_by_the_probes)


def _probe_values(problem: Problem) -> list[str]:
    """F, G and H at two fixed random points, without the last digits, which rounding may change."""
    try:
        X, variables = draw_starts(problem, None, 2, np.random.default_rng(0))
        with np.errstate(all="ignore"):
            values = problem.evaluate(variables.decode(X), return_values_of=["F", "G", "H"])
        return [f"{value:.9g}" for value in np.hstack(values).flat]
    except (Exception, SystemExit) as error:  # the runs will meet the same error, and report it
        raise NoFingerprint("it could not be evaluated at two test points") from error


def fingerprint(*objects: Any) -> str:
    """Of some objects, of all that they hold, and of the code that they can reach."""
    try:
        return _HashingPickler().digest([_PYMOO_VERSION, *objects])
    except NoFingerprint:
        raise
    except Exception as error:
        raise NoFingerprint(f"it holds something that cannot be compared ({error})") from error


class _HashingPickler(pickle.Pickler):
    """Pickles into a hash. An object that needs a description is pickled as its number.

    The descriptions follow afterwards, one by one, so that long chains of code need no recursion.
    """

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update), protocol=5)
        self._numbers: dict[int, int] = {}  # by the id of each described object
        self._described: list[tuple[Any, list]] = []  # holds each, so that no other gets its id

    def digest(self, objects: list) -> str:
        self.dump(objects)
        for described, description in self._described:  # it grows as they are pickled
            self.dump([type(described).__qualname__, description])
        return self._hash.hexdigest()[:_N_DIGITS]

    def persistent_id(self, obj: Any) -> Any:
        """What to pickle in place of an object, or None for the object itself."""
        # Whether equal strings or tuples are one object is chance, so pickle gets a new copy.
        if type(obj) is str:
            return obj.encode(errors="surrogatepass")
        if type(obj) is tuple:
            return list(obj)
        if id(obj) not in self._numbers:
            description = _description(obj)
            if description is None:
                return None
            self._numbers[id(obj)] = len(self._described)
            self._described.append((obj, description))
        return self._numbers[id(obj)]


def _description(obj: Any) -> list | None:
    """What decides an object, where its pickle would fail, miss a change or differ by chance."""
    if isinstance(obj, FunctionType):
        return _function_description(obj)
    if isinstance(obj, type):
        return _class_description(obj)
    if isinstance(obj, ModuleType):
        return _module_description(obj)
    if isinstance(obj, CodeType):  # without its file and lines, so that code may move
        return [obj.co_code, obj.co_exceptiontable, obj.co_consts, obj.co_names, obj.co_varnames]
    if isinstance(obj, MethodType):
        return [obj.__func__, obj.__self__]
    if isinstance(obj, property):
        return [obj.fget, obj.fset]
    if isinstance(obj, cached_property):
        return [obj.func]
    if isinstance(obj, Problem):  # its pickle would lack `exclude_from_serialization`'s attributes
        attributes = {k: v for k, v in vars(obj).items() if k not in _IGNORED_ATTRIBUTES}
        return [type(obj), attributes]
    if type(obj) in (set, frozenset):  # the order of a set differs from process to process
        return sorted(fingerprint(item) for item in obj)
    if _is_tensor(obj):  # its pickle holds its address
        return [np.asarray(obj.detach().cpu() if hasattr(obj, "detach") else obj)]
    if _is_library_wrapper(obj):
        return [obj.__wrapped__]
    if isinstance(obj, _IGNORED_TYPES) or _is_open_file(obj):
        return []
    return None


def _function_description(function: FunctionType) -> list:
    code = function.__code__
    closure = closure_of(function)
    if not is_user_file(code.co_filename):
        wrapped = [value for value in closure if callable(value)]  # which may be the user's
        return [function.__qualname__, _installed_digest(code.co_filename), wrapped]
    global_values = [function.__globals__.get(name) for name in _names_used(code)]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [code, defaults, closure, global_values, vars(function)]


def _names_used(code: CodeType) -> Iterator[str]:
    """The names of globals and attributes in a function, and in the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _class_description(cls: type) -> list:
    if not is_user_class(cls):
        # The bases count, since pymoo's wrappers make a class that derives from the wrapped one.
        file = getattr(sys.modules[cls.__module__], "__file__", None)
        return [cls.__qualname__, _installed_digest(file), cls.__bases__]
    members = {
        name: member
        for name, member in vars(cls).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    }
    return [cls.__name__, cls.__bases__, members]


def _module_description(module: ModuleType) -> list:
    if not is_user_file(module_file(module)):
        return [module.__name__, str(vars(module).get("__version__"))]
    return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]


@cache
def _installed_digest(file: str | None) -> bytes:
    """Of an installed module's file. Any part of this package stands for all of its files."""
    if file is None or not Path(file).is_file():  # it is built into Python
        return b""
    if Path(file).is_relative_to(_PACKAGE):
        return _package_digest()
    return hashlib.sha256(Path(file).read_bytes()).digest()


@cache
def _package_digest() -> bytes:
    files = sorted(_PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _is_tensor(obj: Any) -> bool:
    """Whether it is an array of PyTorch, JAX or the like."""
    return hasattr(type(obj), "__dlpack__") and not isinstance(obj, np.ndarray | np.generic)


def _is_library_wrapper(obj: Any) -> bool:
    """Whether it only wraps a function, as `staticmethod`, `lru_cache` and `jax.jit` do."""
    if not hasattr(obj, "__wrapped__"):
        return False
    return not isinstance(obj, partial) and not is_user_class(type(obj))  # those hold data too


def _is_open_file(obj: Any) -> bool:
    return isinstance(obj, io.IOBase) and not isinstance(obj, io.BytesIO | io.StringIO)
