"""Traced versions of SciPy's functions that make sparse matrices, or solve equations with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import sparse
from scipy.sparse import linalg

from .functions import as_traced
from .internals import new_step, node_of
from .sparse_derivative import SparseDerivative
from .sparse_matrix import (
    SparseProxy,
    call_unwrapped,
    derivative_of,
    derivative_of_rearranging,
    note_shared_memory,
    try_derivative,
    unwrapped,
    with_derivative,
)
from .tape import Tape

_CONSTRUCTORS = [
    getattr(sparse, f"{format}_{kind}")
    for format in ("coo", "csr", "csc", "lil", "dok", "dia", "bsr")
    for kind in ("matrix", "array")
]
# These only place the entries of their first argument, which has one of the following names.
_ASSEMBLERS = [
    *(sparse.diags, sparse.diags_array, sparse.spdiags),
    *(sparse.bmat, sparse.block_array, sparse.block_diag, sparse.hstack, sparse.vstack),
]
_NAMES_OF_ENTRIES = ("diagonals", "data", "blocks", "mats")


@dataclass
class SparseCall:
    """A call of one of SciPy's functions, whose arguments may be traced.

    Attributes:
        traces_new_arrays: Whether a constant matrix is traced too, since it may be filled later.
    """

    function: Any
    args: tuple
    kwargs: dict
    tape: Tape
    traces_new_arrays: bool = False

    def plain_result(self) -> Any:
        return call_unwrapped(self.function, self.args, self.kwargs)

    def argument(self, position: int, *names: str) -> Any:
        """The argument at this position, or under one of these names. None if it is left out."""
        if position < len(self.args):
            return self.args[position]
        return next((self.kwargs[name] for name in names if name in self.kwargs), None)


def _construct(call: SparseCall) -> Any:
    result = call.plain_result()
    given = call.argument(0, "arg1")
    note_shared_memory(result, given, call.tape)
    of_form = _derivative_from_tuple if type(given) is tuple else _derivative_from_matrix
    derivative = partial(of_form, given, result, call.tape)
    return with_derivative(result, derivative, call.tape, may_be_filled=call.traces_new_arrays)


def _derivative_from_matrix(given: Any, result: Any, tape: Tape) -> SparseDerivative:
    """For a constructor that is given a dense or a sparse matrix."""
    derivative = derivative_of(as_traced(given), tape)
    shape = np.shape(unwrapped(given))
    if derivative.n_terms and result.shape not in (shape, (1, *shape)):
        raise TypeError("autograd has no rule for a shape other than that of the entries")
    return derivative


def _derivative_from_tuple(given: tuple, result: Any, tape: Tape) -> SparseDerivative:
    """For a shape, (values, (rows, columns)), (values, offsets) or (values, indices, indptr)."""
    values = as_traced(given[0])
    derivative = derivative_of(values, tape)
    if not derivative.n_terms:
        return derivative
    if len(given) == 2 and result.format != "dia":
        # Values at one position add up, so labels could not follow them.
        coordinates = tuple(np.asarray(axis, int) for axis in unwrapped(given[1]))
        return replace(derivative, positions=np.ravel_multi_index(coordinates, result.shape))
    structure = unwrapped(given[1:])
    return derivative_of_rearranging(
        lambda labels: type(result)((labels, *structure), result.shape), values, tape
    )


def _assemble(call: SparseCall) -> Any:
    result = call.plain_result()
    entries = call.argument(0, *_NAMES_OF_ENTRIES)
    note_shared_memory(result, entries, call.tape)
    # The labels need their own type, whatever that of the entries is.
    left_out = (*_NAMES_OF_ENTRIES, "dtype")
    options = {name: value for name, value in call.kwargs.items() if name not in left_out}

    def assemble_labels(labels: Any) -> Any:
        return call.function(labels, *call.args[1:], **options)

    derivative = partial(derivative_of_rearranging, assemble_labels, entries, call.tape)
    return with_derivative(result, derivative, call.tape, may_be_filled=call.traces_new_arrays)


@primitive
def _solve_with_factors(b: Any, get_factors: Callable, dtype: Any, transposed: bool) -> Any:
    return get_factors().solve(np.asarray(b, dtype), "T" if transposed else "N")


defvjp(
    _solve_with_factors,
    lambda u, b, get_factors, dtype, transposed: (
        lambda g: _solve_with_factors(g, get_factors, dtype, not transposed)
    ),
)


def _traced_solution(
    u: Any, of_matrix: SparseDerivative, b: Any, get_factors: Callable, tape: Tape
) -> Any:
    """The solution u of K u = b as a traced value, by the adjoint method.

    Differentiating gives K du = db - dK u. So the gradient of that right side is the solution of
    K' v = g, and one factorisation of K serves the gradients of all outputs.
    """

    def of_right_side() -> SparseDerivative:
        if sparse.issparse(u):
            raise TypeError("autograd has no rule for a sparse solution")
        of_b = derivative_of(as_traced(b), tape)
        return SparseDerivative.sum(of_b, of_matrix.times(-u.reshape(len(u), -1)))

    derivative = try_derivative(of_right_side, tape)
    if not derivative.n_terms:
        return u
    right_side = node_of(derivative.record(np.zeros_like(u), tape))
    dtype = u.dtype

    def rule(g: Any) -> tuple:
        return (_solve_with_factors(g, get_factors, dtype, True),)

    return new_step(tape, u, (right_side,), rule)


def _lazy_factors(matrix: Any, dtype: Any) -> Callable:
    """A function that factorises the matrix as it is now, when it is first called."""
    return cache(partial(linalg.splu, sparse.csc_matrix(matrix, dtype=dtype, copy=True)))


def _derivative_of_matrix(K: Any, tape: Tape) -> SparseDerivative:
    return try_derivative(lambda: derivative_of(as_traced(K), tape), tape)


def _spsolve(call: SparseCall) -> Any:
    u = call.plain_result()
    K = call.argument(0, "A")
    b = call.argument(1, "b")
    of_matrix = _derivative_of_matrix(K, call.tape)
    return _traced_solution(u, of_matrix, b, _lazy_factors(unwrapped(K), u.dtype), call.tape)


class _SolveProxy(SparseProxy):
    """The function that `factorized` returns, or the method `solve` of `splu`'s factors."""

    def __init__(
        self, original: Any, derivative: SparseDerivative, get_factors: Callable, tape: Tape
    ) -> None:
        super().__init__(original, derivative, tape)
        vars(self)["_get_factors"] = get_factors

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        tape = self._tape
        call = SparseCall(self._original, args, kwargs, tape)
        u = call.plain_result()
        if call.argument(1, "trans") not in (None, "N") and tape.is_recording:
            tape.fail("sparse", "autograd has no rule for a transposed sparse solve")
        b = call.argument(0, "rhs", "b")
        return _traced_solution(u, self._derivative, b, self._get_factors, tape)


