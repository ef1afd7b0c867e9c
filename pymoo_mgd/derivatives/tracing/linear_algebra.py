"""Linear algebra of NumPy and SciPy, and products with constant sparse matrices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import linalg

from .functions import norm, real, without_rule
from .internals import getval, unpacked

_STRUCTURES = {"sym": False, "symmetric": False, "her": True, "hermitian": True, "pos": True}
_STRUCTURES["positive definite"] = True
# The first and the last diagonal that are read.
_BANDS = {"diagonal": (0, 0), "tridiagonal": (-1, 1)}
_BANDS |= {"upper triangular": (0, 2**30), "lower triangular": (-(2**30), 0)}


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
    if conjugate and np.iscomplexobj(getval(a)):
        return beside + _adjoint(beside) + real(a) * np.eye(beside.shape[-1])
    return _triangle(a, lower) + _transposed(beside)


def _solve(a: Any, b: Any) -> Any:
    """Autograd's rule does not undo broadcasting."""
    shape_a, shape_b = np.shape(getval(a)), np.shape(getval(b))
    if len(shape_b) == 1:
        return _solve(a, anp.expand_dims(b, -1))[..., 0]
    if shape_a[:-2] != shape_b[:-2]:
        zeros = np.zeros((*np.broadcast_shapes(shape_a[:-2], shape_b[:-2]), 1, 1))
        a, b = a + zeros, b + zeros
    return anp.linalg.solve(a, b)


def _scipy_solve(
    a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False, **_: Any
) -> Any:
    a = anp.atleast_2d(a)
    if assume_a in _BANDS:
        first, last = _BANDS[assume_a]
        offsets = np.arange(a.shape[-1]) - np.arange(a.shape[-1])[:, None]
        a = a * ((first <= offsets) & (offsets <= last))
    if assume_a in _STRUCTURES:
        a = _mirrored(a, lower, _STRUCTURES[assume_a])
    return _solve(_transposed(a) if transposed else a, b)


def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False, **_: Any
) -> Any:
    a = _triangle(a, lower, not unit_diagonal) + unit_diagonal * np.eye(np.shape(getval(a))[-1])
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
    options = {"lower": lower, "subset_by_index": subset_by_index, "driver": driver}
    usual = linalg.eigh(getval(a), getval(b), **options)[1]
    if b is not None:
        usual = np.linalg.solve(getval(_adjoint(inverse)), usual)
    vectors = _turned_like(vectors[..., taken], usual)
    return values[..., taken], vectors if b is None else _adjoint(inverse) @ vectors


def _turned_like(vectors: Any, usual: Any) -> Any:
    """Each LAPACK driver has its own signs. Of complex vectors, it keeps one row real."""
    if np.iscomplexobj(usual):
        row = min((0, -1), key=lambda row: np.abs(usual[..., row, :].imag).max())
        pivots = anp.expand_dims(vectors[..., row, :], -2)
        pivots = pivots + (getval(pivots) == 0)
        vectors = vectors * anp.conj(pivots) / anp.abs(pivots)
    return vectors * np.sign((usual.conj() * getval(vectors)).real.sum(axis=-2, keepdims=True))


def _numpy_eigh(a: Any, UPLO: str = "L") -> Any:
    found = unpacked(anp.linalg.eigh(a, UPLO.upper()))
    if not np.iscomplexobj(getval(a)):
        return found
    return found._replace(eigenvectors=_turned_like(found[1], getval(found[1])))


def _eig(a: Any) -> Any:
    """Autograd's rule does not know how the vectors are scaled."""
    found = unpacked(anp.linalg.eig(a))
    return found._replace(eigenvectors=without_rule(found[1], "the vectors of eig"))


def _if_real(name: str, *parts: str) -> Callable:
    """For a function whose rule is wrong in these parts of a complex result, or else in all."""

    def traced(a: Any, *args: Any, **kwargs: Any) -> Any:
        found = unpacked(getattr(anp.linalg, name)(a, *args, **kwargs))
        if not np.iscomplexobj(getval(a)) or (parts and not isinstance(found, tuple)):
            return found
        refused = partial(without_rule, name=f"{name} of complex numbers")
        if not parts:
            return refused(found)
        return found._replace(**{part: refused(getattr(found, part)) for part in parts})  # type: ignore[attr-defined]

    return traced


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
    np.linalg.eigh: _numpy_eigh,
    np.linalg.eig: _eig,
    np.linalg.pinv: _if_real("pinv"),
    np.linalg.slogdet: _if_real("slogdet", "sign"),
    np.linalg.svd: _if_real("svd", "U", "Vh"),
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
