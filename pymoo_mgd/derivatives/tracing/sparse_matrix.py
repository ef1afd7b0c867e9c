"""The proxy for a sparse matrix that depends on x, with its sums, products, slices and writes.

Each operation lets SciPy compute the result from plain operands, and then works out the result's
`SparseDerivative`. If it cannot, the trace fails and the code goes on with SciPy's result.
"""

import operator
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Indices
from ...core.code_origin import raise_if_from_a_signal
from .culprit import summary_of
from .escapes import is_sparse_operator, scipy_functions_at, untraced
from .functions import as_traced
from .internals import TracedValue, level_of
from .sparse_derivative import SparseDerivative
from .tape import Proxy, Tape, base_of, original_of, reduce_to

_NO_MATRIX_RULE = "autograd has no rule for np.matrix, which csr_array and its kin never give"
_NO_TENSOR_RULE = "autograd has no rule for more than two axes in sparse arithmetic"
_NO_BROADCAST_RULE = "autograd has no rule for broadcasting with a sparse matrix"

# These attributes neither show the values of a matrix nor change them.
_HARMLESS_ATTRIBUTES = (
    *("shape", "ndim", "dtype", "format", "nnz", "size", "getnnz", "count_nonzero"),
    *("sum_duplicates", "sort_indices", "eliminate_zeros", "prune", "check_format"),
)
# These methods return the same entries in another format or type.
_CONVERSIONS = (
    *("tocsr", "tocsc", "tocoo", "tolil", "todok", "todia", "tobsr", "toarray"),
    *("asformat", "astype", "asfptype", "copy"),
)
_OPERATORS = ("add", "sub", "mul", "truediv", "matmul")
_OPERATOR_ENDINGS = tuple(f"{name}__" for name in _OPERATORS)
_SPECIAL_METHODS_WITHOUT_RULE = (
    *("abs", "pow", "round", "iter", "bool", "repr", "str"),
    *("lt", "le", "gt", "ge", "eq", "ne"),
)
# SciPy takes as long to index a matrix as this many traced steps do. A plain call takes that time
# too, so each access raises the tape's limit.
_STEPS_PER_ACCESS = 3


class SparseProxy(Proxy):
    """One of SciPy's objects, and the derivative of its matrix. Any use without a rule fails."""

    _derivative: SparseDerivative

    def __init__(self, original: Any, derivative: SparseDerivative, tape: Tape) -> None:
        super().__init__(original, tape)
        self._set_derivative(derivative)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._original, name)
        if name not in _HARMLESS_ATTRIBUTES:
            self._escape(f"autograd has no rule for .{name} of a sparse matrix")
        return attribute

    def __setattr__(self, name: str, value: Any) -> None:
        self._escape(f"it sets .{name} of a sparse matrix")
        setattr(self._original, name, unwrapped(value))

    def __reduce_ex__(self, protocol: Any) -> tuple:
        self._escape("it pickles a sparse matrix")
        return reduce_to(self._original)

    def _set_derivative(self, derivative: SparseDerivative) -> None:
        vars(self)["_derivative"] = derivative

    def _escape(self, reason: str) -> None:
        if self._derivative.n_terms:
            self._tape.fail("sparse", reason)


