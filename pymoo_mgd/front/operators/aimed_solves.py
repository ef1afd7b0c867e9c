"""Where a user has named places on the front, a local solve for each takes continuation's place."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.needs import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Outcome, Pool, Solve
from ...solver.correction import corrected
from ..context import Context
from ..continuation.passes import MOST_SOLVES
from ..preference import AimedArchive
from .base import Operator

_TOLERANCE = 1e-5  # in widths of the front


@dataclass
class Ended:
    """A solve ends a little off its constraints, and only a point on them counts."""

    solve: Solve
    point: Points
    n_corrections: int = 0

    def next_x(self, context: Context) -> Floats | None:
        if context.tightly_feasible(self.point)[0]:
            return None
        here = self.solve.here
        assert here is not None
        binding = self.solve.multipliers[len(here.dF) :] > 0
        return corrected(self.point, here.dC, binding, self.n_corrections, context.bounds)


@dataclass
class AimedSolves(Operator):
    """Takes the aims in turn, each from its best point. The solves share their curvature.

    Attributes:
        multipliers: Those of the last solve that converged.
        turn: How many solves it has begun.
    """

    kind: ClassVar[str] = "aimed_solves"
    version: ClassVar[int] = 2
    batch: ClassVar[float] = 0.45
    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=Pool)
    solves: list[Solve] = field(default_factory=list)
    ended: list[Ended] = field(default_factory=list)
    multipliers: Floats | None = None
    turn: int = 0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and isinstance(context.archive, AimedArchive)

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return max(self.batch * round_length, 2 * context.step_price)

    def prepare(self, allowance: float, context: Context) -> None:
        while len(self.solves) < min(MOST_SOLVES, allowance // context.step_price):
            self.solves.append(self._next_solve(context))

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need(self.solves)

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, self.solves, context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        trials = self.pool.trials(self.solves, context.bounds, _TOLERANCE)
        for solve in self.solves:
            if solve.outcome:
                self._note_end(solve, context)
        tries = [(each, x) for each in self.ended if (x := each.next_x(context)) is not None]
        self.ended, trials = [each for each, _ in tries], trials + [x for _, x in tries]
        return np.reshape(trials, (-1, len(context.bounds.scale)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        going = [solve for solve in self.solves if not solve.outcome]
        self.pool.judge(points, self.solves, context.bounds, _TOLERANCE)
        for row, each in enumerate(self.ended, len(going)):
            each.point, each.n_corrections = points.row(row), each.n_corrections + 1
        self.solves = going

    def _note_end(self, solve: Solve, context: Context) -> None:
        if solve.outcome not in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE):
            self.ended.append(Ended(solve, solve.point))
        if solve.outcome is Outcome.CONVERGED:
            self.multipliers, archive = solve.multipliers, context.guide
            context.remember_minima(solve.point.X)
            if n_eq := solve.point.H.shape[1]:
                prices = np.abs(solve.multipliers[-n_eq:])
                context.price_equalities(prices, archive.ideal - archive.extent)

    def _next_solve(self, context: Context) -> Solve:
        archive, m = context.archive, len(context.archive.ideal)
        assert isinstance(archive, AimedArchive)
        self.turn += 1
        # Every other solve is for an aim that is astray. The axes (aims -m to -1) and the reference
        # points (from 0) get the rest at first, and a fifth of it later: the others depend on them.
        n_aims, n_first = len(archive.holders), len(archive.wishes) * (archive.offsets is not None)
        is_astray = not self.turn % 2
        if is_astray:
            aim = archive.astray_aim(context.random)
        elif self.turn < 4 * (m + n_first):
            aim = self.turn // 2 % (m + n_first) - m
        else:
            aim = int(context.random.integers(n_aims if self.turn % 5 else m + n_first)) - m
        solve = Solve.at(*archive.task(aim, on_the_line=is_astray))
        if self.multipliers is not None:
            solve.multipliers = np.r_[solve.multipliers[:m], self.multipliers[m:]]
        return solve
