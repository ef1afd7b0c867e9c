"""Solves that move integer and continuous variables together, which no other operator does.

This file chooses their starts and goals, and limits their work. The method is in
`../mixed_integer.py`.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.engine import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Scalarisation
from ..context import Context
from ..mixed_integer import MixedJacobian, MixedSolve, Stage, movable_integers
from ..preference import ReferenceArchive
from ..variation import random_indices
from .base import Operator

_MOST_INTEGERS = 1000  # Each costs an evaluation for its derivatives, and slows the programs.
_SOLVES_AT_ONCE = 4  # More would choose their goals without knowing each other's results.
_LEAST_RADIUS = 2  # lets one binary variable go on and another off

_FIRST_SOLVES_PER_END = 2  # The first only finds the scale of the objectives.
_SOLVES_BETWEEN_ENDS = 8  # The ends are solved again, since they move as the scale does.
_N_CANDIDATES = 30  # for a reference point: enough that one falls in a wide gap
_CONCENTRATION = 0.5  # of their Dirichlet weights: below 1, it favours the rim of the front

# The priority phase ends after this many idle solves in a row, plus one for each objective. A solve
# is idle if it moves no integer variable, or improves the archive by less than half of the spacing
# of 100 results.
_MOST_IDLE_SOLVES = 4
_NEGLIGIBLE_IMPROVEMENT = 0.005

# The programs' work is counted in simplex iterations, since the clock would make a seed's result
# vary. This many take up to about twice as long as the rest of the search spends on an evaluation.
_WORK_PER_EVALUATION = 5
_FIRST_WORK = 2500  # enough for the front's ends, before any evaluation has paid for them
_WORK_PER_ROUND = 300  # Further solves wait for the next round, since Ctrl-C waits for this one.


@dataclass
class MixedInteger(Operator):
    """Solves for the ends of the front, and then wherever it has solved least.

    Attributes:
        ref_points: Those of its earlier solves, in the objectives' own units.
        n_proposed: How many of this round's proposals are each solve's.
        radius: The trust region with which the next solve begins.
        n_idle: The idle solves in a row.
        finished_work: That of the programs of its finished solves.
        is_overdrawn: Whether the programs have done more work than the evaluations so far allow.
            It rests until the other operators' evaluations have made up for that.
    """

    kind: ClassVar[str] = "mixed_integer"
    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=lambda: Pool(has_hessians=False))
    jacobian: MixedJacobian = field(default_factory=MixedJacobian)
    solves: list[MixedSolve] = field(default_factory=list)
    ref_points: list[Floats] = field(default_factory=list)
    n_proposed: list[int] = field(default_factory=list)
    radius: float = np.inf
    n_begun: int = 0
    n_idle: int = 0
    has_had_priority: bool = False
    finished_work: int = 0
    is_overdrawn: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        n_integers = int(movable_integers(context.bounds).sum())
        return context.has_jacobians and 0 < n_integers <= _MOST_INTEGERS

    @property
    def has_priority(self) -> bool:
        return not (self.has_had_priority or self.is_overdrawn)

    @property
    def is_resting(self) -> bool:
        return self.is_overdrawn

    def review(self, context: Context) -> None:
        # Without constraints an integer variable can move alone, as mutation moves it.
        if not context.starts.C.size:
            self.has_had_priority = True
        self._check_work(context)

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return max(self.batch * round_length, 2 * context.step_price)

    def prepare(self, allowance: float, context: Context) -> None:
        n_finished = self.n_begun - len(self.solves)
        knows_the_ends = n_finished >= _FIRST_SOLVES_PER_END * len(context.guide.ideal)
        # Solves share their Jacobian, so several go at once only where that stays the same.
        n_at_once = _SOLVES_AT_ONCE if knows_the_ends and self.jacobian.lifetime > 1 else 1
        # Every other idle solve is followed by one random start. Unless the problem is linear, the
        # derivatives there lead to other values of the integer variables.
        is_restart = self.n_idle % 2 == 1 and not self.jacobian.is_exact
        while len(self.solves) < n_at_once:
            start, goal = self._next_task(context, is_restart=is_restart)
            is_restart = False
            self.solves.append(MixedSolve.at(start, goal, self.radius, self.jacobian))
            self.n_begun += 1

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need([solve.local for solve in self.solves])

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, [solve.local for solve in self.solves], context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        work_limit = self._work + _WORK_PER_ROUND
        parts = []
        for solve in self.solves:
            if self._work < work_limit:
                parts.append(solve.next_points(self.jacobian, self.pool, context))
            else:
                parts.append(solve.point.X[:0])
        self.n_proposed = [len(part) for part in parts]
        return np.concatenate(parts)

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        first_row = 0
        for solve, count in zip(self.solves, self.n_proposed, strict=True):
            rows = first_row + np.arange(count)
            first_row += count
            if count:
                solve.take(points[rows], improvements[rows], self.jacobian, context.bounds)
            elif solve.stage is Stage.DONE:
                self._note_finished(solve)
        self.solves = [solve for solve in self.solves if solve.stage is not Stage.DONE]

        has_stalled = self.n_idle >= _MOST_IDLE_SOLVES + len(context.guide.ideal)
        if has_stalled or self.n_begun > context.archive.capacity:
            self.has_had_priority = True
        self._check_work(context)

    @property
    def _work(self) -> int:
        return self.finished_work + sum(solve.work for solve in self.solves)

    def _check_work(self, context: Context) -> None:
        self.is_overdrawn = self._work > _FIRST_WORK + _WORK_PER_EVALUATION * context.spent

    def _note_finished(self, solve: MixedSolve) -> None:
        is_idle = not solve.has_moved_integers or solve.improvement < _NEGLIGIBLE_IMPROVEMENT
        self.n_idle = self.n_idle + 1 if is_idle else 0
        self.radius = max(2 * solve.radius, _LEAST_RADIUS)
        self.finished_work += solve.work

    def _next_task(self, context: Context, *, is_restart: bool) -> tuple[Points, Scalarisation]:
        """The start and the goal of the next solve."""
        front = context.guide
        is_early = self.n_begun < _FIRST_SOLVES_PER_END * len(front.ideal)
        if isinstance(front, ReferenceArchive) and not is_early:
            return front.task(int(context.random.integers(len(front.best_rows))))
        goal = self._next_goal(context, is_early=is_early)
        if is_restart:
            return context.some_starts(1), goal
        return context.best(goal(front.points.F)), goal

    def _next_goal(self, context: Context, *, is_early: bool) -> Scalarisation:
        front = context.guide
        m = len(front.ideal)
        has_extent = len(context.archive) > 1
        scale = front.extent if has_extent and self.n_begun >= m else front.first_extent
        if is_early:
            end = self.n_begun % m
        elif not has_extent or self.n_begun % _SOLVES_BETWEEN_ENDS == 0:
            end = int(context.random.integers(m))
        else:
            return Scalarisation(self._new_ref_point(context), np.ones(m, bool), scale)
        return Scalarisation(front.ideal, np.arange(m) == end, scale)

    def _new_ref_point(self, context: Context) -> Floats:
        """Of some convex combinations of the front's points, the farthest from those solved for."""
        archive, random = context.archive, context.random
        F = archive.points.F
        m = F.shape[1]
        corners = F[random_indices(len(F), (_N_CANDIDATES, m), random)]
        weights = random.dirichlet(np.full(m, _CONCENTRATION), _N_CANDIDATES)
        candidates = np.einsum("kc,kcm->km", weights, corners)

        ends = F[F.argmin(axis=0)]
        offsets = (candidates[:, None] - np.vstack([*self.ref_points, ends])) / archive.extent
        # Points on one diagonal give the same solve. The variance measures the distance across it.
        ref_point = candidates[offsets.var(axis=2).min(axis=1).argmax()]
        self.ref_points = [*self.ref_points[-archive.capacity :], ref_point]
        return ref_point
