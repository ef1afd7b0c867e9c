"""Descent by the paper's kind of LP, aimed at places on the front."""

from dataclasses import dataclass
from typing import ClassVar

from ...core.arrays import Floats
from ...core.points import Points
from ..context import Context
from ..slp import starts
from ..slp.iterates import Iterates
from ..slp.step import Step
from .base import Operator

_JACOBIANS_A_STEP = 0.7  # an iterate whose last trial failed needs no new one
_CHEAP_JACOBIAN = 4  # evaluations; a dearer one must earn more of its share
# The shares of new iterates that start from each place.
_ORIGINS = {"afar": 0.12, "the front": 0.48, "its ends": 0.25, "near misses": 0.15}


@dataclass
class LinearDescent(Operator):
    """Many short descents. It needs no curvature, so kinks and 10,000 active bounds suit it.

    Attributes:
        stepping, waiting: The iterates of this round, and those that wait for credit.
    """

    kind: ClassVar[str] = "linear_descent"
    floor: ClassVar[float] = 0.24
    batch: ClassVar[float] = 0.45
    breeds: ClassVar[bool] = False
    fills: ClassVar[bool] = False
    gains: float = 1.0
    stepping: Iterates | None = None
    waiting: Iterates | None = None
    step: Step | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.buys_jacobians

    def least_share(self, context: Context) -> float:
        return self.floor * min(1.0, _CHEAP_JACOBIAN / (context.jacobian_price or 1))

    def plan(self, allowance: float, context: Context) -> Points | None:
        count = self._count(allowance, context)
        if not count:
            return None
        known = [part for part in (self.stepping, self.waiting) if part is not None]
        fresh = self._fresh(max(count - sum(map(len, known)), 0), context, first=not known)
        self.stepping, self.waiting = Iterates.join(known + fresh).split(count)
        return self.stepping.points[~self.stepping.current]

    def take_jacobians(self, J: Floats, context: Context) -> None:
        assert self.stepping is not None
        self.stepping.take_jacobians(J, context.box)

    def propose(self, allowance: float, context: Context) -> Floats:
        if self.stepping is None or not self._count(allowance, context):
            return context.minima[:0]
        self.step = Step.of(self.stepping, context.guide, context.box)
        return self.step.X

    def learn(self, points: Points, context: Context) -> None:
        assert self.step is not None
        iterates, going = self.step.finish(points, context.archive)
        context.remember_minima(iterates.points.X[~going & iterates.exploring])
        self.stepping, self.step = iterates[going], None

    def _count(self, allowance: float, context: Context) -> int:
        count = int(allowance / (1 + _JACOBIANS_A_STEP * (context.jacobian_price or 0)))
        return count if count > 1 else 0

    def _fresh(self, count: int, context: Context, *, first: bool) -> list[Iterates]:
        archive, random = context.archive, context.random
        shares = list(_ORIGINS.values()) if len(archive) and not first else [1, 0, 0, 0]
        afar, polishing, extending, missed = random.multinomial(count, shares)
        parts = []
        if afar:
            parts.append(starts.from_afar(context.island.draw(afar, random), random))
        if polishing + extending:
            parts.append(starts.from_the_front(archive, polishing, extending, context.box, random))
        if missed:
            parts.append(starts.from_near_misses(context.near_misses, missed, archive, random))
        return parts
