"""The ways out of a trace. Each notes why, and lets the code go on with the plain numbers."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from ...core.code_origin import raise_if_from_a_signal
from .internals import TracedBox, getval, value_of
from .tape import Tape, tape_of

_NESTS = {list, tuple, np.ndarray, TracedBox}
_DESCRIPTIONS = ("nbytes", "itemsize", "flags", "strides")
_AGREEMENT = 10  # in roots of the rounding, which a poor condition can magnify so far
_SPARSE_OPERATORS = {"__mul__", "__matmul__", "__truediv__"}
# These work on an array of boxes. The rest of SciPy would raise an error, and so end the call.
_PYTHON_IN_SCIPY = {
    *("trapezoid", "simpson", "cumulative_simpson", "romb", "fixed_quad", "norm", "toeplitz"),
    *("minkowski", "euclidean", "sqeuclidean", "cityblock", "chebyshev", "mahalanobis"),
    *("rosen", "rosen_der", "newton", "convolve", "correlate", "lfilter", "convert_temperature"),
}


def box_in(thing: Any) -> Any:
    """A box of a trace that `thing` is, or holds in nested lists or as an array of objects."""
    kind = type(thing)
    if kind is TracedBox:
        return thing
    if kind not in _NESTS or (kind is np.ndarray and thing.dtype != object):
        return None
    items = thing.ravel() if kind is np.ndarray else thing
    if _NESTS.isdisjoint(map(type, items)):
        return None
    return next((box for item in items if (box := box_in(item)) is not None), None)


def plain(thing: Any) -> Any:
    """`thing`, with plain numbers in the place of its boxes."""
    if box_in(thing) is None:
        return thing
    if type(thing) is TracedBox:
        return value_of(thing)
    if type(thing) is np.ndarray:
        return np.array(plain(thing.tolist()))
    return type(thing)(map(plain, thing))


def attempt(tape: Tape | None, traced: Callable, usual: Callable, args: tuple, kwargs: dict) -> Any:
    """`traced()` if it can be done. Else the `usual` function, on plain numbers."""
    if tape is None:
        return traced()
    what = None
    if tape.failure is None:
        try:
            return traced()
        except Exception as error:
            raise_if_from_a_signal(error)
            if any(callable(arg) and not hasattr(arg, "dtype") for arg in args[:3]):
                raise  # the user's function would be called again
            what = f"{type(error).__name__}: {str(error)[:200]}"
    # An error that plain numbers cause as well is the user's to handle, and spoils no trace.
    result = usual(*map(plain, args), **{name: plain(value) for name, value in kwargs.items()})
    if what:
        tape.fail("error", what)
    return result


def held_to(usual: Callable, rule: Callable, *args: Any, **kwargs: Any) -> Any:
    """The rule's result, if that is the usual function's. A rule may not know every form."""
    result = rule(*args, **kwargs)
    if result is None or any(map(callable, (*args, *kwargs.values()))):  # it would act twice
        return result
    expected = usual(*map(_plain_copy, args), **{k: _plain_copy(v) for k, v in kwargs.items()})
    if not _agree(result, expected):
        raise TypeError(f"autograd has no rule for this form of {usual.__name__}")
    return result


def _plain_copy(thing: Any) -> Any:
    """The function may have leave to overwrite it."""
    thing = plain(thing)
    return thing.copy(order="K") if type(thing) is np.ndarray else thing


def _agree(traced: Any, expected: Any) -> bool:
    if isinstance(expected, tuple | list):
        return len(traced) == len(expected) and all(map(_agree, traced, expected))
    found, expected = np.asarray(plain(traced)), np.asarray(expected)
    if found.shape != expected.shape or expected.dtype.kind not in "fc":
        return found.shape == expected.shape
    allowed = _AGREEMENT * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    allowed *= np.finfo(expected.dtype).eps ** 0.5
    return bool(((abs(found - expected) <= allowed) | ~np.isfinite(expected)).all())


def escape(box: Any, cause: str, what: str, *, excused: bool = False) -> None:
    if (tape := tape_of(box)) is not None:
        tape.fail(cause, what, excused=excused)


def escaping(convert: Callable, cause: str, what: str) -> Callable:
    def method(box: Any, *args: Any) -> Any:
        escape(box, cause, what)
        return convert(getval(box), *args)

    return method


def attribute(box: Any, name: str) -> Any:
    """One that arrays have, and boxes lack."""
    if name.startswith("_") or tape_of(box) is None:
        raise AttributeError(f"'TracedBox' object has no attribute '{name}'")
    found = getattr(getval(box), name)
    if name in _DESCRIPTIONS:
        return found

    def method(*args: Any, **kwargs: Any) -> Any:
        escape(box, "error", f"autograd has no rule for .{name}")
        return found(*map(plain, args), **kwargs)

    if callable(found):
        return method
    escape(box, "error", f"autograd has no rule for .{name}")
    return found


def as_array(box: Any, dtype: Any = None, copy: bool | None = None) -> Any:
    """What NumPy makes of a box: an array of boxes, unless the caller needs numbers."""
    tape, value = tape_of(box), np.asarray(getval(box))
    in_scipy = scipy_functions(sys._getframe(1))
    sparse_methods = sparse_matrix_methods(sys._getframe(1))
    if tape and is_left_to_the_operand(sparse_methods):
        return np.array(None)
    if tape and sparse_methods == ["dot"]:
        return value  # a sparse matrix only looks at its shape, and then multiplies
    wanted = np.dtype(object if dtype is None else dtype)
    if wanted.kind in "fcUS":
        escape(box, "conversion", "it turns a traced value into a plain number")
    elif dtype is None and in_scipy and _PYTHON_IN_SCIPY.isdisjoint(in_scipy):
        escape(box, "conversion", "SciPy needs plain numbers there", excused=True)
    if wanted.kind != "O" or (tape and not tape.has_room_for(value.size)):
        return np.array(value, dtype) if copy else np.asarray(value, dtype)
    cells = np.empty(value.shape, object)
    if tape:
        tape.has_object_arrays = True
    for index in np.ndindex(value.shape):
        cells[index] = box[index] if index else box
    return cells


def is_left_to_the_operand(sparse_methods: list[str]) -> bool:
    """Whether a sparse matrix's operator is asking. It gives way to one that is not an array."""
    return not _SPARSE_OPERATORS.isdisjoint(sparse_methods)


def sparse_matrix_methods(frame: FrameType | None) -> list[str]:
    """Those of sparse matrices that lead directly to this frame, innermost first."""
    names = []
    while frame and (module := f"{frame.f_globals.get('__name__')}.").startswith("scipy.sparse."):
        if module.startswith("scipy.sparse.linalg."):
            break
        names.append(frame.f_code.co_name)
        frame = frame.f_back
    return names


def scipy_functions(frame: FrameType | None) -> list[str]:
    """Those between this frame and the nearest caller outside NumPy and SciPy, innermost first."""
    names = []
    while frame and (package := f"{frame.f_globals.get('__name__')}.").startswith(
        ("numpy.", "scipy.", "abc.")  # the last is how isinstance() asks
    ):
        names += [frame.f_code.co_name] * package.startswith("scipy.")
        frame = frame.f_back
    return names


def json_default(usual: Callable) -> Callable:
    """The `default` method of JSON's encoder, which would raise an error half way along a line."""

    def default(encoder: Any, thing: Any) -> Any:
        if type(thing) is not TracedBox:
            return usual(encoder, thing)
        escape(thing, "text", "it turns a traced value into text")
        return getval(thing)

    return default
