"""Leads NumPy's functions, ufuncs and operators on a box to a rule, or else to plain numbers."""

import importlib
import operator
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from .arithmetic import short_cut
from .escapes import attempt, escape, plain
from .fourier import TRANSFORMS
from .functions import FUNCTIONS, REDUCTIONS, UFUNCS, lift, select
from .in_place import assign, update
from .internals import ArrayBox, getval, isbox, knows, stacked
from .linear_algebra import NUMPY_ALGEBRA, sparse_product
from .tape import tape_of

_RULES = FUNCTIONS | NUMPY_ALGEBRA | {getattr(np.fft, name): f for name, f in TRANSFORMS.items()}
_JOINERS = {"concatenate", "stack", "vstack", "hstack", "column_stack"}
_WRAPPED_PRIMITIVES = {"mean", "std", "var", "append"}
_WITHOUT_SLOPE = {"shape", "ndim", "size", "result_type", "iscomplexobj", "digitize", "array_equal"}
_AUTOGRADS_UFUNC = ArrayBox.__array_ufunc__


def array_function(box: Any, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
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
    lifted = [lift(arg) for arg in args]
    if function is np.copyto:
        _into(lifted[0], np.where(kwargs.get("where", True), *lifted[1::-1]))
        return None
    if function in _RULES:
        return _RULES[function](*lifted, **kwargs)
    rule = getattr(anp.linalg if "linalg" in function.__module__ else anp, name, None)
    wraps_it = getattr(rule, "__wrapped__", getattr(rule, "fun", None)) is function
    if rule and (wraps_it or name in _WRAPPED_PRIMITIVES) and not any(map(isbox, kwargs.values())):
        with suppress(NotImplementedError, TypeError):
            return rule(*lifted, **kwargs)
    # Autograd has no rule for it: NumPy's own code may still manage, element by element.
    return lift(function._implementation(*args, **kwargs))


def array_ufunc(box: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
    tape, out = tape_of(box), kwargs.get("out")
    if out and type(out[0]) is np.ndarray and out[0].dtype.kind in "fc":
        # `array += box` binds the name to a box, and would leave any second name behind.
        if _references(out[0]) > _of_one_name() or inputs[0] is not out[0] or _shows_more(out[0]):
            what = "it updates in place a plain array that has a second name"
            escape(box, "shared", what, excused=True)
        elif tape and not tape.failure:
            kwargs = {**kwargs, "out": (tape.input(out[0].copy()),)}
    traced = partial(_ufunc, box, ufunc, method, inputs, kwargs)
    return attempt(tape, traced, getattr(ufunc, method), inputs, kwargs)


def _ufunc(box: Any, ufunc: Any, method: str, inputs: tuple, kwargs: dict) -> Any:
    kwargs = dict(kwargs)
    out, chosen = kwargs.pop("out", [None])[0], kwargs.pop("where", True)
    given, inputs = inputs, tuple(map(lift, inputs))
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
    return result if out is given[0] and not isbox(out) else _into(out, result)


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


def _references(array: Any) -> int:
    return sys.getrefcount(array)


def _shows_more(array: Any) -> bool:
    """Whether it is a view of an array that has a name."""
    return array.base is not None and sys.getrefcount(array.base) > 2


@cache
def _of_one_name() -> int:
    """The references that `array_ufunc` counts for `array += box`, if the array has one name."""
    counts = []

    class Probe:
        def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> None:
            counts.append(_references(kwargs["out"][0]))

    array: Any = np.zeros(1)
    array += Probe()
    return counts[0]


def binary(name: str, *, reflected: bool) -> Callable:
    """A box's operator, such as "add"."""
    general, usual = getattr(ArrayBox, f"__{'r' * reflected}{name}__"), getattr(operator, name)

    def method(box: Any, other: Any) -> Any:
        tape, operands = tape_of(box), (other, box) if reflected else (box, other)
        if sparse.issparse(other):
            multiplies = name == "matmul" or (name == "mul" and sparse.isspmatrix(other))
            if multiplies and box.ndim:
                return sparse_product(box, other) if reflected else sparse_product(box.T, other.T).T
            escape(box, "sparse", "a sparse matrix depends on x")
            return usual(*map(plain, operands))
        # NumPy's functions would fail on plain numbers in an array of objects.
        if tape and tape.failure and tape.has_object_arrays and not box.ndim:
            tape = None
        return attempt(tape, lambda: general(box, lift(other)), usual, operands, {})

    return short_cut(name, method, reflected=reflected)


def in_place(name: str) -> Callable:
    def method(box: Any, other: Any) -> Any:
        result = getattr(box, f"__{name}__")(other)
        if type(getval(box)) is not np.ndarray:
            return result
        update(box, result)
        return box

    return method
