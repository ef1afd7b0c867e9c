"""What the model's code holds in the place of a sparse matrix that depends on x."""

import operator
import sys
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ....core.arrays import Indices
from ....core.code_origin import raise_if_from_a_signal
from ..escapes import is_left_to_the_operand, plain, scipy_functions, sparse_matrix_methods
from ..functions import lift
from ..internals import TAPES, TracedBox, level_of
from ..tape import Borrowed, Tape, original
from .slopes import Slopes

_NO_MATRIX_RULE = "autograd has no rule for np.matrix, which csr_array and its kin never give"
_NO_TENSOR_RULE = "autograd has no rule for more than two axes in sparse arithmetic"
_DESCRIPTIONS = ("shape", "ndim", "dtype", "format", "nnz", "size", "getnnz", "count_nonzero")
_TIDYING = ("sum_duplicates", "sort_indices", "eliminate_zeros", "prune", "check_format")
_SAME_CELLS = "tocsr tocsc tocoo tolil todok todia tobsr asformat astype asfptype copy toarray"
_WITHOUT_RULE = "abs pow round iter bool lt le gt ge eq ne rtruediv repr str"
_STEPS_AN_ACCESS = 3  # SciPy takes as long for one as so many traced steps do


class Proxy(Borrowed):
    """Passes for the `usual` thing. A use that has no rule ends the trace, and goes to that."""

    def __init__(self, usual: Any, slopes: Slopes, tape: Tape) -> None:
        vars(self).update(_usual=usual, _tape=tape, _slopes=slopes)
        tape.lent.append(weakref.ref(self))

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._usual, name)
        if name not in (*_DESCRIPTIONS, *_TIDYING):
            self._escape(f"autograd has no rule for .{name} of a sparse matrix")
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        self._escape(f"it sets .{name} of a sparse matrix")
        setattr(self._usual, name, untraced(value))

    def __reduce_ex__(self, protocol: Any) -> tuple:
        self._escape("it pickles a sparse matrix")
        return list.pop, ([self._usual],)

    def _escape(self, what: str) -> None:
        if len(self._slopes):
            self._tape.fail("sparse", what)


