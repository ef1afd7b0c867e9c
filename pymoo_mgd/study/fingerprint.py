"""Digests that differ whenever two runs were made with different settings or code."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.starts import draw_starts

_DEEPEST = 12
_PYMOO_VERSION = version("pymoo").encode()
# What pymoo keeps on a problem that has no bearing on its values.
_IGNORED = {"cache", "elementwise_runner"}
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(*things: Any) -> str:
    digest = hashlib.sha256(_PYMOO_VERSION)
    for token in _tokens(things, {}, 0):
        digest.update(token if isinstance(token, bytes) else token.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def sample_values(problem: Problem) -> str:
    """The values at two fixed points, which show a change in data that the problem reads.

    Empty if they do not repeat, as with noise, or cannot be had.
    """
    try:
        X = draw_starts(problem, None, 2, np.random.default_rng(0))[0]
        with np.errstate(all="ignore"):
            outputs = [problem.evaluate(X.copy(), return_values_of=["F", "G", "H"]) for _ in "12"]
        first, second = (" ".join(f"{v:.9g}" for v in np.hstack(out).flat) for out in outputs)
    except Exception:  # the runs will meet the same error, and report it
        return ""
    return first if first == second else ""


@cache
def _own_source() -> bytes:
    """This package's code, which can change under one version number."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()


def _tokens(thing: Any, seen: dict[int, Any], depth: int) -> Iterator[str | bytes]:
    if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic | Path):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield from (f"{thing.dtype}{thing.shape}", thing.tobytes())
    elif id(thing) not in seen and depth < _DEEPEST:
        seen[id(thing)] = thing  # held, so that its id is not given to another
        yield type(thing).__qualname__
        for part in _parts(thing):
            yield from _tokens(part, seen, depth + 1)


def _parts(thing: Any) -> list:
    """What an object is made of. A library's code is known by its name, a user's by its content."""
    if isinstance(thing, dict):
        return [part for item in thing.items() for part in item]
    if isinstance(thing, set | frozenset):
        return sorted(map(fingerprint, thing))
    if isinstance(thing, list | tuple | np.ndarray):
        return list(thing.flat if isinstance(thing, np.ndarray) else thing)
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, FunctionType) and not _is_library(thing):
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]
    if isinstance(thing, type) and not _is_library(thing):
        members = vars(thing).items()
        own = {k: v for k, v in members if k[:2] != "__" or isinstance(v, FunctionType)}
        return [thing.__name__, thing.__bases__, own]
    if isinstance(thing, type) and thing.__module__.startswith("pymoo_mgd."):
        return [thing.__name__, _own_source()]
    if isinstance(thing, type | FunctionType | ModuleType | np.ufunc):
        return [thing.__name__]
    if isinstance(thing, np.random.Generator):
        return [thing.bit_generator.state]
    state = getattr(thing, "__dict__", {})
    ignored = _IGNORED if isinstance(thing, Problem) else ()
    return [type(thing), {key: value for key, value in state.items() if key not in ignored}]


def _names(code: CodeType) -> list[str]:
    inner = (const for const in code.co_consts if isinstance(const, CodeType))
    return [*code.co_names, *(name for const in inner for name in _names(const))]


def _is_library(thing: type | FunctionType) -> bool:
    name = thing.__module__ or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.split(".")[0] in ("builtins", "pymoo_mgd") or file.startswith(_LIBRARY_FOLDERS)
