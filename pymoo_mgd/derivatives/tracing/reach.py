"""Finds the functions of a problem that name something with a replacement, such as `math.sin`."""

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

from ...core.code_origin import (
    CODE_CACHE_SIZE,
    closure_of,
    is_problem_class,
    is_problem_code,
    is_user_class,
    is_user_file,
    module_file,
)
from .code_swap import own_code
from .replacements import ARRAY_MAKERS, REPLACED_FUNCTIONS, REPLACED_MODULES

_MAX_OBJECTS = 5000  # This bounds the time of a search through a large library.
_MAX_ITEMS = 200  # The rest of a long list is taken to be like its start.

_DATA_TYPES = {float, int, str, bool, type(None), np.ndarray, np.float64}
_FUNCTION_HOLDERS: tuple[type, ...] = (
    *(Problem, MethodType, partial, property, cached_property, staticmethod, classmethod),
    *(SimpleNamespace, np.vectorize, type(cache(len))),
)
# Relayed code has globals that serve only for looking names up, and its `float` is not a class.
# So code with one of these instructions or names would act differently, and is left as it is.
_UNSAFE_INSTRUCTIONS = {"STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_BUILD_CLASS", "MATCH_CLASS"}
_UNSAFE_NAMES = {"globals", "eval", "exec"}


@dataclass
class Reach:
    """The functions that need replacements, of all that a problem can reach.

    The search follows attributes, classes, and the names in their code. It runs none of that code.

    Attributes:
        traces_new_arrays: Whether `np.zeros` and the like are replaced too.
        is_partial: Whether the problem can get at an original where no replacement can be put.
    """

    traces_new_arrays: bool
    functions: list[FunctionType] = field(default_factory=list)
    is_partial: bool = False

    @classmethod
    def of(cls, problem: Problem, *, traces_new_arrays: bool) -> "Reach":
        reach = cls(traces_new_arrays)
        seen = {id(problem): problem}
        # The user's objects go first and have a limit of their own, so no library crowds them out.
        queues: dict[str, deque] = {"user": deque([problem]), "installed": deque()}
        counts = {"user": 1, "installed": 0}
        while queues["user"] or queues["installed"]:
            holders_origin = "user" if queues["user"] else "installed"
            for part in reach._visit(queues[holders_origin].popleft()):
                if type(part) in _DATA_TYPES or id(part) in seen:
                    continue
                seen[id(part)] = part
                origin = _origin_of(part) or holders_origin
                counts[origin] += 1
                if counts[origin] <= _MAX_OBJECTS:
                    queues[origin].append(part)
                else:
                    reach.is_partial = True
        return reach

    def _visit(self, thing: Any) -> Iterable[Any]:
        """Take note of an object, and return what it leads to."""
        kind = type(thing)
        if _is_replaced_function(thing) or id(thing) in REPLACED_MODULES:
            # It is held in an attribute or the like, and so is not looked up by a global name.
            if thing is not float:  # Every problem holds `float` as its `vtype`.
                self.is_partial = True
            return ()
        if kind is FunctionType:
            return self._visit_function(thing)
        if issubclass(kind, type):
            bases = filter(is_problem_class, thing.__mro__)
            return [member for base in bases for member in vars(base).values()]
        if kind is ModuleType:
            return (
                vars(thing).values() if is_problem_code(thing.__name__, module_file(thing)) else ()
            )
        if kind in (list, tuple, dict, deque):
            return islice(thing.values() if kind is dict else thing, _MAX_ITEMS)
        if issubclass(kind, _FUNCTION_HOLDERS) or is_problem_class(kind):
            return [kind, *gc.get_referents(thing)[:_MAX_ITEMS]]
        return ()

    def _visit_function(self, function: FunctionType) -> list[Any]:
        code = own_code(function)
        scope = function.__globals__
        used = closure_of(function)
        if not is_problem_code(scope.get("__name__"), code.co_filename):
            # A library's decorator may wrap one of the problem's functions.
            return [each for each in used if type(each) is FunctionType]
        names = _names_in(code)
        used += [scope[name] if name in scope else vars(builtins).get(name) for name in names]
        if self._needs_replacements(used, names):
            if _can_be_relayed(code):
                self.functions.append(function)
            else:
                self.is_partial = True
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return defaults + list(self._follow_modules(used, names, set()))

    def _needs_replacements(self, used: list[Any], names: frozenset[str]) -> bool:
        """`used` is what a function's closure and global names hold, and `names` all its names."""
        used_ids = set(map(id, used))
        if not used_ids.isdisjoint(REPLACED_FUNCTIONS):
            return True
        if self.traces_new_arrays and not used_ids.isdisjoint(ARRAY_MAKERS):
            return True
        # A module may also be named in a local import, or as an attribute as in `scipy.linalg`.
        modules = _modules_offering(names, self.traces_new_arrays)
        return any(is_named or id(module) in used_ids for module, is_named in modules)

    def _follow_modules(self, things: list, names: frozenset, seen: set) -> Iterator[Any]:
        """These things, with each of the problem's modules expanded to its members in `names`."""
        for thing in things:
            if _is_replaced_function(thing) or id(thing) in seen:
                continue
            if type(thing) is not ModuleType:
                yield thing
            elif is_problem_code(thing.__name__, module_file(thing)):
                seen.add(id(thing))
                members = [vars(thing)[name] for name in names if name in vars(thing)]
                # Through another module, as in `helpers.math.sin`, the code gets an original.
                if any(id(m) in REPLACED_MODULES or id(m) in REPLACED_FUNCTIONS for m in members):
                    self.is_partial = True
                yield from self._follow_modules(members, names, seen)


