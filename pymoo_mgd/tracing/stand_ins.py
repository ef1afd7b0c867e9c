"""Traces code that fills `np.zeros`, or calls `math` or `float`, without changing those.

The problem's functions are run as copies, in which such names lead to stand-ins that take traced
values. The modules themselves, and so all other code and threads, see no change.
"""

import builtins
import dis
import math
from collections.abc import Callable
from functools import cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import special

from ..code_origin import is_users
from .functions import lift, logsumexp, softmax
from .internals import isbox
from .tape import Tape

_SAME_NAME = "sqrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh fabs cbrt copysign"
_MATH: dict[str, Callable] = {
    **{name: getattr(np, name) for name in [*_SAME_NAME.split(), "isnan", "isinf", "isfinite"]},
    **{
        "a" + name: getattr(np, "arc" + name)
        for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
    },
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": lambda *sides: np.linalg.norm(lift(sides)),
    "dist": lambda p, q: np.linalg.norm(lift(p) - np.asarray(0.0) - lift(q)),
    "pow": np.power,
    "radians": np.deg2rad,
    "degrees": np.rad2deg,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}


class _FloatType(type):
    def __instancecheck__(cls, thing: Any) -> bool:
        return isinstance(thing, float) or (isbox(thing) and not thing.ndim)


class _Float(float, metaclass=_FloatType):
    """`float`, as a conversion that lets a box through, as a dtype, and in `isinstance`."""

    dtype = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        return value.item() if isbox(value) else float(value)


def _if_traced(plain: Callable, traced: Callable) -> Callable:
    def stand_in(*args: Any, **kwargs: Any) -> Any:
        return (traced if any(isbox(lift(arg)) for arg in args) else plain)(*args, **kwargs)

    return stand_in


def _converted(copies: bool, a: Any, dtype: Any = None, *, ndmin: int = 0, **options: Any) -> Any:
    a = lift(a) if dtype is None or np.dtype(dtype) in (float, object) else lift(a).astype(dtype)
    a = a * 1.0 if options.get("copy", copies) else a
    return anp.reshape(a, (1,) * (ndmin - a.ndim) + a.shape) if ndmin > a.ndim else a


_FIXED: dict[Any, Callable] = {
    float: _Float,
    math.fsum: sum,
    np.array: _if_traced(np.array, partial(_converted, True)),
    **{
        function: _if_traced(function, partial(_converted, False))
        for function in (np.asarray, np.asanyarray, np.ascontiguousarray)
    },
    special.logsumexp: _if_traced(special.logsumexp, logsumexp),
    special.softmax: _if_traced(special.softmax, softmax),
    **{
        getattr(math, name): _if_traced(getattr(math, name), traced)
        for name, traced in _MATH.items()
        if hasattr(math, name)
    },
}
_BY_ID = {id(plain): stand_in for plain, stand_in in _FIXED.items()}
_MAKERS = {id(maker) for maker in (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)}


