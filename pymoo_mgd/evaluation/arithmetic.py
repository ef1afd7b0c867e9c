"""A short cut for the commonest traced steps: + - * / and ** without broadcasting.

Autograd's general path costs ten times the arithmetic on a population's worth of numbers.
These operators record the same graph directly, and hand every other case to autograd.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.core import VJPNode
from autograd.numpy.numpy_boxes import ArrayBox

_NUMBERS = (float, int, np.float64)
# For z = x op y, the shares of a gradient g that go to x and to y.
_SHARES: dict[str, tuple[Callable, Callable | None]] = {
    "add": (lambda g, x, y: g, lambda g, x, y: g),
    "sub": (lambda g, x, y: g, lambda g, x, y: -g),
    "mul": (lambda g, x, y: g * y, lambda g, x, y: g * x),
    "truediv": (lambda g, x, y: g / y, lambda g, x, y: -g * x / y / y),
    "pow": (lambda g, x, y: g * y * x ** (y - 1 + (y == 0)), None),
}


def short_cut(name: str, general: Callable, *, reflected: bool = False) -> Callable:
    """The operator `name` of a box. `general` takes the cases that it does not."""
    if name not in _SHARES:
        return general
    compute = getattr(operator, name)
    to_box, to_other = _SHARES[name][::-1] if reflected else _SHARES[name]

    def method(box: Any, other: Any) -> Any:
        own, is_traced = box._value, type(other) is ArrayBox
        given = other._value if is_traced else other
        if not (to_box and _is_real(own) and type(box._node) is VJPNode):
            return general(box, other)
        if is_traced or type(given) not in _NUMBERS:
            alike = _is_real(given) and given.shape == own.shape
            if not alike or (is_traced and not (to_other and other._trace == box._trace)):
                return general(box, other)
        x, y = (given, own) if reflected else (own, given)
        node: Any = object.__new__(VJPNode)
        if is_traced and to_other:
            node.parents = (box._node, other._node)
            node.vjp = lambda g: (to_box(g, x, y), to_other(g, x, y))
        else:
            node.parents, node.vjp = (box._node,), lambda g: (to_box(g, x, y),)
        return ArrayBox(compute(x, y), box._trace, node)

    return method


def _is_real(value: Any) -> bool:
    return type(value) is np.float64 or (type(value) is np.ndarray and value.dtype == float)
