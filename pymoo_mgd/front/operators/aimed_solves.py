"""Where a user has named places on the front, a local solve for each takes continuation's place."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Floats, Sparse
from ...core.needs import NeedHessians
from ...core.points import Points
from ...solver import Outcome, Secants, Solve
from ..context import Context
from ..continuation.passes import MOST_SOLVES
from ..continuation.placement import corrected
from ..preference import AimedArchive
from .base import Operator

_TOLERANCE = 1e-5  # in widths of the front
_MOST_CLAIM, _FLOOR_WITH_EQUALITIES = 0.3, 0.7
_EXPECTED_PACE, _FADING = 1e-3, 0.97  # in widths of the front a step; and that mean's, a step
_MOST_CORRECTIONS = 3


@dataclass
class Aimed:
    """A solve, and the point to which the constraints' corrections have since moved its end."""

    solve: Solve
    end: Points | None = None
    n_corrections: int = 0


@dataclass
class AimedSolves(Operator):
    """Takes the aims in turn, each from its best point. The solves share their curvature.

    Attributes:
        multipliers: Those of the last solve that converged.
        turn: How many solves it has begun.
        asking: The solves whose derivatives are being computed.
        pace: A fading mean of how far a step gets ahead of the aims' records.
    """

    kind: ClassVar[str] = "aimed_solves"
    floor: ClassVar[float] = 0.05
    batch: ClassVar[float] = 0.3
    breeds: ClassVar[bool] = False
    fills: ClassVar[bool] = False
    secants: Secants = field(default_factory=Secants)
    tasks: list[Aimed] = field(default_factory=list)
    multipliers: Floats | None = None
    turn: int = 0
    asking: list[int] = field(default_factory=list)
    pace: float = 10 * _EXPECTED_PACE

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.buys_jacobians and isinstance(context.archive, AimedArchive)

    def claim(self, context: Context) -> float:
        return _MOST_CLAIM * self.pace / (self.pace + _EXPECTED_PACE)

    def least_share(self, context: Context) -> float:
        return _FLOOR_WITH_EQUALITIES if context.guide.points.H.shape[1] else self.floor

    def plan(self, allowance: float, context: Context) -> Points | None:
        while len(self.tasks) < min(
            MOST_SOLVES, max(allowance // (1 + (context.jacobian_price or 0)), 2)
        ):
            self.tasks.append(Aimed(self._next_solve(context)))
        self.asking = [i for i, task in enumerate(self.tasks) if task.solve.needs_jacobian]
        return (
            Points.join([self.tasks[i].solve.point for i in self.asking]) if self.asking else None
        )

    def take_jacobians(self, J: Floats, context: Context) -> None:
        for i, jacobian in zip(self.asking, J, strict=True):
            self.tasks[i].solve.take_jacobian(jacobian, self.secants, context.box)

    def plan_hessians(self, allowance: float, context: Context) -> NeedHessians | None:
        self.asking = [i for i, task in enumerate(self.tasks) if task.solve.needs_hessian]
        solves = [self.tasks[i].solve for i in self.asking]
        if not solves:
            return None
        X = np.concatenate([solve.point.X for solve in solves])
        return NeedHessians(X, np.array([solve.multipliers for solve in solves]))

    def take_hessians(self, hessians: list[Sparse], context: Context) -> None:
        for i, hessian in zip(self.asking, hessians, strict=True):
            self.tasks[i].solve.take_hessian(hessian, context.box)

    def propose(self, allowance: float, context: Context) -> Floats:
        trials = [(task, self._trial(task, context)) for task in self.tasks]
        self.tasks = [task for task, x in trials if x is not None]
        if not self.tasks:
            self._note_steps(len(trials), 0.0)
        return np.reshape([x for _, x in trials if x is not None], (-1, len(context.box.scale)))

    def learn(self, points: Points, context: Context) -> None:
        for row, task in enumerate(self.tasks):
            if task.solve.outcome:
                task.end, task.n_corrections = points[np.array([row])], task.n_corrections + 1
            else:
                task.solve.judge(points[np.array([row])], None, context.box, _TOLERANCE)
        self.credit = min(self.credit, 0.0)
        self._note_steps(len(points), self.ahead)

    def _note_steps(self, count: int, ahead: float) -> None:
        kept = _FADING**count
        self.pace = kept * self.pace + (1 - kept) * min(ahead, 1.0) / max(count, 1)

    def _trial(self, task: Aimed, context: Context) -> Floats | None:
        """A solve ends a little off its constraints, and only a point on them counts."""
        solve: Any = task.solve
        if (
            not solve.outcome
            and (x := solve.next_x(self.secants, context.box, _TOLERANCE)) is not None
        ):
            return x
        if solve.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE):
            return None
        end, m = task.end or solve.point, len(solve.goal.scale)
        if solve.outcome is Outcome.CONVERGED and not task.end:
            self.multipliers = solve.multipliers
            context.remember_minima(end.X)
            if n_eq := end.H.shape[1]:
                archive = context.guide
                context.price_equalities(
                    np.abs(solve.multipliers[-n_eq:]), archive.ideal - archive.extent
                )
        if context.settled(end)[0] or task.n_corrections >= _MOST_CORRECTIONS or not end.valid[0]:
            return None
        return corrected([solve], np.ones(1), end.X[0], end.values[0, m:], context.box)

    def _next_solve(self, context: Context) -> Solve:
        archive, m = context.archive, len(context.archive.ideal)
        assert isinstance(archive, AimedArchive)
        self.turn += 1
        # The axes (aims -m to -1) and the reference points (from 0) get every other solve at
        # first, and one in five later, since the other aims depend on them.
        n_aims, n_first = len(archive.holders), len(archive.wishes) * (archive.offsets is not None)
        if self.turn % 2 and self.turn < 4 * (m + n_first):
            aim = self.turn // 2 % (m + n_first) - m
        else:
            aim = int(context.random.integers(n_aims if self.turn % 5 else m + n_first)) - m
        solve = Solve.at(*archive.task(aim))
        if self.multipliers is not None:
            solve.multipliers = np.r_[solve.multipliers[:m], self.multipliers[m:]]
        return solve
