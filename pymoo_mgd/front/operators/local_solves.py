"""Runs local solves, and moves the points that miss the constraints onto them.

Continuation and steering both derive from this, and only choose the solves. A search has one of the
two at a time.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.engine import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Solve
from ...solver.correction import Correction
from ..context import Context
from .base import Operator


@dataclass
class LocalSolves(Operator):
    """In each round, it proposes a trial point for each solve, and then one for each correction.

    A subclass keeps the `solves`. Before each round, it removes those that have ended and adds new
    ones. It may append points of its own to the proposals.

    Attributes:
        corrections: The points that are on their way onto the constraints.
    """

    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=Pool)
    corrections: list[Correction] = field(default_factory=list)

    @property
    def solves(self) -> list[Solve]:
        raise NotImplementedError

    @property
    def tolerance(self) -> float:
        """That of the solves, as a share of the front's width."""
        raise NotImplementedError

    @property
    def served(self) -> list[Solve]:
        """The solves that get their derivatives in this round."""
        return self.solves

    def smallest_batch(self, round_length: float, context: Context) -> float:
        """At least a step of two solves."""
        return max(self.batch * round_length, 2 * context.step_price)

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need(self.served)

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, self.served, context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        X = self.pool.trials(self.solves, context.bounds, self.tolerance)
        X += [correction.next_x(context.bounds) for correction in self.corrections]
        return np.reshape(X, (-1, len(context.bounds.scale)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        self.pool.judge(points, self.solves, context.bounds, self.tolerance)
        tried, self.corrections = self.corrections, []
        for row, correction in enumerate(tried, start=len(self.pool.stepping)):
            self.correct(replace(correction, point=points.row(row)), context)
        # A solve ends a little off its constraints, and only a point on them counts.
        for solve in self.solves:
            if solve.outcome and not solve.has_broken_down:
                self.note_solution(solve, context)
                self.correct(solve.correction(), context)

    def note_solution(self, solve: Solve, context: Context) -> None:
        """Take note of a solve that has ended, before its point is checked for feasibility."""

    def correct(self, correction: Correction, context: Context) -> None:
        """If its evaluated point has missed the constraints, try again in the next round."""
        if correction.may_go_on and not context.tightly_feasible(correction.point)[0]:
            self.corrections.append(replace(correction, n_misses=correction.n_misses + 1))
