"""A point with its Jacobian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Matrix, Sparse
from ..core.batches import left_product, with_entries
from ..core.bounds import Bounds
from ..core.points import Points


@dataclass(frozen=True)
class Linearisation:
    """One point, and the derivatives there in units of the box's scale.

    Attributes:
        dF: Dense (m, n).
        dC: The rows of G and then of H, dense or sparse.
        valid: Whether all of them are finite.
    """

    point: Points
    dF: Floats
    dC: Matrix
    valid: bool

    @classmethod
    def of(cls, point: Points, J: Matrix, bounds: Bounds) -> "Linearisation":
        m = point.F.shape[1]
        if not sparse.issparse(J):
            J = J * bounds.scale
            return cls(point, J[:m], J[m:], bool(np.isfinite(J).all()))
        J = with_entries(J, J.data * bounds.scale[J.indices])
        return cls(point, J[:m].toarray(), J[m:], bool(np.isfinite(J.data).all()))

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.dC)

    @property
    def size(self) -> int:
        """The numbers that it holds."""
        return self.dF.size + self.dC.size + self.point.X.size

    @cached_property
    def lengths(self) -> Floats:
        """Of the constraints' gradients."""
        return row_lengths(self.dC)

    @cached_property
    def distance(self) -> float:
        return self.distance_of(self.point.values[0])

    @property
    def is_stranded(self) -> bool:
        """Whether a broken constraint has no gradient, and so is beyond every step's reach."""
        if self.lengths.all():
            return False
        flat, point = self.lengths == 0, self.point
        return bool((point.C[0] > 0)[np.r_[flat, flat[point.G.shape[1] :]]].any())

    def distance_of(self, values: Floats) -> float:
        """From a point with these values to the farthest broken constraint, to first order."""
        if not len(lengths := self.lengths):
            return 0.0
        broken = violations(values[len(self.dF) :], self.point)
        return float((broken / np.where(lengths > 0, lengths, np.inf)).max())

    def change(self, p: Floats) -> Floats:
        """Of all outputs along p, to first order."""
        return np.concatenate([self.dF @ p, self.dC @ p])

    def gradient(self, multipliers: Floats) -> Floats:
        """That of the Lagrangian: the outputs' sum under these multipliers."""
        m = len(self.dF)
        return multipliers[:m] @ self.dF + left_product(multipliers[m:], self.dC)

    def gross_gradient(self, multipliers: Floats) -> Floats:
        """The sum of the sizes of that gradient's terms."""
        m, sizes = len(self.dF), np.abs(multipliers)
        return sizes[:m] @ np.abs(self.dF) + left_product(sizes[m:], magnitudes(self.dC))


def magnitudes(A: Matrix) -> Matrix:
    return with_entries(A, np.abs(A.data)) if sparse.issparse(A) else np.abs(A)


def row_lengths(A: Matrix) -> Floats:
    if sparse.issparse(A):
        return np.sqrt(with_entries(A, A.data**2) @ np.ones(A.shape[1]))
    return np.sqrt(np.einsum("rn,rn->r", A, A))


def scaled_rows(A: Matrix, factors: Floats) -> Matrix:
    if sparse.issparse(A):
        return with_entries(A, A.data * factors.repeat(np.diff(A.indptr)))
    return A * factors[:, None]


def scaled_hessian(hessian: Sparse, bounds: Bounds) -> Sparse:
    by_rows = scaled_rows(hessian, bounds.scale)
    return with_entries(by_rows, by_rows.data * bounds.scale[hessian.indices])


def violations(constraints: Floats, like: Points) -> Floats:
    """How far G exceeds its tolerance, and H lies from 0."""
    if not len(constraints):
        return constraints
    n_ieq = like.G.shape[1]
    excess = np.maximum(constraints[:n_ieq] - like.tolerances[0], 0)
    return np.concatenate([excess, np.abs(constraints[n_ieq:])])
