"""The solves that continuation runs, and the nodes that they become."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.pareto.scales import scale_near_ideal
from ...core.points import Points
from ...solver import Linearisation, Scalarisation, Solve
from ...solver.line_search import StepControl
from ...solver.subproblem import PenaltySteering
from ..archive import Archive
from .setbacks import LONGEST_EDGE, OFF_THE_FRONT

_REWEIGHTED = 4  # the factor on the objectives' ratio at which an end has moved
_WARM_DAMPING = 1e-3
_SOLVED_ZERO = 1e-4  # of its scale: a solve may leave this much of a minimum of 0


@dataclass
class Task:
    """A solve, and what it is for.

    Attributes:
        span: The scaled length of the edge that it bisects. 0 if it seeks an end of the front.
        earlier_descent: If it takes a node further, how far that had come.
        scouting: Whether it started afar, and counts only if it finds a better front.
        largest_scale: For each objective. An end far below the front's width needs a small one.
    """

    solve: Solve
    span: float = 0.0
    earlier_descent: float | None = None
    scouting: bool = False
    largest_scale: Floats | float = np.inf

    @property
    def reopened(self) -> bool:
        return self.earlier_descent is not None

    @property
    def descent(self) -> float:
        return self.solve.progress.total_decrease + (self.earlier_descent or 0.0)

    def aims_behind(self, front: Floats) -> bool:
        goal = self.solve.goal
        return bool(self.span) and bool(goal(front).min() < -LONGEST_EDGE / 4 * self.span)

    def has_found_a_better_front(self, known: Floats, archive: Archive) -> bool:
        """Than that of these objectives (K, m)."""
        goal, F = self.solve.goal, self.solve.point.F
        extends = goal(known).min() - goal(F[0]) > OFF_THE_FRONT
        beats_one = ((known - F) / goal.scale).min(axis=1).max() > OFF_THE_FRONT
        return bool((extends or beats_one) and archive.improvements(F)[0] > -OFF_THE_FRONT)


@dataclass
class Node:
    """A solved point.

    Attributes:
        goal, span, multipliers, damping, penalty: Those of its solve.
        miss: How far its solve had to descend from the blend of its neighbours.
        tolerance: That of its solve, in units of the goal's scale.
        number: Names it in `Mesh.tried`.
        largest_scale: That of its task.
    """

    here: Linearisation
    goal: Scalarisation
    span: float
    multipliers: Floats
    damping: float
    penalty: float
    miss: float
    tolerance: float
    number: int
    largest_scale: Floats | float = np.inf

    @classmethod
    def of(cls, task: Task, tolerance: float, number: int) -> "Node":
        solve = task.solve
        assert solve.here is not None
        # An exact Hessian needs as little damping next door. A learned one is built anew there.
        damping = 1.0 if solve.hessian is None else min(solve.control.damping, _WARM_DAMPING)
        known = solve.here, solve.goal, task.span, solve.multipliers
        penalty, miss = solve.steering.penalty, abs(task.descent)
        return cls(*known, damping, penalty, miss, tolerance, number, task.largest_scale)

    @property
    def point(self) -> Points:
        return self.here.point

    @property
    def counted(self) -> Mask:
        return self.goal.counted

    def next_largest_scale(self, typical: Floats) -> Floats | float:
        """For solving it again. If it is an end, its own value may be the better scale.

        A solve stops where the others lose 500 times what its objective gains. On a front that
        spans many orders of magnitude, that is far from the end.
        """
        if self.span or self.counted.sum() > 1:
            return np.inf
        scale = self.goal.scale
        near = scale_near_ideal(scale, self.point.F[0], typical, _SOLVED_ZERO)
        return np.where(self.counted & (near < scale), near, self.largest_scale)

    def is_outdated(self, scale: Floats, typical: Floats, tolerance: float) -> bool:
        """Whether it is too coarse by now, or an end that was sought under other weights."""
        shrinkage = self.goal.scale / np.minimum(scale, self.next_largest_scale(typical))
        reweighted = not self.span and shrinkage[self.counted].max() > _REWEIGHTED * shrinkage.min()
        return bool(reweighted or self.tolerance * shrinkage.max() > 2.5 * tolerance)

    def solve_from_here(self, reference: Floats, counted: Mask) -> Solve:
        solve = self._solve(self.point, replace(self.goal, reference=reference, counted=counted))
        solve.here, solve.needs_jacobian = self.here, False
        return solve

    def reopened(self, typical: Floats) -> Task:
        # An end keeps the mark of the point that it was sought from.
        reference = self.point.F[0] if self.span else self.goal.reference
        solve = self.solve_from_here(reference, self.counted)
        return Task(solve, self.span, self.miss, largest_scale=self.next_largest_scale(typical))

    def bisection(self, other: "Node", start: Points, span: float) -> Task:
        """A solve for the point of the front halfway to `other`."""
        halfway = (self.point.F[0] + other.point.F[0]) / 2
        # Any point of the front near the middle will do, so a start that is near it need not slide.
        is_near = np.ptp((start.F[0] - halfway) / self.goal.scale) < span / 10
        halfway = start.F[0] if is_near else halfway
        solve = self._solve(
            start, Scalarisation(halfway, self.counted | other.counted, self.goal.scale)
        )
        # Somewhere between them the front's normal is that of the chord.
        m, scale = len(halfway), self.goal.scale
        a, b = (n.multipliers / (n.multipliers[:m] @ scale) for n in (self, other))
        rise_a, rise_b = (each[:m] @ (other.point.F[0] - self.point.F[0]) for each in (a, b))
        share = min(max(rise_a / (rise_a - rise_b), 0.02), 0.98) if rise_a * rise_b < 0 else 0.5
        solve.multipliers = a + share * (b - a)
        return Task(solve, span)

    def _solve(self, start: Points, goal: Scalarisation) -> Solve:
        control, subproblems = StepControl(damping=self.damping), PenaltySteering(self.penalty)
        return Solve(start, goal, self.multipliers, control=control, steering=subproblems)
