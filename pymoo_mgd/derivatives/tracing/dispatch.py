"""Leads a call of a NumPy function or ufunc on a traced value to its traced version.

NumPy hands such calls to `array_function` and `array_ufunc`. Each tries a short cut, then this
package's version, then autograd's. If none works, the trace fails and the call runs on plain
numbers.
"""

import importlib
import sys
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from . import short_cuts
from .escapes import checked_against, escape, traced_or_plain
from .fourier import TRANSFORMS
from .functions import FUNCTIONS, UFUNC_REDUCTIONS, UFUNCS, as_operand, as_traced, select, shape_of
from .in_place import overwrite, set_item
from .internals import ArrayBox, autograd_knows, is_traced, plain_value, stack, unpack
from .linear_algebra import NUMPY_LINALG
from .replay import rearrange
from .sparse_derivative import constant_matrix_times
from .tape import SECOND_NAME, PlainUpdate, Tape, tape_of

_OWN_VERSIONS = FUNCTIONS | NUMPY_LINALG
_TRANSFORMS = {getattr(np.fft, name): transform for name, transform in TRANSFORMS.items()}
# The first argument of these is a sequence of arrays, which may differ in shape.
_JOINING = {"concatenate", "stack", "vstack", "hstack", "column_stack"}
# Autograd's rules for these need every operand to be an array.
_PRODUCTS = {"dot", "inner", "outer", "cross", "kron"}
_WITHOUT_DERIVATIVE = {
    "shape",
    "ndim",
    "size",
    "result_type",
    "iscomplexobj",
    "digitize",
    "array_equal",
}


