"""Assembles the Jacobians of a batch of points from the sources of a `Plan`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..points import NeedValues, Points
from ..repair import through
from .audit import Audit
from .ladder import SlopeCheck
from .plan import Plan
from .sources import EXACT_SOURCES, Differences, NeedExact, Source
from .watch import Watch

_DISTANCE = 1e-3  # of an audit from a doubted point: off its kink, but in its part of the box


@dataclass
class JacobianJob:
    """Exact rows first, and now and then a check of them. Differences fill what is left.

    Attributes:
        waiting: The exact sources that have not given their rows.
        stage: "exact", "check", "fill", and then "done", or "failed" if a source was given up.
    """

    points: Points
    J: Floats
    waiting: list[str]
    stage: str = "exact"
    source: Source | None = None
    check: SlopeCheck | None = None
    audit: Audit | None = None

    @classmethod
    def of(cls, points: Points, plan: Plan) -> "JacobianJob":
        J = np.full((len(points), len(plan.keys), points.X.shape[1]), np.nan)
        return cls(points, J, plan.exact_sources)

    def request(self, plan: Plan, watch: Watch) -> NeedExact | NeedValues | None:
        """None once it is done, or has failed."""
        request = None
        while request is None and self.stage in ("exact", "check", "fill"):
            request = getattr(self, f"_{self.stage}")(plan, watch)
        return request

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.source:
            self.source.tell(answer, plan)
        elif self.audit:
            self.audit.tell(answer, plan)
        elif self.check:
            self.check.take(plan.checking_step, answer)

    def _exact(self, plan: Plan, watch: Watch) -> NeedExact | NeedValues | None:
        if not self.waiting:
            self.check = watch.check(self.points, self.J, plan) if plan.exact_sources else None
            self.stage = "check"
            return None
        source = self.source = self.source or EXACT_SOURCES[self.waiting[0]](self.points)
        if request := source.request(plan):
            return request
        if source.failure:
            plan.give_up(source.kind, source.failure)
            self.stage = "failed"
        else:
            assert source.J is not None
            rows = plan.sources == source.kind
            self.J = source.J if rows.all() else np.where(rows[:, None], source.J, self.J)
        self.source, self.waiting = None, self.waiting[1:]
        return None

    def _check(self, plan: Plan, watch: Watch) -> NeedExact | NeedValues | None:
        if self.check and not self.check.slopes:
            return self.check.ask(plan.checking_step, plan)
        if self.check and self.check.doubted.any():
            kind = plan.sources[self.check.doubted.any(axis=0).argmax()]
            self.audit = Audit(kind, self.check.points, _DISTANCE)
        self.check = None
        if self.audit and (request := self.audit.request(plan)):
            return request
        passed, self.audit = not self.audit or self.audit.conclude(plan), None
        if passed:
            self._start_filling(plan, watch)
        self.stage = "fill" if passed else "failed"
        return None

    def _start_filling(self, plan: Plan, watch: Watch) -> None:
        box, J = plan.box, self.J
        J[:, :, ~box.continuous] = 0.0
        if plan.repair and plan.exact_sources:
            J = through(plan.repair, self.points.X, J, box)
        self.J, n_filled = J, 0
        if not np.isfinite(J).all():
            self.source = Differences.filling(J, self.points, plan)
            n_filled = len(self.source.h)
        if not plan.differenced.any():
            watch.count_filling(len(J), n_filled, plan)

    def _fill(self, plan: Plan, watch: Watch) -> NeedExact | NeedValues | None:
        if self.source and (request := self.source.request(plan)):
            return request
        if self.source and self.source.J is not None:
            self.J = self.source.J
        self.stage = "done"
        return None
