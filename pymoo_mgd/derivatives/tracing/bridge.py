"""Lets autograd follow code that was written with plain NumPy.

Autograd's `ArrayBox` takes part in NumPy's ufunc protocol but not in its function protocol,
so `np.column_stack` or `np.dot` tears a box into an object array and the trace is lost without
an error. `TracedBox` adds the missing protocol, in-place updates, and the conversions of a number,
and while a tape is open autograd makes those. NumPy and pymoo's gradient backend are not touched.
"""

import math
from collections.abc import Callable
from functools import partial
from json import JSONEncoder
from typing import Any

import autograd.numpy as anp
import numpy as np

from . import layout, short_cuts
from .dispatch import OPERATORS, array_function, array_ufunc, binary, comparison, in_place, unary
from .escapes import as_array, attribute, escaping, json_default
from .functions import floor_divide, imag, lift, real, rounded
from .in_place import assign, indexed
from .internals import BOX_MAKERS, TAPES, TracedBox, getval, makers_while_tracing, value_of
from .tape import Tape, tape_of

_METHODS = "dot clip cumprod take repeat diagonal ravel sum prod mean std var max min"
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


def _described(name: str) -> property:
    """Such as its shape. Autograd's own property takes far longer."""
    general = getattr(TracedBox, name).fget

    def read(box: Any) -> Any:
        return getattr(value, name) if hasattr(value := value_of(box), name) else general(box)

    return property(read)


def _packed(sizes: tuple) -> Any:
    return sizes[0] if len(sizes) == 1 else sizes


def _item(box: Any, *index: Any) -> Any:
    tape = tape_of(box)
    if tape and tape.failure:
        return np.asarray(getval(box)).item(*index)
    if box.ndim or (number := short_cuts.unary(np.positive, box)) is None:
        place = np.arange(box.size).reshape(box.shape).item(*index) if box.ndim else 0
        number = anp.ravel(box)[place]
    number._is_float = True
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
    **{name: _described(name) for name in ("shape", "ndim", "size", "dtype")},
    "__getitem__": indexed,
    "__setitem__": lambda box, index, value: assign(box, index, lift(value)),
    "__neg__": unary("neg", np.negative),
    "__abs__": unary("abs", np.absolute),
    **{f"__{name}__": comparison(name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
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
    "__deepcopy__": lambda box, memo: layout.copy(box),
    **dict.fromkeys(("__pos__", "__copy__"), layout.copy),
    "copy": lambda box, order="C": layout.copy(box, order),
    "astype": layout.astype,
    "reshape": lambda box, *shape, **options: np.reshape(box, _packed(shape), **options),
    "transpose": lambda box, *axes: np.transpose(box, _packed(axes) if axes else None),
    "real": property(real),
    "imag": property(imag),
    "flatten": layout.flatten,
    "fill": lambda box, value: assign(box, ..., value),
    "sort": lambda box, axis=-1: assign(box, ..., np.sort(box, axis)),
    "item": _item,
    "tolist": _list,
    **{name: _method(getattr(np, name)) for name in _METHODS.split()},
    "round": rounded,
    **{name: getattr(anp, name) for name in _ELEMENT_METHODS},
    **{f"__{r}{n}__": binary(n, reflected=bool(r)) for n in OPERATORS for r in ("", "r")},
    **{f"__i{name}__": in_place(name) for name in (*OPERATORS, "mod", "floordiv")},
}
for _name, _addition in _ADDITIONS.items():
    setattr(TracedBox, _name, _addition)

_MAKERS = makers_while_tracing()
_USUAL_MAKERS = {kind: BOX_MAKERS[kind] for kind in _MAKERS}
_JSON_DEFAULTS: list[Callable] = []  # the encoder's own, while a tape is open


def open_tape(tape: Tape) -> None:
    TAPES[tape.level] = tape
    BOX_MAKERS.update(_MAKERS)
    if not _JSON_DEFAULTS:
        _JSON_DEFAULTS.append(JSONEncoder.default)
        JSONEncoder.default = json_default(_JSON_DEFAULTS[0])  # type: ignore[method-assign]


def close_tape(tape: Tape) -> None:
    """It may be called again, if it was interrupted."""
    TAPES.pop(tape.level, None)
    if not TAPES:
        BOX_MAKERS.update(_USUAL_MAKERS)
        for usual in _JSON_DEFAULTS:
            JSONEncoder.default = usual  # type: ignore[method-assign]
        _JSON_DEFAULTS.clear()