class _FactorsProxy(SparseProxy):
    """The factors that `splu` returns."""

    @property
    def solve(self) -> _SolveProxy:
        factors = self._original
        return _SolveProxy(factors.solve, self._derivative, lambda: factors, self._tape)


def _factorise(call: SparseCall) -> Any:
    """`splu` or `factorized`. Even a constant matrix gets a proxy, for a traced right side."""
    tape = call.tape
    result = call.plain_result()
    K = call.argument(0, "A")
    derivative = _derivative_of_matrix(K, tape)
    if not tape.is_recording:
        return result
    if call.function is linalg.splu:
        return _FactorsProxy(result, derivative, tape)
    if isinstance(getattr(result, "__self__", None), linalg.SuperLU):
        return _FactorsProxy(result.__self__, derivative, tape).solve
    # If scikit-umfpack is installed, `factorized` keeps its factors out of reach.
    return _SolveProxy(result, derivative, _lazy_factors(unwrapped(K), K.dtype), tape)


SPARSE_FUNCTIONS: dict[Any, Callable[[SparseCall], Any]] = {
    **dict.fromkeys(_CONSTRUCTORS, _construct),
    **dict.fromkeys(_ASSEMBLERS, _assemble),
    linalg.spsolve: _spsolve,
    linalg.splu: _factorise,
    linalg.factorized: _factorise,
}