class DenseMatrixProxy(SparseProxy):
    """An `np.matrix`, whose operators differ from an array's. Nearly every use ends the trace.

    It can be written back into a sparse matrix, as in `K[np.ix_(i, j)] += block`.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.__getattr__("__array__")(dtype, copy=copy)

    def _escape(self, reason: str) -> None:
        # If SciPy asks for the numbers, they are being written into a plain sparse matrix. The
        # cause "conversion" leads to a second attempt, in which that matrix is traced too.
        is_asked_by_scipy = bool(scipy_functions_at(sys._getframe(2)))
        self._tape.fail("conversion" if is_asked_by_scipy else "sparse", _NO_MATRIX_RULE)


class TracedMatrix(SparseProxy):
    """A sparse matrix that depends on x. The end of this module adds more of its methods."""

    __array_priority__ = 10.1  # This is SciPy's, and makes an array leave its operators to us.

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """SciPy's class, so that `isinstance` and `issparse` answer as in a plain call.

        The operator of a plain sparse matrix gets the true class, and so leaves the operation to
        this one. Any other function of SciPy's would go on to read the plain numbers.
        """
        in_scipy = scipy_functions_at(sys._getframe(1))
        if in_scipy:
            called = in_scipy[-1]
            is_operator = called == "dot" or called.endswith(_OPERATOR_ENDINGS)
            if is_operator and self._tape.is_recording:
                return TracedMatrix
            if not called.startswith(("issparse", "isspmatrix")):
                self._escape(f"autograd has no rule for {called} of a sparse matrix")
        return type(self._original)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        caller = sys._getframe(1)
        if is_sparse_operator(caller):
            return np.array(None)
        self._escape("it turns a sparse matrix into an array")
        if scipy_functions_at(caller):
            return np.asarray(self._original.toarray(), dtype)
        return np.asarray(self._original, dtype)

    def __getitem__(self, index: Any) -> Any:
        tape = self._tape
        tape.max_steps += _STEPS_PER_ACCESS
        index = unwrapped(index)
        result = self._original[index]
        note_shared_memory(result, self, tape)

        def derivative() -> SparseDerivative:
            if sparse.issparse(result) and np.prod(result.shape) > self._derivative.n_terms:
                # A list of all the positions in a large slice would be dense.
                return derivative_of_rearranging(lambda matrix: matrix[index], self, tape)
            positions = _positions_at(index, self.shape).ravel()
            return self._derivative.moved(positions, np.arange(len(positions)))

        return with_derivative(result, derivative, tape, may_be_filled=True)

    def __setitem__(self, index: Any, value: Any) -> None:
        tape = self._tape
        tape.max_steps += _STEPS_PER_ACCESS
        index = unwrapped(index)
        value = as_traced(value)
        tape.fail_if_shared_with_sparse(_memory_of(self))
        self._original[index] = unwrapped(value)
        if self.dtype.kind in "fc":
            self._set_derivative(try_derivative(lambda: self._after_write(index, value), tape))

    def _after_write(self, index: Any, value: Any) -> SparseDerivative:
        """The derivative of the matrix after `self[index] = value`."""
        targets = _positions_at(index, self.shape)
        value_shape = np.shape(unwrapped(value))
        sources = np.arange(np.prod(value_shape, dtype=int))
        if sources.size != targets.size:
            sources = np.broadcast_to(sources.reshape(value_shape), targets.shape).ravel()
        # Of several values for one position, the last counts.
        positions, from_the_end = np.unique(targets.ravel()[::-1], return_index=True)
        written = derivative_of(value, self._tape).moved(sources[::-1][from_the_end], positions)
        untouched = self._derivative.select(~np.isin(self._derivative.positions, positions))
        return SparseDerivative.sum(untouched, written)

    def __neg__(self) -> Any:
        return with_derivative(-self._original, lambda: self._derivative.scaled(-1.0), self._tape)

    def __deepcopy__(self, memo: dict) -> Any:
        return self.copy()

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *args: Any, **kwargs: Any) -> Any:
        tape = self._tape
        method = operator.methodcaller("transpose", *args, **kwargs)
        result = method(self._original)
        note_shared_memory(result, self, tape)
        return with_derivative(result, lambda: derivative_of_rearranging(method, self, tape), tape)

    def dot(self, other: Any) -> Any:
        return self @ other if np.ndim(unwrapped(other)) else self * other

    def multiply(self, other: Any) -> Any:
        tape = self._tape
        other = as_traced(other)
        result = self._original.multiply(unwrapped(other))
        return with_derivative(
            result, lambda: _of_elementwise_product(self, other, result.shape, tape), tape
        )


def unwrapped(thing: Any) -> Any:
    """`thing`, with plain objects in the place of all its proxies and traced values."""
    if type(thing) in (list, tuple):
        return type(thing)(map(unwrapped, thing))
    return untraced(original_of(thing))


def call_unwrapped(function: Callable, args: tuple, kwargs: dict) -> Any:
    plain_kwargs = {name: unwrapped(value) for name, value in kwargs.items()}
    return function(*unwrapped(args), **plain_kwargs)


def _memory_of(thing: Any) -> Any:
    """The object that holds the numbers of a sparse matrix or an array."""
    thing = unwrapped(thing)
    if sparse.issparse(thing):
        thing = thing._dict if thing.format == "dok" else thing.data
    return base_of(thing)


def note_shared_memory(result: Any, argument: Any, tape: Tape) -> None:
    """SciPy copies nothing for `K.T`, `csr_matrix(K)`, `coo_matrix((values, ij))` and others."""
    source = argument[0] if type(argument) is tuple else argument
    if type(source) is not list and _memory_of(result) is _memory_of(source):
        tape.note_shared_with_sparse(_memory_of(result))


def derivative_of(operand: Any, tape: Tape) -> SparseDerivative:
    """The derivative of a traced value, of a proxy for a matrix, or of a constant."""
    if type(operand) is TracedValue:
        _require_level(level_of(operand), tape)
        return SparseDerivative.of_traced(operand, tape)
    if type(operand) in (TracedMatrix, DenseMatrixProxy):
        _require_level(operand._tape.level, tape)
        return operand._derivative
    return SparseDerivative.zero()


def _require_level(level: float, tape: Tape) -> None:
    if level != tape.level:
        raise TypeError("it mixes the values of two traces")


def try_derivative(compute: Callable[[], SparseDerivative], tape: Tape) -> SparseDerivative:
    """`compute()`, or zero if the tape has failed. An error only makes the tape fail."""
    tape.resolve_pending_update()
    if tape.is_recording:
        try:
            return compute()
        except Exception as error:
            raise_if_from_a_signal(error)
            tape.fail("sparse", summary_of(error))
    return SparseDerivative.zero()


def with_derivative(
    result: Any, compute: Callable[[], SparseDerivative], tape: Tape, *, may_be_filled: bool = False
) -> Any:
    """SciPy's `result` as a proxy or a traced value, with the derivative that `compute` gives.

    A constant matrix stays plain, unless it `may_be_filled` with traced values later.
    """
    if result.dtype.kind not in "fc":
        return result
    derivative = try_derivative(compute, tape)
    is_constant = not derivative.n_terms
    if isinstance(result, np.matrix):
        return result if is_constant else DenseMatrixProxy(result, derivative, tape)
    if not sparse.issparse(result):
        return derivative.record(result, tape)
    if result.ndim > 2:
        if not is_constant:
            tape.fail("sparse", _NO_TENSOR_RULE)
        return result
    if is_constant and not (may_be_filled and tape.is_recording):
        return result
    return TracedMatrix(result, derivative, tape)


def derivative_of_rearranging(
    function: Callable[[Any], Any], argument: Any, tape: Tape
) -> SparseDerivative:
    """The derivative of `function(argument)`, for a function that only moves entries.

    Each entry that has a derivative gets a label from 1 on, and the function is called on matrices
    of these labels. Its result shows where each entry has gone.
    """
    by_label = []
    next_label = 1

    def labelled(operand: Any) -> Any:
        nonlocal next_label
        if type(operand) in (list, tuple):
            return type(operand)(map(labelled, operand))
        if operand is None:  # It is an empty block of `bmat`.
            return None
        operand = as_traced(operand)
        derivative = derivative_of(operand, tape)
        positions, ranks = np.unique(derivative.positions, return_inverse=True)
        by_label.append(replace(derivative, positions=next_label + ranks))
        labels = next_label + np.arange(len(positions), dtype=float)
        next_label += len(positions)
        return _matrix_like(unwrapped(operand), positions, labels)

    positions, labels = _stored_entries(function(labelled(argument)))
    return SparseDerivative.sum(*by_label).moved(labels.real.astype(int), positions)


def _matrix_like(template: Any, positions: Indices, values: Any) -> Any:
    """A matrix or array of the template's kind and shape, which holds only these values."""
    if not sparse.issparse(template):
        dense = np.zeros(np.shape(template))
        dense.flat[positions] = values
        return dense[()]
    kind = sparse.csr_matrix if sparse.isspmatrix(template) else sparse.csr_array
    return kind((values, np.unravel_index(positions, template.shape)), template.shape)


