"""The operator for continuation, which solves for a few points of the front and predicts the rest.

The method is in `front/continuation/`. This takes its solves and predictions through the rounds of
the search, and tells it how they went.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.engine import Hessians
from ...core.points import Points
from ...solver import Solve, settings
from ..context import Context
from ..continuation.mesh import LONGEST_EDGE, OFF_THE_FRONT, Node
from ..continuation.passes import MOST_SOLVES, Passes
from ..continuation.priority import multimodal_objectives
from ..preference import ReferenceArchive
from .local_solves import LocalSolves


@dataclass
class Continuation(LocalSolves):
    """Runs the solves of its `passes`, and appends their predictions to the proposals.

    Attributes:
        n_predictions: How many of the proposals are predictions.
        is_waiting: Whether the one solve that needs a Jacobian sits this round out.
    """

    kind: ClassVar[str] = "continuation"
    version: ClassVar[int] = 5
    batch: ClassVar[float] = 1.0  # a turn is one step of a few solves, and takes a trace
    passes: Passes = field(default_factory=Passes)
    n_predictions: int = 0
    is_waiting: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and not isinstance(context.archive, ReferenceArchive)

    @property
    def solves(self) -> list[Solve]:
        return [task.solve for task in self.passes.tasks]

    @property
    def tolerance(self) -> float:
        return self.passes.tolerance

    @property
    def served(self) -> list[Solve]:
        return [solve for solve in self.solves if not (self.is_waiting and solve.needs_jacobian)]

    @property
    def has_priority(self) -> bool:
        return self.passes.priority.goes_on

    def is_sure_to_gain(self, context: Context) -> bool:
        """Until a step fails, a low rate only means that the solves are learning the curvature."""
        return not self.passes.priority.n_failed_steps

    def review(self, context: Context) -> None:
        """Finite differences are too expensive for solves that cannot move all variables."""
        if context.bounds.discrete.any() and not context.has_exact_jacobians:
            self.passes.priority.end()

    def prepare(self, allowance: float, context: Context) -> None:
        self.passes.plan(context, is_correcting=bool(self.corrections))
        for solve in self.solves:
            solve.refuses_rising_lagrangian = bool(solve.goal.counted.sum() > 1)
        # Where a single-row batch costs as much as two rows, one Jacobian waits for a second.
        is_single = sum(solve.needs_jacobian for solve in self.solves) == 1
        has_other_work = len(self.solves) + len(self.corrections) + len(self.passes.queue) > 1
        self.is_waiting = context.pads_single_rows and is_single and has_other_work

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        solves = [task.solve for task in self.passes.mesh_tasks]
        earlier = [solve.here for solve in solves]
        super().take(answer, context)
        for solve, before in zip(solves, earlier, strict=True):
            after = solve.here
            if before is not None and after is not None and after is not before:
                self.passes.priority.note_step(before, solve, context.bounds)
                is_multimodal = multimodal_objectives(before, after, solve.goal, context.bounds)
                context.n_multimodal_steps = context.n_multimodal_steps + is_multimodal

    def propose(self, count: int, context: Context) -> Floats:
        X = super().propose(count, context)
        if context.n_equalities:
            self._price_equalities(context)
        most = context.archive.capacity if self.has_priority else max(count, MOST_SOLVES)
        predictions = [prediction.x for prediction in self.passes.queue[:most]]
        self.n_predictions = len(predictions)
        return np.vstack([X, *predictions])

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        super().learn(points, improvements, context)
        if self.n_predictions:
            predictions = points[np.arange(len(points) - self.n_predictions, len(points))]
            for correction in self.passes.take_predictions(predictions, context):
                self.correct(correction, context)
        # A round with nothing to evaluate counts as a step, so that such rounds end the priority.
        n_trials = len(self.pool.stepping)
        n_steps = max(n_trials + (len(points) - n_trials) / context.step_price, 1)
        self._review_priority(n_steps, float(improvements.max(initial=0)), context)

    def _price_equalities(self, context: Context) -> None:
        """Tell the search what a point would gain from the tolerance of each equality."""
        passes = self.passes
        nearly_solved = [solve for solve in self.solves if solve.progress.gap < OFF_THE_FRONT]
        known: list[Node] | list[Solve] = passes.mesh.nodes or nearly_solved
        if known:
            multipliers = [each.multipliers[-context.n_equalities :] for each in known]
            ideal = np.min([each.point.F[0] for each in known], axis=0)
            prices = np.abs(multipliers).max(axis=0)
            context.price_equalities(prices, ideal - LONGEST_EDGE * passes.scale)

    def _review_priority(self, n_steps: float, improvement: float, context: Context) -> None:
        """After a round whose best point was ahead of the archive by `improvement`."""
        phase = self.passes.priority
        if not phase.goes_on:
            if len(context.archive):
                phase.note_improvement(improvement)
            return
        solves = [task.solve for task in self.passes.mesh_tasks]
        if len(context.archive):
            gained = improvement > self.tolerance or self._will_catch_up(solves, context)
        else:
            is_nearly_feasible = any(not solve.restoration.active for solve in solves)
            gained = phase.note_violation(context.least_violation) or is_nearly_feasible
        phase.note_round(n_steps, gained=gained, has_surrogate=context.has_surrogate)
        for solve in solves:
            if solve.has_hit_a_wall and not solve.outcome:
                solve.give_up()  # it would only creep along the wall, and hold up the mesh
                phase.n_failed_steps += 1
                context.has_met_a_penalty = True

    def _will_catch_up(self, solves: list[Solve], context: Context) -> bool:
        """Whether a few more steps like its last one would take any solve up to the archive."""
        tolerance, scale = self.tolerance, self.passes.scale
        # The middle of the front waits for the first end, so even its last small steps count.
        least_decrease = tolerance if self.passes.mesh.nodes else 0.0
        F = [
            solve.point.F[0] - settings.PATIENCE * solve.progress.last_decrease * scale
            for solve in solves
            if solve.progress.last_decrease > least_decrease
        ]
        return bool(F) and context.archive.improvements(np.array(F)).max() > -tolerance
