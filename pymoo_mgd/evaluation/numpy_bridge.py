"""Lets autograd follow code that was written with plain NumPy.

Autograd's `ArrayBox` takes part in NumPy's ufunc protocol but not in its function protocol,
so `np.column_stack` or `np.dot` tears a box into an object array and the trace is lost without
an error. While `tracing()` is open, `ArrayBox` gains the missing protocol, item assignment and
a few methods. NumPy and pymoo's gradient backend are not touched.
"""

import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import getval, isbox, trace_primitives_map, trace_stack

from .arithmetic import short_cut

_JOINERS = {"concatenate", "stack", "vstack", "hstack", "column_stack"}
_WRAPPED_PRIMITIVES = {"mean", "std", "var", "append"}
_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
# NumPy applies a ufunc to an object array by calling the method of that name on each element.
_ELEMENT_METHODS = (
    *("sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "fabs", "conjugate"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "deg2rad", "rad2deg"),
)


def lift(value: Any) -> Any:
    """One box for an object array or a nested list that holds boxes. Else `value` itself."""
    if type(value) is np.ndarray and value.dtype == object:
        cells = [cell if isbox(cell) else float(cell) for cell in value.ravel()]
        return anp.reshape(anp.array_from_args((), {}, *cells), value.shape)
    if type(value) in (list, tuple):
        items = [lift(item) for item in value]
        if any(isbox(item) for item in items):
            return anp.array_from_args((), {}, *items)
    return value


@primitive
def _assigned(array: Any, value: Any, index: Any) -> Any:
    result = np.array(array, float)
    result[index] = value
    return result


defvjp(
    _assigned,
    lambda result, array, value, index: lambda g: _assigned(g, 0.0, index),
    lambda result, array, value, index: unbroadcast_f(value, lambda g: g[index]),
)


def _setitem(box: Any, index: Any, value: Any) -> None:
    if isinstance(index, np.ndarray) and index.dtype == bool and not index.any():
        return
    base = box._value.base
    if base is not None and base.size != box.size:
        raise TypeError("an assignment into a view of another array cannot be traced")
    result = _assigned(box, lift(value), index)
    box._value, box._node = result._value, result._node


def _where(condition: Any, a: Any, b: Any) -> Any:
    # Autograd's rule for `where` does not undo broadcasting.
    zeros = np.zeros(np.broadcast_shapes(*(np.shape(getval(v)) for v in (condition, a, b))))
    return anp.where(getval(condition), a + zeros, b + zeros)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    low, high = limits.get("min", a_min), limits.get("max", a_max)
    a = a if low is None else _where(a < low, low, a)
    return a if high is None else _where(a > high, high, a)


def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _where(condition, lift(choice), default)
    return default


def _filled_like(fill: float, like: Any, dtype: Any = None, **options: Any) -> Any:
    if options or dtype not in (None, float):
        return np.full_like(getval(like), fill, dtype, **options)
    return _assigned(like, fill, ...)  # a box, so that traced values can be assigned into it


_REWRITTEN: dict[Any, Callable] = {
    np.where: _where,
    np.clip: _clip,
    np.copy: lambda a: +a,
    np.zeros_like: partial(_filled_like, 0.0),
    np.empty_like: partial(_filled_like, 0.0),
    np.ones_like: partial(_filled_like, 1.0),
}


def _array_function(box: Any, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
    name = function.__name__
    if function is np.select:
        return _select(*args, **kwargs)
    if name in _JOINERS:
        items = [lift(item) for item in args[0]]
        if name == "column_stack" and all(np.ndim(getval(item)) == 1 for item in items):
            return anp.array_from_args((), {}, *items).T  # two traced steps in place of dozens
        return getattr(anp, name)(items, *args[1:], **kwargs)
    lifted = [lift(arg) for arg in args]
    if function in _REWRITTEN:
        return _REWRITTEN[function](*lifted, **kwargs)
    module = anp.linalg if "linalg" in function.__module__ else anp
    twin = getattr(module, name, None)
    is_twin = getattr(twin, "__wrapped__", getattr(twin, "fun", None)) is function
    if (is_twin or name in _WRAPPED_PRIMITIVES) and not any(map(isbox, kwargs.values())):
        try:
            return twin(*lifted, **kwargs)  # type: ignore[misc]
        except (NotImplementedError, TypeError):
            pass
    if name in ("shape", "ndim", "result_type", "iscomplexobj"):
        return function(*map(getval, args), **kwargs)
    # Autograd has no rule for it: NumPy's own code may still manage, element by element.
    return lift(function._implementation(*args, **kwargs))


def _array_ufunc(box: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
    if "out" in kwargs and kwargs["out"][0] is inputs[0]:
        del kwargs["out"]  # `array += box` binds the name to what is returned
    if ufunc not in trace_primitives_map:
        importlib.import_module("autograd.scipy.special")  # slow to load, and seldom needed
    return _ORIGINALS["__array_ufunc__"](box, ufunc, method, *map(lift, inputs), **kwargs)


def _lifting(name: str) -> Callable:
    operator = getattr(ArrayBox, name)
    return lambda box, other: operator(box, lift(other))


_ADDITIONS: dict[str, Any] = {
    "__array_function__": _array_function,
    "__array_ufunc__": _array_ufunc,
    "__setitem__": _setitem,
    "__pos__": lambda box: ArrayBox(box._value, box._trace, box._node),
    "copy": lambda box: box * 1.0,
    "dot": lambda box, other: anp.dot(box, lift(other)),
    "clip": _clip,
    "item": lambda box: anp.reshape(box, (1,))[0],
    "tolist": lambda box: [item.tolist() for item in box] if box.ndim else box,
    **{name: getattr(anp, name) for name in _ELEMENT_METHODS},
    **{f"__{name}__": short_cut(name, _lifting(f"__{name}__")) for name in _OPERATORS},
    **{
        f"__r{name}__": short_cut(name, _lifting(f"__r{name}__"), reflected=True)
        for name in _OPERATORS
    },
}
_ORIGINALS = {name: vars(ArrayBox)[name] for name in _ADDITIONS if name in vars(ArrayBox)}


class _Users:
    """Threads that trace at the same time share one extension and one trace level."""

    lock = threading.Lock()
    count = 0
    level = 0


@contextmanager
def tracing() -> Iterator[int]:
    """Extend `ArrayBox`, and give the trace level at which to box the input."""
    with _Users.lock:
        if not _Users.count:
            for name, method in _ADDITIONS.items():
                setattr(ArrayBox, name, method)
            _Users.level = trace_stack.top = trace_stack.top + 1
        _Users.count += 1
    try:
        yield _Users.level
    finally:
        with _Users.lock:
            _Users.count -= 1
            if not _Users.count:
                trace_stack.top = _Users.level - 1
                for name in _ADDITIONS:
                    if name in _ORIGINALS:
                        setattr(ArrayBox, name, _ORIGINALS[name])
                    else:
                        delattr(ArrayBox, name)