def _stored_entries(matrix: Any) -> tuple[Indices, Any]:
    """The positions and values of a sparse matrix's stored entries, or an array's nonzero ones."""
    if not sparse.issparse(matrix):
        positions = np.flatnonzero(matrix)
        return positions, np.ravel(np.asarray(matrix))[positions]
    stored = matrix.tocoo()
    return stored.row.astype(int) * matrix.shape[-1] + stored.col, stored.data


def _positions_at(index: Any, shape: tuple[int, int]) -> Indices:
    """The positions that an index selects from a matrix of this shape."""
    rows, columns = (np.broadcast_to(axis, shape)[index] for axis in np.indices(shape, sparse=True))
    return np.asarray(rows * shape[1] + columns)


def apply_operator(name: str, a: Any, b: Any, tape: Tape) -> Any:
    """Apply an operator such as "add" to two operands, of which one at least is sparse."""
    a = as_traced(a)
    b = as_traced(b)
    A, B = unwrapped((a, b))
    result = getattr(operator, name)(A, B)

    def derivative() -> SparseDerivative:
        if max(np.ndim(A), np.ndim(B)) > 2:
            raise TypeError(_NO_TENSOR_RULE)
        if name in ("add", "sub"):
            of_a = _of_summand(a, result.shape, tape)
            of_b = _of_summand(b, result.shape, tape)
            return SparseDerivative.sum(of_a, of_b if name == "add" else of_b.scaled(-1.0))
        if name == "matmul" or (name == "mul" and _is_star_a_matrix_product(A, B)):
            return _of_matrix_product(a, b, tape)
        if name == "mul":
            return _of_elementwise_product(a, b, result.shape, tape)
        if name == "truediv" and not np.ndim(B):
            return _of_elementwise_product(a, 1 / b, result.shape, tape)
        raise TypeError(f"autograd has no rule for this form of {name}")

    return with_derivative(result, derivative, tape)


