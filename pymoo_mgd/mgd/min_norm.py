"""The minimum-norm direction, eq. (6) and (7).

It is that of J. A. Désidéri, "Multiple-gradient descent algorithm (MGDA) for multiobjective
optimization", Comptes Rendus Mathématique 350 (2012).
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Indices
from .directions import ROUNDING, DirectionProblem, norms

# This changes the weight of beta by a part in a million, and no limit on p.
_BETA_CURVATURE = 1e-6
# Ten times SciPy's own limit for nnls, since dependent rows can take many iterations.
_ITERATIONS_A_COLUMN = 30


@dataclass(frozen=True)
class MinNorm:
    """Minus the shortest vector in the convex hull of the gradients.

    That vector also minimises max_i(g_i.p) + |p|^2 / 2, and bounds and constraints
    enter through this second form.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(direction=MinNorm())
    """

    def __call__(self, problem: DirectionProblem) -> Floats:
        directions = np.full(problem.lower.shape, np.nan)
        limits = zip(problem.A, problem.b, problem.lower, problem.upper, strict=True)
        for i, (A, b, lower, upper) in enumerate(limits):
            try:
                directions[i] = _direction(problem.dF[i], A, b, lower, upper)
            except (RuntimeError, np.linalg.LinAlgError):
                continue  # NaN gives the sequence the status "solver_failed".
        return directions


def _direction(G: Floats, A: Floats, b: Floats, lower: Floats, upper: Floats) -> Floats:
    """Solve without limits. Then add the constraints, and the bounds that are broken, as needed."""
    unit = norms(G).min()
    p = -unit * _shortest_in_hull(G / unit)
    limits = np.r_[upper, -lower]  # The bounds are the rows (p, -p) <= limits.
    included = np.r_[p, -p] > limits
    must_solve = included.any() or (A @ p > b).any()
    while must_solve:
        rows = np.vstack([A, _bound_rows(np.flatnonzero(included), len(p))])
        p = unit * _constrained_direction(G / unit, rows, np.r_[b, limits[included]] / unit)
        newly_broken = (np.r_[p, -p] > limits) & ~included
        included |= newly_broken
        must_solve = newly_broken.any()
    return np.clip(np.where(np.abs(p) < ROUNDING * unit, 0.0, p), lower, upper)


def _bound_rows(chosen: Indices, n: int) -> Floats:
    """These rows of the identity stacked on its negative, which is too large to build whole."""
    rows = np.zeros((len(chosen), n))
    rows[np.arange(len(chosen)), chosen % n] = np.where(chosen < n, 1.0, -1.0)
    return rows


def _shortest_in_hull(G: Floats) -> Floats:
    # The least-squares weights are the alpha of eq. (7) times a positive factor.
    weights = _least_squares_weights(np.vstack([G.T, np.ones(len(G))]))
    return weights @ G / weights.sum()


def _constrained_direction(G: Floats, A: Floats, b: Floats) -> Floats:
    """Minimise beta + |p|^2 / 2 with G p <= beta and A p <= b.

    A slight curvature e in beta turns this into the search for the shortest (p, z) in a
    polyhedron, with z = sqrt(e) (beta + 1 / e). That is the least-distance problem of Lawson and
    Hanson, "Solving Least Squares Problems" (1974), which non-negative least squares solves.
    """
    root = np.sqrt(_BETA_CURVATURE)
    rows = np.block([[G, np.full((len(G), 1), -1 / root)], [A, np.zeros((len(A), 1))]])
    # In units of 1 / root the answer has a length near 1, where this method is accurate.
    sides = np.r_[np.full(len(G), -1 / root), b * root]
    matrix = -np.vstack([rows.T, sides])
    fitted = matrix @ _least_squares_weights(matrix)
    return fitted[:-2] / (1 - fitted[-1]) / root


def _least_squares_weights(matrix: Floats) -> Floats:
    """The w >= 0 that brings matrix @ w closest to (0, ..., 0, 1)."""
    # Importing scipy.optimize takes a third of the package's start, and MGD needs it only here.
    from scipy.optimize import nnls

    sizes = norms(matrix.T)
    sizes[sizes == 0] = 1.0
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    weights, _ = nnls(matrix / sizes, target, maxiter=_ITERATIONS_A_COLUMN * matrix.shape[1])
    return weights / sizes