def _is_replaced_function(thing: Any) -> bool:
    return id(thing) in REPLACED_FUNCTIONS or id(thing) in ARRAY_MAKERS


def _origin_of(thing: Any) -> str | None:
    """Whether code is the "user"'s or "installed". None for data, which goes with its holder."""
    kind = type(thing)
    if kind is FunctionType:
        is_users_code = is_user_file(own_code(thing).co_filename)
    elif kind is ModuleType:
        is_users_code = is_user_file(module_file(thing))
    elif issubclass(kind, type):
        is_users_code = is_user_class(thing)
    else:
        return None
    return "user" if is_users_code else "installed"


@cache
def _replaced_names(module: ModuleType, traces_new_arrays: bool) -> set[str]:
    replaced = REPLACED_FUNCTIONS | ARRAY_MAKERS if traces_new_arrays else REPLACED_FUNCTIONS
    return {name for name, member in list(vars(module).items()) if id(member) in replaced}


@lru_cache(maxsize=CODE_CACHE_SIZE)
def _modules_offering(
    names: frozenset[str], traces_new_arrays: bool
) -> list[tuple[ModuleType, bool]]:
    """Each module with a replacement for one of these names, and whether it is named itself."""
    last_parts = {name.rpartition(".")[2] for name in names}
    return [
        (module, module.__name__.rpartition(".")[2] in last_parts)
        for module in REPLACED_MODULES.values()
        if not names.isdisjoint(_replaced_names(module, traces_new_arrays))
    ]


def _nested_code(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


@lru_cache(maxsize=CODE_CACHE_SIZE)
def _names_in(code: CodeType) -> frozenset[str]:
    """The global names, attributes and imports in this code and in the functions within it."""
    return frozenset(code.co_names).union(*map(_names_in, _nested_code(code)))


@lru_cache(maxsize=CODE_CACHE_SIZE)
def _can_be_relayed(code: CodeType) -> bool:
    if code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
        return False
    instructions = list(dis.get_instructions(code))
    for instruction in instructions:
        if instruction.opname in _UNSAFE_INSTRUCTIONS:
            return False
        if instruction.opname == "LOAD_GLOBAL" and instruction.argval in _UNSAFE_NAMES:
            return False
    for first, second in pairwise(instructions):
        if first.argval == "float" and second.opname == "IS_OP":  # as in `type(x) is float`
            return False
    return all(map(_can_be_relayed, _nested_code(code)))