def _is_star_a_matrix_product(A: Any, B: Any) -> bool:
    """`*` is the matrix product for `csr_matrix` and its kin, and elementwise for `csr_array`."""
    deciding = A if sparse.issparse(A) else B
    return sparse.isspmatrix(deciding) and np.ndim(A) > 0 and np.ndim(B) > 0


def _of_summand(summand: Any, shape: tuple, tape: Tape) -> SparseDerivative:
    derivative = derivative_of(summand, tape)
    if derivative.n_terms and summand.shape != shape:
        raise TypeError(_NO_BROADCAST_RULE)
    return derivative


def _of_elementwise_product(a: Any, b: Any, shape: tuple, tape: Tape) -> SparseDerivative:
    """d(a b) = da b + a db, where each factor is a scalar or has the product's shape."""

    def through(factor: Any, other: Any) -> SparseDerivative:
        derivative = derivative_of(factor, tape)
        other = unwrapped(other)
        if not derivative.n_terms:
            return derivative
        if not np.ndim(other):
            return derivative.scaled(other)
        if np.shape(other) != shape or factor.shape not in ((), shape):
            raise TypeError(_NO_BROADCAST_RULE)
        positions, values = _stored_entries(other)
        positions_in_factor = positions if factor.shape else np.zeros_like(positions)
        return derivative.moved(positions_in_factor, positions, values)

    return SparseDerivative.sum(through(a, b), through(b, a))


