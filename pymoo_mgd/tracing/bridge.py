"""Lets autograd follow code that was written with plain NumPy.

Autograd's `ArrayBox` takes part in NumPy's ufunc protocol but not in its function protocol,
so `np.column_stack` or `np.dot` tears a box into an object array and the trace is lost without
an error. While a tape is open, `ArrayBox` gains the missing protocol, in-place updates, and the
conversions of a number. NumPy and pymoo's gradient backend are not touched.
"""

import importlib
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from .arithmetic import short_cut
from .functions import FUNCTIONS, REDUCTIONS, UFUNCS, floor_divide, lift, rounded, select
from .in_place import assign
from .internals import ArrayBox, getval, isbox, knows, recording_init, stacked
from .tape import TAPES, Tape, escape

_JOINERS = {"concatenate", "stack", "vstack", "hstack", "column_stack"}
_WRAPPED_PRIMITIVES = {"mean", "std", "var", "append"}
_WITHOUT_SLOPE = {"shape", "ndim", "size", "result_type", "iscomplexobj", "digitize", "array_equal"}
_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
# NumPy applies a ufunc to an object array by calling the method of that name on each element.
_ELEMENT_METHODS = (
    *("sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "fabs", "conjugate"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "deg2rad", "rad2deg"),
)


def _into(out: Any, result: Any) -> Any:
    """What `out=` does. A plain array cannot take traced values, so that is an escape."""
    if isbox(out):
        assign(out, ..., result)
    else:
        out[...] = result
    return out


def _array_function(box: Any, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
    if (out := kwargs.pop("out", None)) is not None:
        return _into(out, _array_function(box, function, types, args, kwargs))
    name = function.__name__
    if function is np.select:
        return select(*args, **kwargs)
    if name in _JOINERS:
        items = [lift(item) for item in args[0]]
        if name == "column_stack" and all(np.ndim(getval(item)) == 1 for item in items):
            return stacked(items).T  # two traced steps in place of dozens
        return getattr(anp, name)(items, *args[1:], **kwargs)
    if name in _WITHOUT_SLOPE:
        return function(*map(getval, args), **kwargs)
    lifted = [lift(arg) for arg in args]
    if function is np.copyto:
        return assign(lifted[0], ..., np.where(kwargs.get("where", True), *lifted[1::-1]))
    if function in FUNCTIONS:
        return FUNCTIONS[function](*lifted, **kwargs)
    twin = getattr(anp.linalg if "linalg" in function.__module__ else anp, name, None)
    is_twin = getattr(twin, "__wrapped__", getattr(twin, "fun", None)) is function
    if twin and (is_twin or name in _WRAPPED_PRIMITIVES) and not any(map(isbox, kwargs.values())):
        with suppress(NotImplementedError, TypeError):
            return twin(*lifted, **kwargs)
    # Autograd has no rule for it: NumPy's own code may still manage, element by element.
    return lift(function._implementation(*args, **kwargs))


def _array_ufunc(box: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
    out, chosen = kwargs.pop("out", [None])[0], kwargs.pop("where", True)
    inputs = tuple(map(lift, inputs))
    if method == "outer":
        rows = (..., *[None] * np.ndim(getval(inputs[1])))
        first = inputs[0] if isbox(inputs[0]) else np.asarray(inputs[0])
        method, inputs = "__call__", (first[rows], inputs[1])
    if method == "reduce" and ufunc in REDUCTIONS and chosen is True:
        kwargs = {"axis": 0, **{k: v for k, v in kwargs.items() if k != "dtype"}}
        result = REDUCTIONS[ufunc](*inputs, **kwargs)
    elif method == "__call__" and ufunc in UFUNCS:
        result = UFUNCS[ufunc](*inputs, **kwargs)
    else:
        if not knows(ufunc):
            importlib.import_module("autograd.scipy.special")  # slow to load, and seldom needed
        result = _ORIGINALS["__array_ufunc__"](box, ufunc, method, *inputs, **kwargs)
    if result is NotImplemented:
        # NumPy's own error would print the boxes, and that would be taken for the cause.
        name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
        raise TypeError(f"autograd has no rule for {name}")
    if out is None:
        return result
    result = result if chosen is True else np.where(chosen, result, out)
    # `array += box` binds the name to what is returned. If another name still holds the
    # array, the traced values differ from the plain ones, and that is noticed.
    return result if out is inputs[0] and not isbox(out) else _into(out, result)


def _operator(name: str, prefix: str) -> Callable:
    general = getattr(ArrayBox, f"__{prefix}{name}__")
    return short_cut(name, lambda box, other: general(box, lift(other)), reflected=prefix == "r")


def _in_place(name: str) -> Callable:
    def method(box: Any, other: Any) -> Any:
        result = getattr(box, name)(other)
        return _into(box, result) if type(getval(box)) is np.ndarray else result

    return method


def _escaping(convert: Callable, cause: str, what: str) -> Callable:
    def method(box: Any, *args: Any) -> Any:
        escape(box, cause, what)
        return convert(getval(box), *args)

    return method


def _stepped(convert: Callable) -> Callable:
    return lambda box, *args: convert(getval(box), *args)


def _rounding(box: Any, digits: int | None = None) -> Any:
    return round(getval(box)) if digits is None else rounded(box, digits)


def _method(function: Callable) -> Callable:
    return lambda box, *args, **kwargs: function(box, *args, **kwargs)


_as_text = partial(_escaping, cause="text", what="it turns a traced value into text")
_ADDITIONS: dict[str, Any] = {
    "__init__": recording_init(TAPES),
    "__array_function__": _array_function,
    "__array_ufunc__": _array_ufunc,
    "__setitem__": lambda box, index, value: assign(box, index, lift(value)),
    "__floordiv__": floor_divide,
    "__rfloordiv__": lambda box, other: floor_divide(other, box),
    "__float__": _escaping(float, "conversion", "it turns a traced value into a plain number"),
    "__reduce_ex__": _escaping(lambda v, n: v.__reduce_ex__(n), "text", "it pickles x"),
    "__str__": _as_text(str),
    "__repr__": _as_text(repr),
    "__format__": _as_text(format),
    "__int__": _stepped(int),
    "__round__": _rounding,
    "__floor__": _stepped(math.floor),
    "__ceil__": _stepped(math.ceil),
    "__deepcopy__": lambda box, memo: box * 1.0,
    **dict.fromkeys(("__pos__", "__copy__", "copy"), lambda box, order="C": box * 1.0),
    "real": property(lambda box: box),
    "flatten": lambda box, order="C": anp.ravel(box, order=order) * 1.0,
    "fill": lambda box, value: assign(box, ..., value),
    "sort": lambda box, axis=-1: assign(box, ..., np.sort(box, axis)),
    "item": lambda box: anp.reshape(box, (1,))[0],
    "tolist": lambda box: [item.tolist() for item in box] if box.ndim else box,
    **{name: _method(getattr(np, name)) for name in ("dot", "clip", "cumprod", "take", "repeat")},
    "round": rounded,
    **{name: getattr(anp, name) for name in _ELEMENT_METHODS},
    **{f"__{r}{name}__": _operator(name, r) for name in _OPERATORS for r in ("", "r")},
    **{f"__i{name}__": _in_place(f"__{name}__") for name in (*_OPERATORS, "mod", "floordiv")},
}
_ORIGINALS = {name: vars(ArrayBox)[name] for name in _ADDITIONS if name in vars(ArrayBox)}
_LOCK = threading.Lock()


@contextmanager
def opened(tape: Tape) -> Iterator[None]:
    """Threads that trace at the same time share one extension of `ArrayBox`."""
    with _LOCK:
        if not TAPES:
            for name, method in _ADDITIONS.items():
                setattr(ArrayBox, name, method)
        TAPES[tape.level] = tape
    try:
        yield
    finally:
        with _LOCK:
            del TAPES[tape.level]
            for name in () if TAPES else _ADDITIONS:
                if name in _ORIGINALS:
                    setattr(ArrayBox, name, _ORIGINALS[name])
                else:
                    delattr(ArrayBox, name)
