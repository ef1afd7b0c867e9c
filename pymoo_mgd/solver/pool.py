"""Takes local solves through their steps together, so that the problem gets batches."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.engine import Hessians, NeedHessians, NeedJacobians
from ..core.points import Points
from .quasi_newton import Secants
from .solve import Solve


@dataclass
class Pool:
    """Its owner keeps the solves, and may change the list between steps.

    In a step, `need` and `take` go in turns until no derivative is needed. Then come `trials` and
    `judge`.

    Attributes:
        secants: The curvature that any of the solves has measured.
        has_hessians: False once exact curvature has turned out dearer than learning it.
        stepping: The solves whose trials are being evaluated.
    """

    secants: Secants = field(default_factory=Secants)
    has_hessians: bool = True
    stepping: list[int] = field(default_factory=list)

    def need(self, solves: list[Solve]) -> NeedJacobians | NeedHessians | None:
        if asking := [solve for solve in solves if solve.needs_jacobian]:
            return NeedJacobians(Points.join([solve.point for solve in asking]))
        if self.has_hessians and (asking := [solve for solve in solves if solve.needs_hessian]):
            X = np.concatenate([solve.point.X for solve in asking])
            return NeedHessians(X, np.array([solve.multipliers for solve in asking]))
        return None

    def take(self, answer: Floats | Hessians, solves: list[Solve], bounds: Bounds) -> None:
        if isinstance(answer, Hessians):
            asking, self.has_hessians = [s for s in solves if s.needs_hessian], answer.on_offer
            for solve, hessian in zip(asking, answer.matrices, strict=True):
                solve.take_hessian(hessian, bounds)
        else:
            for solve, J in zip([s for s in solves if s.needs_jacobian], answer, strict=True):
                solve.take_jacobian(J, self.secants, bounds)

    def trials(self, solves: list[Solve], bounds: Bounds, tolerance: float) -> list[Floats]:
        """A point for each solve that has its derivatives and goes on."""
        found = {
            i: solve.next_x(self.secants, bounds, tolerance)
            for i, solve in enumerate(solves)
            if not solve.needs_jacobian
        }
        trials = {i: x for i, x in found.items() if x is not None}
        self.stepping = list(trials)
        return list(trials.values())

    def judge(self, points: Points, solves: list[Solve], bounds: Bounds, tolerance: float) -> None:
        """`points` begin with the trials."""
        for row, i in enumerate(self.stepping):
            solves[i].judge(points.row(row), bounds, tolerance)