class DenseMatrix(Proxy):
    """An np.matrix, whose operators are not an array's. Nearly every use of it ends the trace.

    It can go back into a sparse matrix, as in `K[np.ix_(i, j)] += block`.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.__getattr__("__array__")(dtype, copy=copy)

    def _escape(self, what: str) -> None:
        # A plain sparse matrix may be asking for its numbers. The next try traces that one too.
        is_for_scipy = bool(scipy_functions(sys._getframe(2)))
        self._tape.fail("conversion" if is_for_scipy else "sparse", _NO_MATRIX_RULE)


class TracedMatrix(Proxy):
    __array_priority__ = 10.1  # SciPy's, so that an array leaves its operators to this

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """SciPy's code asks first what it has got. An operator must not know, or it would go on."""
        names = scipy_functions(sys._getframe(1))
        is_operator = bool(names) and (names[-1] == "dot" or names[-1].endswith(_OPERATOR_NAMES))
        if is_operator and is_open(self._tape):
            return TracedMatrix
        if names and not names[-1].startswith("issp"):
            self._escape(f"autograd has no rule for {names[-1]} of a sparse matrix")
        return type(self._usual)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        names = scipy_functions(sys._getframe(1))
        if is_left_to_the_operand(sparse_matrix_methods(sys._getframe(1))):
            return np.array(None)
        self._escape("it turns a sparse matrix into an array")
        return np.asarray(self._usual.toarray() if names else self._usual, dtype)

    def __getitem__(self, index: Any) -> Any:
        index, tape = untraced(index), self._tape
        tape.most_steps += _STEPS_AN_ACCESS
        result = note_sharing(self._usual[index], self, tape)

        def slopes() -> Slopes:
            if sparse.issparse(result) and np.prod(result.shape) > len(self._slopes):
                return rearranged(lambda matrix: matrix[index], self, tape)
            cells = _cells(self.shape, index).ravel()
            return self._slopes.moved(cells, np.arange(len(cells)))

        return with_slopes(result, slopes, tape, fills=True)

    def __setitem__(self, index: Any, value: Any) -> None:
        index, value, tape = untraced(index), lift(value), self._tape
        tape.most_steps += _STEPS_AN_ACCESS
        tape.refuse_if_shared(_memory(self))
        self._usual[index] = given = untraced(value)

        def slopes() -> Slopes:
            grid = _cells(self.shape, index)
            places = np.arange(np.prod(np.shape(given), dtype=int))
            if places.size != grid.size:
                places = np.broadcast_to(places.reshape(np.shape(given)), grid.shape).ravel()
            cells, last = np.unique(grid.ravel()[::-1], return_index=True)
            written = slopes_of(value, tape).moved(places[::-1][last], cells)
            return Slopes.sum(self._slopes[~np.isin(self._slopes.cells, cells)], written)

        if self.dtype.kind in "fc":
            vars(self)["_slopes"] = attempted(slopes, tape)

    def __neg__(self) -> Any:
        return with_slopes(-self._usual, lambda: self._slopes.scaled(-1.0), self._tape)

    def __deepcopy__(self, memo: dict) -> Any:
        return self.copy()

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *args: Any, **kwargs: Any) -> Any:
        return self._rearranged("transpose", args, kwargs)

    def dot(self, other: Any) -> Any:
        return self @ other if np.ndim(untraced(other)) else self * other

    def multiply(self, other: Any) -> Any:
        other, tape = lift(other), self._tape
        result = self._usual.multiply(untraced(other))
        return with_slopes(result, lambda: _entrywise_product(self, other, result, tape), tape)

    def _rearranged(self, name: str, args: tuple, kwargs: dict) -> Any:
        method, tape = operator.methodcaller(name, *args, **kwargs), self._tape
        result = note_sharing(method(self._usual), self, tape)
        return with_slopes(result, lambda: rearranged(method, self, tape), tape)


def is_open(tape: Tape) -> bool:
    return tape.level in TAPES and tape.failure is None


def untraced(thing: Any) -> Any:
    if type(thing) in (list, tuple):
        return type(thing)(map(untraced, thing))
    return plain(original(thing))


def called(usual: Callable, args: tuple, kwargs: dict) -> Any:
    return usual(*untraced(args), **{name: untraced(value) for name, value in kwargs.items()})


def _memory(thing: Any) -> Any:
    """What holds the numbers of a matrix or an array."""
    thing = untraced(thing)
    if sparse.issparse(thing):
        thing = thing._dict if thing.format == "dok" else thing.data
    return thing if getattr(thing, "base", None) is None else thing.base


def note_sharing(result: Any, given: Any, tape: Tape) -> Any:
    """Returns the result. SciPy copies nothing for `K.T`, `csr_matrix(K)` and others."""
    source = given[0] if type(given) is tuple else given
    if type(source) is not list and (memory := _memory(result)) is _memory(source):
        tape.note_shared(memory)
    return result


def slopes_of(thing: Any, tape: Tape) -> Slopes:
    is_box = type(thing) is TracedBox
    if not (is_box or type(thing) in (TracedMatrix, DenseMatrix)):
        return Slopes.none()
    if (level_of(thing) if is_box else thing._tape.level) != tape.level:
        raise TypeError("it mixes the values of two traces")
    return Slopes.of_box(thing, tape) if is_box else thing._slopes


def attempted(slopes: Callable[[], Slopes], tape: Tape) -> Slopes:
    """The values are SciPy's in any case, so the call goes on."""
    tape.settle_update()
    try:
        return slopes() if is_open(tape) else Slopes.none()
    except Exception as error:
        raise_if_from_a_signal(error)
        tape.fail("sparse", f"{type(error).__name__}: {str(error)[:200]}")
        return Slopes.none()


