"""Lets the problem's functions find replacement functions under names such as `math`.

`reach.py` finds the functions that name something with a replacement. While a trace lasts,
`swap_code` gives each of them a code object that only calls a `_Relay`. The relay runs the
function's own code. In the thread that traces, it does so with globals that lead to replacements,
and in any other thread with the real globals. No class, object, module or function is exchanged,
so the problem's code meets only its own.
"""

import builtins
import inspect
import threading
from dataclasses import dataclass, field
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

from ...core.code_origin import CODE_CACHE_SIZE
from .replacements import replacement_for
from .tape import Tape, reduce_to

_RELAY_PLACEHOLDER = "the relay"


@dataclass
class _Swap:
    """What one trace has changed.

    Attributes:
        own_codes: The functions whose code it has swapped, with the code to give back.
        globals: The globals with which each relay has run its code in this trace.
    """

    tape: Tape
    traces_new_arrays: bool
    own_codes: dict[FunctionType, CodeType] = field(default_factory=dict)
    globals: dict["_Relay", "_ReplacingGlobals"] = field(default_factory=dict)


class _ThreadState(threading.local):
    swaps: tuple[_Swap, ...] = ()  # There are several only if traces are nested.


_THREAD = _ThreadState()


def swap_code(functions: list[FunctionType], tape: Tape, *, traces_new_arrays: bool) -> None:
    """Relay these functions. The caller must hold the lock of `trace.py`."""
    swap = _Swap(tape, traces_new_arrays)
    _THREAD.swaps += (swap,)
    for function in functions:
        code = function.__code__
        if own_code(function) is code:  # Otherwise an enclosing trace has swapped it.
            swap.own_codes[function] = code
            function.__code__ = _code_that_calls(_Relay(function))


def restore_code(tape: Tape) -> None:
    """Undo `swap_code`. It may be called again after an interrupt."""
    for swap in _THREAD.swaps:
        if swap.tape is tape:
            for replacing_globals in swap.globals.values():
                replacing_globals.drop_replacements()
            for function, code in swap.own_codes.items():
                function.__code__ = code
    _THREAD.swaps = tuple(swap for swap in _THREAD.swaps if swap.tape is not tape)


def own_code(function: FunctionType) -> CodeType:
    """The function's own code, even while that is swapped."""
    code = function.__code__
    for constant in code.co_consts:
        if type(constant) is _Relay:
            return constant.code
    return code


def _replaced(thing: Any) -> Any:
    """What this thread should see in the place of `thing`."""
    if not _THREAD.swaps:
        return thing
    swap = _THREAD.swaps[-1]
    return replacement_for(thing, swap.tape, swap.traces_new_arrays)


class _Relay:
    """Runs a function's own code, with replacements if this thread is tracing."""

    def __init__(self, function: FunctionType) -> None:
        self.code = function.__code__
        self.closure = function.__closure__ or ()
        self.real_globals = function.__globals__

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        function = self._with_replacements() if _THREAD.swaps else self._as_it_was()
        return function(*args, **kwargs)

    def __reduce__(self) -> tuple:
        """cloudpickle stores a function's code with its constants, and so may meet a relay."""
        return reduce_to(self._as_it_was())

    def _as_it_was(self) -> FunctionType:
        return FunctionType(self.code, self.real_globals, closure=self.closure)

    def _with_replacements(self) -> FunctionType:
        swap = _THREAD.swaps[-1]
        if self not in swap.globals:
            swap.globals[self] = _ReplacingGlobals(self.real_globals)
        closure = tuple(map(_replaced_cell, self.closure))
        return FunctionType(self.code, swap.globals[self], closure=closure)


def _replaced_cell(cell: CellType) -> CellType:
    """The same cell unless its content has a replacement, since the code may assign to it."""
    if cell == CellType():  # It is empty.
        return cell
    content = _replaced(cell.cell_contents)
    return cell if content is cell.cell_contents else CellType(content)


def _import_replaced(name: str, scope: Any = None, *args: Any) -> Any:
    """`__import__` for relayed code."""
    return _replaced(builtins.__import__(name, getattr(scope, "real", scope), *args))


class _ReplacingGlobals(dict):
    """Globals that look each name up in the real ones, and give its replacement if it has one.

    Attributes:
        cached: The names whose replacements it holds. None once its trace has ended, since a
            lambda or a generator may keep these globals for longer.
    """

    def __init__(self, real: dict) -> None:
        # Python reads these few names directly, without calling `__missing__`.
        super().__init__({name: real[name] for name in ("__name__", "__package__") if name in real})
        self["__builtins__"] = {**vars(builtins), "__import__": _import_replaced}
        self["__warningregistry__"] = real.get("__warningregistry__", {})
        self.real = real
        self.cached: list[str] | None = []

    def __missing__(self, name: str) -> Any:
        original = self.real[name] if name in self.real else vars(builtins)[name]
        replacement = _replaced(original)
        if replacement is not original and self.cached is not None:
            self.cached.append(name)
            self[name] = replacement
        return replacement

    # Code that inspects a frame uses the next two methods, and should meet no replacement.
    def __contains__(self, name: object) -> bool:
        return name in self.real

    def get(self, name: str, default: Any = None) -> Any:
        return self.real.get(name, default)

    def drop_replacements(self) -> None:
        for name in self.cached or ():
            self.pop(name, None)
        self.cached = None


def _code_that_calls(relay: _Relay) -> CodeType:
    template = _forwarding_template(relay.code)
    constants = [relay if each == _RELAY_PLACEHOLDER else each for each in template.co_consts]
    return template.replace(co_consts=tuple(constants))


@lru_cache(maxsize=CODE_CACHE_SIZE)
def _forwarding_template(code: CodeType) -> CodeType:
    """Code with the same signature, which passes its arguments on to a constant.

    A function accepts new code only if it has as many free variables as the old. So the template
    is defined within a function, and mentions that many of its variables.
    """
    empty_closure = tuple(CellType() for _ in code.co_freevars)
    signature = inspect.signature(FunctionType(code, {}, closure=empty_closure))
    arguments = ", ".join(
        f"{name}={name}" if parameter.kind is parameter.KEYWORD_ONLY else str(parameter)
        for name, parameter in signature.parameters.items()
    )
    free_variables = ", ".join(f"_cell_{i}" for i in range(len(code.co_freevars)))
    delegation = "yield from" if code.co_flags & inspect.CO_GENERATOR else ""
    source = f"""
def outer({free_variables}):
    def relayed{signature}:
        if False: ({free_variables})
        _relay = {_RELAY_PLACEHOLDER!r}
        return ({delegation} _relay({arguments}))
    return relayed.__code__
"""
    scope: dict[str, Any] = {}
    # A file name that starts with "<frozen" counts as Python's own code, and so is never blamed.
    exec(compile(source, "<frozen relay>", "exec"), scope)
    return scope["outer"](*code.co_freevars).replace(co_name=code.co_name)
