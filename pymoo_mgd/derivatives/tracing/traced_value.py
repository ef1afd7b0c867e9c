"""Gives a traced value the methods and operators of an array, so that plain NumPy code takes it.

Autograd's own class follows NumPy's protocol for ufuncs, but not that for functions. So
`np.column_stack` or `np.dot` would split it into an object array, and the trace would be lost
without an error. `TracedValue` adds that protocol, updates in place, and the conversions of a
number. While a tape is open, autograd makes values of this class. NumPy itself is not changed.
"""

import dis
import math
import operator
import sys
from collections.abc import Callable
from json import JSONEncoder
from types import FrameType
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from . import functions, short_cuts
from .dispatch import array_function, array_ufunc
from .escapes import (
    TO_NUMBER,
    TO_TEXT,
    as_array,
    escape,
    escaping_method,
    json_default,
    missing_attribute,
    traced_or_plain,
)
from .functions import as_operand, as_traced
from .in_place import get_item, overwrite, set_item
from .internals import (
    OPEN_TAPES,
    ArrayBox,
    TracedValue,
    is_traced,
    peek,
    plain_value,
    use_autograds_classes,
    use_own_classes,
)
from .replay import convert
from .sparse_derivative import constant_matrix_times
from .sparse_matrix import TracedMatrix, apply_operator
from .tape import SECOND_NAME, PlainUpdate, Tape, tape_of

