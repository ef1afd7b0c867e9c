"""Sweeps from the best point to both sides, where the other operators have found only pieces.

If the Pareto set winds through a narrow valley, a solve for an end of the front takes a long step,
leaves the valley, and stops at a local optimum. The short steps of a `Sweep` stay in it.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.engine import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Scalarisation, Solve
from ..archive import Archive
from ..context import Context
from ..continuation.sweep import Sweep
from ..preference import ReferenceArchive
from .base import Operator

# A sweep in a poor valley is wasted. So the other operators go first, for this many evaluations,
# and between two sweeps until the cost of the run has grown by this factor.
_FIRST_DELAY = 3000
_DELAY_FACTOR = 1.3
_BETTER_START = 1e-3  # of the starts' spread, by which it must beat the start of the last sweeps
_WIDE_GAP = 0.3  # of the front's width
_SUM_WEIGHT = 100.0  # makes the goal nearly a sum, so that each objective keeps to its valley


@dataclass
class Sweeps(Operator):
    """It solves a first station at the best point, and then sweeps both ways from that.

    Attributes:
        due: The cost from which it may begin again.
        last_start: The objectives of the point at which it last began.
    """

    kind: ClassVar[str] = "sweeps"
    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=lambda: Pool(has_hessians=False))
    running: list[Sweep] = field(default_factory=list)
    due: float = _FIRST_DELAY
    last_start: Floats | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        """Restarts do its job along equalities, and variation does among few variables."""
        archive = context.archive
        seeks_a_whole_curve = len(archive.ideal) == 2 and not isinstance(archive, ReferenceArchive)
        is_needless = context.n_equalities or context.has_few_real_variables
        return seeks_a_whole_curve and context.has_exact_jacobians and not is_needless

    @property
    def has_priority(self) -> bool:
        return bool(self.running)

    @property
    def is_resting(self) -> bool:
        return not self.running

    def is_sure_to_gain(self, context: Context) -> bool:
        """A sweep gains nothing while it crosses a gap, and ends by itself."""
        return True

    def review(self, context: Context) -> None:
        archive = context.archive
        if self.running or context.spent < self.due or not _is_in_pieces(archive):
            return
        scale = _SUM_WEIGHT * archive.first_extent  # the front's own extent may be one piece's
        goal = Scalarisation(archive.ideal, np.array([True, False]), scale, _SUM_WEIGHT)
        start = archive.points.row(int(goal(archive.points.F).argmin()))
        if self.last_start is None or goal(self.last_start) - goal(start.F[0]) > _BETTER_START:
            self.running = [Sweep(Solve.at(start, goal))]
            self.last_start = start.F[0]

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return 2 * context.step_price

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need([sweep.solve for sweep in self.running])

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, [sweep.solve for sweep in self.running], context.bounds)
        first = self.running[0]
        if not first.step and not first.n_trials:
            first.variable = _variable_along_the_front(first.solve, context)

    def propose(self, count: int, context: Context) -> Floats:
        X = [sweep.next_x(self.pool.secants, context) for sweep in self.running]
        has_solved_the_first_station = X and X[0] is None and not self.running[0].step
        if has_solved_the_first_station:
            self.running = self.running[0].both_ways()
            X = [sweep.next_x(self.pool.secants, context) for sweep in self.running]
        self.running = [sweep for sweep, x in zip(self.running, X, strict=True) if x is not None]
        return np.reshape([x for x in X if x is not None], (-1, len(context.bounds.scale)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        for row, sweep in enumerate(self.running):
            sweep.take(points.row(row), improvements[row], context.bounds)
        self.running = [sweep for sweep in self.running if sweep.solve.point.valid[0]]
        self.due = _DELAY_FACTOR * context.spent


def _is_in_pieces(archive: Archive) -> bool:
    """Whether the front has few points, or a wide gap."""
    if len(archive) < archive.capacity:
        return len(archive) > 0
    U = archive.scaled(archive.points.F)
    return bool(np.diff(np.sort(U[:, 0] - U[:, 1])).max() > _WIDE_GAP)


def _variable_along_the_front(solve: Solve, context: Context) -> int:
    """The continuous variable that moves both objectives most."""
    assert solve.here is not None
    effects = np.abs(solve.here.dF / solve.goal.scale[:, None]).min(axis=0)
    return int(np.where(context.bounds.continuous, effects, -1.0).argmax())
