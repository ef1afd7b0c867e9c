"""Traced versions of the dense linear algebra of NumPy and SciPy.

LAPACK reads only a part of a symmetric, triangular or banded matrix, so only that part has a
derivative. Each function here first builds the matrix that LAPACK sees, and then solves with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import linalg

from .functions import is_complex, norm, real, shape_of, without_rule
from .internals import plain_value, unpack

# The values of `assume_a` in `scipy.linalg.solve`. A band is its first and its last diagonal.
_SYMMETRIC = ("sym", "symmetric")
_HERMITIAN = ("her", "hermitian", "pos", "positive definite")
_BANDS = {
    "diagonal": (0, 0),
    "tridiagonal": (-1, 1),
    "upper triangular": (0, np.inf),
    "lower triangular": (-np.inf, 0),
}


def _transpose(a: Any) -> Any:
    return anp.swapaxes(a, -1, -2)


def _adjoint(a: Any) -> Any:
    return anp.conj(_transpose(a))


def _triangle(a: Any, lower: bool, with_diagonal: bool = True) -> Any:
    below = np.tri(shape_of(a)[-1], k=0 if with_diagonal else -1)
    return anp.where(below if lower else below.T, a, np.zeros_like(plain_value(a)))


def _symmetric_from(a: Any, lower: bool) -> Any:
    """The symmetric matrix that shares this triangle with `a`."""
    off_diagonal = _triangle(a, lower, with_diagonal=False)
    return _triangle(a, lower) + _transpose(off_diagonal)


def _hermitian_from(a: Any, lower: bool) -> Any:
    """The Hermitian matrix that shares this triangle with `a`, but for a real diagonal."""
    if not is_complex(a):
        return _symmetric_from(a, lower)
    off_diagonal = _triangle(a, lower, with_diagonal=False)
    return off_diagonal + _adjoint(off_diagonal) + real(a) * np.eye(off_diagonal.shape[-1])


def _solve(a: Any, b: Any) -> Any:
    """Autograd's rule does not undo broadcasting, so stacks of matrices are broadcast first."""
    if len(shape_of(b)) == 1:
        return _solve(a, anp.expand_dims(b, -1))[..., 0]
    stack_of_a = shape_of(a)[:-2]
    stack_of_b = shape_of(b)[:-2]
    if stack_of_a != stack_of_b:
        zeros = np.zeros((*np.broadcast_shapes(stack_of_a, stack_of_b), 1, 1))
        a = a + zeros
        b = b + zeros
    return anp.linalg.solve(a, b)


def _scipy_solve(
    a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False, **_: Any
) -> Any:
    a = anp.atleast_2d(a)
    if assume_a in _BANDS:
        first, last = _BANDS[assume_a]
        indices = np.arange(a.shape[-1])
        diagonals = indices - indices[:, None]
        a = a * ((first <= diagonals) & (diagonals <= last))
    elif assume_a in _SYMMETRIC:
        a = _symmetric_from(a, lower)
    elif assume_a in _HERMITIAN:
        a = _hermitian_from(a, lower)
    return _solve(_transpose(a) if transposed else a, b)


def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False, **_: Any
) -> Any:
    a = _triangle(a, lower, with_diagonal=not unit_diagonal)
    if unit_diagonal:
        a = a + np.eye(shape_of(a)[-1])
    if trans in (1, "T"):
        a = _transpose(a)
    elif trans in (2, "C"):
        a = _adjoint(a)
    return _solve(a, b)


@primitive
def _lower_cholesky(a: Any) -> Any:
    return np.linalg.cholesky(a)


def _lower_cholesky_rule(L: Any, g: Any) -> Any:
    """The transpose of dL = L Phi(L^-1 dA L^-H). Phi keeps the lower triangle and halves the
    diagonal. See I. Murray, "Differentiation of the Cholesky decomposition" (2016)."""
    phi = np.tri(L.shape[-1]) - np.eye(L.shape[-1]) / 2
    inverse = anp.linalg.inv(L)
    return _transpose(inverse) @ (phi * (_transpose(L) @ g)) @ anp.conj(inverse)


defvjp(_lower_cholesky, lambda L, a: partial(_lower_cholesky_rule, L))


def _cholesky(a: Any, lower: bool = False, **_: Any) -> Any:
    L = _lower_cholesky(_hermitian_from(a, lower))
    return L if lower else _adjoint(L)


def _numpy_cholesky(a: Any, upper: bool = False) -> Any:
    return _cholesky(a, lower=not upper)


def _cho_factor(a: Any, lower: bool = False, **_: Any) -> Any:
    return _cholesky(a, lower), lower


def _cho_solve(c_and_lower: Any, b: Any, **_: Any) -> Any:
    factor, lower = c_and_lower
    L = _triangle(factor, lower=True) if lower else _adjoint(_triangle(factor, lower=False))
    return _solve(_adjoint(L), _solve(L, b))


