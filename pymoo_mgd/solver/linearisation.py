"""A point with its Jacobian, and the row operations that work on dense and sparse ones alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Matrix, Sparse
from ..core.bounds import Bounds
from ..core.points import Points
from ..core.stacks import left_product, with_entries


@dataclass(frozen=True)
class Linearisation:
    """One point, and the derivatives there with respect to the scaled variables.

    Attributes:
        dF: The objectives' gradients (m, n), which are dense.
        dC: The gradients of G and then of H, dense or sparse.
        valid: Whether all of them are finite.
    """

    point: Points
    dF: Floats
    dC: Matrix
    valid: bool

    @classmethod
    def of(cls, point: Points, J: Matrix, bounds: Bounds) -> "Linearisation":
        """From the Jacobian of F, G and H in the variables' own units."""
        m = point.F.shape[1]
        J = scaled_columns(J, bounds.scale)
        if sparse.issparse(J):
            return cls(point, J[:m].toarray(), J[m:], bool(np.isfinite(J.data).all()))
        return cls(point, J[:m], J[m:], bool(np.isfinite(J).all()))

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.dC)

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return self.dF.size + self.dC.size + self.point.X.size

    @cached_property
    def constraint_norms(self) -> Floats:
        """The length of each constraint's gradient."""
        return row_lengths(self.dC)

    @cached_property
    def distance(self) -> float:
        """The point's distance from the farthest violated constraint, to first order."""
        return self.distance_of(self.point.values[0])

    def distance_of(self, values: Floats) -> float:
        """The same distance for a point nearby, which has these values of F, G and H."""
        if not len(self.constraint_norms):
            return 0.0
        violated = violations(values[len(self.dF) :], self.point)
        return float((violated / as_divisors(self.constraint_norms)).max())

    @property
    def has_a_flat_violation(self) -> bool:
        """Whether a violated constraint has no gradient, so that no step can meet it."""
        if self.constraint_norms.all():
            return False
        is_flat = self.constraint_norms == 0
        # `Points.C` has each equality twice, once for each side of its tolerance.
        is_flat = np.r_[is_flat, is_flat[self.point.G.shape[1] :]]
        return bool((self.point.C[0, is_flat] > 0).any())

    def change(self, p: Floats) -> Floats:
        """The change of F, G and H along the step p, to first order."""
        return np.concatenate([self.dF @ p, self.dC @ p])

    def gradient(self, multipliers: Floats) -> Floats:
        """The gradient of the Lagrangian: the sum of F, G and H under these multipliers."""
        m = len(self.dF)
        return multipliers[:m] @ self.dF + left_product(multipliers[m:], self.dC)

    def gross_gradient(self, multipliers: Floats) -> Floats:
        """The sum of the absolute values of that gradient's terms."""
        m = len(self.dF)
        sizes = np.abs(multipliers)
        return sizes[:m] @ np.abs(self.dF) + left_product(sizes[m:], magnitudes(self.dC))


def violations(constraints: Floats, like: Points) -> Floats:
    """How far G exceeds its tolerance, and H lies from 0. `like` is any point of the problem."""
    if not len(constraints):
        return constraints
    n_ieq = like.G.shape[1]
    excess = np.maximum(constraints[:n_ieq] - like.tolerances[0], 0)
    return np.concatenate([excess, np.abs(constraints[n_ieq:])])


def as_divisors(lengths: Floats) -> Floats:
    """The lengths with infinity in place of 0, so that a row with no gradient divides to 0."""
    return np.where(lengths > 0, lengths, np.inf)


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


def scaled_columns(A: Matrix, factors: Floats) -> Matrix:
    if sparse.issparse(A):
        return with_entries(A, A.data * factors[A.indices])
    return A * factors


def scaled_hessian(hessian: Sparse, bounds: Bounds) -> Sparse:
    """The Hessian with respect to the scaled variables."""
    return scaled_columns(scaled_rows(hessian, bounds.scale), bounds.scale)