def with_slopes(result: Any, slopes: Callable[[], Slopes], tape: Tape, fills: bool = False) -> Any:
    """SciPy's result as a traced matrix or a box.

    A constant one stays plain, unless the code `fills` it with traced values later.
    """
    if result.dtype.kind not in "fc":
        return result
    found = attempted(slopes, tape)
    if isinstance(result, np.matrix):
        return DenseMatrix(result, found, tape) if len(found) else result
    if sparse.issparse(result) and result.ndim > 2:
        if len(found):
            tape.fail("sparse", _NO_TENSOR_RULE)
        return result
    if not sparse.issparse(result):
        return found.boxed(result, tape)
    return TracedMatrix(result, found, tape) if len(found) or (fills and is_open(tape)) else result


def rearranged(function: Callable[[Any], Any], given: Any, tape: Tape) -> Slopes:
    """For a function that only moves entries. It is shown their numbers in their place."""
    parts, count = [Slopes.none()], 1

    def numbered(thing: Any) -> Any:
        nonlocal count
        if type(thing) in (list, tuple):
            return type(thing)(map(numbered, thing))
        if thing is None:
            return None
        slopes, usual = slopes_of(thing := lift(thing), tape), untraced(thing)
        cells, places = np.unique(slopes.cells, return_inverse=True)
        parts.append(replace(slopes, cells=count + places))
        numbers, count = count + np.arange(len(cells), dtype=float), count + len(cells)
        if not sparse.issparse(usual):
            dense = np.zeros(np.shape(usual))
            dense.flat[cells] = numbers
            return dense[()]
        kind = sparse.csr_matrix if sparse.isspmatrix(usual) else sparse.csr_array
        return kind((numbers, np.unravel_index(cells, usual.shape)), usual.shape)

    new, old = entries(function(numbered(given)))
    return Slopes.sum(*parts).moved(old.real.astype(int), new)


def entries(matrix: Any) -> tuple[Indices, Any]:
    """The cells and the values of those that it stores."""
    if not sparse.issparse(matrix):
        return (cells := np.flatnonzero(matrix)), np.ravel(np.asarray(matrix))[cells]
    stored = matrix.tocoo()
    return stored.row.astype(int) * matrix.shape[-1] + stored.col, stored.data


def _cells(shape: tuple[int, int], index: Any) -> Indices:
    rows, columns = (np.broadcast_to(each, shape)[index] for each in np.indices(shape, sparse=True))
    return np.asarray(rows * shape[1] + columns)


def _entrywise_product(a: Any, b: Any, result: Any, tape: Tape) -> Slopes:
    def through(varying: Any, constant: Any) -> Slopes:
        slopes, constant = slopes_of(varying, tape), untraced(constant)
        if not len(slopes):
            return slopes
        if not np.ndim(constant):
            return slopes.scaled(constant)
        own_shape = np.shape(untraced(varying))
        if np.shape(constant) != result.shape or own_shape not in ((), result.shape):
            raise TypeError("autograd has no rule for broadcasting with a sparse matrix")
        cells, factors = entries(constant)
        return slopes.moved(cells if own_shape else 0 * cells, cells, factors)

    return Slopes.sum(through(a, b), through(b, a))


def _matrix_product(a: Any, b: Any, tape: Tape) -> Slopes:
    A, B = (x if sparse.issparse(x) else np.asarray(x) for x in untraced((a, b)))
    A, B = A.reshape((1, -1)) if A.ndim == 1 else A, B.reshape((-1, 1)) if B.ndim == 1 else B
    of_a, of_b = slopes_of(a, tape), slopes_of(b, tape)
    if len(of_b):
        of_b = of_b.transposed(B.shape).times(A.T).transposed((B.shape[1], A.shape[0]))
    return Slopes.sum(of_a.times(B) if len(of_a) else of_a, of_b)


