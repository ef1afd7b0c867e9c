"""Assembles the Jacobians of a batch of points from the sources of a `Plan`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..core import batches
from ..core.arrays import Floats
from ..core.points import Points
from .behind_a_repair import through_the_repair
from .check.schedule import due_check
from .check.verdict import JacobianCheck
from .job import Job
from .plan import Plan
from .sources import EXACT_SOURCES, ColouredDifferences, Differences, Request, Source
from .sources.finite import difference_steps
from .symptoms import count_filling, warn_if_flat


@dataclass
class JacobianJob(Job):
    """Exact rows first, and now and then a check of them. Differences fill what is left.

    Attributes:
        J: The rows that are known so far, and 0 in the others.
        waiting: The exact sources that have not given their rows.
        stage: "exact", "check", "colour", "fill", and then "done", or "failed" if a source was
            given up.
        backward: Whether differences step backward, as the second half of central ones.
    """

    kind: ClassVar[str] = "jacobians"
    points: Points
    J: Floats | None
    waiting: list[str]
    stage: str = "exact"
    source: Source | None = None
    check: JacobianCheck | None = None
    backward: bool = False

    @property
    def is_checking(self) -> bool:
        return self.stage == "check"

    def request(self, plan: Plan) -> Request | None:
        request = None
        while request is None and self.stage not in ("done", "failed"):
            request = getattr(self, f"_{self.stage}")(plan)
        return request

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.source:
            self.source.tell(answer, plan)
        elif self.check:
            self.check.tell(answer, plan)

    def finish(self, plan: Plan) -> Floats | None:
        if self.stage == "failed":
            return None
        assert self.J is not None
        warn_if_flat(self.points, self.J, plan)
        return self.J

    def _exact(self, plan: Plan) -> Request | None:
        if not self.waiting:
            if plan.is_checked and plan.exact_sources and self.J is not None:
                self.check = due_check(self.points, self.J, plan)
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
            self.J = batches.with_rows(self.J, plan.sources == source.kind, source.J)
        self.source, self.waiting = None, self.waiting[1:]
        return None

    def _check(self, plan: Plan) -> Request | None:
        if self.check and (request := self.check.request(plan)):
            return request
        passed, self.check = not self.check or self.check.conclude(plan), None
        self.stage = "colour" if passed else "failed"
        return None

    def _colour(self, plan: Plan) -> Request | None:
        missing = plan.differenced
        if missing.any() and not plan.sparsity.differences.dense:
            self.source = self.source or ColouredDifferences.of(
                self.points, self._steps(plan), plan
            )
            if request := self.source.request(plan):
                return request
            if self.source.J is not None:
                self.J = batches.in_faster_form(batches.with_rows(self.J, missing, self.source.J))
                missing = np.zeros(len(missing), bool)
        J = batches.zeros(len(self.points), plan.shape) if self.J is None else self.J
        J = batches.only_columns(J, plan.bounds.continuous)
        if plan.repair and plan.exact_sources:
            J = through_the_repair(self.points.X, batches.as_dense(J), plan)
        self.J, self.source, self.stage, n_filled = J, None, "fill", 0
        if missing.any() or (plan.is_checked and not batches.all_finite(J).all()):
            self.source = Differences.filling(J, missing, self.points, self._steps(plan), plan)
            n_filled = len(self.source.h)
        if not plan.differenced.any():
            count_filling(len(J), n_filled, plan)
        return None

    def _fill(self, plan: Plan) -> Request | None:
        if self.source and (request := self.source.request(plan)):
            return request
        if self.source and self.source.J is not None:
            self.J = batches.in_faster_form(self.source.J)
        self.stage = "done"
        return None

    def _steps(self, plan: Plan) -> Floats:
        return difference_steps(self.points.X, plan, backward=self.backward)
