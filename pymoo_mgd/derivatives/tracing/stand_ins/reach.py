"""Finds the functions of a model, installed or not, that name something with a stand-in."""

import builtins
import dis
import gc
import inspect
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from itertools import islice, pairwise
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ....core.code_origin import (
    closure_of,
    is_models,
    is_models_class,
    is_users,
    is_users_class,
    module_file,
)
from .code_swap import own_code
from .substitutes import CONVERTERS, MAKERS, MODULES

_MOST_OBJECTS, _MOST_ITEMS = 5000, 200  # the rest of a long list is like its start
_DATA = {float, int, str, bool, type(None), np.ndarray, np.float64}
_WRAPPERS: tuple[type, ...] = (
    *(MethodType, partial, property, cached_property, staticmethod, classmethod),
    *(SimpleNamespace, np.vectorize, type(cache(len))),
)
# A copy's globals serve for looking names up, and its `float` is no class.
_UNSAFE_STEPS = {"STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_BUILD_CLASS", "MATCH_CLASS"}
_UNSAFE_NAMES = {"globals", "eval", "exec"}
# For each module, the names in it that have a stand-in: without and with `fills`.
_NAMES = {
    module: [
        {name for name, thing in vars(module).items() if id(thing) in known}
        for known in (CONVERTERS, CONVERTERS | MAKERS)
    ]
    for module in MODULES.values()
}


@dataclass
class Reach:
    """A search from the problem through its attributes, classes, and the names in their code.

    It runs none of the user's code.

    Attributes:
        fills: Whether `np.zeros` and the like count.
        is_partial: Whether the code can get at such a thing where no stand-in can be put.
    """

    fills: bool
    functions: list[FunctionType] = field(default_factory=list)
    is_partial: bool = False

    @classmethod
    def of(cls, problem: Problem, *, fills: bool) -> "Reach":
        reach, seen = cls(fills), {id(problem): problem}
        # Installed code has a queue and a limit of its own, or a large library would use them up.
        waiting, counts = (deque[Any]([problem]), deque[Any]()), [1, 0]
        while queue := waiting[0] or waiting[1]:
            is_installed = queue is waiting[1]
            for part in reach._parts(queue.popleft()):
                if type(part) not in _DATA and id(part) not in seen:
                    side, seen[id(part)] = _is_installed(part, is_installed), part
                    counts[side] += 1
                    if counts[side] <= _MOST_OBJECTS:
                        waiting[side].append(part)
        reach.is_partial |= max(counts) > _MOST_OBJECTS
        return reach

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if id(thing) in CONVERTERS or id(thing) in MODULES or id(thing) in MAKERS:
            self.is_partial |= thing is not float  # every problem has it as its `vtype`
        elif kind is FunctionType:
            return self._parts_of_function(thing)
        elif issubclass(kind, type):
            return [
                v for base in thing.__mro__ if is_models_class(base) for v in vars(base).values()
            ]
        elif kind is ModuleType:
            return vars(thing).values() if is_models(thing.__name__, module_file(thing)) else ()
        elif kind in (list, tuple, dict, deque):
            return islice(thing.values() if kind is dict else thing, _MOST_ITEMS)
        elif issubclass(kind, (Problem, *_WRAPPERS)) or is_models_class(kind):
            return [kind, *gc.get_referents(thing)[:_MOST_ITEMS]]
        return ()

    def _parts_of_function(self, function: FunctionType) -> list[Any]:
        code = own_code(function)
        named = closure_of(function)
        scope = function.__globals__
        if not is_models(scope.get("__name__"), code.co_filename):
            return [part for part in named if type(part) is FunctionType]  # a decorator's
        names, can_be_copied = _survey(code)
        named += [scope[name] if name in scope else vars(builtins).get(name) for name in names]
        ids = set(map(id, named))
        direct = not ids.isdisjoint(CONVERTERS) or (self.fills and not ids.isdisjoint(MAKERS))
        if direct or any(is_named or m in ids for m, is_named in _offering(names, self.fills)):
            self.functions += [function] * can_be_copied
            self.is_partial |= not can_be_copied
        parts = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return parts + list(self._through_modules(named, names, set()))

    def _through_modules(self, things: list, names: frozenset, seen: set) -> Iterator[Any]:
        """Of a module that the code names, only what it names."""
        for thing in things:
            if id(thing) in CONVERTERS or id(thing) in MAKERS or id(thing) in seen:
                continue
            if type(thing) is not ModuleType:
                yield thing
            elif is_models(thing.__name__, module_file(thing)):
                seen.add(id(thing))
                inner = [vars(thing)[name] for name in names if name in vars(thing)]
                self.is_partial |= any(id(v) in MODULES or id(v) in CONVERTERS for v in inner)
                yield from self._through_modules(inner, names, seen)


def _is_installed(thing: Any, is_holder_installed: bool) -> bool:
    """Only code has a place of its own. Data goes with what holds it."""
    kind = type(thing)
    if kind is FunctionType:
        return not is_users(own_code(thing).co_filename)
    if kind is ModuleType:
        return not is_users(module_file(thing))
    return not is_users_class(thing) if issubclass(kind, type) else is_holder_installed


@lru_cache(maxsize=4096)
def _offering(names: frozenset[str], fills: bool) -> list[tuple[int, bool]]:
    """The id of each module that has a stand-in for one of these names, and whether it is named."""
    words = {name.rpartition(".")[2] for name in names}
    modules = [module for module in _NAMES if not names.isdisjoint(_NAMES[module][fills])]
    return [(id(module), module.__name__.rpartition(".")[2] in words) for module in modules]


@lru_cache(maxsize=4096)
def _survey(code: CodeType) -> tuple[frozenset[str], bool]:
    """The names in this code and in that within it, and whether a copy would act as it does."""
    steps = list(dis.get_instructions(code))
    is_safe = _UNSAFE_STEPS.isdisjoint(step.opname for step in steps)
    is_safe &= not code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR)
    is_safe &= _UNSAFE_NAMES.isdisjoint(s.argval for s in steps if s.opname == "LOAD_GLOBAL")
    is_safe &= not any(a.argval == "float" and b.opname == "IS_OP" for a, b in pairwise(steps))
    inner = [_survey(const) for const in code.co_consts if isinstance(const, CodeType)]
    names = frozenset(code.co_names).union(*(names for names, _ in inner))
    return names, is_safe and all(safe for _, safe in inner)
