"""The test of an exact source: its Jacobians at a few points, against differences there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import batches
from ...core.arrays import Mask
from ...core.needs import NeedValues
from ...core.points import Points
from ..failures import Failure
from ..plan import Plan
from ..sources import EXACT_SOURCES, ExactSource, Request
from .long_steps import LongSteps
from .short_steps import SlopeCheck

DISTANCE_FROM_A_DOUBT = 1e-3  # off a doubted point's kink, but in its part of the box


@dataclass
class Audit:
    """It is made near some points but not on them, since those lie on bounds and kinks.

    Attributes:
        candidate: The `kind` of the source.
        distance: From `near` to the probes, as a share of the variables' ranges.
        best_step: For later checks, if the usual one did not do.
    """

    candidate: str
    near: Points
    distance: float
    probes: Points | None = None
    source: ExactSource | None = None
    check: SlopeCheck | None = None
    long_steps: LongSteps | None = None
    best_step: float | None = None

    @classmethod
    def going_on_from(cls, check: SlopeCheck, candidate: str, distance: float) -> "Audit":
        """One of a check that has passed. It takes only the long steps."""
        source = EXACT_SOURCES[candidate](check.points, check.J)
        return cls(candidate, check.points, distance, check.points, source, check)

    def request(self, plan: Plan) -> Request | None:
        """None once `conclude` is due."""
        if self.probes is None:
            return ask_near(self.near, self.distance, plan)
        self.source = self.source or EXACT_SOURCES[self.candidate](self.probes)
        if (request := self.source.request(plan)) or self.source.failure:
            return request
        assert self.source.J is not None
        if self.check is None:
            self.check = SlopeCheck.of(self.probes, self.source.J, self._rows(plan), plan)
        if not self.long_steps and (step := self.check.next_step(plan)):
            return self.check.ask(step, plan)
        if self.long_steps is None and not self.check.wrong_rows().any():
            self.best_step = self.check.best_step() if len(self.check.slopes) > 1 else None
            # Late in a run, slopes may have shrunk to where noise hides them.
            is_first = not self.distance
            self.long_steps = LongSteps.after(self.check, self._rows(plan), must_confirm=is_first)
        return self.long_steps.request(self.check, plan) if self.long_steps else None

    def _rows(self, plan: Plan) -> Mask:
        assert self.source is not None
        own = plan.sources == self.candidate
        return own if own.any() else self.source.offered(plan)

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.source is None:
            self.probes = as_probes(answer, self.near)
        elif self.check is None:
            self.source.tell(answer, plan)
        elif self.long_steps:
            self.long_steps.tell(answer, self.check)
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
        if self.long_steps is None:
            wrong = self.check.wrong_rows()
            plan.give_up(self.candidate, *self.source.blame(wrong, plan))
            return False
        if self._refuted_by(self.long_steps, plan):
            return False
        if self.best_step and not plan.settled:
            plan.checking_step = self.best_step
        return True

    def _refuted_by(self, long_steps: LongSteps, plan: Plan) -> bool:
        assert self.source is not None
        if long_steps.has_lost_slopes:
            cause, rows = "lost_slope", long_steps.stepped
            fault = (
                "lacks a term that moves in small jumps, as a cache, a bisection or a table does"
            )
            plan.step = long_steps.step_for_differences
        elif (rows := long_steps.unconfirmed).any():
            cause = "unconfirmed"
            fault = "cannot be confirmed: it lacks a term, or noise hides it from every step"
        else:
            return False
        detail = f"The {self.source.adjective} gradient of {plan.names(rows)} {fault}."
        failure = Failure(cause, detail, excused=True)
        plan.give_up(self.candidate, failure, self.source.blame(rows, plan)[1])
        return True


def ask_near(points: Points, distance: float, plan: Plan) -> NeedValues:
    return plan.ask(points.X + distance * plan.heading(points.X, distance))


def as_probes(answer: Points, near: Points) -> Points:
    """Where the problem failed near a point, the point itself must do."""
    failed = np.flatnonzero(~answer.valid)
    return answer.replaced(failed, near[failed])
