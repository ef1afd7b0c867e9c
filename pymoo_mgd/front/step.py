"""One step of every walker: its trial, whether that is accepted, and whether it walks on."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask
from ..box import Box
from ..descent.directions import norms
from ..descent.feasibility import constraint_units, inward_margin
from ..points import Points
from .aimed_step import achievement, aimed_step
from .elite import Elite
from .walkers import Walkers

GROW, SHRINK, FAIL = 1.5, 0.7, 0.4
LONGEST = 0.5
PENALTY = 3.0
OLDEST = 200
EAGER = 0.9
STALL, LAG, MEMORY = 1e-4, 0.4, 0.4
YOUNG = 3
LAND = 2.0
MOM = 0.6
KEEP = 0.0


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
        self.landing = walkers.landing
        limits, drift, margin = walkers.limits, MOM * walkers.drift, walkers.margin
        if self.landing.any():
            landing = self.landing[:, None]
            limits = np.where(landing, self._landing_limits(below, above), limits)
            margin = np.where(landing, 0.1 * np.maximum(points.C, 0), margin)
            drift = drift * ~landing
        excess = points.C + inward_margin(points, margin + 1e-9 * self.units)
        # The drift is one more variable, from 0 to 1. The others leave room for all of it.
        drift = np.minimum(np.maximum(drift, below), above)
        lower = np.maximum(below - np.minimum(drift, 0), -limits)
        upper = np.minimum(above - np.maximum(drift, 0), limits)
        self.free_move, self.p = aimed_step(
            self.offsets, self.dU, excess, self.dC, lower, upper, drift
        )
        self.X = box.clip(points.X + self.p * lengths)

    def _landing_limits(self, below: Floats, above: Floats) -> Floats:
        """Limits in proportion to the violation, which then falls quadratically."""
        free = np.where(self.dC > 0, below[:, None] < 0, above[:, None] > 0)
        rate = (np.abs(self.dC) * free).sum(axis=2)
        needed = np.maximum(self.walkers.points.C, 0) / np.where(rate > 0, rate, np.inf)
        wanted = LAND * needed.sum(axis=1, keepdims=True) + 1e-8
        return np.minimum(wanted, self.walkers.limits.max(axis=1, keepdims=True))

    def finish(self, trials: Points, elite: Elite) -> tuple[Walkers, Mask]:
        """The walkers after their trials, and which of them are worth another step."""
        w, p = self.walkers, self.p
        before = achievement(self.offsets)
        gain = before - achievement((trials.F - self.ideal) / self.extent - w.aim)
        hoped = before - achievement(self.offsets + np.einsum("pmn,pn->pm", self.dU, p))
        margin, restored = w.margin, np.zeros(len(w), bool)
        if self.dC.shape[1]:
            expected = w.points.C + np.einsum("prn,pn->pr", self.dC, p)
            was, now, linear = (
                (np.maximum(C, 0) / self.units).sum(axis=1) for C in (w.points.C, trials.C, expected)
            )
            price = PENALTY * norms(self.dU).max(axis=1)
            gain, hoped = gain + price * (was - now), hoped + price * (was - linear)
            restored = was - now > 0.3 * np.abs(was - linear)
            gain = np.where(restored, np.maximum(gain, price * (was - now)), gain)
            margin = np.where(trials.valid[:, None], np.maximum(trials.C - expected, 0), 0.0)
        accepted = ((gain > 0) | restored) & trials.valid
        landed, moved = self.landing & accepted, accepted & ~self.landing

        turn = self.free_move * w.last_move
        pressing = np.abs(self.free_move) > 0.99 * w.limits
        factor = np.where(turn < 0, SHRINK, np.where(pressing & (turn > 0), GROW, 1.0))
        shorter = FAIL * np.minimum(w.limits, np.abs(p).max(axis=1, keepdims=True))

        def by_outcome(if_moved: Floats, if_landed: Floats, if_failed: Floats) -> Floats:
            return np.where(moved[:, None], if_moved, np.where(landed[:, None], if_landed, if_failed))

        points = w.points.replaced(np.flatnonzero(accepted), trials[accepted])
        feasible = points.feasible
        after = replace(
            w,
            points=points,
            current=~accepted,
            limits=by_outcome(np.minimum(w.limits * factor, LONGEST), w.limits, shorter),
            last_move=np.where(moved[:, None], p, w.last_move),
            drift=by_outcome(0.5 * (p + w.last_move) * (w.age > 0)[:, None], w.drift, KEEP * w.drift),
            margin=by_outcome(margin, w.margin, FAIL * margin),
            pace=np.where(landed, w.pace, np.maximum(MEMORY * w.pace, np.where(accepted, gain, 0.0))),
            age=w.age + 1,
        )
        lag = np.maximum(-elite.leads(points.F), 0)
        promise = np.where(accepted | (after.pace > 0), after.pace, FAIL * hoped)
        eager = (after.age < YOUNG) | ((gain > EAGER * hoped) & (factor > 1).any(axis=1))
        going = (promise > STALL + LAG * lag) | (moved & eager)
        # One that would retire just outside the feasible set, and not behind the front, lands first.
        last_chance = ~going & ~feasible & (restored | (~self.landing & (lag == 0)))
        after.landing = last_chance | (w.landing & ~feasible)
        return after, (going | last_chance) & (after.age < OLDEST) & p.any(axis=1)
