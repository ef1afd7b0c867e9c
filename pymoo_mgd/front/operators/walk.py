"""Walks along the valley of the best point, where breeding has found only scraps of the front."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.needs import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Scalarisation, Solve
from ..archive import Archive
from ..context import Context
from ..continuation.leg import Leg
from ..preference import AimedArchive
from .base import Operator

# A walk in a poor basin is wasted. So breeding goes first, and gets its turn between two walks.
_FIRST_COST, _GROWTH = 3000, 1.3
_BETTER = 1e-3  # in the starts' spread, by which a new walk's start must beat the last one's
_WIDE_GAP = 0.3  # in widths of the front
_SUM_WEIGHT = 100.0  # makes the goal a sum, so that every variable keeps to its valley


@dataclass
class Walk(Operator):
    """Sweeps the variable that moves both objectives most, from the best point to each bound.

    A long step of the local solver would leave a narrow valley, and stop at the first gap.

    Attributes:
        due, record: The cost from which it may walk again, and the objectives that it set out from.
    """

    kind: ClassVar[str] = "walk"
    breeds: ClassVar[bool] = False
    pool: Pool = field(default_factory=lambda: Pool(has_hessians=False))
    legs: list[Leg] = field(default_factory=list)
    due: float = _FIRST_COST
    record: Floats | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        archive = context.archive
        is_a_curve = len(archive.ideal) == 2 and not isinstance(archive, AimedArchive)
        is_needless = context.n_equalities or context.breeding_covers_the_box
        return is_a_curve and context.has_exact_jacobians and not is_needless

    @property
    def is_opening(self) -> bool:
        return bool(self.legs)

    @property
    def is_resting(self) -> bool:
        return not self.legs

    def review(self, context: Context) -> None:
        archive = context.archive
        if self.legs or context.spent < self.due or not _is_scrappy(archive):
            return
        scale = _SUM_WEIGHT * archive.first_extent  # the front's own may be that of one scrap
        goal = Scalarisation(archive.ideal, np.array([True, False]), scale, _SUM_WEIGHT)
        start = archive.points[goal(archive.points.F).argmin(axis=0, keepdims=True)]
        if self.record is None or goal(self.record) - goal(start.F[0]) > _BETTER:
            self.legs, self.record = [Leg(Solve.at(start, goal))], start.F[0]

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return 2 * context.step_price

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need([leg.solve for leg in self.legs])

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, [leg.solve for leg in self.legs], context.box)
        first = self.legs[0]
        if not (first.step or first.n_trials) and first.solve.here:
            slopes = np.abs(first.solve.here.dF / first.solve.goal.scale[:, None]).min(axis=0)
            first.variable = int(np.where(context.box.continuous, slopes, -1.0).argmax())

    def propose(self, count: int, context: Context) -> Floats:
        trials = [(leg, leg.next_x(self.pool.secants, context)) for leg in self.legs]
        if trials and not trials[0][0].step and trials[0][1] is None:
            trials = [
                (leg, leg.next_x(self.pool.secants, context)) for leg in self.legs[0].both_ways()
            ]
        self.legs = [leg for leg, x in trials if x is not None]
        return np.reshape([x for _, x in trials if x is not None], (-1, len(context.box.scale)))

    def learn(self, points: Points, leads: Floats, context: Context) -> None:
        pairs = enumerate(self.legs)
        self.legs = [leg for i, leg in pairs if leg.goes_on(points.row(i), leads[i], context.box)]
        self.due = _GROWTH * context.spent


def _is_scrappy(archive: Archive) -> bool:
    if len(archive) < archive.capacity:
        return len(archive) > 0
    U = archive.scaled(archive.points.F)
    return bool(np.diff(np.sort(U[:, 0] - U[:, 1])).max() > _WIDE_GAP)
