"""A *stack* holds the Jacobians of N points: an array (N, rows, n), or N sparse matrices.

Either kind can be indexed by point. These functions do the rest for both.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from .arrays import Floats, Indices, Mask, Matrix, Sparse

_FEWEST_SPARSE_NUMBERS = 8000  # in a smaller matrix, SciPy's overhead outweighs the zeros
_FEWEST_SPARSE_ROWS = 16
_FULLEST_SPARSE = 0.3


def is_sparse(J: Floats) -> bool:
    return J.dtype == object


def is_large(shape: tuple[int, int]) -> bool:
    """Whether a Jacobian of this shape is put together as a sparse matrix."""
    return shape[0] >= _FEWEST_SPARSE_ROWS and shape[0] * shape[1] >= _FEWEST_SPARSE_NUMBERS


def zeros(count: int, shape: tuple[int, int]) -> Floats:
    if is_large(shape):
        return of_matrices([sparse.csr_array(shape)] * count)
    return np.zeros((count, *shape))


def of_matrices(matrices: Iterable[Matrix]) -> Floats:
    return np.fromiter(
        (A if type(A) is sparse.csr_array else sparse.csr_array(A) for A in matrices), object
    )


def as_sparse(J: Floats) -> Floats:
    return J if is_sparse(J) else of_matrices(J)


def as_dense(J: Floats) -> Floats:
    return np.stack([matrix.toarray() for matrix in J]) if is_sparse(J) else J


def pays_sparse(matrix: Sparse) -> bool:
    """Whether it is large, and mostly zeros."""
    size = matrix.shape[0] * matrix.shape[1]
    return size >= _FEWEST_SPARSE_NUMBERS and matrix.nnz <= _FULLEST_SPARSE * size


def in_faster_form(J: Floats) -> Floats:
    return J if not is_sparse(J) or pays_sparse(J[0]) else as_dense(J)


def join(parts: Sequence[Floats]) -> Floats:
    return np.concatenate(list(map(as_sparse, parts)) if any(map(is_sparse, parts)) else parts)


def mean(first: Floats, second: Floats) -> Floats:
    if is_sparse(first) and is_sparse(second):
        return of_matrices((A + B) / 2 for A, B in zip(first, second, strict=True))
    return (as_dense(first) + as_dense(second)) / 2


def with_entries(matrix: Sparse, entries: Floats) -> Sparse:
    """The same pattern. A shallow copy, since SciPy's checks take longer than most uses do."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


def entry_rows(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def left_product(u: Floats, matrix: Matrix) -> Floats:
    """u times the matrix, without the transpose that SciPy would build."""
    if not sparse.issparse(matrix):
        return u @ matrix
    return np.bincount(matrix.indices, matrix.data * u[entry_rows(matrix)], matrix.shape[1])


def mapped(J: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """The function of each entry. It must take 0 to 0."""
    if is_sparse(J):
        return of_matrices(with_entries(matrix, function(matrix.data)) for matrix in J)
    return function(J)


def all_finite(J: Floats) -> Mask:
    """For each point."""
    if is_sparse(J):
        return np.array([np.isfinite(matrix.data).all() for matrix in J])
    return np.asarray(np.isfinite(J).all(axis=(1, 2)))


def finite_part(J: Floats) -> Floats:
    return mapped(J, lambda entries: np.where(np.isfinite(entries), entries, 0.0))


def unknown_part(J: Floats) -> Floats:
    """1 where an entry is not finite."""
    return mapped(J, lambda entries: 1.0 - np.isfinite(entries))


def times(J: Floats, V: Floats) -> Floats:
    """J v (N, rows), for the rows v of V (N, n)."""
    if is_sparse(J):
        return np.array([matrix @ v for matrix, v in zip(J, V, strict=True)])
    return np.einsum("prn,pn->pr", J, V)


def weighted_rows(J: Floats, U: Floats) -> Floats:
    """u J (N, n), for the rows u of U (N, rows)."""
    if is_sparse(J):
        return np.array([left_product(u, matrix) for matrix, u in zip(J, U, strict=True)])
    return np.einsum("prn,pr->pn", J, U)


def row_sums(J: Floats) -> Floats:
    return np.array([A @ np.ones(A.shape[1]) for A in J]) if is_sparse(J) else J.sum(axis=2)


def nonzero_rows(J: Floats) -> Mask:
    """The rows (N, rows) that have an entry other than 0 and NaN."""
    return row_sums(mapped(J, lambda entries: 1.0 * (np.abs(entries) > 0))) > 0


def scaled_columns(J: Floats, factors: Floats) -> Floats:
    """Each point's columns times its row of `factors` (N, n)."""
    if is_sparse(J):
        pairs = zip(J, factors, strict=True)
        return of_matrices(with_entries(A, A.data * f[A.indices]) for A, f in pairs)
    return J * factors[:, None]


def only_columns(J: Floats, kept: Mask) -> Floats:
    """0 in the other columns, whatever they held."""
    if kept.all():
        return J
    if is_sparse(J):
        return of_matrices(with_entries(A, np.where(kept[A.indices], A.data, 0.0)) for A in J)
    return np.where(kept, J, 0.0)


def split_rows(J: Floats, m: int, n_ieq: int) -> tuple[Floats, Floats]:
    """The dense derivatives of F, and those of G, H and -H."""
    if not is_sparse(J):
        return J[:, :m], np.concatenate([J[:, m:], -J[:, m + n_ieq :]], axis=1)
    dC = of_matrices(sparse.vstack([A[m:], -A[m + n_ieq :]], "csr") for A in J)
    return np.array([A[:m].toarray() for A in J]), dC


def with_rows(J: Floats | None, rows: Mask, other: Floats) -> Floats:
    """J with these rows taken from `other`. None stands for zeros."""
    if rows.all():
        return other
    if not is_sparse(other) and (J is None or not is_sparse(J)):
        return np.where(rows[:, None], other, 0.0 if J is None else J)
    taken = [_only_rows(matrix, rows) for matrix in as_sparse(other)]
    if J is None:
        return of_matrices(taken)
    return of_matrices(_only_rows(A, ~rows) + B for A, B in zip(as_sparse(J), taken, strict=True))


def _only_rows(matrix: Sparse, rows: Mask) -> Sparse:
    return with_entries(matrix, np.where(rows[entry_rows(matrix)], matrix.data, 0.0))
