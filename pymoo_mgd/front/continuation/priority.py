"""Decides how long continuation has priority, which is nearly the whole budget.

It has that on the guess that the problem is smooth. The priority phase ends when the solves stop
gaining, or after a few failed steps. A failed step is a sign that the guess is wrong:

- a step that has passed over local optima, or crossed a kink;
- a line search that has hit a *wall*, where the objectives shoot up as at a penalty;
- a solve that has not converged;
- a new node that dominates another, is dominated, or lies far from its prediction.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.bounds import Bounds
from ...solver import Linearisation, Scalarisation, Solve
from .mesh import OFF_THE_FRONT

# Failed steps
_MOST_FAILED_STEPS = 4  # a smooth problem has one now and then
_NODES_PER_FAILED_STEP = 2  # so many well predicted nodes make up for one
_WEIGHT_OF_A_NODE = 2  # in failed steps: a bad node refutes the mesh, and a step only casts doubt
_CLEAR_IMPROVEMENT = OFF_THE_FRONT / 3  # shows that the solves still work, whatever has failed

# The error of a node's prediction, as a share of the edge that it bisects
_WELL_PREDICTED = 0.05
_BADLY_PREDICTED = 0.3
_WHOLE_FRONT = 0.9  # an edge so long may have any error

# The shape of a function along a step
_MISFIT = 0.1  # of the changes along it: more than higher derivatives explain
_NEGLIGIBLE_CHANGE = OFF_THE_FRONT / 10  # local optima so shallow do no harm
_LEAST_CURVATURE = 1e-3  # of the change, so that a linear function's rounding is no kink
_ROUNDING = 1e-12
# Along a step that is short beside each variable's range and size, a smooth function is nearly a
# parabola. The size counts because roots and quotients curve sharply near 0.
_SHORT_OF_RANGE = 0.003
_SHORT_OF_SIZE = 0.3
_ALWAYS_SHORT = 1e-7  # of the range, for a variable that is 0

# Gains
_PATIENCE = 30  # steps without a gain
_MOST_STEPS_AFTER_A_SURROGATE = 250  # even the ends of a curved valley take fewer
_CLOSER = 0.5  # Newton's method at least halves a violation in a few steps


@dataclass
class PriorityPhase:
    """The evidence for and against the guess that the problem is smooth.

    Attributes:
        n_good_nodes: Those that lay where they were predicted.
        n_steps: The steps of all solves. Predictions count for as many as they cost.
        n_idle: The steps since the last gain.
        violation: The least violation at the last gain, while no point is feasible.
    """

    n_failed_steps: int = 0
    n_good_nodes: int = 0
    n_steps: float = 0.0
    n_idle: float = 0.0
    violation: float = np.inf
    has_ended: bool = False

    @property
    def goes_on(self) -> bool:
        return not self.has_ended and self.n_failed_steps < self._most_failed_steps

    @property
    def _most_failed_steps(self) -> int:
        return _MOST_FAILED_STEPS + self.n_good_nodes // _NODES_PER_FAILED_STEP

    def end(self) -> None:
        self.has_ended = True

    def note_round(self, n_steps: float, *, gained: bool, has_surrogate: bool) -> None:
        """Where there is a surrogate, each step takes finite differences, and is expensive."""
        self.n_steps += n_steps
        self.n_idle = 0.0 if gained else self.n_idle + n_steps
        is_too_expensive = has_surrogate and self.n_steps > _MOST_STEPS_AFTER_A_SURROGATE
        if self.n_idle > _PATIENCE or is_too_expensive:
            self.end()

    def note_improvement(self, improvement: float) -> None:
        """After failed steps have ended the phase, a clear gain resumes it until the next one."""
        if improvement > _CLEAR_IMPROVEMENT:
            self.n_failed_steps = min(self.n_failed_steps, self._most_failed_steps - 1)

    def note_violation(self, violation: float) -> bool:
        """Take the least violation so far. True if it has fallen by enough to count as a gain."""
        has_fallen = violation < _CLOSER * self.violation
        if has_fallen:
            self.violation = violation
        return has_fallen

    def note_step(self, before: Linearisation, solve: Solve, bounds: Bounds) -> None:
        """Judge the shape of the Lagrangian along a step, once both ends have their Jacobians."""
        after, multipliers = solve.here, solve.multipliers
        if not self.goes_on or after is None or not after.valid or solve.restoration.active:
            return
        step = _step_between(before, after, bounds)
        profile = _Profile(
            first_slope=multipliers @ before.change(step),
            change=multipliers @ (after.point.values[0] - before.point.values[0]),
            last_slope=multipliers @ after.change(step),
        )
        has_a_kink = _is_short(step, after.point.X[0], bounds) and profile.is_far_from_a_parabola
        if has_a_kink or profile.curves_both_ways:
            self.n_failed_steps += 1

    def note_node(self, offsets: Floats, error: float, edge_length: float) -> None:
        """Judge a new node, by the others' scaled offsets (K, m) from it and by its `error`."""
        if not self.goes_on:
            return
        dominates = offsets.min(axis=1).max() > OFF_THE_FRONT
        is_dominated = offsets.max(axis=1).min() < -OFF_THE_FRONT
        is_astray = error > _BADLY_PREDICTED * edge_length and edge_length < _WHOLE_FRONT
        if dominates or is_dominated or is_astray:
            self.n_failed_steps += _WEIGHT_OF_A_NODE
        elif error < _WELL_PREDICTED * edge_length:
            self.n_good_nodes += 1


def multimodal_objectives(
    before: Linearisation, after: Linearisation, goal: Scalarisation, bounds: Bounds
) -> Mask:
    """The objectives over whose local optima a step seems to have passed."""
    step = _step_between(before, after, bounds)
    profile = _Profile(
        first_slope=before.dF @ step / goal.scale,
        change=(after.point.F[0] - before.point.F[0]) / goal.scale,
        last_slope=after.dF @ step / goal.scale,
    )
    return profile.curves_both_ways


@dataclass(frozen=True)
class _Profile:
    """Functions along a step: their directional slopes at its two ends, and their changes."""

    first_slope: Floats
    change: Floats
    last_slope: Floats

    @property
    def misfit(self) -> Floats:
        """A parabola's change is the mean of its two slopes. This is the distance from that."""
        return abs(self.change - (self.first_slope + self.last_slope) / 2)

    @property
    def curvature(self) -> Floats:
        return abs(self.last_slope - self.first_slope)

    @property
    def is_far_from_a_parabola(self) -> Mask:
        size = self.curvature + _LEAST_CURVATURE * abs(self.change)
        return self.misfit > _MISFIT * size + _ROUNDING

    @property
    def curves_both_ways(self) -> Mask:
        """The change of a convex or a concave function lies between its two slopes."""
        size = abs(self.first_slope) + abs(self.last_slope) + abs(self.change) + _NEGLIGIBLE_CHANGE
        return self.misfit - self.curvature / 2 > _MISFIT * size


def _step_between(before: Linearisation, after: Linearisation, bounds: Bounds) -> Floats:
    return (after.point.X[0] - before.point.X[0]) / bounds.scale


def _is_short(step: Floats, x: Floats, bounds: Bounds) -> bool:
    beside_the_size = _SHORT_OF_SIZE * np.abs(x) / bounds.scale + _ALWAYS_SHORT
    return bool((np.abs(step) <= np.minimum(beside_the_size, _SHORT_OF_RANGE)).all())
