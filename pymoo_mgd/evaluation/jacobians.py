"""Assembles the Jacobians of a batch of points from the sources of a `Plan`."""

import numpy as np

from ..arrays import Floats
from ..box import Box
from ..points import NeedValues, Points
from .differences import Differences
from .source import NeedExact, Plan, fallback_warning


class JacobianJob:
    """Exact rows first. Differences then fill what they left out or left non-finite."""

    def __init__(self, points: Points, plan: Plan, box: Box) -> None:
        self.points, self.plan, self.box = points, plan, box
        self.J = np.full((len(points), len(plan.traced), points.X.shape[1]), np.nan)
        rows = {"provided": plan.provided, "autograd": plan.traced}
        self.sources = [source for source in rows if rows[source].any()]
        self.differences: Differences | None = None
        self._finish_exact()

    @property
    def request(self) -> NeedExact | NeedValues | None:
        """None once `J` is complete."""
        if self.sources:
            return NeedExact(self.sources[0], self.points)
        return self.differences.request if self.differences and not self.differences.done else None

    def tell(self, answer: Points | Floats | str) -> None:
        if isinstance(answer, Points):
            assert self.differences is not None
            self.differences.tell(answer)
            return
        rows = self.plan.provided if self.sources.pop(0) == "provided" else self.plan.traced
        if isinstance(answer, str):
            fault = f"Autograd cannot trace a part of this problem reached just now ({answer})."
            self.plan.warnings.append(fallback_warning(fault))
            self.plan.traced = np.zeros_like(rows)
        elif rows.all():
            self.J = answer
        else:
            self.J[:, rows] = answer[:, rows]
        self._finish_exact()

    def _finish_exact(self) -> None:
        if not self.sources:
            self.J[:, :, self.box.fixed] = 0.0
            if not np.isfinite(self.J).all():
                self.differences = Differences(self.points, self.J, self.box, self.plan.step)
