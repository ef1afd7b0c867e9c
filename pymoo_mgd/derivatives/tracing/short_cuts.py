"""Fast steps for the commonest work on real numbers: arithmetic, usual functions, indices, sums.

They go on the same tape as autograd's steps, and on a scalar take a twentieth of the time. Each
function here returns None for a case that it leaves to the general path. Steps on scalars also go
into the tape's recording, if it has one: see `replay.py`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .internals import (
    OPEN_TAPES,
    TracedValue,
    inner_value,
    level_of,
    new_step,
    node_of,
    peek,
    unbroadcast,
    unindex,
)

# The gradient that a step has received so far, and whether it may be changed in place.
# Autograd's `add_outgrads` takes and returns the same pair.
Accumulated = tuple[Any, bool]

NUMBER_TYPES = {float, int, bool, np.float64, np.int64, np.bool_}
_BASIC_INDEX_TYPES = {int, np.int64, slice, type(None), type(...)}
_FLOAT = np.dtype(float)


# An operand rule belongs to z = ufunc(x, y). It turns the gradient g of z into that of x or of y.
def pass_through(g: Any, x: Any, y: Any, z: Any) -> Any:
    return g


def _of_base(g: Any, x: Any, y: Any, z: Any) -> Any:
    """For x ** y. An exponent of 0 is not lowered to -1, which would give 0 * inf at x = 0."""
    if type(y) in NUMBER_TYPES:
        return g * y * x ** (y - 1 if y else 1.0)
    return g * y * x ** np.where(y, y - 1, 1.0)


def _of_exponent(g: Any, x: Any, y: Any, z: Any) -> Any:
    return g * np.log(np.where(x, x, 1.0)) * z


def _of_absolute(g: Any, x: Any, y: Any, z: Any) -> Any:
    return np.sign(x) * g


def _of_first_choice(g: Any, x: Any, y: Any, z: Any) -> Any:
    """For a maximum or a minimum. At a tie, each operand gets half."""
    return g * ((x == z) / (1.0 + (x == y)))


def _of_second_choice(g: Any, x: Any, y: Any, z: Any) -> Any:
    return _of_first_choice(g, y, x, z)


_OPERAND_RULES: dict[Any, tuple[Any, ...]] = {
    np.add: (pass_through, pass_through),
    np.subtract: (pass_through, lambda g, x, y, z: -g),
    np.multiply: (lambda g, x, y, z: y * g, lambda g, x, y, z: x * g),
    np.divide: (lambda g, x, y, z: g / y, lambda g, x, y, z: -g * x / y**2),
    np.power: (_of_base, _of_exponent),
    np.maximum: (_of_first_choice, _of_second_choice),
    np.minimum: (_of_first_choice, _of_second_choice),
    np.hypot: (lambda g, x, y, z: g * x / z, lambda g, x, y, z: g * y / z),
    np.arctan2: (
        lambda g, x, y, z: g * y / (x**2 + y**2),
        lambda g, x, y, z: g * -x / (x**2 + y**2),
    ),
    np.negative: (lambda g, x, y, z: -g,),
    np.positive: (pass_through,),
    np.absolute: (_of_absolute,),
    np.fabs: (_of_absolute,),
    np.square: (lambda g, x, y, z: g * 2 * x,),
    np.sqrt: (lambda g, x, y, z: g * 0.5 * x**-0.5,),
    np.exp: (lambda g, x, y, z: z * g,),
    np.log: (lambda g, x, y, z: g / x,),
    np.log10: (lambda g, x, y, z: g / x / np.log(10),),
    np.log2: (lambda g, x, y, z: g / x / np.log(2),),
    np.log1p: (lambda g, x, y, z: g / (x + 1),),
    np.sin: (lambda g, x, y, z: g * np.cos(x),),
    np.cos: (lambda g, x, y, z: -g * np.sin(x),),
    np.tan: (lambda g, x, y, z: g / np.cos(x) ** 2,),
    np.arcsin: (lambda g, x, y, z: g / np.sqrt(1 - x**2),),
    np.arccos: (lambda g, x, y, z: -g / np.sqrt(1 - x**2),),
    np.arctan: (lambda g, x, y, z: g / (1 + x**2),),
    np.sinh: (lambda g, x, y, z: g * np.cosh(x),),
    np.cosh: (lambda g, x, y, z: g * np.sinh(x),),
    np.tanh: (lambda g, x, y, z: g / np.cosh(x) ** 2,),
    np.deg2rad: (lambda g, x, y, z: g * np.pi / 180.0,),
    np.rad2deg: (lambda g, x, y, z: g / np.pi * 180.0,),
}
# On scalars, these do what the ufuncs do in far less time.
_SCALAR_OPERATORS: dict[Any, Callable] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
}
# For each comparison, the one that gives its result with the operands exchanged.
_MIRRORED_COMPARISONS: dict[Any, Callable] = {
    np.less: operator.gt,
    np.less_equal: operator.ge,
    np.greater: operator.lt,
    np.greater_equal: operator.le,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}


class ElementwiseRule(tuple):
    """The rule of z = ufunc(x, y), as (operand_rules, x, y, z). A tuple is the fastest to make.

    There is one operand rule for each operand that is traced.
    """

    __slots__ = ()

    def __call__(self, g: Any) -> list:
        operand_rules, x, y, z = self
        if getattr(g, "shape", None) != z.shape:  # Autograd's `where` leaves g broadcast.
            g = unbroadcast(g, z)
        return [operand_rule(g, x, y, z) for operand_rule in operand_rules]


@dataclass(eq=False, slots=True)
class _BroadcastRule:
    """An elementwise rule whose traced `operands` may be smaller than its result."""

    rule: ElementwiseRule
    operands: tuple

    def __call__(self, g: Any) -> list:
        return [
            term if term.shape == operand.shape else unbroadcast(term, operand)
            for term, operand in zip(self.rule(g), self.operands, strict=True)
        ]


@dataclass(eq=False, slots=True)
class IndexRule:
    """The rule of `array[index]`, for an index that selects no entry twice."""

    array: Any
    index: Any

    def __call__(self, g: Any) -> tuple:
        return (unindex(g, self.index, self.array),)

    def accumulate(self, g: Any, so_far: Accumulated | None) -> Accumulated:
        """Add a plain g to the array's gradient, in a time that depends only on the size of g."""
        if so_far is None:
            total = np.zeros(self.array.shape)
        else:
            total, is_writable = so_far
            if not is_writable:
                total = np.zeros(self.array.shape)
                total += so_far[0]
        total[self.index] += g
        return total, True


