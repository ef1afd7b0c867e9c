"""Makes an exact Hessian convex, without changing the step near a solution.

At a minimum, the Hessian H is positive definite only along the active constraints A. For a large
rho, H + rho A'A is then so in every direction (Debreu's lemma), and gives the same step on those
constraints. This is the Hessian of the augmented Lagrangian.

Where that is not enough, each variable gets a share of what its row of H lacks for diagonal
dominance. Unlike a multiple of the identity, that does not let one strongly concave variable hold
back all the others. The share is found by trial, as in IPOPT's inertia correction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..core.arrays import Floats, Mask, Matrix, Sparse
from ..core.stacks import entry_rows, with_entries
from .linearisation import scaled_rows

# rho, in multiples of the largest entry of H
_RHO = 1e3
_RHO_OF_EQUALITIES = 1e8  # a chain of N equalities needs about N^2
_LONGEST_ROW = 60  # a row of A with more entries would fill in A'A

# The search for the share
_LEAST_SHARE = 1e-3
_DECAY = 4.0  # it starts well below the last share, or one hard step would slow many
_FIRST_GROWTH = 5.0  # with no last share to go by
_GROWTH = 1.6
_MARGIN = 1.1  # small, so that a step runs far along negative curvature

# Errors are relative to a row's own entries, which may lie a dozen powers of 10 below another's.
_ERROR_OF_ENTRIES = 1e-7  # they come from finite differences of gradients
_ERROR_OF_FACTORS = 1e-14

_DENSE_COLUMN = 10  # times the root of the matrix's size, as COLAMD defines it


@dataclass(frozen=True)
class Convexified:
    """`matrix` = H + diag(added) + rho (A'A + diag(held)), for the `augmented` inequalities A.

    It is convex where the equalities hold, which is all that an interior-point method needs.

    Attributes:
        share: How much of the lack of diagonal dominance is in `added`.
    """

    matrix: Sparse
    added: Floats
    share: float
    rho: float
    augmented: Mask

    @classmethod
    def of(
        cls,
        H: Sparse,
        A: Matrix,
        active: Mask,
        is_equality: Mask,
        held: Mask,
        damping: float,
        last_share: float,
    ) -> "Convexified":
        """H made convex along the `active` rows of A.

        Args:
            held: The variables that press on a bound.
            damping: Added to the diagonal in any case.
            last_share: The `share` of the solve's last Hessian.
        """
        H = _decoupled(H, held)
        sizes = np.abs(H.data)
        row_sums = np.bincount(entry_rows(H), sizes, len(held))
        own = H.diagonal()
        lack = np.maximum(row_sums - np.abs(own) - own, 0)
        added = damping + _ERROR_OF_ENTRIES * row_sums
        if not lack.any():
            return cls(H + diagonal(added), added, 0.0, 0.0, np.zeros_like(active))

        A = sparse.csr_array(A)
        is_short = np.diff(A.indptr) <= _LONGEST_ROW
        augmented = active & is_short & ~is_equality
        rho = _RHO * sizes.max()
        if augmented.any():
            H = H + _weighted_gram(A, np.where(augmented, rho, 0.0))

        # The equalities hold in every step, so only the test for convexity needs their term.
        of_equalities = np.where(is_equality & is_short, _RHO_OF_EQUALITIES * sizes.max(), 0.0)
        tested = H + _weighted_gram(A, of_equalities)
        tested = tested + diagonal(_ERROR_OF_FACTORS * np.abs(tested.diagonal()))
        of_bounds = np.where(held, rho, 0.0)
        share = _convexifying_share(tested, of_bounds + added, lack, last_share)
        added = added + _MARGIN * share * lack
        return cls(H + diagonal(of_bounds + added), added, share, rho, augmented)

    def times(self, p: Floats) -> Floats:
        return self.matrix @ p

    def lifted(self) -> tuple[Matrix, Floats]:
        return self.matrix, np.zeros((0, self.matrix.shape[0]))


def _decoupled(H: Sparse, held: Mask) -> Sparse:
    """H with zeros beside the diagonal for the held variables, as in the projected Newton method.

    Those entries cannot change the step, and would only add to what other rows lack.
    """
    rows, columns = entry_rows(H), H.indices
    is_kept = (rows == columns) | ~(held[rows] | held[columns])
    return with_entries(H, np.where(is_kept, H.data, 0.0))


def _convexifying_share(H: Sparse, added: Floats, lack: Floats, last_share: float) -> float:
    """About the least share that makes H + diag(added + share * lack) positive definite."""
    share = last_share / _DECAY if last_share > _LEAST_SHARE else 0.0
    growth = _GROWTH if last_share else _FIRST_GROWTH
    while share < 1 and not _is_positive_definite(H + diagonal(added + share * lack)):
        share = max(growth * share, _LEAST_SHARE)
    return min(share, 1.0)


def _weighted_gram(A: Sparse, weights: Floats) -> Sparse:
    return A.T.tocsr() @ scaled_rows(A, weights)


def _is_positive_definite(matrix: Sparse) -> bool:
    if (matrix.diagonal() <= 0).any():
        return False
    try:
        factors = symmetric_factors(matrix)
    except RuntimeError:  # it is singular
        return False
    # Without pivoting, the factorisation is Cholesky's.
    has_pivoted = (factors.perm_r != factors.perm_c).any()
    return bool((factors.U.diagonal() > 0).all() and not has_pivoted)


def diagonal(entries: Floats) -> Sparse:
    """A sparse diagonal matrix. SciPy's own constructor takes several times as long."""
    n = len(entries)
    places = np.arange(n + 1, dtype=np.intc)
    return sparse.csr_array((entries, places[:-1], places), (n, n))


def symmetric_factors(matrix: Sparse) -> SuperLU:
    """The LU factors of a symmetric matrix that needs no pivoting."""
    rows = matrix.tocsr()  # which are its columns too
    arrays = rows.data, rows.indices.astype(np.intc), rows.indptr.astype(np.intc)
    matrix = sparse.csc_matrix(arrays, rows.shape)
    # The minimum degree ordering takes quadratic time on a dense column, which COLAMD sets aside.
    counts = np.diff(matrix.indptr)
    ordering = "COLAMD" if counts.max() > _DENSE_COLUMN * len(counts) ** 0.5 else "MMD_AT_PLUS_A"
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