def _scipy_eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
    check_finite: bool = True,
    driver: Any = None,
) -> Any:
    """With B = L L^H, the problem A v = w B v is the ordinary one for L^-1 A L^-H and L^H v."""
    reduced = _hermitian_from(a, lower)
    if b is not None:
        L_inverse = anp.linalg.inv(_lower_cholesky(_hermitian_from(b, lower)))
        reduced = L_inverse @ reduced @ _adjoint(L_inverse)
    values, vectors = anp.linalg.eigh(reduced)
    subset = slice(None)
    if subset_by_index is not None:
        first, last = subset_by_index
        subset = slice(first, last + 1)
    if eigvals_only:
        return real(values)[..., subset]

    options = {"lower": lower, "subset_by_index": subset_by_index, "driver": driver}
    _, scipys_vectors = linalg.eigh(plain_value(a), plain_value(b), **options)
    if b is not None:
        scipys_vectors = np.linalg.solve(plain_value(_adjoint(L_inverse)), scipys_vectors)
    vectors = _with_phases_of(scipys_vectors, vectors[..., subset])
    values = values[..., subset]
    if b is not None:
        vectors = _adjoint(L_inverse) @ vectors
    return values, vectors


def _with_phases_of(reference: Any, vectors: Any) -> Any:
    """The traced eigenvectors, with the signs or phases of the plain ones in `reference`.

    Each LAPACK driver has its own signs. Of complex vectors, it keeps the first or last row real.
    """
    if np.iscomplexobj(reference):
        real_row = min((0, -1), key=lambda row: np.abs(reference[..., row, :].imag).max())
        pivots = anp.expand_dims(vectors[..., real_row, :], -2)
        pivots = pivots + np.where(plain_value(pivots) == 0, 1.0, 0.0)
        vectors = vectors * anp.conj(pivots) / anp.abs(pivots)
    overlaps = (reference.conj() * plain_value(vectors)).real.sum(axis=-2, keepdims=True)
    return vectors * np.sign(overlaps)


def _numpy_eigh(a: Any, UPLO: str = "L") -> Any:
    result = unpack(anp.linalg.eigh(a, UPLO.upper()))
    if not is_complex(a):
        return result
    vectors = result.eigenvectors
    return result._replace(eigenvectors=_with_phases_of(plain_value(vectors), vectors))


def _numpy_eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return anp.linalg.eigh(a, UPLO)[0]


def _eig(a: Any) -> Any:
    """Autograd's rule does not know how the eigenvectors are scaled."""
    result = unpack(anp.linalg.eig(a))
    return result._replace(eigenvectors=without_rule(result.eigenvectors, "the vectors of eig"))


# For a complex matrix, autograd's rules are wrong in the parts that the next three functions mark.


def _pinv(a: Any, *args: Any, **kwargs: Any) -> Any:
    result = anp.linalg.pinv(a, *args, **kwargs)
    return without_rule(result, "pinv of complex numbers") if is_complex(a) else result


def _slogdet(a: Any) -> Any:
    result = unpack(anp.linalg.slogdet(a))
    if not is_complex(a):
        return result
    return result._replace(sign=without_rule(result.sign, "slogdet of complex numbers"))


def _svd(a: Any, *args: Any, **kwargs: Any) -> Any:
    result: Any = unpack(anp.linalg.svd(a, *args, **kwargs))
    has_vectors = isinstance(result, tuple)
    if not (is_complex(a) and has_vectors):
        return result
    name = "svd of complex numbers"
    return result._replace(U=without_rule(result.U, name), Vh=without_rule(result.Vh, name))


def _scipy_inv(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return anp.linalg.inv(a)


def _scipy_det(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return anp.linalg.det(a)


def _scipy_norm(a: Any, *args: Any, check_finite: bool = True, **kwargs: Any) -> Any:
    return norm(a, *args, **kwargs)


NUMPY_LINALG: dict[Any, Callable] = {
    np.linalg.solve: _solve,
    np.linalg.cholesky: _numpy_cholesky,
    np.linalg.eigvalsh: _numpy_eigvalsh,
    np.linalg.eigh: _numpy_eigh,
    np.linalg.eig: _eig,
    np.linalg.pinv: _pinv,
    np.linalg.slogdet: _slogdet,
    np.linalg.svd: _svd,
}
SCIPY_LINALG: dict[Any, Callable] = {
    linalg.solve: _scipy_solve,
    linalg.solve_triangular: _solve_triangular,
    linalg.inv: _scipy_inv,
    linalg.det: _scipy_det,
    linalg.norm: _scipy_norm,
    linalg.cholesky: _cholesky,
    linalg.cho_factor: _cho_factor,
    linalg.cho_solve: _cho_solve,
    linalg.eigh: _scipy_eigh,
    linalg.eigvalsh: partial(_scipy_eigh, eigvals_only=True),
}
