"""The test of an exact source: its Jacobians at a few points, against differences there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import batches
from ..points import NeedValues, Points
from .ladder import SlopeCheck
from .plan import Plan
from .sources import EXACT_SOURCES, ExactSource, Request


@dataclass
class Audit:
    """It is made near some points but not on them, since those lie on bounds and kinks.

    Attributes:
        candidate: The `kind` of the source.
        distance: From `near` to the probes, as a share of the variables' ranges.
    """

    candidate: str
    near: Points
    distance: float
    probes: Points | None = None
    source: ExactSource | None = None
    check: SlopeCheck | None = None

    def request(self, plan: Plan) -> Request | None:
        """None once `conclude` is due."""
        if self.probes is None:
            return ask_near(self.near, self.distance, plan)
        self.source = self.source or EXACT_SOURCES[self.candidate](self.probes)
        if (request := self.source.request(plan)) or self.source.failure:
            return request
        assert self.source.J is not None
        if self.check is None:
            own = plan.sources == self.candidate
            rows = own if own.any() else self.source.offered(plan)
            self.check = SlopeCheck.of(self.probes, self.source.J, rows, plan)
        step = self.check.next_step(plan)
        return self.check.ask(step, plan) if step else None

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.source is None:
            self.probes = as_probes(answer, self.near)
        elif self.check is None:
            self.source.tell(answer, plan)
        else:
            self.check.take(self.check.next_step(plan) or 0.0, answer)

    def conclude(self, plan: Plan) -> bool:
        """Give the source the rows that it offers, less those that it got wrong. True if none."""
        assert self.source is not None
        if self.source.failure:
            plan.give_up(self.candidate, self.source.failure)
            return False
        assert self.check is not None and self.source.J is not None
        if self.candidate not in plan.sources:
            rows = self.source.offered(plan)
            plan.sources[rows] = self.candidate
            plan.flat |= rows & ~batches.nonzero_rows(self.source.J).any(axis=0)
        wrong = self.check.wrong_rows()
        if wrong.any():
            plan.give_up(self.candidate, *self.source.blame(wrong, plan))
        elif len(self.check.slopes) > 1 and not plan.settled:
            plan.checking_step = self.check.best_step()
        return not wrong.any()


def ask_near(points: Points, distance: float, plan: Plan) -> NeedValues:
    return plan.ask(points.X + distance * plan.heading(points.X, distance))


def as_probes(answer: Points, near: Points) -> Points:
    """Where the problem failed near a point, the point itself must do."""
    failed = np.flatnonzero(~answer.valid)
    return answer.replaced(failed, near[failed])
