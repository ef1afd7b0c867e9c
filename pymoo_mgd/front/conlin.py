"""Fleury and Braibant's convex linearisation (CONLIN, 1986), and its minimum by the dual method.

An output is taken as linear in each variable that raises it, and as linear in the reciprocal of
each that lowers it. That is exact for the mass, stresses and deflections of a statically
determinate structure, and close for other sizes that carry a load or a flow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds
from ..core.points import Points

_PRICE = 100.0  # the largest multiplier, where objective and constraint have slopes of one size
_MOST_ITERATIONS, _MOST_PASSES = 100, 5  # of the dual, and over the constraints that it breaks


def are_sizes(bounds: Bounds) -> Mask:
    return bounds.continuous & (bounds.lower > 0)


@dataclass(frozen=True)
class Conlin:
    """Each output is its constant + P z + Q / z, where z is the variables over their values here.

    Attributes:
        origin: From which z is measured: 0 for a size, and else far enough below the bound.
        lower, upper: The limits of z.
    """

    point: Points
    origin: Floats
    P: Floats
    Q: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, point: Points, J: Floats, bounds: Bounds, move_limit: float) -> "Conlin":
        """`move_limit` is the factor by which a size may change."""
        x = point.X[0]
        origin = np.where(are_sizes(bounds), 0.0, x - bounds.lengths(x))
        slopes, factors = (
            J * (x - origin),
            (np.array([bounds.lower, bounds.upper]) - origin) / (x - origin),
        )
        lower, upper = np.where(bounds.continuous, factors.clip(1 / move_limit, move_limit), 1.0)
        return cls(point, origin, np.maximum(slopes, 0), np.maximum(-slopes, 0), lower, upper)

    @property
    def sizes(self) -> Floats:
        """Of the inequalities' slopes."""
        return (self.P + self.Q)[self.point.F.shape[1] :].sum(axis=1) + 1e-300

    def at(self, X: Floats, *, linear: bool = False) -> Points:
        Z = (X - self.origin) / (self.point.X - self.origin)
        falls = 1 - Z if linear else 1 / Z - 1
        return self.point.like(X, self.point.values + (Z - 1) @ self.P.T + falls @ self.Q.T)

    def minimum(self, weights: Floats, margins: Floats) -> Floats:
        """The x with the least weighted sum of objectives, so far inside each inequality."""
        m = len(weights)
        P, Q, c = self.P[m:], self.Q[m:], self.point.C[0] + margins
        own = np.array([weights @ self.P[:m], weights @ self.Q[:m]])
        own = own / (own.sum() or 1.0) + 1e-12
        sizes, multipliers, taken = self.sizes, np.zeros(len(c)), np.zeros(len(c), bool)
        z = self._best(*own)
        for _ in range(_MOST_PASSES):
            if not (broken := (c + P @ (z - 1) + Q @ (1 / z - 1) > 0) & ~taken).any():
                break
            taken |= broken
            rows = np.array([P[taken], Q[taken]]) / sizes[taken, None]
            multipliers[taken] = self._dual(own, rows, (c / sizes)[taken], multipliers[taken])
            z = self._best(*(own + multipliers[taken] @ rows))
        return self.origin + z * (self.point.X[0] - self.origin)

    def _best(self, p: Floats, q: Floats) -> Floats:
        """The least of p z + q / z, for each variable by itself."""
        return np.clip(np.sqrt(q / p), self.lower, self.upper)

    def _dual(self, own: Floats, rows: Floats, c: Floats, start: Floats) -> Floats:
        # A variable's share of the objective's slope is about one in n, and so is a multiplier.
        n = rows.shape[2]

        def negated(multipliers: Floats) -> tuple[float, Floats]:
            z = self._best(*(n * own + multipliers @ rows))
            changes = np.array([z - 1, 1 / z - 1])
            values = c + rows[0] @ changes[0] + rows[1] @ changes[1]
            return -float(n * np.sum(own * changes) + multipliers @ values), -values

        limits = optimize.Bounds(0 * c, 0 * c + _PRICE * n)
        options = {"maxiter": _MOST_ITERATIONS, "gtol": 1e-4, "ftol": 0}
        found = optimize.minimize(
            negated, n * start, jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        return found.x / n
