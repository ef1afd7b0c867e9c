"""The minimum-norm direction, eq. (6) and (7)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..core.arrays import Floats
from .directions import DirectionProblem, norms

_BETA_CURVATURE = 1e-6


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
                continue  # NaN gives the sequence the status "solver_failed"
        return directions


def _direction(G: Floats, A: Floats, b: Floats, lower: Floats, upper: Floats) -> Floats:
    """Solve without limits, then add the bounds that the answer breaks until it breaks none."""
    unit = norms(G).min()
    p = -unit * _shortest_in_hull(G / unit)
    identity_rows = np.zeros(2 * len(p), bool)
    bounds = np.r_[upper, -lower]
    must_solve = bool((A @ p > b).any())
    while True:
        broken = (np.r_[p, -p] > bounds) & ~identity_rows
        if not (must_solve or broken.any()):
            return np.clip(np.where(np.abs(p) < 1e-13 * unit, 0.0, p), lower, upper)
        identity_rows |= broken
        taken = np.flatnonzero(identity_rows)
        faces = np.zeros((len(taken), len(p)))
        faces[np.arange(len(taken)), taken % len(p)] = np.where(taken < len(p), 1.0, -1.0)
        p = unit * _limited(G / unit, np.vstack([A, faces]), np.r_[b, bounds[taken]] / unit)
        must_solve = False


def _shortest_in_hull(G: Floats) -> Floats:
    # The least-squares weights are the alpha of eq. (7) times a positive factor.
    weights = _least_squares_weights(np.vstack([G.T, np.ones(len(G))]))
    return weights @ G / weights.sum()


def _limited(G: Floats, A: Floats, b: Floats) -> Floats:
    """Minimise beta + |p|^2 / 2 with G p <= beta and A p <= b.

    A slight curvature e in beta turns this into the search for the shortest (p, z) in a
    polyhedron, with z = sqrt(e) (beta + 1 / e), which is Lawson and Hanson's least-distance
    problem. It changes the weight of beta by a part in a million, and no limit.
    """
    root = np.sqrt(_BETA_CURVATURE)
    rows = np.block([[G, np.full((len(G), 1), -1 / root)], [A, np.zeros((len(A), 1))]])
    # In units of 1 / root the answer has a length near 1, where this method is accurate.
    sides = np.r_[np.full(len(G), -1 / root), b * root]
    matrix = -np.vstack([rows.T, sides])
    residual = matrix @ _least_squares_weights(matrix)
    return residual[:-2] / (1 - residual[-1]) / root


def _least_squares_weights(matrix: Floats) -> Floats:
    """The w >= 0 that brings matrix @ w closest to (0, ..., 0, 1)."""
    size = norms(matrix.T)
    size[size == 0] = 1.0
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    return nnls(matrix / size, target, maxiter=30 * matrix.shape[1])[0] / size
