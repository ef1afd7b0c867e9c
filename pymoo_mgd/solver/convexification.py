"""Makes an exact Hessian convex without changing the step near a solution.

At a minimum, H is positive definite only along the active constraints A. Then H + rho A'A is so
in every direction (Debreu's lemma), and has the same step on them. Where that is not enough, each
variable gets a share of what its row of H lacks for diagonal dominance. Unlike a multiple of the
identity, that does not let one strongly concave variable hold back all the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..core.arrays import Floats, Mask, Matrix, Sparse
from ..core.batches import entry_rows, with_entries

# rho, in multiples of the largest curvature. A chain of N equalities needs about N^2.
_STIFFNESS, _STIFFNESS_OF_EQUALITIES = 1e3, 1e8
# The search starts well below the last share, as IPOPT's does, or one hard step would slow many.
_LEAST_SHARE, _DECAY, _FIRST_GROWTH, _GROWTH = 1e-3, 4.0, 5.0, 1.6
_MARGIN = 1.1  # little, so that a step runs far along negative curvature
# Of a row's own entries, which may lie a dozen powers of 10 below another's.
_ROUNDING, _ROUNDING_OF_FACTORS = 1e-7, 1e-14  # as they come from differences; as they are factored
_LONGEST_ROW = 60  # a row with more entries would fill in A'A


@dataclass(frozen=True)
class Convexified:
    """`matrix` = H + diag(added) + rho (A'A + diag(held)), for the `stiffened` inequalities A.

    It is convex where the equalities hold, which is all that an interior point needs.

    Attributes:
        share: Of the lack of diagonal dominance, that is in `added`.
    """

    matrix: Sparse
    added: Floats
    share: float
    rho: float
    stiffened: Mask

    @classmethod
    def of(
        cls,
        H: Sparse,
        A: Matrix,
        active: Mask,
        equal: Mask,
        held: Mask,
        damping: float,
        last_share: float,
    ) -> "Convexified":
        """`held` marks variables on a bound that they press on. `damping` is added in any case."""
        # As in the projected Newton method: a held variable's couplings would only stiffen others.
        rows = entry_rows(H)
        H = with_entries(H, H.data * ((rows == H.indices) | ~(held[rows] | held[H.indices])))
        sizes, own = np.abs(H.data), H.diagonal()
        largest, off_diagonal = sizes.max(initial=0), np.bincount(rows, sizes, len(held))
        lack = np.maximum(off_diagonal - np.abs(own) - own, 0)
        added = damping + _ROUNDING * off_diagonal
        if not lack.any():
            return cls(H + diagonal(added), added, 0.0, 0.0, active & False)
        A, rho = sparse.csr_array(A), _STIFFNESS * largest
        short = np.diff(A.indptr) <= _LONGEST_ROW
        stiffened = active & short & ~equal
        stiff = H + _gram(A, rho * stiffened) if stiffened.any() else H
        tested = stiff + _gram(A, _STIFFNESS_OF_EQUALITIES * largest * (equal & short))
        tested = tested + diagonal(_ROUNDING_OF_FACTORS * np.abs(tested.diagonal()))
        share = last_share / _DECAY if last_share > _LEAST_SHARE else 0.0
        while share < 1:
            if _is_positive_definite(tested + diagonal(rho * held + added + share * lack)):
                break
            share = max((_GROWTH if last_share else _FIRST_GROWTH) * share, _LEAST_SHARE)
        added = added + _MARGIN * min(share, 1) * lack
        return cls(stiff + diagonal(rho * held + added), added, min(share, 1.0), rho, stiffened)

    def times(self, p: Floats) -> Floats:
        return self.matrix @ p

    def lifted(self) -> tuple[Matrix, Floats]:
        return self.matrix, np.zeros((0, self.matrix.shape[0]))


def _gram(A: Sparse, weights: Floats) -> Sparse:
    return A.T.tocsr() @ with_entries(A, A.data * weights[entry_rows(A)])


def diagonal(entries: Floats) -> Sparse:
    places = np.arange(len(entries) + 1, dtype=np.intc)
    return sparse.csr_array((entries, places[:-1], places), (len(entries),) * 2)


def _is_positive_definite(matrix: Sparse) -> bool:
    if (matrix.diagonal() <= 0).any():
        return False
    try:  # without pivoting, this is Cholesky's factorisation
        factors = symmetric_factors(matrix)
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def symmetric_factors(matrix: Sparse) -> Sparse:
    """SuperLU's factors of a matrix that needs no pivoting."""
    rows = matrix.tocsr()  # which are its columns too
    arrays = rows.data, rows.indices.astype(np.intc), rows.indptr.astype(np.intc)
    matrix = sparse.csc_matrix(arrays, rows.shape)
    counts = np.diff(matrix.indptr)
    # Minimum degree takes quadratic time on a dense row, which COLAMD sets aside.
    order = "COLAMD" if counts.max() > 10 * len(counts) ** 0.5 else "MMD_AT_PLUS_A"
    return splu(matrix, order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
