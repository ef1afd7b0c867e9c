"""One step of every iterate: its trial, whether that is accepted, and whether it goes on."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Mask
from ...core.bounds import Bounds
from ...core.points import Points
from ...mgd.directions import norms
from ...mgd.feasibility import inward_margin, scaled_violation
from ...solver.correction import projected
from ...solver.scalarisation import achievement
from ..archive import Archive
from .direction import aimed_step
from .iterates import Iterates

# A move limit changes by these factors when its variable keeps its sign, turns, or a trial fails.
_KEPT, _TURNED, _FAILED = 1.4, 0.7, 0.4
_LONGEST_LIMIT = 0.5  # of a variable's range
_MOMENTUM = 0.6  # the most of it that a step may add
_PRICE_OF_VIOLATION = 3.0  # as a multiple of the steepest objective's slope
# An iterate retires once its recent gain is below a floor plus a share of its lag behind the front.
_LEAST_GAIN, _GAIN_OVER_LAG, _FADING = 2e-4, 0.4, 0.4
_INWARD, _CLEARANCE = 0.1, 1e-9  # inside a constraint: a share of the way back, and a length
_OLDEST = 200  # trials, which ends a creep that the recent gain does not
_STEPS_BETWEEN_RESTORATIONS = 5  # only feasible points count, but restoring gains nothing


@dataclass
class Step:
    """The trial points X, and what follows from their values.

    Attributes:
        ideal, extent: The objectives' scale when the step was chosen.
        offsets, dU: The scaled objectives less their aims, and their gradients.
        dC, units: The constraints' gradients, and their lengths.
        own_move, p: The move without its momentum, and with it.
    """

    iterates: Iterates
    ideal: Floats
    extent: Floats
    offsets: Floats
    dU: Floats
    dC: Floats
    units: Floats
    own_move: Floats
    p: Floats
    X: Floats

    @classmethod
    def of(cls, iterates: Iterates, archive: Archive, bounds: Bounds) -> "Step":
        points = iterates.points
        dF, dC = points.split_jacobian(iterates.J)
        dU = dF / archive.extent[:, None]
        units = np.sqrt(batches.row_sums(batches.mapped(dC, np.square)))
        units = np.where(units > 0, units, 1.0)
        offsets = archive.scaled(points.F) - iterates.aim
        lengths = bounds.lengths(points.X)
        below, above = (bounds.lower - points.X) / lengths, (bounds.upper - points.X) / lengths
        limits, momentum = iterates.limits, _MOMENTUM * iterates.momentum
        # Equalities are aimed at, not the edges of their band, which lie beyond the true front.
        margin = np.where(np.arange(units.shape[1]) < points.G.shape[1], iterates.margin, np.inf)
        excess = points.C + inward_margin(points, margin + _CLEARANCE * units)
        # The rest of the move leaves room in the box for all of the momentum.
        momentum = np.minimum(np.maximum(momentum, below), above)
        lower = np.maximum(below - np.minimum(momentum, 0), -limits)
        upper = np.minimum(above - np.maximum(momentum, 0), limits)
        own_move, p = np.zeros((2, *points.X.shape))
        if len(rows := np.flatnonzero(~iterates.restoring)):
            parts = offsets, dU, excess, dC, lower, upper, momentum
            own_move[rows], p[rows] = aimed_step(*(part[rows] for part in parts))
        for row in np.flatnonzero(iterates.restoring).tolist():
            p[row] = _restoring_move(iterates, row, replace(bounds, scale=lengths[row]))
        X = bounds.clip(points.X + p * lengths)
        return cls(iterates, archive.ideal, archive.extent, offsets, dU, dC, units, own_move, p, X)

    def finish(self, trials: Points, archive: Archive) -> tuple[Iterates, Mask]:
        """The iterates after their trials, and which of them are worth another step."""
        gain, predicted, restored, margin = self._judge(trials)
        accepted = ((gain > 0) | restored) & trials.valid
        before = self.iterates
        after = self._advanced(trials, accepted, gain, margin)

        lag = np.maximum(-archive.improvements(after.points.F), 0)
        promise = np.where(
            accepted | (after.recent_gain > 0), after.recent_gain, _FAILED * predicted
        )
        speeding_up = (gain > 0.9 * predicted) & (after.limits > before.limits).any(axis=1)
        going = promise > _LEAST_GAIN + _GAIN_OVER_LAG * lag
        going |= accepted & ~before.restoring & (speeding_up | (before.age == 0))
        # Only feasible points count, so an iterate ahead of the front is restored now and then.
        outside = ~after.points.feasible
        last_chance = outside & ~going & (restored | (~before.restoring & (lag == 0)))
        due = (lag == 0) & (after.age % _STEPS_BETWEEN_RESTORATIONS == 0)
        after.restoring = last_chance | (outside & (before.restoring | due))
        return after, (going | last_chance) & (after.age < _OLDEST) & self.p.any(axis=1)

    def _judge(self, trials: Points) -> tuple[Floats, Floats, Mask, Floats]:
        """The gain, the gain that the LP predicted, whether violation fell, and the new margin."""
        iterates = self.iterates
        start = achievement(self.offsets)
        gain = start - achievement((trials.F - self.ideal) / self.extent - iterates.aim)
        predicted = start - achievement(self.offsets + np.einsum("pmn,pn->pm", self.dU, self.p))
        if not self.units.shape[1]:
            return gain, predicted, np.zeros(len(gain), bool), iterates.margin
        expected = iterates.points.C + batches.times(self.dC, self.p)
        constraints = (iterates.points.C, trials.C, expected)
        was, now, linear = (scaled_violation(C, self.units) for C in constraints)
        price = _PRICE_OF_VIOLATION * norms(self.dU).max(axis=1)
        restored = was - now > 0.3 * np.abs(was - linear)
        gain = np.where(restored, np.maximum(gain, 0), gain) + price * (was - now)
        margin = np.where(trials.valid[:, None], np.maximum(trials.C - expected, 0), 0.0)
        return gain, predicted + price * (was - linear), restored, margin

    def _advanced(self, trials: Points, accepted: Mask, gain: Floats, margin: Floats) -> Iterates:
        w, p = self.iterates, self.p
        pulled_back, moved = accepted & w.restoring, accepted & ~w.restoring

        def by_outcome(if_moved: Floats, if_restored: Floats, if_failed: Floats | float) -> Floats:
            otherwise = np.where(pulled_back[:, None], if_restored, if_failed)
            return np.where(moved[:, None], if_moved, otherwise)

        turn = self.own_move * w.last_move
        pressing = np.abs(self.own_move) > 0.99 * w.limits
        factor = np.where(turn < 0, _TURNED, np.where(pressing & (turn > 0), _KEPT, 1.0))
        shorter = _FAILED * np.minimum(w.limits, np.abs(p).max(axis=1, keepdims=True))
        recent_gain = np.maximum(_FADING * w.recent_gain, np.where(accepted, gain, 0.0))
        return replace(
            w,
            points=w.points.replaced(np.flatnonzero(accepted), trials[accepted]),
            current=~accepted,
            limits=by_outcome(np.minimum(w.limits * factor, _LONGEST_LIMIT), w.limits, shorter),
            last_move=np.where(moved[:, None], p, w.last_move),
            momentum=by_outcome(0.5 * (p + w.last_move) * (w.age > 0)[:, None], w.momentum, 0.0),
            margin=by_outcome(margin, w.margin, _FAILED * margin),
            recent_gain=np.where(pulled_back, w.recent_gain, recent_gain),
            age=w.age + 1,
        )


def _restoring_move(iterates: Iterates, row: int, bounds: Bounds) -> Floats:
    """Newton's step onto the constraints, cut to the longest move limit."""
    point = iterates.points.row(row)
    dC = iterates.J[row][point.F.shape[1] :]
    x = bounds.clip(projected(point, dC, bounds, clearance=_CLEARANCE, inward=_INWARD))
    p = (x - point.X[0]) / bounds.scale
    return p / max(np.abs(p).max() / iterates.limits[row].max(), 1.0)
