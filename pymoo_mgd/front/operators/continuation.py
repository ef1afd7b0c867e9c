"""Continuation: solve a few points of the front with curvature, and predict the rest."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.needs import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Solve
from ..context import Context
from ..continuation.passes import MOST_SOLVES, Passes
from ..continuation.predictor import Prediction
from ..continuation.setbacks import hilly_objectives
from ..preference import AimedArchive
from .base import Operator


@dataclass
class Continuation(Operator):
    """Takes the solves and predictions of its `passes` through the rounds of the search.

    Attributes:
        sent: The predictions that are being evaluated.
        is_waiting: Whether the one solve that needs a Jacobian sits this round out.
    """

    kind: ClassVar[str] = "continuation"
    version: ClassVar[int] = 3
    batch: ClassVar[float] = 1.0  # a turn is one step of a few solves, and takes a trace
    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=Pool)
    passes: Passes = field(default_factory=Passes)
    sent: list[Prediction] = field(default_factory=list)
    is_waiting: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and not isinstance(context.archive, AimedArchive)

    @property
    def has_priority(self) -> bool:
        return self.passes.opening.goes_on

    def is_sure_to_gain(self, context: Context) -> bool:
        """A solve first has to learn the curvature."""
        return not self.passes.opening.n_setbacks

    def review(self, context: Context) -> None:
        """Finite differences are too expensive for solves that cannot move all variables."""
        if context.bounds.discrete.any() and not context.has_exact_jacobians:
            self.passes.opening.end()

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return max(self.batch * round_length, 2 * context.step_price)

    def prepare(self, allowance: float, context: Context) -> None:
        self.passes.find_work(context)
        solves = self.passes.solves
        # A lone Jacobian waits for company, which spares the problem a batch of one.
        is_lone = context.pairs_lone_points and sum(each.needs_jacobian for each in solves) == 1
        self.is_waiting = is_lone and (len(solves) > 1 or bool(self.passes.queue))

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need(self._served)

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        befores = [(task, task.solve.here) for task in self.passes.tasks if not task.scouting]
        self.pool.take(answer, self._served, context.bounds)
        for task, before in befores:
            if before is not None and task.solve.here is not before:
                self.passes.opening.note_step(before, task.solve, context.bounds)
                context.n_hills = context.n_hills + hilly_objectives(
                    before, task.solve, context.bounds
                )

    def propose(self, count: int, context: Context) -> Floats:
        passes = self.passes
        for solve in passes.solves:
            solve.refuses_overshoots = bool(solve.goal.counted.sum() > 1)
        trials = self.pool.trials(passes.solves, context.bounds, passes.tolerance)
        self.sent = passes.queue[
            : context.archive.capacity if self.has_priority else max(count, MOST_SOLVES)
        ]
        passes.publish_prices(context)
        return np.reshape(trials + [sent.x for sent in self.sent], (-1, len(context.bounds.scale)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        passes, n_trials = self.passes, len(points) - len(self.sent)
        self.pool.judge(points, passes.solves, context.bounds, passes.tolerance)
        if self.sent:
            passes.check_predictions(points[np.arange(n_trials, len(points))], context)
        steps = n_trials + len(self.sent) / context.step_price
        passes.note_round(max(steps, 1), float(improvements.max(initial=0)), context)

    @property
    def _served(self) -> list[Solve]:
        return [s for s in self.passes.solves if not (self.is_waiting and s.needs_jacobian)]
