"""Light steps for the commonest work on real numbers: arithmetic, usual functions, indices, sums.

They go on the same tape as autograd's steps, at a twentieth of the time for a scalar. Each function
here returns None for a case that it leaves to the general path.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .internals import (
    TAPES,
    TracedBox,
    level_of,
    new_step,
    node_of,
    scattered_share,
    unbroadcast,
    value_of,
)

NUMBERS = {float, int, np.float64}
_BASIC_INDICES = {int, np.int64, slice, type(None), type(...)}
_FLOAT = np.dtype(float)


def passed_on(g: Any, x: Any, y: Any, z: Any) -> Any:
    return g


def _power_share(g: Any, x: Any, y: Any, z: Any) -> Any:
    if type(y) in NUMBERS:
        return g * y * x ** (y - 1 if y else 1.0)
    return g * y * x ** np.where(y, y - 1, 1.0)


def _absolute_share(g: Any, x: Any, y: Any, z: Any) -> Any:
    return np.sign(x) * g


def _chosen_share(g: Any, x: Any, y: Any, z: Any) -> Any:
    return g * ((x == z) / (1.0 + (x == y)))


_CHOICE = _chosen_share, lambda g, x, y, z: _chosen_share(g, y, x, z)
# For z = ufunc(x, y), the shares of z's gradient g that go to x and to y.
_RULES: dict[Any, tuple[Any, ...]] = {
    np.add: (passed_on, passed_on),
    np.subtract: (passed_on, lambda g, x, y, z: -g),
    np.multiply: (lambda g, x, y, z: y * g, lambda g, x, y, z: x * g),
    np.divide: (lambda g, x, y, z: g / y, lambda g, x, y, z: -g * x / y**2),
    np.power: (_power_share, lambda g, x, y, z: g * np.log(np.where(x, x, 1.0)) * z),
    np.maximum: _CHOICE,
    np.minimum: _CHOICE,
    np.negative: (lambda g, x, y, z: -g,),
    np.positive: (passed_on,),
    np.absolute: (_absolute_share,),
    np.fabs: (_absolute_share,),
    np.square: (lambda g, x, y, z: g * 2 * x,),
    np.sqrt: (lambda g, x, y, z: g * 0.5 * x**-0.5,),
    np.exp: (lambda g, x, y, z: z * g,),
    np.log: (lambda g, x, y, z: g / x,),
    np.log10: (lambda g, x, y, z: g / x / np.log(10),),
    np.sin: (lambda g, x, y, z: g * np.cos(x),),
    np.cos: (lambda g, x, y, z: -g * np.sin(x),),
    np.tan: (lambda g, x, y, z: g / np.cos(x) ** 2,),
    np.arctan: (lambda g, x, y, z: g / (1 + x**2),),
    np.tanh: (lambda g, x, y, z: g / np.cosh(x) ** 2,),
}
# The same numbers, without the time that a ufunc takes for a scalar.
_QUICKER: dict[Any, Callable] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}


class Entrywise(tuple):
    """The rule of z = ufunc(x, y), as (shares, x, y, z). A tuple is the quickest thing to make.

    `shares` has a function for each operand that is traced.
    """

    __slots__ = ()

    def __call__(self, g: Any) -> list:
        shares, x, y, z = self
        if getattr(g, "shape", None) != z.shape:  # autograd's `where` leaves it broadcast
            g = unbroadcast(g, z)
        return [share(g, x, y, z) for share in shares]


@dataclass(eq=False, slots=True)
class Broadcast:
    """The same, where the traced `operands` may be smaller than z."""

    rule: Entrywise
    operands: tuple

    def __call__(self, g: Any) -> list:
        pairs = zip(self.rule(g), self.operands, strict=True)
        return [g if g.shape == like.shape else unbroadcast(g, like) for g, like in pairs]


@dataclass(eq=False, slots=True)
class Pick:
    """The rule of array[index], for an index that takes no place twice."""

    array: Any
    index: Any

    def __call__(self, g: Any) -> tuple:
        return (scattered_share(g, self.index, self.array),)

    def added(self, g: Any, known: tuple | None) -> tuple:
        """The array's gradient and that it is our own, from plain g and from what was `known`."""
        total = known[0] if known and known[1] else np.zeros(self.array.shape)
        if known and not known[1]:
            total += known[0]
        total[self.index] += g
        return total, True