def _usable_tape(traced: Any) -> Any:
    """The value's tape, unless it is closed, has failed, or has an update to resolve."""
    tape = OPEN_TAPES.get(level_of(traced))
    return None if tape is None or tape.failure or tape.pending_update else tape


def _is_real(value: Any) -> bool:
    return type(value) is np.float64 or (type(value) is np.ndarray and value.dtype is _FLOAT)


def apply_unary(ufunc: Any, traced: Any) -> Any:
    operand_rules = _OPERAND_RULES.get(ufunc)
    x = peek(traced)
    tape = _usable_tape(traced)
    if operand_rules is None or tape is None or not _is_real(x):
        return None
    z = ufunc(x)
    result = new_step(tape, z, (node_of(traced),), ElementwiseRule((operand_rules, x, None, z)))
    if type(x) is not np.float64:
        tape.recording = None
    elif recording := tape.recording:
        result._slots = recording.add_step(ufunc, operand_rules, traced, None)
    return result


def binary_method(
    ufunc: Any, *, reflected: bool, general: Callable = lambda traced, other: None
) -> Callable:
    """A method for `ufunc(traced, other)`, or for `ufunc(other, traced)` if it is `reflected`.

    The method passes the cases that it does not handle to `general`. It runs for most steps of a
    loop over scalars, so it makes as few calls as it can.
    """
    both_rules = _OPERAND_RULES[ufunc]
    own_rule = both_rules[1:] if reflected else both_rules[:1]
    scalar_operator = _SCALAR_OPERATORS.get(ufunc, ufunc)
    scalar = np.float64

    def method(traced: Any, other: Any) -> Any:
        level = level_of(traced)
        tape = OPEN_TAPES.get(level)
        if tape is None or tape.failure or tape.pending_update:
            return general(traced, other)

        own_value = peek(traced)
        parents: tuple
        if type(other) is TracedValue and level_of(other) == level:
            other_value = peek(other)
            parents = (node_of(traced), node_of(other))
            if reflected:
                parents = parents[::-1]
            operand_rules = both_rules
        else:
            other_value = other
            parents = (node_of(traced),)
            operand_rules = own_rule
        x, y = (other_value, own_value) if reflected else (own_value, other_value)

        is_other_number = type(other_value) in NUMBER_TYPES
        if type(own_value) is scalar and is_other_number:
            z = scalar_operator(x, y)
            result = new_step(tape, z, parents, ElementwiseRule((operand_rules, x, y, z)))
            if recording := tape.recording:
                first, second = (other, traced) if reflected else (traced, other)
                result._slots = recording.add_step(scalar_operator, both_rules, first, second)
            return result

        tape.recording = None
        if not (_is_real(own_value) and (is_other_number or _is_real(other_value))):
            return general(traced, other)
        try:
            z = ufunc(x, y)
        except ValueError:  # The shapes do not fit, which the general path reports.
            return general(traced, other)
        rule = ElementwiseRule((operand_rules, x, y, z))
        operands = (x, y) if len(parents) == 2 else (own_value,)
        if operands[0].shape == operands[-1].shape == z.shape:
            return new_step(tape, z, parents, rule)
        return new_step(tape, z, parents, _BroadcastRule(rule, operands))

    return method


