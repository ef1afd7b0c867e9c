"""The rules of SciPy's functions that make sparse matrices, or solve equations with them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import sparse
from scipy.sparse import linalg

from ..functions import lift
from ..internals import new_step, node_of
from ..tape import Tape
from .matrix import (
    Proxy,
    attempted,
    called,
    is_open,
    note_sharing,
    rearranged,
    slopes_of,
    untraced,
    with_slopes,
)
from .slopes import Slopes

_FORMATS = ("coo", "csr", "csc", "lil", "dok", "dia", "bsr")
_REARRANGING = "diags diags_array spdiags bmat block_array block_diag hstack vstack"


def _first(args: tuple, kwargs: dict, *names: str) -> Any:
    return args[0] if args else next(kwargs[name] for name in names if name in kwargs)


def _constructed(usual: Any, args: tuple, kwargs: dict, tape: Tape, fills: bool) -> Any:
    result, given = called(usual, args, kwargs), _first(args, kwargs, "arg1")

    def slopes() -> Slopes:
        if type(given) is not tuple:
            found, shape = slopes_of(lift(given), tape), np.shape(untraced(given))
            if len(found) and result.shape not in (shape, (1, *shape)):
                raise TypeError("autograd has no rule for a shape other than that of the entries")
            return found
        if not len(found := slopes_of(values := lift(given[0]), tape)):
            return found
        if len(given) == 2 and result.format != "dia":  # entries at one place add up
            places = tuple(np.asarray(each, int) for each in untraced(given[1]))
            return replace(found, cells=np.ravel_multi_index(places, result.shape))
        layout = untraced(given[1:])
        return rearranged(lambda numbers: usual((numbers, *layout), result.shape), values, tape)

    return with_slopes(note_sharing(result, given, tape), slopes, tape, fills)


def _rearranging(usual: Any, args: tuple, kwargs: dict, tape: Tape, fills: bool) -> Any:
    names = ("diagonals", "data", "blocks", "mats")
    others = {name: value for name, value in kwargs.items() if name not in (*names, "dtype")}
    given = _first(args, kwargs, *names)
    result = note_sharing(called(usual, args, kwargs), given, tape)

    def slopes() -> Slopes:
        return rearranged(lambda numbers: usual(numbers, *args[1:], **others), given, tape)

    return with_slopes(result, slopes, tape, fills)


@primitive
def _solved(b: Any, factors: Any, dtype: Any, is_transposed: bool) -> Any:
    return factors().solve(np.asarray(b, dtype), "T" if is_transposed else "N")


defvjp(
    _solved, lambda u, b, f, dtype, is_transposed: lambda g: _solved(g, f, dtype, not is_transposed)
)


def _solution(u: Any, of_matrix: Slopes, b: Any, factors: Callable, trans: str, tape: Tape) -> Any:
    """K u = b gives K du = db - dK u. So a gradient takes one solve with the factors of K."""

    def residual() -> Slopes:
        if sparse.issparse(u) or trans != "N":
            raise TypeError("autograd has no rule for this form of a sparse solve")
        return Slopes.sum(slopes_of(lift(b), tape), of_matrix.times(-u.reshape(len(u), -1)))

    if not len(slopes := attempted(residual, tape)):
        return u
    dtype = u.dtype
    parent = node_of(slopes.boxed(np.zeros_like(u), tape))
    return new_step(tape, u, (parent,), lambda g: (_solved(g, factors, dtype, True),))


def _factors_when_needed(matrix: Any, dtype: Any) -> Callable:
    return cache(partial(linalg.splu, sparse.csc_matrix(matrix, dtype=dtype, copy=True)))


def _spsolve(usual: Any, args: tuple, kwargs: dict, tape: Tape, fills: bool) -> Any:
    u, K = called(usual, args, kwargs), _first(args, kwargs, "A")
    of_matrix = attempted(lambda: slopes_of(lift(K), tape), tape)
    b, factors = _first(args[1:], kwargs, "b"), _factors_when_needed(untraced(K), u.dtype)
    return _solution(u, of_matrix, b, factors, "N", tape)


class _Solver(Proxy):
    """What `factorized` returns, and the `solve` of what `splu` does."""

    def __init__(self, usual: Any, slopes: Slopes, factors: Callable, tape: Tape) -> None:
        super().__init__(usual, slopes, tape)
        vars(self)["_factors"] = factors

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        u, b = called(self._usual, args, kwargs), _first(args, kwargs, "rhs", "b")
        trans = args[1] if len(args) > 1 else kwargs.get("trans", "N")
        return _solution(u, self._slopes, b, self._factors, trans, self._tape)


class _Factors(Proxy):
    @property
    def solve(self) -> _Solver:
        usual = self._usual
        return _Solver(usual.solve, self._slopes, lambda: usual, self._tape)


def _factorised(usual: Any, args: tuple, kwargs: dict, tape: Tape, fills: bool) -> Any:
    """Traced even for a constant matrix, since a right side may not be constant."""
    result, K = called(usual, args, kwargs), _first(args, kwargs, "A")
    slopes = attempted(lambda: slopes_of(lift(K), tape), tape)
    if not is_open(tape):
        return result
    if usual is linalg.splu:
        return _Factors(result, slopes, tape)
    if isinstance(getattr(result, "__self__", None), linalg.SuperLU):
        return _Factors(result.__self__, slopes, tape).solve
    return _Solver(result, slopes, _factors_when_needed(untraced(K), K.dtype), tape)  # UMFPACK's


SPARSE_FUNCTIONS: dict[Any, Callable] = {
    **{getattr(sparse, f"{f}_{k}"): _constructed for f in _FORMATS for k in ("matrix", "array")},
    **{getattr(sparse, n): _rearranging for n in _REARRANGING.split()},
    linalg.spsolve: _spsolve,
    linalg.splu: _factorised,
    linalg.factorized: _factorised,
}