def _of_matrix_product(a: Any, b: Any, tape: Tape) -> SparseDerivative:
    """d(A B) = dA B + (dB' A')'. A vector counts as a row on the left and a column on the right."""
    A, B = (each if sparse.issparse(each) else np.asarray(each) for each in unwrapped((a, b)))
    if A.ndim == 1:
        A = A.reshape((1, -1))
    if B.ndim == 1:
        B = B.reshape((-1, 1))
    through_a = derivative_of(a, tape)
    through_b = derivative_of(b, tape)
    if through_a.n_terms:
        through_a = through_a.times(B)
    if through_b.n_terms:
        of_transposed_product = through_b.transposed(B.shape).times(A.T)
        through_b = of_transposed_product.transposed((B.shape[1], A.shape[0]))
    return SparseDerivative.sum(through_a, through_b)


def _operator_method(name: str, *, reflected: bool) -> Callable:
    if reflected:
        return lambda matrix, other: apply_operator(name, other, matrix, matrix._tape)
    return lambda matrix, other: apply_operator(name, matrix, other, matrix._tape)


def _in_place_method(name: str) -> Callable:
    """The operator works in place exactly where SciPy's does, which depends on the format."""

    def method(matrix: Any, other: Any) -> Any:
        tape = matrix._tape
        result = apply_operator(name, matrix, other, tape)
        memory = _memory_of(matrix)
        scipys_method = getattr(matrix._original, f"__i{name}__", None)
        if scipys_method is None or scipys_method(unwrapped(other)) is not matrix._original:
            return result
        tape.fail_if_shared_with_sparse(memory)
        matrix._set_derivative(try_derivative(lambda: derivative_of(result, tape), tape))
        return matrix

    return method


def _conversion_method(name: str) -> Callable:
    def method(matrix: Any, *args: Any, **kwargs: Any) -> Any:
        tape = matrix._tape
        if name == "toarray" and (len(args) > 1 or "out" in kwargs):
            tape.fail("sparse", "autograd has no rule for toarray(out=)")
            return call_unwrapped(matrix._original.toarray, args, kwargs)
        result = getattr(matrix._original, name)(*args, **kwargs)
        if result is matrix._original:
            return matrix
        note_shared_memory(result, matrix, tape)
        return with_derivative(result, lambda: matrix._derivative, tape, may_be_filled=True)

    return method


def _method_without_rule(name: str) -> Callable:
    """Python looks special methods up on the class, so `__getattr__` alone would miss them."""
    return lambda matrix, *args: matrix.__getattr__(name)(*unwrapped(args))


def _add_methods() -> None:
    for name in _CONVERSIONS:
        setattr(TracedMatrix, name, _conversion_method(name))
    for name in _OPERATORS:
        setattr(TracedMatrix, f"__{name}__", _operator_method(name, reflected=False))
        setattr(TracedMatrix, f"__r{name}__", _operator_method(name, reflected=True))
        setattr(TracedMatrix, f"__i{name}__", _in_place_method(name))
    for name in (*_SPECIAL_METHODS_WITHOUT_RULE, "rtruediv"):
        setattr(TracedMatrix, f"__{name}__", _method_without_rule(f"__{name}__"))

    reflected = [f"r{name}" for name in _OPERATORS]
    others = ["neg", "len", "float", "getitem", "setitem"]
    for name in (*_SPECIAL_METHODS_WITHOUT_RULE, *_OPERATORS, *reflected, *others):
        setattr(DenseMatrixProxy, f"__{name}__", _method_without_rule(f"__{name}__"))


_add_methods()
