"""Linear algebra of NumPy and SciPy, and products with constant sparse matrices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import linalg

from .functions import norm, real
from .internals import getval

_STRUCTURES = {"sym": False, "symmetric": False, "her": True, "hermitian": True, "pos": True}
_STRUCTURES["positive definite"] = True


@primitive
def sparse_product(x: Any, matrix: Any) -> Any:
    """matrix @ x."""
    return matrix @ x


defvjp(sparse_product, lambda y, x, matrix: lambda g: sparse_product(g, matrix.T))


def _transposed(a: Any) -> Any:
    return anp.swapaxes(a, -1, -2)


def _adjoint(a: Any) -> Any:
    return anp.conj(_transposed(a))


def _triangle(a: Any, lower: bool, with_diagonal: bool = True) -> Any:
    mask = np.tri(np.shape(getval(a))[-1], k=with_diagonal - 1)
    return anp.where(mask if lower else mask.T, a, np.zeros_like(getval(a)))


def _mirrored(a: Any, lower: bool, conjugate: bool = True) -> Any:
    """LAPACK reads one triangle of a symmetric matrix, so only that one has a slope."""
    beside = _triangle(a, lower, with_diagonal=False)
    return _triangle(a, lower) + (_adjoint if conjugate else _transposed)(beside)


def _solve(a: Any, b: Any) -> Any:
    """Autograd's rule does not undo broadcasting."""
    shape_a, shape_b = np.shape(getval(a)), np.shape(getval(b))
    if len(shape_b) == 1 or (len(shape_b) == len(shape_a) - 1 and np.__version__ < "2"):
        return _solve(a, anp.expand_dims(b, -1))[..., 0]
    if shape_a[:-2] != shape_b[:-2]:
        zeros = np.zeros((*np.broadcast_shapes(shape_a[:-2], shape_b[:-2]), 1, 1))
        a, b = a + zeros, b + zeros
    return anp.linalg.solve(a, b)


def _scipy_solve(
    a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False, **_: Any
) -> Any:
    a = anp.atleast_2d(a)
    if assume_a in _STRUCTURES:
        a = _mirrored(a, lower, _STRUCTURES[assume_a])
    return _solve(_transposed(a) if transposed else a, b)


def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False, **_: Any
) -> Any:
    a = _triangle(a, lower, not unit_diagonal) + unit_diagonal * np.eye(len(a))
    return _solve(
        _transposed(a) if trans in (1, "T") else _adjoint(a) if trans in (2, "C") else a, b
    )


@primitive
def _lower_factor(a: Any) -> Any:
    return np.linalg.cholesky(a)


def _cholesky_rule(L: Any, g: Any) -> Any:
    """From dL = L half(L^-1 dA L^-H). `half` keeps the lower triangle, with half the diagonal."""
    half = np.tri(L.shape[-1]) - np.eye(L.shape[-1]) / 2
    inverse = anp.linalg.inv(L)
    return _transposed(inverse) @ (half * (_transposed(L) @ g)) @ anp.conj(inverse)


defvjp(_lower_factor, lambda L, a: partial(_cholesky_rule, L))


def _cholesky(a: Any, lower: bool = False, **_: Any) -> Any:
    factor = _lower_factor(_mirrored(a, lower))
    return factor if lower else _adjoint(factor)


def _cho_solve(c_and_lower: Any, b: Any, **_: Any) -> Any:
    factor, lower = c_and_lower
    L = _triangle(factor, True) if lower else _adjoint(_triangle(factor, False))
    return _solve(_adjoint(L), _solve(L, b))


def _eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
    check_finite: bool = True,
    driver: Any = None,
) -> Any:
    """With B = L L^H, the problem A v = w B v becomes an ordinary one for L^-1 A L^-H."""
    reduced = _mirrored(a, lower)
    if b is not None:
        inverse = anp.linalg.inv(_lower_factor(_mirrored(b, lower)))
        reduced = inverse @ reduced @ _adjoint(inverse)
    values, vectors = anp.linalg.eigh(reduced)
    taken = (
        slice(None)
        if subset_by_index is None
        else slice(subset_by_index[0], subset_by_index[1] + 1)
    )
    if eigvals_only:
        return real(values)[..., taken]
    vectors = (vectors if b is None else _adjoint(inverse) @ vectors)[..., taken]
    # Each LAPACK driver has its own signs.
    options = {"lower": lower, "subset_by_index": subset_by_index, "driver": driver}
    usual = linalg.eigh(getval(a), getval(b), **options)[1]
    signs = np.sign((usual.conj() * getval(vectors)).real.sum(axis=-2, keepdims=True))
    return values[..., taken], vectors * signs


def _numpy_cholesky(a: Any, upper: bool = False) -> Any:
    return _cholesky(a, not upper)


def _numpy_eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return anp.linalg.eigh(a, UPLO)[0]


def _of_matrix(rule: Callable, a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return rule(a)


def _norm(a: Any, *args: Any, check_finite: bool = True, **kwargs: Any) -> Any:
    return norm(a, *args, **kwargs)


NUMPY_ALGEBRA: dict[Any, Callable] = {
    np.linalg.solve: _solve,
    np.linalg.cholesky: _numpy_cholesky,
    np.linalg.eigvalsh: _numpy_eigvalsh,
}
SCIPY_ALGEBRA: dict[Any, Callable] = {
    linalg.solve: _scipy_solve,
    linalg.solve_triangular: _solve_triangular,
    linalg.inv: partial(_of_matrix, anp.linalg.inv),
    linalg.det: partial(_of_matrix, anp.linalg.det),
    linalg.norm: _norm,
    linalg.cholesky: _cholesky,
    linalg.cho_factor: lambda a, lower=False, **_: (_cholesky(a, lower), lower),
    linalg.cho_solve: _cho_solve,
    linalg.eigh: _eigh,
    linalg.eigvalsh: partial(_eigh, eigvals_only=True),
}
