"""Descent by the paper's kind of LP, aimed at places on the front."""

from dataclasses import dataclass
from typing import ClassVar

from ...core.arrays import Floats
from ...core.needs import NeedJacobians
from ...core.points import Points
from ..context import Context
from ..slp import starts
from ..slp.iterates import Iterates
from ..slp.step import Step
from .base import Operator

_JACOBIANS_A_STEP = 0.7  # an iterate whose last trial failed needs no new one
_MOST_ITERATES = 32  # in a turn: more would each get too few steps to reach the front
# The shares of new iterates that start from each place. Most go where they are sure to count.
_ORIGINS = {"afar": 0.2, "the front": 0.5, "its ends": 0.3}


@dataclass
class LinearDescent(Operator):
    """Many short descents. It needs no curvature, so kinks and 10,000 active bounds suit it.

    Attributes:
        stepping, waiting: The iterates of this round, and those that wait for a later one.
    """

    kind: ClassVar[str] = "linear_descent"
    version: ClassVar[int] = 2
    batch: ClassVar[float] = 0.8  # a turn takes a trace and a linear program
    makes_offspring: ClassVar[bool] = False
    stepping: Iterates | None = None
    waiting: Iterates | None = None
    step: Step | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians

    def smallest_batch(self, round_length: float, context: Context) -> float:
        # Along constraints an iterate takes several steps to its first feasible gain.
        batch = self.batch * round_length / (1 + bool(context.starts.C.size))
        return max(min(batch, self.largest_batch(context)), 2 * _step_cost(context))

    def largest_batch(self, context: Context) -> int:
        return max(int(_MOST_ITERATES * _step_cost(context)), context.workers)

    def prepare(self, allowance: float, context: Context) -> None:
        count = max(int(allowance / _step_cost(context)), 2)
        known = [part for part in (self.stepping, self.waiting) if part is not None]
        fresh = self._fresh(max(count - sum(map(len, known)), 0), context, first=not known)
        self.stepping, self.waiting = Iterates.join(known + fresh).split(count)

    def need(self) -> NeedJacobians | None:
        assert self.stepping is not None
        lacking = ~self.stepping.current
        return NeedJacobians(self.stepping.points[lacking]) if lacking.any() else None

    def take(self, answer: Floats, context: Context) -> None:
        assert self.stepping is not None
        self.stepping.take_jacobians(answer, context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        assert self.stepping is not None
        self.step = Step.of(self.stepping, context.guide, context.bounds)
        return self.step.X

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.step is not None
        iterates, going = self.step.finish(points, context.archive)
        context.remember_minima(iterates.points.X[~going & iterates.exploring])
        self.stepping, self.step = iterates[going], None

    def _fresh(self, count: int, context: Context, *, first: bool) -> list[Iterates]:
        archive, random = context.archive, context.random
        shares = list(_ORIGINS.values()) if len(archive) and not first else [1, 0, 0]
        afar, polishing, extending = random.multinomial(count, shares)
        parts = []
        if afar:
            parts.append(starts.from_afar(context.some_starts(afar), random))
        if polishing + extending:
            parts.append(
                starts.from_the_front(archive, polishing, extending, context.bounds, random)
            )
        return parts


def _step_cost(context: Context) -> float:
    return 1 + _JACOBIANS_A_STEP * (context.jacobian_price or 0)