_BINARY_METHODS = {
    (ufunc, reflected): binary_method(ufunc, reflected=reflected)
    for ufunc in _OPERAND_RULES
    for reflected in (False, True)
    if ufunc.nin == 2
}


def compare(comparison: Callable, traced: Any, other: Any) -> Any:
    """Compare with a number. The result is plain, so it is a guard and not a step."""
    own_value = peek(traced)
    is_of_this_trace = type(other) is TracedValue and level_of(other) == level_of(traced)
    other_value = peek(other) if is_of_this_trace else other
    if not (_is_real(own_value) and type(other_value) in NUMBER_TYPES):
        return None
    result = comparison(own_value, other_value)
    if tape := OPEN_TAPES.get(level_of(traced)):
        if type(own_value) is not np.float64:
            tape.recording = None
        elif recording := tape.recording:
            recording.add_guard(comparison, traced, other, bool(result))
    return result


def apply_ufunc(ufunc: Any, inputs: tuple) -> Any:
    first = inputs[0]
    if len(inputs) == 1:
        return apply_unary(ufunc, first)
    second = inputs[1]
    reflected = type(first) is not TracedValue
    if ufunc in _MIRRORED_COMPARISONS:
        if reflected:  # A NumPy scalar on the left comes as an array without axes.
            number = first[()] if type(first) is np.ndarray else first
            return compare(_MIRRORED_COMPARISONS[ufunc], second, number)
        return compare(ufunc, first, second)
    method = _BINARY_METHODS.get((ufunc, reflected))
    if method is None:
        return None
    return method(second, first) if reflected else method(first, second)


def basic_index(tape: Any, traced: Any, index: Any) -> Any:
    """`traced[index]`, for an index of integers and slices."""
    array = peek(traced)
    is_basic = type(index) in _BASIC_INDEX_TYPES or (
        type(index) is tuple and _BASIC_INDEX_TYPES.issuperset(map(type, index))
    )
    if not (is_basic and type(array) is np.ndarray and array.dtype is _FLOAT and array.ndim):
        return None
    part = new_step(tape, array[index], (node_of(traced),), IndexRule(array, index))
    if tape.recording:
        part._slots = traced._slots[index]
    return part


def sum_along(traced: Any, axis: Any) -> Any:
    """`np.sum(traced, axis)`, for one axis or all."""
    if type(traced) is not TracedValue:
        return None
    x = inner_value(traced)
    tape = _usable_tape(traced)
    if tape is None or not _is_real(x) or not x.ndim:
        return None
    shape = x.shape
    if axis is None:
        reduced_shape = [1] * x.ndim
    elif type(axis) is int and -x.ndim <= axis < x.ndim:
        reduced_shape = list(shape)
        reduced_shape[axis] = 1
    else:
        return None

    def rule(g: Any) -> tuple:
        return (np.reshape(g, reduced_shape) + np.zeros(shape),)

    return new_step(tape, np.add.reduce(x, axis), (node_of(traced),), rule)
