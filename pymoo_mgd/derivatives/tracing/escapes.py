"""The ways out of a trace. Each records why it failed, and lets the code go on with plain numbers.

A call that runs to its end leaves the problem's logs and counters as a plain call would.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from ...core.code_origin import raise_if_from_a_signal
from .culprit import summary_of
from .internals import TracedValue, inner_value, plain_value
from .tape import Tape, tape_of

TO_TEXT = "it turns a traced value into text"
TO_NUMBER = "it turns a traced value into a plain number"

_CONTAINER_TYPES = {list, tuple, np.ndarray, TracedValue}
# These attributes of an array do not depend on its values.
_LAYOUT_ATTRIBUTES = ("nbytes", "itemsize", "flags", "strides")
# A NumPy function that calls back, such as `np.piecewise`, takes the callback among so many
# leading arguments.
_CALLBACK_POSITIONS = 3
# Two ways to one result may differ by this many times sqrt(eps), if the matrix is ill-conditioned.
_AGREEMENT_TOLERANCE = 10

# These operators of a sparse matrix call `np.asarray` on an operand that they do not know. If that
# gives a single object, they return NotImplemented, and Python calls the operand's own operator.
_SPARSE_OPERATORS = {"__mul__", "__matmul__", "__truediv__"}
# These functions work on an array of traced numbers. The rest of SciPy would raise an error.
_PURE_PYTHON_IN_SCIPY = {
    *("trapezoid", "simpson", "cumulative_simpson", "romb", "fixed_quad", "norm", "toeplitz"),
    *("minkowski", "euclidean", "sqeuclidean", "cityblock", "chebyshev", "mahalanobis"),
    *("rosen", "rosen_der", "newton", "convolve", "correlate", "lfilter", "convert_temperature"),
}


def find_traced(thing: Any) -> Any:
    """A traced value that `thing` is, or holds in lists, tuples or object arrays. Else None."""
    kind = type(thing)
    if kind is TracedValue:
        return thing
    if kind not in _CONTAINER_TYPES or (kind is np.ndarray and thing.dtype != object):
        return None
    items = thing.ravel() if kind is np.ndarray else thing
    if _CONTAINER_TYPES.isdisjoint(map(type, items)):  # This is fast on a long list of numbers.
        return None
    for item in items:
        found = find_traced(item)
        if found is not None:
            return found
    return None


def untraced(thing: Any) -> Any:
    """`thing`, with plain numbers in the place of all the traced values that it holds."""
    if find_traced(thing) is None:
        return thing
    if type(thing) is TracedValue:
        return inner_value(thing)
    if type(thing) is np.ndarray:
        return np.array(untraced(thing.tolist()))
    return type(thing)(map(untraced, thing))


def traced_or_plain(
    tape: Tape | None, traced_call: Callable, original: Callable, args: tuple, kwargs: dict
) -> Any:
    """`traced_call()` if that works, and else `original(*args, **kwargs)` on plain numbers."""
    if tape is None:
        return traced_call()
    reason = None
    if tape.failure is None:
        try:
            return traced_call()
        except Exception as error:
            raise_if_from_a_signal(error)
            if any(map(_is_callback, args[:_CALLBACK_POSITIONS])):
                raise  # A second attempt would run the user's callback twice.
            reason = summary_of(error)
    plain_kwargs = {name: untraced(value) for name, value in kwargs.items()}
    result = original(*map(untraced, args), **plain_kwargs)
    # The tape fails only here, since an error that plain numbers cause too is no fault of tracing.
    if reason:
        tape.fail("error", reason)
    return result


def _is_callback(argument: Any) -> bool:
    return callable(argument) and not hasattr(argument, "dtype")


def checked_against(original: Callable, traced_version: Callable, *args: Any, **kwargs: Any) -> Any:
    """The result of `traced_version`, or a TypeError if that of `original` differs from it.

    This guards a traced version that may not know every option of the original.
    """
    result = traced_version(*args, **kwargs)
    has_side_effects = result is None or any(map(callable, (*args, *kwargs.values())))
    if has_side_effects:
        return result
    plain_kwargs = {name: _plain_copy(value) for name, value in kwargs.items()}
    expected = original(*map(_plain_copy, args), **plain_kwargs)
    if not _agree(result, expected):
        raise TypeError(f"autograd has no rule for this form of {original.__name__}")
    return result


def _plain_copy(thing: Any) -> Any:
    """A copy, since an option such as `overwrite_a` lets a function destroy its argument."""
    thing = untraced(thing)
    return thing.copy(order="K") if type(thing) is np.ndarray else thing


def _agree(result: Any, expected: Any) -> bool:
    if isinstance(expected, tuple | list):
        return len(result) == len(expected) and all(map(_agree, result, expected))
    result = np.asarray(untraced(result))
    expected = np.asarray(expected)
    if result.shape != expected.shape:
        return False
    if expected.dtype.kind not in "fc":
        return True
    is_finite = np.isfinite(expected)
    scale = np.abs(expected[is_finite]).max(initial=0)
    tolerance = _AGREEMENT_TOLERANCE * scale * np.finfo(expected.dtype).eps ** 0.5
    return bool(((abs(result - expected) <= tolerance) | ~is_finite).all())


def escape(traced: Any, cause: str, reason: str, *, excused: bool = False) -> None:
    """Record a failure on the tape of this value."""
    tape = tape_of(traced)
    if tape is not None:
        tape.fail(cause, reason, excused=excused)


def escaping_method(convert: Callable, cause: str, reason: str) -> Callable:
    """A method that records a failure, and then applies `convert` to the plain value."""

    def method(traced: Any, *args: Any) -> Any:
        escape(traced, cause, reason)
        return convert(plain_value(traced), *args)

    return method


def missing_attribute(traced: Any, name: str) -> Any:
    """`__getattr__` of a traced value, which gives the attribute of the plain array."""
    if name.startswith("_") or tape_of(traced) is None:
        raise AttributeError(f"'TracedValue' object has no attribute '{name}'")
    attribute = getattr(plain_value(traced), name)
    if name in _LAYOUT_ATTRIBUTES:
        return attribute
    reason = f"autograd has no rule for .{name}"
    if not callable(attribute):
        escape(traced, "error", reason)
        return attribute

    # A method fails only when it is called, since the code may just be asking `hasattr`.
    def method(*args: Any, **kwargs: Any) -> Any:
        escape(traced, "error", reason)
        return attribute(*map(untraced, args), **kwargs)

    return method


def as_array(traced: Any, dtype: Any = None, copy: bool | None = None) -> Any:
    """`__array__` of a traced value: an object array of traced numbers, if the caller takes one."""
    tape = tape_of(traced)
    caller = sys._getframe(1)
    if tape and is_sparse_operator(caller):
        return np.array(None)
    if tape and _sparse_methods_at(caller) == ["dot"]:
        # It only looks at the shape, and then applies `@` to the traced value.
        return np.asarray(plain_value(traced))

    wanted = np.dtype(object if dtype is None else dtype)
    in_scipy = scipy_functions_at(caller)
    if wanted.kind in "fcUS":
        escape(traced, "conversion", TO_NUMBER)
    elif dtype is None and in_scipy and _PURE_PYTHON_IN_SCIPY.isdisjoint(in_scipy):
        escape(traced, "conversion", "SciPy needs plain numbers there", excused=True)
    if tape and wanted.kind == "O":
        tape.require_room_for(traced.size)
    if wanted.kind != "O" or (tape and tape.failure):
        value = plain_value(traced)
        return np.array(value, dtype) if copy else np.asarray(value, dtype)

    if tape:
        tape.has_object_arrays = True
    entries = np.empty(traced.shape, object)
    for index in np.ndindex(traced.shape):
        entries[index] = traced[index] if index else traced
    return entries


def is_sparse_operator(frame: FrameType) -> bool:
    """Whether this frame runs for one of the `_SPARSE_OPERATORS` of a plain sparse matrix."""
    return not _SPARSE_OPERATORS.isdisjoint(_sparse_methods_at(frame))


def _sparse_methods_at(frame: FrameType | None) -> list[str]:
    """The functions of `scipy.sparse` that run in this frame and its direct callers."""
    names = []
    # The `LinearOperator` of `scipy.sparse.linalg` has operators too, but they need numbers.
    while frame and _is_in(frame, "scipy.sparse") and not _is_in(frame, "scipy.sparse.linalg"):
        names.append(frame.f_code.co_name)
        frame = frame.f_back
    return names


def scipy_functions_at(frame: FrameType | None) -> list[str]:
    """SciPy's functions from this frame out to the first caller that is neither NumPy nor SciPy."""
    names = []
    # A call of `isinstance` may pass through `abc`.
    while frame and any(_is_in(frame, package) for package in ("scipy", "numpy", "abc")):
        if _is_in(frame, "scipy"):
            names.append(frame.f_code.co_name)
        frame = frame.f_back
    return names


def _is_in(frame: FrameType, package: str) -> bool:
    return f"{frame.f_globals.get('__name__')}.".startswith(f"{package}.")


def json_default(original: Callable) -> Callable:
    """A `JSONEncoder.default` that writes traced values. An error would leave half a line."""

    def default(encoder: Any, thing: Any) -> Any:
        if type(thing) is not TracedValue:
            return original(encoder, thing)
        escape(thing, "text", TO_TEXT)
        return plain_value(thing)

    return default