def _usable_tape(box: Any) -> Any:
    tape = TAPES.get(level_of(box))
    return None if tape is None or tape.failure or tape.updated else tape


def _is_real(value: Any) -> bool:
    return type(value) is np.float64 or (type(value) is np.ndarray and value.dtype is _FLOAT)


def unary(ufunc: Any, box: Any) -> Any:
    rules, x = _RULES.get(ufunc), value_of(box)
    if rules is None or not _is_real(x) or (tape := _usable_tape(box)) is None:
        return None
    z = ufunc(x)
    return new_step(tape, z, (node_of(box),), Entrywise((rules, x, None, z)))


def binary(ufunc: Any, *, reflected: bool, general: Callable | None = None) -> Callable:
    """ufunc(box, other), or the reverse if `reflected`. An operator has a `general` path."""
    both_rules, compute = _RULES[ufunc], _QUICKER.get(ufunc, ufunc)
    own_rule, scalar = (both_rules[reflected],), np.float64
    general = general or (lambda box, other: None)

    def method(box: Any, other: Any) -> Any:
        own, level = value_of(box), level_of(box)
        if (tape := TAPES.get(level)) is None or tape.failure or tape.updated:
            return general(box, other)
        parents: tuple
        if type(other) is TracedBox and level_of(other) == level:
            given, parents, rules = value_of(other), (node_of(box), node_of(other)), both_rules
            parents = parents[::-1] if reflected else parents
        else:
            given, parents, rules = other, (node_of(box),), own_rule
        x, y = (given, own) if reflected else (own, given)
        if type(own) is scalar and type(given) in NUMBERS:
            z = compute(x, y)
            return new_step(tape, z, parents, Entrywise((rules, x, y, z)))
        if not _is_real(own) or not (type(given) in NUMBERS or _is_real(given)):
            return general(box, other)
        try:
            z = ufunc(x, y)
        except ValueError:
            return general(box, other)
        rule, operands = Entrywise((rules, x, y, z)), (x, y) if len(parents) == 2 else (own,)
        is_alike = operands[0].shape == operands[-1].shape == z.shape
        return new_step(tape, z, parents, rule if is_alike else Broadcast(rule, operands))

    return method


def compared(compare: Callable, box: Any, other: Any) -> Any:
    own, given = value_of(box), value_of(other) if type(other) is TracedBox else other
    return compare(own, given) if _is_real(own) and type(given) in NUMBERS else None


_BINARY = {
    (ufunc, reflected): binary(ufunc, reflected=reflected)
    for ufunc in _RULES
    for reflected in (False, True)
    if ufunc.nin == 2
}


def applied(ufunc: Any, inputs: tuple) -> Any:
    first = inputs[0]
    if len(inputs) == 1:
        return unary(ufunc, first)
    if ufunc in _COMPARISONS and type(first) is TracedBox:
        return compared(ufunc, *inputs)
    if (method := _BINARY.get((ufunc, type(first) is not TracedBox))) is None:
        return None
    return method(*inputs) if type(first) is TracedBox else method(inputs[1], first)


def picked(tape: Any, box: Any, index: Any) -> Any:
    own = value_of(box)
    is_basic = type(index) in _BASIC_INDICES or (
        type(index) is tuple and _BASIC_INDICES.issuperset(map(type, index))
    )
    if not (is_basic and type(own) is np.ndarray and own.dtype is _FLOAT and own.ndim):
        return None
    return new_step(tape, own[index], (node_of(box),), Pick(own, index))


def summed(box: Any, axis: Any) -> Any:
    if type(box) is not TracedBox or not _is_real(x := value_of(box)) or not x.ndim:
        return None
    is_valid = axis is None or (type(axis) is int and -x.ndim <= axis < x.ndim)
    if not is_valid or (tape := _usable_tape(box)) is None:
        return None
    shape = x.shape
    kept = [1 if axis is None or i == axis % x.ndim else size for i, size in enumerate(shape)]

    def shares(g: Any) -> tuple:
        return (np.reshape(g, kept) + np.zeros(shape),)

    return new_step(tape, np.add.reduce(x, axis), (node_of(box),), shares)