def array_function(traced: Any, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
    """`__array_function__` of a traced value."""
    if function is np.sum and len(args) == 1 and kwargs.keys() <= {"axis"}:
        total = short_cuts.sum_along(args[0], kwargs.get("axis"))
        if total is not None:
            return total
    traced_call = partial(_call_function, function, args, kwargs)
    call = partial(traced_or_plain, tape_of(traced), traced_call, function, args, kwargs)
    if function.__name__ in _JOINING and len(args) == 1 and not kwargs:
        return rearrange(traced, call, function, args[0])
    return call()


def _call_function(function: Any, args: tuple, kwargs: dict) -> Any:
    if kwargs.get("out") is not None:
        others = {name: value for name, value in kwargs.items() if name != "out"}
        return _write_into(kwargs["out"], _call_function(function, args, others))
    name = function.__name__
    if function is np.select:
        return select(*args, **kwargs)
    if name in _JOINING:
        return _join(name, *args, **kwargs)
    if name in _WITHOUT_DERIVATIVE:
        return function(*map(plain_value, args), **kwargs)

    convert = as_operand if name in _PRODUCTS else as_traced
    operands = [convert(arg) for arg in args]
    if function is np.copyto:
        destination, source = operands[:2]
        _write_into(destination, np.where(kwargs.get("where", True), source, destination))
        return None
    if function in _OWN_VERSIONS:
        return _OWN_VERSIONS[function](*operands, **kwargs)
    if function in _TRANSFORMS:
        return checked_against(function, _TRANSFORMS[function], *operands, **kwargs)

    autograds_version = _autograds_version(function)
    # Autograd does not look for traced values among keyword arguments.
    if autograds_version and not any(map(is_traced, kwargs.values())):
        with suppress(NotImplementedError, TypeError):
            return unpack(autograds_version(*operands, **kwargs))
    # NumPy's own code may still manage, through functions that are traced or entry by entry.
    return as_traced(checked_against(function, function._implementation, *args, **kwargs))


def _join(name: str, arrays: Any, /, *args: Any, **kwargs: Any) -> Any:
    arrays = [as_traced(array) for array in arrays]
    if name == "column_stack" and all(len(shape_of(array)) == 1 for array in arrays):
        return stack(arrays).T  # This takes two steps, where autograd's version takes dozens.
    return getattr(anp, name)(arrays, *args, **kwargs)


def _autograds_version(function: Any) -> Any:
    """None unless autograd's function of this name wraps this very function."""
    if function is np.append:  # Autograd has written this one anew.
        return anp.append
    module = anp.linalg if "linalg" in function.__module__ else anp
    candidate = getattr(module, function.__name__, None)
    wrapped = getattr(candidate, "__wrapped__", getattr(candidate, "fun", None))
    return candidate if wrapped is function else None


def array_ufunc(traced: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
    """`__array_ufunc__` of a traced value."""
    if method == "__call__" and not kwargs:
        result = short_cuts.apply_ufunc(ufunc, inputs)
        if result is not None:
            return result
    tape = tape_of(traced)
    out = kwargs.get("out", [None])[0]
    if type(out) is np.ndarray and out.dtype.kind in "fc":
        if inputs[0] is not out or not PlainUpdate.is_observable(out):
            escape(traced, "shared", SECOND_NAME, excused=True)
        elif tape and not tape.failure:
            statement = sys._getframe(1)
            return _update_plain_array(traced, ufunc, method, inputs, kwargs, tape, statement)
    traced_call = partial(_call_ufunc, traced, ufunc, method, inputs, kwargs)
    return traced_or_plain(tape, traced_call, getattr(ufunc, method), inputs, kwargs)


def _update_plain_array(
    traced: Any,
    ufunc: Any,
    method: str,
    inputs: tuple,
    kwargs: dict,
    tape: Tape,
    statement: FrameType,
) -> Any:
    """`array += traced` and the like. `PlainUpdate` explains when that can be traced."""
    array = inputs[0]
    traced_copy = tape.new_input(array.copy(order="K"))  # No step may keep the array itself alive.
    operands = tuple(traced_copy if each is array else each for each in inputs)
    options = {**kwargs, "out": (traced_copy,)}
    traced_call = partial(_call_ufunc, traced, ufunc, method, operands, options)
    result = traced_or_plain(tape, traced_call, getattr(ufunc, method), inputs, kwargs)
    if result is not array:
        array[...] = plain_value(result)
    if result is array or tape.failure:
        return array
    tape.pending_update = PlainUpdate(array, result, statement)
    return result


def _call_ufunc(traced: Any, ufunc: Any, method: str, inputs: tuple, kwargs: dict) -> Any:
    options = dict(kwargs)
    out = options.pop("out", [None])[0]
    where = options.pop("where", True)
    operands = tuple(map(as_operand, inputs))
    if method == "outer":
        method = "__call__"
        operands = _outer_operands(*operands)

    if method == "at" and ufunc is np.add and is_traced(operands[0]):
        _add_at(operands[0], index=inputs[1], values=operands[2])
        return None
    if method == "reduce" and ufunc in UFUNC_REDUCTIONS and where is True:
        options.setdefault("axis", 0)
        options.pop("dtype", None)
        result = UFUNC_REDUCTIONS[ufunc](*operands, **options)
    elif method == "__call__" and ufunc in UFUNCS:
        result = UFUNCS[ufunc](*operands, **options)
    else:
        result = _call_autograds_ufunc(traced, ufunc, method, operands, options)

    if out is None:
        return result
    if where is not True:
        result = np.where(where, result, out)
    if out is not inputs[0]:
        return _write_into(out, result)
    if not is_traced(out):
        return result
    overwrite(out, result)
    return out


def _outer_operands(a: Any, b: Any) -> tuple[Any, Any]:
    """Operands that broadcast to the result of `ufunc.outer(a, b)`."""
    a = a if is_traced(a) else np.asarray(a)
    new_axes = [None] * len(shape_of(b))
    return a[(..., *new_axes)], b


def _call_autograds_ufunc(
    traced: Any, ufunc: Any, method: str, operands: tuple, options: dict
) -> Any:
    if not autograd_knows(ufunc):
        importlib.import_module("autograd.scipy.special")  # It is slow to load and seldom needed.
    result = ArrayBox.__array_ufunc__(traced, ufunc, method, *operands, **options)
    if result is not NotImplemented:
        return result
    # Code that has called `np.asarray` expects an array. An array of traced numbers may do.
    tape = tape_of(traced)
    if tape and tape.has_converted_arrays and method != "at":
        with suppress(TypeError):
            object_arrays = [np.asarray(each) if is_traced(each) else each for each in operands]
            return as_traced(getattr(ufunc, method)(*object_arrays, **options))
    name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
    raise TypeError(f"autograd has no rule for {name}")


def _add_at(array: Any, index: Any, values: Any) -> None:
    """`np.add.at`, as the product with a matrix that sums the values at each position."""
    positions = np.arange(array.size).reshape(array.shape)[index]
    rows = positions.ravel()
    columns = np.arange(rows.size)
    summing = sparse.csr_array((np.ones(rows.size), (rows, columns)), (array.size, rows.size))
    values = anp.ravel(values + np.zeros(positions.shape))
    overwrite(array, array + anp.reshape(constant_matrix_times(summing, values), array.shape))


def _write_into(out: Any, result: Any) -> Any:
    """Do what `out=` does. A plain array cannot hold traced values, so then the trace fails."""
    if is_traced(out):
        set_item(out, ..., result)
    else:
        out[...] = result
    return out
