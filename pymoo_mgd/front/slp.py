"""Sequential linear programming (SLP) with move limits, for a batch of iterates.

The method is that of Griffith and Stewart, "A nonlinear programming technique for the optimization
of continuous processing systems" (1961). It needs no curvature, and kinks do not stop it. Each
iterate minimises the achievement function from a reference point of its own, by repeating:

1. `Iterates.take_jacobians` linearises the problem.
2. `Step.of` solves the linear program of `slp_subproblem.py` within the move limits.
3. `Step.finish` accepts the trial if it lowers an l1 merit function or the violation, and adapts
   the move limits.

An iterate may cut through infeasible regions. Only feasible points count, so now and then it takes
*restoration* steps, which are Newton steps onto the constraints.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core import stacks
from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.points import Points
from ..mgd.directions import norms
from ..mgd.feasibility import inward_margin, scaled_violation
from ..solver.correction import projected
from ..solver.scalarisation import achievement
from .archive import Archive
from .slp_subproblem import Subproblems
from .variation import random_indices

FAR = 10.0  # A reference point this far off in a scaled objective makes an iterate ignore that one.

# A move limit grows while its variable presses against it in the same direction. It shrinks when
# the variable turns, which damps the zigzag of an LP's solutions, and more when a trial fails.
_GROWTH = 1.4
_SHRINKING_AT_A_TURN = 0.7
_SHRINKING_AT_A_FAILURE = 0.4
_AT_THE_LIMIT = 0.99  # of the move limit, which allows for the LP solver's tolerance
_LONGEST_MOVE_LIMIT = 0.5  # of a variable's range, which reaches both bounds from the middle
_MOMENTUM_WEIGHT = 0.6  # the most of it that a step may add: below 1 so that it fades

_MERIT_PENALTY = 3.0  # times the longest objective gradient, so that it exceeds most multipliers
_SUFFICIENT_DECREASE = 0.3  # of the predicted fall in violation, for which a trial is accepted
_CLEARANCE = 1e-9  # inside an inequality, since G = 1e-16 is infeasible in pymoo
_OVERSHOOT = 0.1  # of a restoration step, so that it gets inside a curved constraint too
_STEPS_BETWEEN_RESTORATIONS = 5  # since restoration gains nothing in the objectives

# An iterate ends once its next gain is likely to be negligible, or only a small share of its lag
# behind the front. It is spared while its model is accurate and its move limits still grow.
_NEGLIGIBLE_GAIN = 2e-4
_LEAST_GAIN_OVER_LAG = 0.4
_ACCURATE = 0.9  # the least ratio of actual to predicted gain for that
_GAIN_DISCOUNT = 0.4  # a step, so that one failed trial does not end an iterate that has done well
_MOST_TRIALS = 200  # This ends an iterate that creeps on with small gains.


@dataclass
class Iterates:
    """N iterates. Moves and derivatives are in units of the variables' lengths.

    Attributes:
        points: Where they stand.
        ref_points: In scaled objectives (N, m). An iterate heads down the diagonal through its own.
        move_limits: The longest move (N, n) in each variable.
        is_random_start: Whether it started away from the front.
        J, has_jacobian: The Jacobians, and whether each is that of the present point.
        last_move: The last accepted move (N, n).
        momentum: The mean (N, n) of the last two. Zigzags cancel in it, so it points down a valley.
        margins: How far (N, r) the constraints rose beyond their linearisation in the last trial.
            The next step stays so far inside them.
        recent_gain: The largest of the discounted gains of its steps.
        is_restoring: Whether it has put the objectives aside until it is feasible.
    """

    points: Points
    ref_points: Floats
    move_limits: Floats
    is_random_start: Mask
    J: Floats
    has_jacobian: Mask
    last_move: Floats
    momentum: Floats
    margins: Floats
    recent_gain: Floats
    n_trials: Indices
    is_restoring: Mask

    @classmethod
    def at(
        cls, points: Points, ref_points: Floats, move_limits: Floats, is_random_start: bool = False
    ) -> "Iterates":
        count, n = points.X.shape
        return cls(
            points,
            ref_points,
            move_limits,
            is_random_start=np.full(count, is_random_start),
            J=stacks.zeros(count, (points.values.shape[1], n)),
            has_jacobian=np.zeros(count, bool),
            last_move=np.zeros((count, n)),
            momentum=np.zeros((count, n)),
            margins=np.zeros(points.C.shape),
            recent_gain=np.zeros(count),
            n_trials=np.zeros(count, int),
            is_restoring=np.zeros(count, bool),
        )

    @classmethod
    def join(cls, parts: list["Iterates"]) -> "Iterates":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        names = [each.name for each in fields(cls) if each.name != "points"]
        arrays = {name: stacks.join([getattr(part, name) for part in parts]) for name in names}
        return cls(Points.join([part.points for part in parts]), **arrays)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask) -> "Iterates":
        return Iterates(**{name: column[rows] for name, column in vars(self).items()})

    def take_jacobians(self, J: Floats, bounds: Bounds) -> None:
        """Take those of the iterates that lack one. Entries that are not finite count as 0."""
        rows = np.flatnonzero(~self.has_jacobian)
        J = stacks.finite_part(stacks.scaled_columns(J, bounds.lengths(self.points.X[rows])))
        self.J = stacks.as_sparse(self.J) if stacks.is_sparse(J) else stacks.as_dense(self.J)
        self.J[rows] = J
        self.has_jacobian[rows] = True


def toward_ends(count: int, m: int, random: Generator) -> Floats:
    """Masks (count, m) of the objectives to ignore at an end of the front: one, or all but one."""
    one = np.eye(m)[random_indices(m, count, random)]
    return np.where(random.random((count, 1)) < 0.5, one, 1 - one)


class _Merit(NamedTuple):
    """The gains in the merit function, and whether the violation fell about as predicted."""

    gain: Floats
    predicted_gain: Floats
    has_less_violation: Mask


@dataclass
class Step:
    """One trial of every iterate.

    Attributes:
        ideal, extent: The objectives' scale when the step was chosen.
        subproblems: The linearisations that it was chosen by.
        units: The lengths (N, r) of the constraints' gradients, in which violations are measured.
        own_move, p: The move without its momentum, and with it.
        X: The trial points.
    """

    iterates: Iterates
    ideal: Floats
    extent: Floats
    subproblems: Subproblems
    units: Floats
    own_move: Floats
    p: Floats
    X: Floats

    @classmethod
    def of(cls, iterates: Iterates, archive: Archive, bounds: Bounds) -> "Step":
        points = iterates.points
        lengths = bounds.lengths(points.X)
        dF, dC = points.split_jacobian(iterates.J)
        units = np.sqrt(stacks.row_sums(stacks.mapped(dC, np.square)))
        units = np.where(units > 0, units, 1.0)

        lower, upper, momentum = _limits_and_momentum(iterates, bounds, lengths)
        subproblems = Subproblems(
            offsets=archive.scaled(points.F) - iterates.ref_points,
            dU=dF / archive.extent[:, None],
            excess=_tightened_constraints(iterates, units),
            dC=dC,
            lower=lower,
            upper=upper,
        )

        own_move, p = np.zeros((2, *points.X.shape))
        rows = np.flatnonzero(~iterates.is_restoring)
        if len(rows):
            solutions = subproblems[rows].with_momentum(momentum[rows]).solve()
            own_move[rows] = solutions[:, :-1]
            p[rows] = solutions[:, :-1] + solutions[:, -1:] * momentum[rows]
        for row in np.flatnonzero(iterates.is_restoring).tolist():
            p[row] = _restoration_step(iterates, row, replace(bounds, scale=lengths[row]))

        X = bounds.clip(points.X + p * lengths)
        return cls(iterates, archive.ideal, archive.extent, subproblems, units, own_move, p, X)

    def finish(self, trials: Points, archive: Archive) -> tuple[Iterates, Mask]:
        """The iterates after their trials, and which of them are worth another step."""
        before = self.iterates
        predicted_C = before.points.C + stacks.times(self.subproblems.dC, self.p)
        merit = self._merit(trials, predicted_C)
        is_accepted = ((merit.gain > 0) | merit.has_less_violation) & trials.valid
        after = self._advanced(trials, is_accepted, merit.gain, predicted_C)

        lag = np.maximum(-archive.improvements(after.points.F), 0)
        is_promising = self._is_promising(after, is_accepted, merit, lag)

        # An infeasible iterate that is ahead of the front turns to restoration every few steps,
        # and before it ends. It then goes on for as long as its violation falls.
        is_infeasible, is_ahead = ~after.points.feasible, lag == 0
        may_get_feasible = merit.has_less_violation | (is_ahead & ~before.is_restoring)
        has_last_chance = is_infeasible & ~is_promising & may_get_feasible
        is_due = is_ahead & (after.n_trials % _STEPS_BETWEEN_RESTORATIONS == 0)
        after.is_restoring = has_last_chance | (is_infeasible & (before.is_restoring | is_due))

        can_go_on = (after.n_trials < _MOST_TRIALS) & self.p.any(axis=1)
        return after, (is_promising | has_last_chance) & can_go_on

    def _merit(self, trials: Points, predicted_C: Floats) -> _Merit:
        """The merit function is the achievement function plus a penalty times the violation."""
        offsets, dU = self.subproblems.offsets, self.subproblems.dU
        start = achievement(offsets)
        gain = start - achievement((trials.F - self.ideal) / self.extent - self.iterates.ref_points)
        predicted_gain = start - achievement(offsets + np.einsum("pmn,pn->pm", dU, self.p))
        if not predicted_C.size:
            return _Merit(gain, predicted_gain, has_less_violation=np.zeros(len(gain), bool))

        violation = scaled_violation(self.iterates.points.C, self.units)
        decrease = violation - scaled_violation(trials.C, self.units)
        predicted_decrease = violation - scaled_violation(predicted_C, self.units)
        has_less_violation = decrease > _SUFFICIENT_DECREASE * np.abs(predicted_decrease)
        # What the objectives lose on the way to feasibility is not held against a step.
        gain = np.where(has_less_violation, np.maximum(gain, 0), gain)
        penalty = _MERIT_PENALTY * norms(dU).max(axis=1)
        return _Merit(
            gain + penalty * decrease,
            predicted_gain + penalty * predicted_decrease,
            has_less_violation,
        )

    def _advanced(
        self, trials: Points, is_accepted: Mask, gain: Floats, predicted_C: Floats
    ) -> Iterates:
        """The iterates' next state. An accepted restoration step changes nothing but the point."""
        before, p = self.iterates, self.p
        has_descended = (is_accepted & ~before.is_restoring)[:, None]
        was_restored = is_accepted & before.is_restoring

        def by_outcome(descended: Floats, restored: Floats, failed: Floats | float) -> Floats:
            otherwise = np.where(was_restored[:, None], restored, failed)
            return np.where(has_descended, descended, otherwise)

        longest_move = np.abs(p).max(axis=1, keepdims=True)
        shorter_limits = _SHRINKING_AT_A_FAILURE * np.minimum(before.move_limits, longest_move)
        momentum = np.where(before.n_trials[:, None] > 0, 0.5 * (p + before.last_move), 0.0)
        margins = np.where(trials.valid[:, None], np.maximum(trials.C - predicted_C, 0), 0.0)
        new_gain = np.where(is_accepted, gain, 0.0)
        recent_gain = np.maximum(_GAIN_DISCOUNT * before.recent_gain, new_gain)
        return replace(
            before,
            points=before.points.replaced(np.flatnonzero(is_accepted), trials[is_accepted]),
            has_jacobian=~is_accepted,
            move_limits=by_outcome(self._adapted_limits(), before.move_limits, shorter_limits),
            last_move=np.where(has_descended, p, before.last_move),
            momentum=by_outcome(momentum, before.momentum, 0.0),
            margins=by_outcome(margins, before.margins, _SHRINKING_AT_A_FAILURE * margins),
            recent_gain=np.where(was_restored, before.recent_gain, recent_gain),
            n_trials=before.n_trials + 1,
        )

    def _adapted_limits(self) -> Floats:
        """The move limits after an accepted step."""
        limits = self.iterates.move_limits
        agreement = self.own_move * self.iterates.last_move
        presses_on = (agreement > 0) & (np.abs(self.own_move) > _AT_THE_LIMIT * limits)
        factors = np.where(agreement < 0, _SHRINKING_AT_A_TURN, np.where(presses_on, _GROWTH, 1.0))
        return np.minimum(limits * factors, _LONGEST_MOVE_LIMIT)

    def _is_promising(self, after: Iterates, is_accepted: Mask, merit: _Merit, lag: Floats) -> Mask:
        before = self.iterates
        # An iterate that has not gained yet is judged by the prediction for its shorter next step.
        has_gained = is_accepted | (after.recent_gain > 0)
        predicted_next = _SHRINKING_AT_A_FAILURE * merit.predicted_gain
        expected_gain = np.where(has_gained, after.recent_gain, predicted_next)
        gains_enough = expected_gain > _NEGLIGIBLE_GAIN + _LEAST_GAIN_OVER_LAG * lag

        is_accurate = merit.gain > _ACCURATE * merit.predicted_gain
        is_speeding_up = is_accurate & (after.move_limits > before.move_limits).any(axis=1)
        has_descended = is_accepted & ~before.is_restoring
        return gains_enough | (has_descended & (is_speeding_up | (before.n_trials == 0)))


