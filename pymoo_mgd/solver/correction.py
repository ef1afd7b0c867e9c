"""Moves a point back onto the constraints, by a Newton step with a Jacobian that is already known.

The step is the shortest that meets the linearised constraints, in a norm in which a variable near a
bound is hard to move (affine scaling).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Mask, Matrix, Sparse
from ..core.bounds import Bounds
from ..core.points import Points
from ..core.stacks import left_product
from . import settings
from .convexification import diagonal, symmetric_factors
from .linearisation import as_divisors, row_lengths, scaled_columns, scaled_rows
from .program import has_many_rows

_FULL_FREEDOM = 0.02  # of its range: a variable nearer to a bound moves less, and so stays inside
_RIDGE = 1e-10  # lets rows be dependent
_SPARSE_RIDGE = _RIDGE / 100  # a long chain of sparse equalities has far smaller eigenvalues
_SHORT_COLUMN = 50  # entries, whose block in A A' is cheap in a matrix of any size


@dataclass(frozen=True)
class Correction:
    """A point that must become feasible, by Newton steps with one Jacobian: the chord method.

    Attributes:
        point: The latest try. Before the first miss, its values may be predictions.
        jacobians, weights: The constraints' gradients at solved points nearby. Their weighted mean
            is formed anew for each step, so that many corrections take no more memory than one.
        binding: The constraints that bind at those points.
        n_misses: How many evaluated tries have missed the constraints.
    """

    point: Points
    jacobians: list[Matrix]
    weights: Floats
    binding: Mask
    n_misses: int = 0

    @property
    def may_go_on(self) -> bool:
        C = self.point.C
        is_known = C.size > 0 and bool(np.isfinite(C).all())
        return is_known and self.n_misses < settings.MOST_CORRECTIONS

    def next_x(self, bounds: Bounds) -> Floats:
        """A prediction moves up to the binding inequalities. After a miss, it plays safe."""
        dC = self.weights[0] * self.jacobians[0]
        for weight, jacobian in zip(self.weights[1:], self.jacobians[1:], strict=True):
            dC = dC + weight * jacobian
        return projected(
            self.point,
            dC,
            bounds,
            clearance=settings.CORRECTION_CLEARANCE,
            binding=self.binding,
            inward=settings.INWARD_AFTER_A_MISS if self.n_misses else settings.INWARD,
            closing_up=not self.n_misses,
        )


def projected(
    point: Points,
    dC: Matrix,
    bounds: Bounds,
    *,
    clearance: float,
    binding: Mask | bool = False,
    inward: float = 0.0,
    closing_up: bool = True,
) -> Floats:
    """The point's x, moved onto its equalities and into the inequalities that it violates.

    Args:
        dC: The gradients of G and H at a point nearby, with respect to the scaled variables.
        clearance: How far inside an inequality it aims, as a distance.
        binding: Inequalities that count even if the point meets them.
        inward: How much farther inside it aims, as a share of the distance to the inequality.
        closing_up: Whether it moves up to the `binding` inequalities, or else keeps their slack.
    """
    x = point.X[0]
    excess = np.concatenate([point.G[0] - point.tolerances[0], point.H[0]])
    is_inequality = np.arange(len(excess)) < point.G.shape[1]
    rows = np.flatnonzero(~is_inequality | (excess > 0) | binding)
    if not len(rows):
        return x
    A = dC[rows] if len(rows) < len(excess) else dC
    excess = excess[rows]
    to_the_boundary = excess if closing_up else np.maximum(excess, 0)
    depth = inward * np.abs(excess) + clearance * row_lengths(A)
    decreases = np.where(is_inequality[rows], to_the_boundary + depth, excess)
    return x + shortest_move(A, decreases, x, bounds)


def shortest_move(A: Matrix, decreases: Floats, x: Floats, bounds: Bounds) -> Floats:
    """The shortest move from x that lowers the functions with gradients A by these amounts."""
    room = np.minimum(x - bounds.lower, bounds.upper - x) / bounds.scale
    freedom = np.where(bounds.discrete, 0.0, np.sqrt(np.clip(room, 0, _FULL_FREEDOM)))
    A = scaled_columns(A, freedom)
    row_scales = 1 / as_divisors(row_lengths(A))
    least_norm = _sparse_least_norm if sparse.issparse(A) else _dense_least_norm
    move = least_norm(scaled_rows(A, row_scales), row_scales * decreases)
    return -move * freedom * bounds.scale


def _dense_least_norm(A: Floats, b: Floats) -> Floats:
    """The shortest v with A v = b, from the smaller of the two normal equations."""
    n_rows, n_var = A.shape
    if has_many_rows(n_rows, n_var):
        return np.linalg.solve(A.T @ A + _RIDGE * np.eye(n_var), b @ A)
    gram = A @ A.T
    gram.flat[:: n_rows + 1] += _RIDGE
    return np.linalg.solve(gram, b) @ A


def _sparse_least_norm(A: Sparse, b: Floats) -> Floats:
    """The same from A A', or from the augmented system if a dense column would fill that in."""
    n_rows, n_var = A.shape
    longest_column = np.bincount(A.indices, minlength=1).max()
    if longest_column > n_rows**0.5 + _SHORT_COLUMN:
        blocks = [[sparse.identity(n_var), A.T], [A, -_RIDGE * sparse.identity(n_rows)]]
        return symmetric_factors(sparse.bmat(blocks)).solve(np.r_[np.zeros(n_var), b])[:n_var]
    factors = symmetric_factors(A @ A.T + diagonal(np.full(n_rows, _SPARSE_RIDGE)))
    return left_product(factors.solve(b), A)
