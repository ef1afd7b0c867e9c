"""A short cut for the commonest traced steps: + - * / and ** without broadcasting.

On a population's worth of numbers, autograd's general path costs several times the arithmetic.
The rules here round as autograd's do, so a run is the same with and without them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .internals import TAPES, TracedBox, derived, level_of, unbroadcast_f, value_of

# For z = ufunc(x, y), the shares of z's gradient g that go to x and to y.
_RULES: dict[str, tuple[Callable, Callable, Callable | None]] = {
    "add": (np.add, lambda g, x, y: g, lambda g, x, y: g),
    "sub": (np.subtract, lambda g, x, y: g, lambda g, x, y: -g),
    "mul": (np.multiply, lambda g, x, y: y * g, lambda g, x, y: x * g),
    "truediv": (np.divide, lambda g, x, y: g / y, lambda g, x, y: -g * x / y**2),
    "pow": (np.power, lambda g, x, y: g * y * x ** np.where(y, y - 1, 1.0), None),
}
_NUMBERS = (float, int, np.float64)


def short_cut(name: str, general: Callable, *, reflected: bool) -> Callable:
    """A box's operator of this name. `general` takes the cases that the short cut does not."""
    if name not in _RULES:
        return general
    ufunc, to_x, to_y = _RULES[name]
    to_box, to_other = (to_y, to_x) if reflected else (to_x, to_y)
    if to_box is None:
        return general

    def operator(box: Any, other: Any) -> Any:
        both = type(other) is TracedBox
        own, given, level = value_of(box), value_of(other) if both else other, level_of(box)
        if (tape := TAPES.get(level)) is None or tape.failure or not _is_real(own):
            return general(box, other)
        if tape.updated or (both and (to_other is None or level_of(other) != level)):
            return general(box, other)
        is_number = not both and type(given) in _NUMBERS
        if not (is_number or (_is_real(given) and given.shape == own.shape)):
            return general(box, other)
        x, y = (given, own) if reflected else (own, given)

        def shares(g: Any) -> tuple:
            if getattr(g, "shape", None) != own.shape:  # autograd's `where` leaves it broadcast
                g = unbroadcast_f(own, np.asarray)(g)
            return (to_box(g, x, y), to_other(g, x, y)) if both and to_other else (to_box(g, x, y),)

        return derived(ufunc(x, y), (box, other) if both else (box,), shares)

    return operator


def _is_real(value: Any) -> bool:
    return type(value) is np.float64 or (type(value) is np.ndarray and value.dtype == float)