def _limits_and_momentum(
    iterates: Iterates, bounds: Bounds, lengths: Floats
) -> tuple[Floats, Floats, Floats]:
    """The lower and upper limits of the move, which leave room in the bounds for the momentum."""
    room_below = (bounds.lower - iterates.points.X) / lengths
    room_above = (bounds.upper - iterates.points.X) / lengths
    momentum = np.minimum(np.maximum(_MOMENTUM_WEIGHT * iterates.momentum, room_below), room_above)
    lower = np.maximum(room_below - np.minimum(momentum, 0), -iterates.move_limits)
    upper = np.minimum(room_above - np.maximum(momentum, 0), iterates.move_limits)
    return lower, upper, momentum


def _tightened_constraints(iterates: Iterates, units: Floats) -> Floats:
    """The constraints' values (N, r), raised by their margins.

    An equality gets the largest margin that its tolerance allows, so that the step is to H = 0. The
    edges of the tolerance lie beyond the true front.
    """
    points = iterates.points
    is_inequality = np.arange(units.shape[1]) < points.G.shape[1]
    margins = np.where(is_inequality, iterates.margins + _CLEARANCE * units, np.inf)
    return points.C + inward_margin(points, margins)


def _restoration_step(iterates: Iterates, row: int, bounds: Bounds) -> Floats:
    """Newton's step onto the constraints, cut to the longest move limit."""
    point = iterates.points.row(row)
    dC = iterates.J[row][point.F.shape[1] :]
    x = bounds.clip(projected(point, dC, bounds, clearance=_CLEARANCE, inward=_OVERSHOOT))
    p = (x - point.X[0]) / bounds.scale
    return p / max(np.abs(p).max() / iterates.move_limits[row].max(), 1.0)
