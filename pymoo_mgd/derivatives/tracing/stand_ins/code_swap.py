"""Runs the user's functions with stand-ins, in the thread that traces.

While a trace lasts, each function's code is swapped for a relay to a copy of itself. In the thread
that traces, the copy's global names lead to stand-ins. In any other it is the function as it was.
No class, object, module or function is replaced, so the code meets only its own.
"""

import builtins
import inspect
import threading
from dataclasses import dataclass, field
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

from ..tape import Tape
from .substitutes import lent

_RELAYS: dict[FunctionType, "_Relay"] = {}
_MARKER = "the relay"


@dataclass
class _Trace:
    """One that runs in this thread, and the global names of each function that it has called."""

    tape: Tape
    fills: bool
    names: dict["_Relay", "_Globals"] = field(default_factory=dict)


class _Thread(threading.local):
    traces: tuple[_Trace, ...] = ()


_THREAD = _Thread()


def begin_swapping(functions: list[FunctionType], tape: Tape, *, fills: bool) -> None:
    _THREAD.traces += (_Trace(tape, fills),)
    for function in functions:
        if function not in _RELAYS:
            relay = _RELAYS[function] = _Relay(function)
            calling = _calling_code(relay.code)
            constants = tuple(relay if c == _MARKER else c for c in calling.co_consts)
            relay.levels.add(tape.level)
            function.__code__ = calling.replace(co_consts=constants)
        _RELAYS[function].levels.add(tape.level)


def end_swapping(tape: Tape) -> None:
    """It may be called again, if it was interrupted."""
    for trace in _THREAD.traces:
        if trace.tape is tape:
            for names in trace.names.values():
                names.forget()
    _THREAD.traces = tuple(trace for trace in _THREAD.traces if trace.tape is not tape)
    for function, relay in list(_RELAYS.items()):
        relay.levels.discard(tape.level)
        if not relay.levels:
            function.__code__ = relay.code
            del _RELAYS[function]


def own_code(function: FunctionType) -> CodeType:
    """The function's code, even while another thread traces it."""
    code = function.__code__
    return next((c.code for c in code.co_consts if type(c) is _Relay), code)


def _lent(thing: Any) -> Any:
    traces = _THREAD.traces
    return lent(thing, traces[-1].tape, traces[-1].fills) if traces else thing


class _Relay:
    """Calls a copy of a function. `levels` are those of the tapes that need it."""

    def __init__(self, function: FunctionType) -> None:
        self.code, self.cells = function.__code__, function.__closure__ or ()
        self.real, self.levels = function.__globals__, set[float]()

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self._copy()(*args, **kwargs)

    def __reduce__(self) -> tuple:
        return list.pop, ([self._plain_copy()],)

    def _plain_copy(self) -> FunctionType:
        return FunctionType(self.code, self.real, None, None, self.cells)

    def _copy(self) -> FunctionType:
        if not _THREAD.traces:
            return self._plain_copy()
        if self not in (known := _THREAD.traces[-1].names):
            known[self] = _Globals(self.real)
        return FunctionType(self.code, known[self], None, None, tuple(map(_cell, self.cells)))


def _cell(cell: CellType) -> CellType:
    """The same cell, unless it holds something with a stand-in: the code may assign to it."""
    if cell == CellType() or (stand_in := _lent(cell.cell_contents)) is cell.cell_contents:
        return cell
    return CellType(stand_in)


def _import(name: str, scope: Any = None, *args: Any) -> Any:
    return _lent(builtins.__import__(name, getattr(scope, "real", scope), *args))


class _Globals(dict):
    """It holds the stand-ins that it has lent until its trace ends. A lambda may keep it longer."""

    def __init__(self, real: dict) -> None:
        super().__init__({name: real[name] for name in ("__name__", "__package__") if name in real})
        self.real = real
        self.held: list[str] | None = []
        self["__builtins__"] = {**vars(builtins), "__import__": _import}
        self["__warningregistry__"] = real.get("__warningregistry__", {})

    def __contains__(self, name: object) -> bool:
        return name in self.real

    def get(self, name: str, default: Any = None) -> Any:
        """For code that inspects a frame, which should meet no stand-in."""
        return self.real.get(name, default)

    def __missing__(self, name: str) -> Any:
        thing = self.real[name] if name in self.real else vars(builtins)[name]
        if (found := _lent(thing)) is not thing and self.held is not None:
            self.held.append(name)
            self[name] = found
        return found

    def forget(self) -> None:
        for name in self.held or ():
            self.pop(name, None)
        self.held = None


@lru_cache(maxsize=4096)
def _calling_code(code: CodeType) -> CodeType:
    """Code with the same signature and as many cells, which passes its arguments to a constant."""
    bare = FunctionType(code, {}, None, None, tuple(CellType() for _ in code.co_freevars))
    signature = inspect.signature(bare)
    passed = [
        f"{name}={name}" if parameter.kind is parameter.KEYWORD_ONLY else str(parameter)
        for name, parameter in signature.parameters.items()
    ]
    cells = ", ".join(f"_cell_{i}" for i in range(len(code.co_freevars)))
    waiting = "yield from" if code.co_flags & inspect.CO_GENERATOR else ""
    source = f"""
def outer({cells}):
    def relayed{signature}:
        if False: ({cells})
        _relay = {_MARKER!r}
        return ({waiting} _relay({", ".join(passed)}))
    return relayed.__code__
"""
    scope: dict[str, Any] = {}
    exec(compile(source, "<frozen relay>", "exec"), scope)
    return scope["outer"](*code.co_freevars).replace(co_name=code.co_name)
