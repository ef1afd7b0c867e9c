"""Descending sequences that take one trial a step, within a move limit for each variable."""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..box import Box
from ..descent.directions import norms
from ..descent.feasibility import constraint_units, inward_margin
from ..points import Points
from .aimed_step import achievement, aimed_step
from .elite import Elite

GROW, SHRINK, FAIL = 1.4, 0.5, 0.4
LONGEST = 0.5
PENALTY = 3.0
OLDEST=200
EAGER=0.9
STALL, LAG, MEMORY = 1e-4, 0.02, 0.6


@dataclass
class Walkers:
    """W walkers. Moves and derivatives are in units of the variables' lengths.

    Attributes:
        points: Where they stand.
        J: The Jacobians (W, rows, n) there, where `current` says so.
        aim: A point (W, m) in scaled objectives. A walker heads down the diagonal through it.
        limits: The longest move (W, n) in each variable.
        last_move: The last accepted move (W, n).
        margin: How much (W, r) the constraints rose beyond their linearisation in the last trial.
        pace: A fading memory of the gain a step.
        age: The trials made so far.
        scout: Whether it started away from the front.
    """

    points: Points
    J: Floats
    current: Mask
    aim: Floats
    limits: Floats
    last_move: Floats
    margin: Floats
    pace: Floats
    age: Indices
    scout: Mask

    @classmethod
    def at(cls, points: Points, aim: Floats, limits: Floats, *, scout: bool) -> "Walkers":
        count, n = points.X.shape
        J = np.zeros((count, points.values.shape[1], n))
        history = np.zeros((count, n)), np.zeros(points.C.shape), *np.zeros((2, count))
        return cls(points, J, np.zeros(count, bool), aim, limits, *history, np.full(count, scout))

    @classmethod
    def join(cls, parts: list["Walkers"]) -> "Walkers":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = [[getattr(part, field.name) for part in parts] for field in fields(cls)]
        return cls(Points.join(columns[0]), *map(np.concatenate, columns[1:]))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask) -> "Walkers":
        return Walkers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def split(self, count: int) -> tuple["Walkers", "Walkers"]:
        """The first `count`, and the rest."""
        return self[np.arange(count)], self[np.arange(count, len(self))]

    def take_jacobians(self, J: Floats, box: Box) -> None:
        rows = np.flatnonzero(~self.current)
        J = J * box.lengths(self.points.X[rows])[:, None]
        self.J[rows], self.current[rows] = np.where(np.isfinite(J), J, 0.0), True


class Step:
    """One step of every walker: the trial points X, and what follows from their values."""

    def __init__(self, walkers: Walkers, elite: Elite, box: Box) -> None:
        points = walkers.points
        self.walkers, self.ideal, self.extent = walkers, elite.ideal, elite.extent
        dF, self.dC = points.split_jacobian(walkers.J)
        self.dU = dF / elite.extent[:, None]
        self.units = constraint_units(self.dC, np.ones(points.X.shape))
        self.offsets = elite.scaled(points.F) - walkers.aim
        lengths = box.lengths(points.X)
        lower = np.maximum((box.lower - points.X) / lengths, -walkers.limits)
        upper = np.minimum((box.upper - points.X) / lengths, walkers.limits)
        excess = points.C + inward_margin(points, walkers.margin + 1e-9 * self.units)
        self.p = np.nan_to_num(aimed_step(self.offsets, self.dU, excess, self.dC, lower, upper))
        self.X = box.clip(points.X + self.p * lengths)

    def finish(self, trials: Points, elite: Elite) -> tuple[Walkers, Mask]:
        """The walkers after their trials, and which of them are worth another step."""
        w, p = self.walkers, self.p
        before = achievement(self.offsets)
        gain = before - achievement((trials.F - self.ideal) / self.extent - w.aim)
        hoped = before - achievement(self.offsets + np.einsum("pmn,pn->pm", self.dU, p))
        accepted = gain > 0
        margin = w.margin
        if self.dC.shape[1]:
            expected = w.points.C + np.einsum("prn,pn->pr", self.dC, p)
            was, now, linear = (
                (np.maximum(C, 0) / self.units).sum(axis=1) for C in (w.points.C, trials.C, expected)
            )
            price = PENALTY * norms(self.dU).max(axis=1)
            gain, hoped = gain + price * (was - now), hoped + price * (was - linear)
            restored = was - now > 0.3 * np.abs(was - linear)
            gain = np.where(restored, np.maximum(gain, price * (was - now)), gain)
            accepted = (gain > 0) | restored
            margin = np.where(trials.valid[:, None], np.maximum(trials.C - expected, 0), 0.0)
        accepted &= trials.valid

        turn = p * w.last_move
        pressing = np.abs(p) > 0.99 * w.limits
        factor = np.where(turn < 0, SHRINK, np.where(pressing & (turn > 0), GROW, 1.0))
        shorter = FAIL * np.minimum(w.limits, np.abs(p).max(axis=1, keepdims=True))
        limits = np.where(accepted[:, None], np.minimum(w.limits * factor, LONGEST), shorter)
        margin = np.where(accepted[:, None], margin, FAIL * margin)
        last_move = np.where(accepted[:, None], p, w.last_move)
        pace = np.maximum(MEMORY * w.pace, np.where(accepted, gain, 0.0))
        points = w.points.replaced(np.flatnonzero(accepted), trials[accepted])
        after = Walkers(points, w.J, ~accepted, w.aim, limits, last_move, margin, pace, w.age + 1, w.scout)

        lag = np.maximum(-elite.leads(points.F), 0)
        promise = np.where(accepted | (pace > 0), np.maximum(pace, 0), FAIL * hoped)
        going = (promise > STALL + LAG * lag) | (accepted & ((after.age < 3) | (gain > EAGER * hoped) & (factor > 1).any(axis=1)))
        if self.dC.shape[1]:
            going |= restored & ~points.feasible
        return after, going & (after.age < OLDEST) & p.any(axis=1)
