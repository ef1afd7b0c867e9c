"""Leads NumPy's functions, ufuncs and operators on a box to a rule, or else to plain numbers."""

import importlib
import operator
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from . import short_cuts
from .escapes import attempt, escape, held_to
from .fourier import TRANSFORMS
from .functions import FUNCTIONS, REDUCTIONS, UFUNCS, lift, operand, select
from .in_place import assign, update
from .internals import ArrayBox, getval, isbox, knows, stacked, unpacked, value_of
from .linear_algebra import NUMPY_ALGEBRA, sparse_product
from .plain_updates import PlainUpdate, scales_in_place
from .sparse import TracedMatrix, operated
from .tape import SECOND_NAME, Tape, tape_of

OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
_RULES = FUNCTIONS | NUMPY_ALGEBRA
_TRANSFORMS = {getattr(np.fft, name): transform for name, transform in TRANSFORMS.items()}
_PRODUCTS = {"dot", "inner", "outer", "cross", "kron"}
_UFUNC_NAMES = {"sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
_JOINERS = {"concatenate", "stack", "vstack", "hstack", "column_stack"}
_WITHOUT_SLOPE = {"shape", "ndim", "size", "result_type", "iscomplexobj", "digitize", "array_equal"}
_AUTOGRADS_UFUNC = ArrayBox.__array_ufunc__


def array_function(box: Any, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
    is_plain_sum = function is np.sum and len(args) == 1 and kwargs.keys() <= {"axis"}
    if is_plain_sum and (total := short_cuts.summed(args[0], kwargs.get("axis"))) is not None:
        return total
    return attempt(tape_of(box), partial(_function, function, args, kwargs), function, args, kwargs)


def _function(function: Any, args: tuple, kwargs: dict) -> Any:
    if (out := kwargs.get("out")) is not None:
        others = {name: value for name, value in kwargs.items() if name != "out"}
        return _into(out, _function(function, args, others))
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
    lifted = [(operand if name in _PRODUCTS else lift)(arg) for arg in args]
    if function is np.copyto:
        _into(lifted[0], np.where(kwargs.get("where", True), *lifted[1::-1]))
        return None
    if function in _RULES:
        return _RULES[function](*lifted, **kwargs)
    if function in _TRANSFORMS:
        return held_to(function, _TRANSFORMS[function], *lifted, **kwargs)
    rule = getattr(anp.linalg if "linalg" in function.__module__ else anp, name, None)
    wraps_it = getattr(rule, "__wrapped__", getattr(rule, "fun", None)) is function
    if rule and (wraps_it or name == "append") and not any(map(isbox, kwargs.values())):
        with suppress(NotImplementedError, TypeError):
            return unpacked(rule(*lifted, **kwargs))
    # Autograd has no rule for it: NumPy's own code may still manage, element by element.
    return lift(held_to(function, function._implementation, *args, **kwargs))


def array_ufunc(box: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
    is_plain_call = method == "__call__" and not kwargs
    if is_plain_call and (result := short_cuts.applied(ufunc, inputs)) is not None:
        return result
    tape, array = tape_of(box), kwargs.get("out", [None])[0]
    operands, options = inputs, kwargs
    if type(array) is np.ndarray and array.dtype.kind in "fc":
        if inputs[0] is not array or not PlainUpdate.can_watch(array):
            escape(box, "shared", SECOND_NAME, excused=True)
        elif tape and not tape.failure:
            twin = tape.input(array.copy(order="K"))  # a step must not keep the array alive
            operands = tuple(twin if each is array else each for each in inputs)
            options = {**kwargs, "out": (twin,)}
    traced = partial(_ufunc, box, ufunc, method, operands, options)
    result = attempt(tape, traced, getattr(ufunc, method), inputs, kwargs)
    if tape and options is not kwargs and result is not array:
        array[...] = getval(result)
        if tape.failure:
            return array
        tape.updated = PlainUpdate(array, result, sys._getframe(1))
    return result


def _ufunc(box: Any, ufunc: Any, method: str, inputs: tuple, kwargs: dict) -> Any:
    kwargs = dict(kwargs)
    out, chosen = kwargs.pop("out", [None])[0], kwargs.pop("where", True)
    given, inputs = inputs, tuple(map(operand, inputs))
    if method == "outer":
        rows = (..., *[None] * np.ndim(getval(inputs[1])))
        first = inputs[0] if isbox(inputs[0]) else np.asarray(inputs[0])
        method, inputs = "__call__", (first[rows], inputs[1])
    if method == "reduce" and ufunc in REDUCTIONS and chosen is True:
        kwargs = {"axis": 0, **{k: v for k, v in kwargs.items() if k != "dtype"}}
        result = REDUCTIONS[ufunc](*inputs, **kwargs)
    elif method == "at" and ufunc is np.add and isbox(inputs[0]):
        return _add_at(inputs[0], given[1], inputs[2])
    elif method == "__call__" and ufunc in UFUNCS:
        result = UFUNCS[ufunc](*inputs, **kwargs)
    else:
        if not knows(ufunc):
            importlib.import_module("autograd.scipy.special")  # slow to load, and seldom needed
        result = _AUTOGRADS_UFUNC(box, ufunc, method, *inputs, **kwargs)
    if result is NotImplemented:
        result = _element_by_element(box, ufunc, method, inputs, kwargs)
    if out is None:
        return result
    result = result if chosen is True else np.where(chosen, result, out)
    if out is not given[0]:
        return _into(out, result)
    if not isbox(out):
        return result
    update(out, result)
    return out


def _element_by_element(box: Any, ufunc: Any, method: str, inputs: tuple, kwargs: dict) -> Any:
    """After the code's own np.asarray, an array of boxes may do what a box cannot."""
    if (tape := tape_of(box)) and tape.has_converted_arrays and method != "at":
        with suppress(TypeError):
            cells = [np.asarray(a) if isbox(a) else a for a in inputs]
            return lift(getattr(ufunc, method)(*cells, **kwargs))
    name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
    raise TypeError(f"autograd has no rule for {name}")


def _add_at(array: Any, index: Any, values: Any) -> None:
    places = np.arange(array.size).reshape(array.shape)[index]
    adds = np.ones(places.size), (places.ravel(), np.arange(places.size))
    sums = sparse.csr_array(adds, (array.size, places.size))
    values = anp.ravel(values + np.zeros(places.shape))
    update(array, array + anp.reshape(sparse_product(values, sums), array.shape))


def _into(out: Any, result: Any) -> Any:
    """What `out=` does. A plain array cannot take traced values, so that is an escape."""
    if isbox(out):
        assign(out, ..., result)
    else:
        out[...] = result
    return out


def _has_own_ufuncs(thing: Any) -> bool:
    own = getattr(type(thing), "__array_ufunc__", None)
    return own not in (None, np.ndarray.__array_ufunc__) and not isbox(thing)


def _watch_scaling(matrix: Any, factor: Any, tape: Tape, statement: FrameType) -> None:
    """For a traced factor, `matrix *= factor` makes a new matrix, which no second name sees."""
    if not scales_in_place(statement):
        return
    if matrix.format != "dok" and PlainUpdate.can_watch(matrix.data):
        tape.updated = PlainUpdate(matrix.data, None, statement)
    else:
        escape(factor, "shared", SECOND_NAME, excused=True)


def binary(name: str, *, reflected: bool) -> Callable:
    """A box's operator, such as "add"."""
    general, usual = getattr(ArrayBox, f"__{'r' * reflected}{name}__"), getattr(operator, name)
    ufunc = _UFUNC_NAMES.get(name, name)

    def method(box: Any, other: Any) -> Any:
        tape, operands = tape_of(box), (other, box) if reflected else (box, other)
        if tape is None:  # a kept box, which another thread has met before it was replaced
            return usual(*(getval(each) if each is box else each for each in operands))
        if sparse.issparse(other):
            multiplies = name == "matmul" or (name == "mul" and sparse.isspmatrix(other))
            is_ordinary = box.ndim in (1, 2) and other.ndim == 2
            if multiplies and is_ordinary and type(other) is not TracedMatrix:
                return sparse_product(box, other) if reflected else sparse_product(box.T, other.T).T
            result = operated(name, *operands, tape)
            if reflected and not tape.failure:
                _watch_scaling(other, box, tape, sys._getframe(2))
            return result
        if not reflected and _has_own_ufuncs(other):  # as a pandas Series has
            return attempt(tape, lambda: getattr(np, ufunc)(box, other), usual, operands, {})
        # NumPy's functions would fail on plain numbers in an array of objects.
        if tape and tape.failure and tape.has_object_arrays and not box.ndim:
            tape = None
        return attempt(tape, lambda: general(box, operand(other)), usual, operands, {})

    if name == "matmul":
        return method
    return short_cuts.binary(getattr(np, ufunc), reflected=reflected, general=method)


def unary(name: str, ufunc: Any) -> Callable:
    general = getattr(ArrayBox, f"__{name}__")

    def method(box: Any) -> Any:
        return general(box) if (result := short_cuts.unary(ufunc, box)) is None else result

    return method


def comparison(name: str) -> Callable:
    general, usual = getattr(ArrayBox, f"__{name}__"), getattr(operator, name)

    def method(box: Any, other: Any) -> Any:
        result = short_cuts.compared(usual, box, other)
        return general(box, other) if result is None else result

    return method


def _is_anothers_log(box: Any, other: Any) -> bool:
    """Whether another thread's trace has made the box. No output of this call depends on it."""
    tape = tape_of(box)
    return tape is None or (tape.is_finished and not isbox(other))


def in_place(name: str) -> Callable:
    anew = binary(name, reflected=False) if name in OPERATORS else getattr(operator, name)

    def method(box: Any, other: Any) -> Any:
        if type(value_of(box)) is np.float64 or type(getval(box)) is not np.ndarray:
            return anew(box, other)
        if _is_anothers_log(box, other):
            getattr(operator, f"i{name}")(getval(box), getval(other))
        else:
            update(box, anew(box, other))
        return box

    return method
