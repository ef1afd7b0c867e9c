"""The check of an exact source: its Jacobians at a few points, against differences there."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core import batches
from ...core.arrays import Mask
from ...core.needs import NeedValues
from ...core.points import Points
from ..failures import Failure
from ..noise import is_rounding
from ..piecewise_constant import has_several_levels
from ..plan import Plan
from ..sources import EXACT_SOURCES, ExactSource, Request
from .long_steps import LongSteps
from .short_steps import ShortSteps

DISTANCE_FROM_A_DOUBT = 1e-3  # off a doubted point's kink, but in its part of the box
_FIRST_LONG_STEPS, _GROWTH_BETWEEN_THOSE = 1000, 3  # in evaluations: they cost dozens
_FAULTS = {
    "lost_slope": "lacks a term that moves in small jumps, as a cache, a bisection or a table does",
    "unconfirmed": "cannot be confirmed: it lacks a term, or noise hides it from every step",
}
_ON_BATCHES = (
    "If that is by design, as with mini-batches, use "
    "MGD(check_gradients=False, line_search=FixedStep(...))."
)


class Verdict(NamedTuple):
    """What is wrong with a source, and the rows that it loses by that, if not all."""

    failure: Failure
    rows: Mask | None = None


@dataclass
class JacobianCheck:
    """It is made near some points but not on them, since those lie on bounds and kinks.

    In the course of a run it begins with a `screening`: one step from points whose Jacobians are
    known already. Most often it ends there.

    Attributes:
        candidate: The `kind` of the source.
        distance: From `near` to the probes, as a share of the variables' ranges.
        best_step: For later checks, if the usual one did not do.
        is_repeating, changing: A check that fails evaluates its probes again, to see which rows
            change from call to call.
    """

    candidate: str
    near: Points
    distance: float = DISTANCE_FROM_A_DOUBT
    probes: Points | None = None
    screening: ShortSteps | None = None
    source: ExactSource | None = None
    short_steps: ShortSteps | None = None
    long_steps: LongSteps | None = None
    best_step: float | None = None
    is_repeating: bool = False
    changing: Mask | None = None

    def request(self, plan: Plan) -> Request | None:
        """None once `conclude` is due."""
        if self.screening and not self.screening.slopes:
            return self.screening.ask(plan.accuracy.checking_step, plan)
        if self.screening and not self._goes_beyond(self.screening, plan):
            return None
        if self.probes is None:
            return ask_near(self.near, self.distance, plan)
        self.source = self.source or EXACT_SOURCES[self.candidate](self.probes)
        if (request := self.source.request(plan)) or self.source.failure or not plan.is_checked:
            return request
        assert self.source.J is not None
        if (line := self.short_steps) is None:
            line = self.short_steps = ShortSteps.of(
                self.probes, self.source.J, self._rows(plan), plan
            )
        if not self.long_steps and (step := line.next_step(plan)):
            return line.ask(step, plan)
        if self.long_steps is None and not line.wrong_rows().any():
            self.best_step = line.best_step() if len(line.slopes) > 1 else None
            # Late in a run, slopes may have shrunk to where noise hides them.
            is_first = not self.distance
            self.long_steps = LongSteps.after(line, self._rows(plan), must_confirm=is_first)
        if self.long_steps and (request := self.long_steps.request(line, plan)):
            return request
        self.is_repeating = self.changing is None and bool(self._verdict(self.source, plan))
        return NeedValues(self.probes.X) if self.is_repeating else None

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.is_repeating:
            assert self.probes is not None
            changes = np.abs(answer.values - self.probes.values).max(axis=0)
            self.changing = ~is_rounding(changes, self.probes.values)
        elif self.screening:
            self.screening.take(plan.accuracy.checking_step, answer)
        elif self.source is None:
            self.probes = as_probes(answer, self.near)
        elif self.short_steps is None:
            self.source.tell(answer, plan)
        elif self.long_steps:
            self.long_steps.tell(answer, self.short_steps)
        else:
            self.short_steps.take(self.short_steps.next_step(plan) or 0.0, answer)

    def conclude(self, plan: Plan) -> bool:
        """Give the source the rows that it offers, less those that it got wrong. True if none."""
        if (source := self.source) is None:
            return True
        if source.J is not None and not source.failure and self.candidate not in plan.sources:
            rows = source.offered(plan)
            plan.sources[rows] = self.candidate
            flat = rows & ~batches.nonzero_rows(source.J).any(axis=0)
            plan.accuracy.flat |= flat
            if not plan.bounds.discrete.any():  # an output may depend on those alone
                plan.accuracy.piecewise_constant |= has_several_levels(source.points.values, flat)
        if self.long_steps and self.long_steps.has_lost_slopes:
            plan.accuracy.step = self.long_steps.step_for_differences
        if verdict := self._verdict(source, plan):
            plan.give_up(self.candidate, *verdict)
        elif self.best_step and not plan.settled:
            plan.accuracy.checking_step = self.best_step
        return not verdict

    def _goes_beyond(self, screening: ShortSteps, plan: Plan) -> bool:
        """To a whole check where a slope is in doubt, and now and then to the long steps."""
        log = plan.checks
        if screening.doubted.any():
            self.candidate = plan.sources[screening.doubted.any(axis=0).argmax()]
        elif log.spent >= max(_FIRST_LONG_STEPS, _GROWTH_BETWEEN_THOSE * log.spent_at_long_steps):
            log.spent_at_long_steps, self.probes, self.short_steps = log.spent, self.near, screening
            self.source = EXACT_SOURCES[self.candidate](self.near, screening.J)
        else:
            return False
        self.screening = None
        return True

    def _rows(self, plan: Plan) -> Mask:
        assert self.source is not None
        own = plan.sources == self.candidate
        return own if own.any() else self.source.offered(plan)

    def _verdict(self, source: ExactSource, plan: Plan) -> Verdict | None:
        if source.failure:
            return Verdict(source.failure)
        if self.short_steps is None:  # it is taken unchecked
            return None
        if self.long_steps is None:
            rows = self.short_steps.wrong_rows()
            verdict = Verdict(*source.blame(rows, plan))
        elif self.long_steps.has_lost_slopes:
            rows = self.long_steps.stepped
            verdict = _excused("lost_slope", source, rows, plan)
        elif (rows := self.long_steps.unconfirmed).any():
            verdict = _excused("unconfirmed", source, rows, plan)
        else:
            return None
        if self.changing is not None and (rows & self.changing).any():
            failure = verdict.failure
            detail = f"{failure.detail} Its values change between calls at one point. {_ON_BATCHES}"
            return verdict._replace(failure=replace(failure, detail=detail))
        return verdict


def _excused(cause: str, source: ExactSource, rows: Mask, plan: Plan) -> Verdict:
    detail = f"The {source.adjective} gradient of {plan.names(rows)} {_FAULTS[cause]}."
    return Verdict(Failure(cause, detail, excused=True), source.blame(rows, plan)[1])


def ask_near(points: Points, distance: float, plan: Plan) -> NeedValues:
    return plan.ask(points.X + distance * plan.heading(points.X, distance))


def as_probes(answer: Points, near: Points) -> Points:
    """Where the problem failed near a point, the point itself must do."""
    failed = np.flatnonzero(~answer.valid)
    return answer.replaced(failed, near[failed])
