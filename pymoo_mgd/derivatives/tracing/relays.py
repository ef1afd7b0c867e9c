"""Runs the user's functions with stand-ins, in the thread that traces.

While a trace lasts, each function's code is a relay to a copy of itself. In the thread that
traces, the copy's global names lead to stand-ins. In any other it is the function as it was.
No class, object, module or function is replaced, so the code meets only its own.
"""

import builtins
import inspect
import threading
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

from .stand_ins import lent
from .tape import Tape

_THREAD = threading.local()
_LOCK = threading.Lock()
_RELAYS: dict[FunctionType, "_Relay"] = {}
_MARKER = "the relay"


def begin_relaying(functions: list[FunctionType], tape: Tape, *, fills: bool) -> None:
    _THREAD.traces = [*getattr(_THREAD, "traces", []), (tape, fills)]
    with _LOCK:
        for function in functions:
            if function not in _RELAYS:
                relay = _RELAYS[function] = _Relay(function)
                calling = _calling_code(relay.code)
                constants = tuple(relay if c == _MARKER else c for c in calling.co_consts)
                relay.levels.add(tape.level)
                function.__code__ = calling.replace(co_consts=constants)
            _RELAYS[function].levels.add(tape.level)


def end_relaying(tape: Tape) -> None:
    """It may be called again, if it was interrupted."""
    _THREAD.traces = [trace for trace in getattr(_THREAD, "traces", []) if trace[0] is not tape]
    with _LOCK:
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
    traces = getattr(_THREAD, "traces", None)
    return lent(thing, *traces[-1]) if traces else thing


class _Relay:
    """Calls a copy of a function. `levels` are those of the tapes that need it."""

    def __init__(self, function: FunctionType) -> None:
        self.code, self.cells = function.__code__, function.__closure__ or ()
        self.names, self.levels = _Globals(function.__globals__), set[float]()

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self._copy()(*args, **kwargs)

    def __reduce__(self) -> tuple:
        return list.pop, ([self._plain_copy()],)

    def _plain_copy(self) -> FunctionType:
        return FunctionType(self.code, self.names.real, None, None, self.cells)

    def _copy(self) -> FunctionType:
        if not getattr(_THREAD, "traces", None):
            return self._plain_copy()
        return FunctionType(self.code, self.names, None, None, tuple(map(_cell, self.cells)))


def _cell(cell: CellType) -> CellType:
    """The same cell, unless it holds something with a stand-in: the code may assign to it."""
    if cell == CellType() or (stand_in := _lent(cell.cell_contents)) is cell.cell_contents:
        return cell
    return CellType(stand_in)


def _import(name: str, scope: Any = None, *args: Any) -> Any:
    return _lent(builtins.__import__(name, getattr(scope, "real", scope), *args))


class _Globals(dict):
    def __init__(self, real: dict) -> None:
        super().__init__({name: real[name] for name in ("__name__", "__package__") if name in real})
        self.real = real
        self["__builtins__"] = {**vars(builtins), "__import__": _import}
        self["__warningregistry__"] = real.get("__warningregistry__", {})

    def __contains__(self, name: object) -> bool:
        return name in self.real

    def __missing__(self, name: str) -> Any:
        return _lent(self.real[name] if name in self.real else vars(builtins)[name])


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
