"""The trials along one step: the full step, second-order corrections of it, then shorter ones."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.points import Points
from . import settings
from .correction import shortest_move
from .linearisation import Linearisation, violations


@dataclass
class LineSearch:
    """Along p, from the point of a linearisation.

    Attributes:
        predicted, slope: The linearised fall of the merit and of the Lagrangian, for all of p.
        length: The share of p that is being tried.
        corrected: The point to try in its place, after `n_corrections` second-order corrections.
        excess: What the last of them was to remove, in units of the merit.
    """

    p: Floats
    predicted: float
    slope: float
    length: float
    corrected: Floats | None = None
    n_corrections: int = 0
    excess: float = np.inf
    n_shortenings: int = 0

    def trial(self, here: Linearisation, bounds: Bounds) -> Floats:
        return self.along(self.length, here, bounds) if self.corrected is None else self.corrected

    def along(self, length: float, here: Linearisation, bounds: Bounds) -> Floats:
        return moved(here.point.X[0], length * self.p * bounds.scale, bounds)

    def shorten(self, reduction: float) -> None:
        """To the least of the parabola through the merit at both ends, within limits.

        Those narrow with each failure, since at an infinite slope the parabola only ever halves it.
        """
        predicted = self.length * self.predicted
        most = max(settings.MOST_KEPT ** (self.n_shortenings + 1), settings.LEAST_KEPT)
        self.length *= min(
            max(0.5 * predicted / (predicted - reduction), settings.LEAST_KEPT), most
        )
        self.n_shortenings += 1
        self.corrected, self.n_corrections, self.excess = None, 0, np.inf

    def correct(
        self,
        here: Linearisation,
        reached: Points,
        reduction: float,
        multipliers: Floats,
        penalties: Floats,
        bounds: Bounds,
    ) -> bool:
        """Plan a correction, if the constraints' curvature is what spoilt the trial."""
        m = len(here.dF)
        constraints = reached.values[0, m:]
        if self.n_corrections >= settings.MOST_CORRECTIONS or not np.isfinite(constraints).all():
            return False
        expected = here.point.values[0, m:] + self.length * (here.dC @ self.p)
        unforeseen = violations(constraints, reached) - violations(expected, reached)
        excess = float(unforeseen @ penalties)
        if not 0 < excess < self.excess / 2 or (reached.valid[0] and reduction + excess <= 0):
            return False
        binding = (np.arange(len(expected)) >= reached.G.shape[1]) | (multipliers[m:] > 0)
        rows = np.flatnonzero(binding | (unforeseen > 0))
        target = np.where(binding, expected, np.maximum(expected, 0))
        move = shortest_move(here.dC[rows], (constraints - target)[rows], reached.X[0], bounds)
        if not np.abs(move / bounds.scale).max() <= self.length * np.abs(self.p).max():
            return False
        self.corrected, self.excess = moved(reached.X[0], move, bounds), excess
        self.n_corrections += 1
        return True


def moved(x: Floats, move: Floats, bounds: Bounds) -> Floats:
    """Rounding must not leave a variable a hair off the bound that the move puts it on."""
    new, hair = x + move, 1e-14 * np.abs(move)
    return np.where(
        new - bounds.lower <= hair,
        bounds.lower,
        np.where(bounds.upper - new <= hair, bounds.upper, new),
    )