def _term(thing: Any, result: Any, tape: Tape) -> Slopes:
    slopes = slopes_of(thing, tape)
    if not len(slopes) or thing.shape == result.shape:
        return slopes
    raise TypeError("autograd has no rule for broadcasting with a sparse matrix")


def operated(name: str, a: Any, b: Any, tape: Tape) -> Any:
    """The result of an operator such as "add", where one operand at least is a sparse matrix."""
    a, b = lift(a), lift(b)
    A, B = untraced((a, b))
    result = getattr(operator, name)(A, B)

    def slopes() -> Slopes:
        if max(np.ndim(A), np.ndim(B)) > 2:
            raise TypeError(_NO_TENSOR_RULE)
        if name in ("add", "sub"):
            sign = 1.0 if name == "add" else -1.0
            return Slopes.sum(_term(a, result, tape), _term(b, result, tape).scaled(sign))
        is_old_style = sparse.isspmatrix(A) or (sparse.isspmatrix(B) and not sparse.issparse(A))
        if name == "matmul" or (name == "mul" and is_old_style and np.ndim(A) and np.ndim(B)):
            return _matrix_product(a, b, tape)
        if name == "mul":
            return _entrywise_product(a, b, result, tape)
        if name == "truediv" and not np.ndim(B):
            return _entrywise_product(a, 1 / b, result, tape)
        raise TypeError(f"autograd has no rule for this form of {name}")

    return with_slopes(result, slopes, tape)


def _add_operator(name: str) -> None:
    def forward(matrix: Any, other: Any) -> Any:
        return operated(name, matrix, other, matrix._tape)

    def in_place(matrix: Any, other: Any) -> Any:
        result, usual = forward(matrix, other), getattr(matrix._usual, f"__i{name}__", None)
        memory = _memory(matrix)
        if usual is None or usual(untraced(other)) is not matrix._usual:
            return result
        matrix._tape.refuse_if_shared(memory)
        vars(matrix)["_slopes"] = attempted(lambda: slopes_of(result, matrix._tape), matrix._tape)
        return matrix

    setattr(TracedMatrix, f"__{name}__", forward)
    setattr(TracedMatrix, f"__r{name}__", lambda matrix, a: operated(name, a, matrix, matrix._tape))
    setattr(TracedMatrix, f"__i{name}__", in_place)


def _with_same_cells(name: str) -> Callable:
    def method(matrix: Any, *args: Any, **kwargs: Any) -> Any:
        if name == "toarray" and (args[1:] or "out" in kwargs):
            matrix._tape.fail("sparse", "autograd has no rule for toarray(out=)")
            return called(matrix._usual.toarray, args, kwargs)
        result = getattr(matrix._usual, name)(*args, **kwargs)
        if result is matrix._usual:
            return matrix
        note_sharing(result, matrix, matrix._tape)
        return with_slopes(result, lambda: matrix._slopes, matrix._tape, fills=True)

    return method


def _without_rule(name: str) -> Callable:
    return lambda matrix, *args: matrix.__getattr__(name)(*untraced(args))


_OPERATORS = ("add", "sub", "mul", "truediv", "matmul")
_OPERATOR_NAMES = tuple(f"{name}__" for name in _OPERATORS)
for _name in _OPERATORS:
    _add_operator(_name)
for _name in _SAME_CELLS.split():
    setattr(TracedMatrix, _name, _with_same_cells(_name))
for _name in _WITHOUT_RULE.split():
    setattr(TracedMatrix, f"__{_name}__", _without_rule(f"__{_name}__"))
for _name in [
    *f"{_WITHOUT_RULE} neg len float getitem setitem".split(),
    *(side + name for side in ("", "r") for name in _OPERATORS),
]:
    setattr(DenseMatrix, f"__{_name}__", _without_rule(f"__{_name}__"))