_OPERATOR_UFUNCS: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
    "matmul": np.matmul,
}
# The bytecode of `*=` and of `/=`, in whichever version of Python this is.
_SCALING_BYTECODES = {
    bytes([instruction.opcode, instruction.arg or 0])
    for instruction in dis.get_instructions(compile("a *= b; a /= b", "", "exec"))
    if instruction.opname == "BINARY_OP"
}
# Each of these methods is the NumPy function of the same name.
_FUNCTION_METHODS = (
    *("dot", "clip", "cumprod", "take", "repeat", "diagonal", "ravel"),
    *("sum", "prod", "mean", "std", "var", "max", "min"),
)
# NumPy applies a ufunc to an object array by calling the method of that name on each entry.
_UFUNC_METHODS = (
    *("sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "fabs", "conjugate", "conj"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "deg2rad", "rad2deg"),
)

# While a tape is open, this holds the method that JSON's encoder had before.
_SAVED_JSON_DEFAULT: list[Callable] = []


def open_tape(tape: Tape) -> None:
    """Start recording. The caller must hold the lock of `trace.py`."""
    OPEN_TAPES[tape.level] = tape
    use_own_classes()
    if not _SAVED_JSON_DEFAULT:
        _SAVED_JSON_DEFAULT.append(JSONEncoder.default)
        JSONEncoder.default = json_default(JSONEncoder.default)  # type: ignore[method-assign]


def close_tape(tape: Tape) -> None:
    """Undo `open_tape`. It may be called again after an interrupt."""
    OPEN_TAPES.pop(tape.level, None)
    if OPEN_TAPES:
        return
    use_autograds_classes()
    if _SAVED_JSON_DEFAULT:
        JSONEncoder.default = _SAVED_JSON_DEFAULT[0]  # type: ignore[method-assign]
        _SAVED_JSON_DEFAULT.clear()


def _binary_operator(name: str, *, reflected: bool) -> Callable:
    """The method for an operator such as "add", with the traced value second if `reflected`."""
    autograds_method = getattr(ArrayBox, f"__r{name}__" if reflected else f"__{name}__")
    plain_operator = getattr(operator, name)
    ufunc = _OPERATOR_UFUNCS[name]

    def general(traced: Any, other: Any) -> Any:
        tape = tape_of(traced)
        operands = (other, traced) if reflected else (traced, other)
        if tape is None:  # The problem has kept this value, and another thread has met it.
            plain_operands = [plain_value(each) if each is traced else each for each in operands]
            return plain_operator(*plain_operands)
        if sparse.issparse(other):
            if _is_product_with_constant(name, traced, other):
                if reflected:
                    return constant_matrix_times(other, traced)
                return constant_matrix_times(other.T, traced.T).T
            result = apply_operator(name, operands[0], operands[1], tape)
            if reflected and not tape.failure:
                statement = sys._getframe(2)  # The short cut's frame lies between.
                _observe_scaling(other, traced, tape, statement)
            return result
        if not reflected and _has_own_ufuncs(other):
            return traced_or_plain(tape, lambda: ufunc(traced, other), plain_operator, operands, {})
        if tape.failure and tape.has_object_arrays and not traced.ndim:
            # It stays traced, since NumPy's functions fail on plain numbers in an object array.
            return autograds_method(traced, as_operand(other))
        return traced_or_plain(
            tape, lambda: autograds_method(traced, as_operand(other)), plain_operator, operands, {}
        )

    if name == "matmul":
        return general
    return short_cuts.binary_method(ufunc, reflected=reflected, general=general)


def _is_product_with_constant(name: str, traced: Any, matrix: Any) -> bool:
    """Whether this is the matrix product of a plain sparse matrix and a dense vector or matrix."""
    is_matrix_product = name == "matmul" or (name == "mul" and sparse.isspmatrix(matrix))
    is_constant = type(matrix) is not TracedMatrix
    return is_matrix_product and is_constant and matrix.ndim == 2 and traced.ndim in (1, 2)


def _observe_scaling(matrix: Any, factor: Any, tape: Tape, statement: FrameType) -> None:
    """With a traced factor, `matrix *= factor` makes a new matrix, which no second name sees."""
    bytecode = statement.f_code.co_code[statement.f_lasti : statement.f_lasti + 2]
    if bytecode not in _SCALING_BYTECODES:
        return
    if matrix.format != "dok" and PlainUpdate.is_observable(matrix.data):
        tape.pending_update = PlainUpdate(matrix.data, None, statement)
    else:
        escape(factor, "shared", SECOND_NAME, excused=True)


def _has_own_ufuncs(thing: Any) -> bool:
    """Whether it handles ufuncs by itself, as a pandas Series does."""
    handler = getattr(type(thing), "__array_ufunc__", None)
    return handler not in (None, np.ndarray.__array_ufunc__) and not is_traced(thing)


def _in_place_operator(name: str, out_of_place: Callable) -> Callable:
    plain_operator = getattr(operator, f"i{name}")

    def method(traced: Any, other: Any) -> Any:
        is_scalar = type(peek(traced)) is np.float64  # This test is fast, for loops.
        if is_scalar or type(plain_value(traced)) is not np.ndarray:
            return out_of_place(traced, other)
        tape = tape_of(traced)
        if tape is None or (tape.is_finished and not is_traced(other)):
            # A plain call in another thread is adding to a total that the traced call has left.
            plain_operator(plain_value(traced), plain_value(other))
        else:
            overwrite(traced, out_of_place(traced, other))
        return traced

    return method


def _unary_operator(name: str, ufunc: Any) -> Callable:
    autograds_method = getattr(ArrayBox, f"__{name}__")

    def method(traced: Any) -> Any:
        result = short_cuts.apply_unary(ufunc, traced)
        return autograds_method(traced) if result is None else result

    return method


def _comparison(name: str) -> Callable:
    autograds_method = getattr(ArrayBox, f"__{name}__")
    plain_operator = getattr(operator, name)

    def method(traced: Any, other: Any) -> Any:
        result = short_cuts.compare(plain_operator, traced, other)
        return autograds_method(traced, other) if result is None else result

    return method


def _plain_property(name: str) -> property:
    """A property such as `shape`. Autograd's own takes far longer."""
    autograds_getter = getattr(ArrayBox, name).fget

    def getter(traced: Any) -> Any:
        value = peek(traced)
        return getattr(value, name) if hasattr(value, name) else autograds_getter(traced)

    return property(getter)


def _as_method(function: Callable) -> Callable:
    return lambda traced, *args, **kwargs: function(traced, *args, **kwargs)


def _piecewise_constant(conversion: Callable) -> Callable:
    return lambda traced: convert(conversion, traced)


def _round(traced: Any, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return convert(round, traced)
    return functions.around(traced, ndigits)


def _reshape(traced: Any, *shape: Any, **options: Any) -> Any:
    return np.reshape(traced, shape[0] if len(shape) == 1 else shape, **options)


def _transpose(traced: Any, *axes: Any) -> Any:
    if not axes:
        return np.transpose(traced, None)
    return np.transpose(traced, axes[0] if len(axes) == 1 else axes)


def _item(traced: Any, *index: Any) -> Any:
    """A traced number, which turns into a `float` if the problem keeps it."""
    tape = tape_of(traced)
    if tape and tape.failure:
        return np.asarray(plain_value(traced)).item(*index)
    if traced.ndim:
        position = np.arange(traced.size).reshape(traced.shape).item(*index)
        number = anp.ravel(traced)[position]
    else:
        number = short_cuts.apply_unary(np.positive, traced)
        if number is None:
            number = anp.ravel(traced)[0]
    number._is_python_float = True
    return number


def _tolist(traced: Any) -> Any:
    return [row.tolist() for row in traced] if traced.ndim else traced.item()


def _reduce_ex(value: Any, protocol: int) -> Any:
    return value.__reduce_ex__(protocol)


def _operators() -> dict[str, Callable]:
    methods: dict[str, Callable] = {
        "__pos__": functions.copy,
        "__neg__": _unary_operator("neg", np.negative),
        "__abs__": _unary_operator("abs", np.absolute),
        "__floordiv__": functions.floor_divide,
        "__rfloordiv__": lambda traced, other: functions.floor_divide(other, traced),
        "__ifloordiv__": _in_place_operator("floordiv", operator.floordiv),
        "__imod__": _in_place_operator("mod", operator.mod),
    }
    for name in _OPERATOR_UFUNCS:
        forward = _binary_operator(name, reflected=False)
        methods[f"__{name}__"] = forward
        methods[f"__r{name}__"] = _binary_operator(name, reflected=True)
        methods[f"__i{name}__"] = _in_place_operator(name, forward)
    for name in ("lt", "le", "gt", "ge", "eq", "ne"):
        methods[f"__{name}__"] = _comparison(name)
    return methods


_MEMBERS: dict[str, Any] = {
    # NumPy's protocols.
    "__array__": as_array,
    "__array_function__": array_function,
    "__array_ufunc__": array_ufunc,
    # Operators and indexing.
    **_operators(),
    "__getitem__": get_item,
    "__setitem__": lambda traced, index, value: set_item(traced, index, as_traced(value)),
    # Conversions that lose the derivative, and so end the trace.
    "__float__": escaping_method(float, "conversion", TO_NUMBER),
    "__complex__": escaping_method(complex, "conversion", TO_NUMBER),
    "__str__": escaping_method(str, "text", TO_TEXT),
    "__repr__": escaping_method(repr, "text", TO_TEXT),
    "__format__": escaping_method(format, "text", TO_TEXT),
    "__reduce_ex__": escaping_method(_reduce_ex, "text", "it pickles x"),
    # Conversions that lose nothing.
    "__len__": lambda traced: len(peek(traced)),
    "__bool__": _piecewise_constant(bool),
    "__int__": _piecewise_constant(int),
    "__floor__": _piecewise_constant(math.floor),
    "__ceil__": _piecewise_constant(math.ceil),
    "__trunc__": _piecewise_constant(math.trunc),
    "__round__": _round,
    "__copy__": functions.copy,
    "__deepcopy__": lambda traced, memo: functions.copy(traced),
    # The attributes and methods of an array.
    **{name: _plain_property(name) for name in ("shape", "ndim", "size", "dtype")},
    "real": property(functions.real),
    "imag": property(functions.imag),
    "copy": lambda traced, order="C": functions.copy(traced, order),
    "astype": functions.astype,
    "flatten": functions.flatten,
    "round": functions.around,
    "reshape": _reshape,
    "transpose": _transpose,
    "fill": lambda traced, value: set_item(traced, ..., value),
    "sort": lambda traced, axis=-1: set_item(traced, ..., np.sort(traced, axis)),
    "item": _item,
    "tolist": _tolist,
    **{name: _as_method(getattr(np, name)) for name in _FUNCTION_METHODS},
    **{name: getattr(anp, name) for name in _UFUNC_METHODS},
    "__getattr__": missing_attribute,
}
# The class is defined in `internals.py`, since the modules that implement these members need it.
for _name, _member in _MEMBERS.items():
    setattr(TracedValue, _name, _member)