class StandIns:
    """Gives the stand-in of a function, module or object, or the thing itself if it needs none."""

    def __init__(self, tape: Tape, package: str) -> None:
        self.tape, self.package = tape, package
        self.made: dict[int, tuple[Any, Any]] = {}  # by the original's id: it, and its stand-in
        self.originals: dict[int, Any] = {}

    def __call__(self, thing: Any) -> Any:
        if id(thing) in _BY_ID:
            return _BY_ID[id(thing)]
        if id(thing) in self.made:
            return self.made[id(thing)][1]
        if type(thing) is MethodType:
            owner = self.originals.get(id(thing.__self__), thing.__self__)
            function = self(thing.__func__)
            return thing if function is thing.__func__ else MethodType(function, self(owner))
        self.made[id(thing)] = thing, thing  # for a function that refers to itself
        stand_in = self._new(thing)
        if stand_in is thing:
            del self.made[id(thing)]
        else:
            self.made[id(thing)], self.originals[id(stand_in)] = (thing, stand_in), thing
        return stand_in

    def twin(self, thing: Any) -> Any:
        """An object with the same attributes, whose methods and parts are seen as stand-ins."""
        kind: Any = type(thing)
        twin: Any = object.__new__(_twin_class(kind))
        object.__setattr__(twin, "__dict__", vars(thing))
        object.__setattr__(twin, "_stand_ins", self)
        self.made[id(thing)], self.originals[id(twin)] = (thing, twin), thing
        return twin

    def _new(self, thing: Any) -> Any:
        kind = type(thing)
        if id(thing) in _MAKERS:
            return partial(self._filled, thing)
        if kind is FunctionType and self._is_own(thing.__module__, thing.__code__.co_filename):
            return thing if _sets_globals(thing.__code__) else self._copied(thing)
        if kind is ModuleType:
            known = thing in (np, math, special) or thing.__name__ == "scipy"
            own = self._is_own(thing.__name__, getattr(thing, "__file__", None))
            return _Module(thing, self) if known or own else thing
        if kind in (list, tuple) and _are_functions(thing):
            return kind(map(self, thing))
        if kind is dict and _are_functions(thing.values()):
            return {key: self(function) for key, function in thing.items()}
        if kind is partial:
            return partial(self(thing.func), *thing.args, **thing.keywords)
        return self.twin(thing) if self._has_own_methods(kind) else thing

    def _is_own(self, module: str | None, file: str | None) -> bool:
        return is_users(file) or (module or "").startswith(self.package)

    def _has_own_methods(self, kind: Any) -> bool:
        if kind.__new__ is not object.__new__ or not kind.__dictoffset__:
            return False
        methods = (value for value in vars(kind).values() if type(value) is FunctionType)
        return any(self._is_own(f.__module__, f.__code__.co_filename) for f in methods)

    def _filled(self, maker: Callable, *args: Any, **kwargs: Any) -> Any:
        array = (np.zeros if maker is np.empty else maker)(*args, **kwargs)
        return self.tape.input(array) if array.dtype.kind == "f" else lift(array)

    def _copied(self, function: Any) -> Any:
        cells = tuple(map(self._cell, function.__closure__ or ()))
        names = _Globals(function.__globals__, self)
        copy = FunctionType(function.__code__, names, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy

    def _cell(self, cell: CellType) -> CellType:
        """Only cells that hold code are replaced, since the others may be assigned to."""
        is_code = cell != CellType() and type(cell.cell_contents) in (FunctionType, ModuleType)
        return CellType(self(cell.cell_contents)) if is_code else cell


class _Globals(dict):
    def __init__(self, real: dict, stand_ins: StandIns) -> None:
        super().__init__(__name__=real.get("__name__"), __package__=real.get("__package__"))
        self.real, self.stand_ins = real, stand_ins
        self["__builtins__"] = builtins

    def __missing__(self, name: str) -> Any:
        return self.stand_ins(self.real[name] if name in self.real else vars(builtins)[name])


class _Module:
    def __init__(self, module: ModuleType, stand_ins: StandIns) -> None:
        vars(self).update(_module=module, _stand_ins=stand_ins)

    def __getattr__(self, name: str) -> Any:
        return self._stand_ins(getattr(self._module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._module, name, value)


def _are_functions(things: Any) -> bool:
    return bool(things) and all(type(thing) is FunctionType for thing in things)


@cache
def _twin_class(kind: Any) -> type:
    def read(twin: Any, name: str) -> Any:
        value = kind.__getattribute__(twin, name)
        return value if name.startswith(("__", "_stand_ins")) else twin._stand_ins(value)

    def write(twin: Any, name: str, value: Any) -> None:
        kind.__setattr__(twin, name, twin._stand_ins.originals.get(id(value), value))

    def call(twin: Any, *args: Any, **kwargs: Any) -> Any:
        return twin._stand_ins(kind.__call__)(twin, *args, **kwargs)

    members = {"__slots__": ("_stand_ins",), "__getattribute__": read, "__setattr__": write}
    # The twin shares the object's resources, so it must not release them.
    members["__del__"] = lambda twin: None
    if any("__call__" in vars(base) for base in kind.__mro__):
        members["__call__"] = call
    return type(kind.__name__, (kind,), members)


@cache
def _sets_globals(code: CodeType) -> bool:
    inner = (const for const in code.co_consts if isinstance(const, CodeType))
    sets = any(step.opname == "STORE_GLOBAL" for step in dis.get_instructions(code))
    return sets or any(map(_sets_globals, inner))
