"""Lets autograd follow code that was written with plain NumPy.

Autograd's `ArrayBox` takes part in NumPy's ufunc protocol but not in its function protocol,
so `np.column_stack` or `np.dot` tears a box into an object array and the trace is lost without
an error. While a tape is open, `ArrayBox` gains the missing protocol, in-place updates, and the
conversions of a number. NumPy and pymoo's gradient backend are not touched.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from json import JSONEncoder
from typing import Any

import autograd.numpy as anp
import numpy as np

from .dispatch import array_function, array_ufunc, binary, in_place
from .escapes import as_array, attribute, escaping, json_default
from .functions import floor_divide, imag, lift, real, rounded
from .in_place import assign, indexed
from .internals import ArrayBox, Box, getval, recording_init
from .tape import TAPES, Tape, tape_of

_JSON_DEFAULT = JSONEncoder.default
_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
# NumPy applies a ufunc to an object array by calling the method of that name on each element.
_ELEMENT_METHODS = (
    *("sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "fabs", "conjugate", "conj"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "deg2rad", "rad2deg"),
)


def _stepped(convert: Callable) -> Callable:
    return lambda box, *args: convert(getval(box), *args)


def _rounding(box: Any, digits: int | None = None) -> Any:
    return round(getval(box)) if digits is None else rounded(box, digits)


def _method(function: Callable) -> Callable:
    return lambda box, *args, **kwargs: function(box, *args, **kwargs)


def _item(box: Any, *index: Any) -> Any:
    tape = tape_of(box)
    if tape and tape.failure:
        return np.asarray(getval(box)).item(*index)
    place = np.arange(box.size).reshape(box.shape).item(*index) if box.ndim else 0
    number = anp.ravel(box)[place]
    if tape:
        tape.floats.add(id(number))
    return number


def _list(box: Any) -> Any:
    return [item.tolist() for item in box] if box.ndim else box.item()


_as_text = partial(escaping, cause="text", what="it turns a traced value into text")
_as_number = partial(
    escaping, cause="conversion", what="it turns a traced value into a plain number"
)
_ADDITIONS: dict[str, Any] = {
    "__array__": as_array,
    "__array_function__": array_function,
    "__array_ufunc__": array_ufunc,
    "__getattr__": attribute,
    "__getitem__": indexed,
    "__setitem__": lambda box, index, value: assign(box, index, lift(value)),
    "__floordiv__": floor_divide,
    "__rfloordiv__": lambda box, other: floor_divide(other, box),
    "__float__": _as_number(float),
    "__complex__": _as_number(complex),
    "__reduce_ex__": escaping(lambda v, n: v.__reduce_ex__(n), "text", "it pickles x"),
    "__str__": _as_text(str),
    "__repr__": _as_text(repr),
    "__format__": _as_text(format),
    "__int__": _stepped(int),
    "__round__": _rounding,
    "__floor__": _stepped(math.floor),
    "__ceil__": _stepped(math.ceil),
    "__trunc__": _stepped(math.trunc),
    "__deepcopy__": lambda box, memo: box * 1.0,
    **dict.fromkeys(("__pos__", "__copy__", "copy"), lambda box, order="C": box * 1.0),
    "real": property(real),
    "imag": property(imag),
    "flatten": lambda box, order="C": anp.ravel(box, order=order) * 1.0,
    "fill": lambda box, value: assign(box, ..., value),
    "sort": lambda box, axis=-1: assign(box, ..., np.sort(box, axis)),
    "item": _item,
    "tolist": _list,
    **{name: _method(getattr(np, name)) for name in ("dot", "clip", "cumprod", "take", "repeat")},
    "round": rounded,
    **{name: getattr(anp, name) for name in _ELEMENT_METHODS},
    **{f"__{r}{n}__": binary(n, reflected=bool(r)) for n in _OPERATORS for r in ("", "r")},
    **{f"__i{name}__": in_place(name) for name in (*_OPERATORS, "mod", "floordiv")},
}
_CHANGES: dict[tuple[type, str], Any] = {
    **{(ArrayBox, name): method for name, method in _ADDITIONS.items()},
    (Box, "__init__"): recording_init(TAPES),
    (JSONEncoder, "default"): json_default(
        lambda *args: _ORIGINALS.get((JSONEncoder, "default"), _JSON_DEFAULT)(*args)
    ),
}
_ORIGINALS: dict[tuple[type, str], Any] = {}
_LOCK = threading.Lock()


def open_tape(tape: Tape) -> None:
    """Threads that trace at the same time share one extension of `ArrayBox`."""
    with _LOCK:
        TAPES[tape.level] = tape
        for (kind, name), method in _CHANGES.items() if len(TAPES) == 1 else ():
            _ORIGINALS[kind, name] = vars(kind).get(name)
            setattr(kind, name, method)


def close_tape(tape: Tape) -> None:
    """It may be called again, if it was interrupted."""
    with _LOCK:
        TAPES.pop(tape.level, None)
        for (kind, name), original in () if TAPES else _ORIGINALS.items():
            if original is not None:
                setattr(kind, name, original)
            elif name in vars(kind):
                delattr(kind, name)
        if not TAPES:
            _ORIGINALS.clear()
