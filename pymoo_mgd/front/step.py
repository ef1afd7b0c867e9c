"""One step of every walker: its trial, whether that is accepted, and whether it walks on."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask
from ..box import Box
from ..descent.directions import norms
from ..descent.feasibility import constraint_units, inward_margin, scaled_violation
from ..points import Points
from .aimed_step import achievement, aimed_step
from .elite import Elite
from .walkers import Walkers

# A move limit changes by these factors when its variable keeps its sign, turns, or a trial fails.
_KEPT, _TURNED, _FAILED = 1.4, 0.7, 0.4
_LONGEST_LIMIT = 0.5
_DRIFT = 0.6
_PRICE_OF_VIOLATION = 3.0  # as a multiple of the steepest objective's slope
# A walker retires once its pace is below a floor plus a share of its lag behind the front.
_SLOWEST_PACE, _PACE_OVER_LAG, _FADING = 2e-4, 0.4, 0.4
_OLDEST = 200
_STEPS_BETWEEN_LANDINGS = 5


class Step:
    """The trial points X, and what follows from their values."""

    def __init__(self, walkers: Walkers, elite: Elite, box: Box) -> None:
        points = walkers.points
        self.walkers, self.ideal, self.extent = walkers, elite.ideal, elite.extent
        dF, self.dC = points.split_jacobian(walkers.J)
        self.dU = dF / elite.extent[:, None]
        self.units = constraint_units(self.dC, np.ones(points.X.shape))
        self.offsets = elite.scaled(points.F) - walkers.aim
        lengths = box.lengths(points.X)
        below, above = (box.lower - points.X) / lengths, (box.upper - points.X) / lengths
        limits, drift, margin = walkers.limits, _DRIFT * walkers.drift, walkers.margin
        if walkers.landing.any():
            landing = walkers.landing[:, None]
            limits = np.where(landing, self._landing_limits(below, above), limits)
            margin = np.where(landing, 0.1 * np.maximum(points.C, 0), margin)
            drift = drift * ~landing
        excess = points.C + inward_margin(points, margin + 1e-9 * self.units)
        # The rest of the move leaves room in the box for all of the drift.
        drift = np.minimum(np.maximum(drift, below), above)
        lower = np.maximum(below - np.minimum(drift, 0), -limits)
        upper = np.minimum(above - np.maximum(drift, 0), limits)
        self.own_move, self.p = aimed_step(
            self.offsets, self.dU, excess, self.dC, lower, upper, drift
        )
        self.X = box.clip(points.X + self.p * lengths)

    def finish(self, trials: Points, elite: Elite) -> tuple[Walkers, Mask]:
        """The walkers after their trials, and which of them are worth another step."""
        gain, hoped, restored, margin = self._judge(trials)
        accepted = ((gain > 0) | restored) & trials.valid
        before = self.walkers
        after = self._advanced(trials, accepted, gain, margin)

        lag = np.maximum(-elite.leads(after.points.F), 0)
        promise = np.where(accepted | (after.pace > 0), after.pace, _FAILED * hoped)
        speeding_up = (gain > 0.9 * hoped) & (after.limits > before.limits).any(axis=1)
        going = promise > _SLOWEST_PACE + _PACE_OVER_LAG * lag
        going |= accepted & ~before.landing & (speeding_up | (before.age == 0))
        # Only feasible points count, so a walker ahead of the front lands now and then, and last.
        outside = ~after.points.feasible
        last_chance = outside & ~going & (restored | (~before.landing & (lag == 0)))
        due = (lag == 0) & (after.age % _STEPS_BETWEEN_LANDINGS == 0)
        after.landing = last_chance | (outside & (before.landing | due))
        return after, (going | last_chance) & (after.age < _OLDEST) & self.p.any(axis=1)

    def _landing_limits(self, below: Floats, above: Floats) -> Floats:
        """Limits in proportion to the violation, which then falls quadratically."""
        free = np.where(self.dC > 0, below[:, None] < 0, above[:, None] > 0)
        rate = (np.abs(self.dC) * free).sum(axis=2)
        needed = np.maximum(self.walkers.points.C, 0) / np.where(rate > 0, rate, np.inf)
        wanted = 2 * needed.sum(axis=1, keepdims=True) + 1e-8
        return np.minimum(wanted, self.walkers.limits.max(axis=1, keepdims=True))

    def _judge(self, trials: Points) -> tuple[Floats, Floats, Mask, Floats]:
        """The gain, the gain that the LP hoped for, whether violation fell, and the new margin."""
        walkers = self.walkers
        start = achievement(self.offsets)
        gain = start - achievement((trials.F - self.ideal) / self.extent - walkers.aim)
        hoped = start - achievement(self.offsets + np.einsum("pmn,pn->pm", self.dU, self.p))
        if not self.dC.shape[1]:
            return gain, hoped, np.zeros(len(gain), bool), walkers.margin
        expected = walkers.points.C + np.einsum("prn,pn->pr", self.dC, self.p)
        constraints = (walkers.points.C, trials.C, expected)
        was, now, linear = (scaled_violation(C, self.units) for C in constraints)
        price = _PRICE_OF_VIOLATION * norms(self.dU).max(axis=1)
        restored = was - now > 0.3 * np.abs(was - linear)
        gain = np.where(restored, np.maximum(gain, 0), gain) + price * (was - now)
        margin = np.where(trials.valid[:, None], np.maximum(trials.C - expected, 0), 0.0)
        return gain, hoped + price * (was - linear), restored, margin

    def _advanced(self, trials: Points, accepted: Mask, gain: Floats, margin: Floats) -> Walkers:
        w, p = self.walkers, self.p
        landed, moved = accepted & w.landing, accepted & ~w.landing

        def by_outcome(if_moved: Floats, if_landed: Floats, if_failed: Floats | float) -> Floats:
            otherwise = np.where(landed[:, None], if_landed, if_failed)
            return np.where(moved[:, None], if_moved, otherwise)

        turn = self.own_move * w.last_move
        pressing = np.abs(self.own_move) > 0.99 * w.limits
        factor = np.where(turn < 0, _TURNED, np.where(pressing & (turn > 0), _KEPT, 1.0))
        shorter = _FAILED * np.minimum(w.limits, np.abs(p).max(axis=1, keepdims=True))
        pace = np.maximum(_FADING * w.pace, np.where(accepted, gain, 0.0))
        return replace(
            w,
            points=w.points.replaced(np.flatnonzero(accepted), trials[accepted]),
            current=~accepted,
            limits=by_outcome(np.minimum(w.limits * factor, _LONGEST_LIMIT), w.limits, shorter),
            last_move=np.where(moved[:, None], p, w.last_move),
            drift=by_outcome(0.5 * (p + w.last_move) * (w.age > 0)[:, None], w.drift, 0.0),
            margin=by_outcome(margin, w.margin, _FAILED * margin),
            pace=np.where(landed, w.pace, pace),
            age=w.age + 1,
        )
