"""Solves that move a switch and its amount together, which no other operator does."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.needs import Hessians, NeedHessians, NeedJacobians
from ...core.points import Points
from ...solver import Pool, Scalarisation
from ..context import Context
from ..mixed_integer.slopes import Slopes, switches
from ..mixed_integer.solve import MixedSolve, Stage
from ..preference import AimedArchive
from ..variation import picks
from .base import Operator

_MOST_SWITCHES = 1000  # each costs an evaluation for its slope, and a share of the program's time
_SOLVES_AT_ONCE = 4  # more would aim without each other's results
_PATIENCE, _WORTHWHILE = 4, 0.005  # idle solves beyond one for each objective; a lead, in widths
_N_CANDIDATES = 30  # for an aim
_END_EVERY = 8  # solves, since the ends move as the scale does
_LEAST_RADIUS = 2  # one switch on, and another off
# The programs' work is counted in simplex iterations, since the clock would make a seed's result
# vary. This many take up to about twice as long as the rest of the search spends on an evaluation.
_WORK_PER_EVALUATION = 5
_FIRST_WORK = 2500  # enough for the front's ends before any evaluation has paid for them
_WORK_PER_ROUND = 300  # further solves wait for the next round, since Ctrl-C waits for this one


@dataclass
class MixedInteger(Operator):
    """Aims at the front's ends, and then ever again where it has aimed least.

    Attributes:
        aims: The objectives that its solves have aimed at.
        radius: The one with which the next solve begins.
        n_idle: The solves in a row that gained little by switching. They end its opening.
        counts: How many of the proposals are each solve's.
        work: That of the programs of its finished solves.
        is_overdrawn: Whether the programs have done more work than the evaluations so far allow.
            It rests until the other operators' evaluations have made up for that.
    """

    kind: ClassVar[str] = "mixed_integer"
    makes_offspring: ClassVar[bool] = False
    pool: Pool = field(default_factory=lambda: Pool(has_hessians=False))
    slopes: Slopes = field(default_factory=Slopes)
    solves: list[MixedSolve] = field(default_factory=list)
    aims: list[Floats] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    radius: float = np.inf
    n_begun: int = 0
    n_idle: int = 0
    has_opened: bool = False
    work: int = 0
    is_overdrawn: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and 0 < switches(context.bounds).sum() <= _MOST_SWITCHES

    @property
    def has_priority(self) -> bool:
        return not (self.has_opened or self.is_overdrawn)

    @property
    def is_resting(self) -> bool:
        return self.is_overdrawn

    @property
    def total_work(self) -> int:
        return self.work + sum(solve.work for solve in self.solves)

    def review(self, context: Context) -> None:
        """Without constraints, nothing keeps a switch from moving alone."""
        self.has_opened |= not context.starts.C.size
        self._check_work(context)

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return max(self.batch * round_length, 2 * context.step_price)

    def prepare(self, allowance: float, context: Context) -> None:
        # Solves share their slopes, so several go at once only where those stay the same.
        knows_the_ends = self.n_begun - len(self.solves) >= 2 * len(context.guide.ideal)
        most = _SOLVES_AT_ONCE if knows_the_ends and self.slopes.span > 1 else 1
        while len(self.solves) < most:
            self.solves.append(MixedSolve.at(*self._task(context), self.radius, self.slopes))
            self.n_begun += 1

    def need(self) -> NeedJacobians | NeedHessians | None:
        return self.pool.need([solve.local for solve in self.solves])

    def take(self, answer: Floats | Hessians, context: Context) -> None:
        self.pool.take(answer, [solve.local for solve in self.solves], context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        parts, work_limit = [], self.total_work + _WORK_PER_ROUND
        for solve in self.solves:
            if self.total_work < work_limit:
                parts.append(solve.next_points(self.slopes, self.pool, context))
            else:
                parts.append(solve.point.X[:0])
        self.counts = [len(part) for part in parts]
        return np.concatenate(parts)

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        spans = pairwise(np.cumsum([0, *self.counts]))
        for solve, (start, end) in zip(self.solves, spans, strict=True):
            if end > start:
                solve.take(
                    points[np.arange(start, end)], improvements[start:end], self.slopes, context
                )
            elif solve.stage is Stage.DONE:
                is_idle = not solve.has_switched or solve.lead < _WORTHWHILE
                self.n_idle = (self.n_idle + 1) * is_idle
                self.radius = max(2 * solve.radius, _LEAST_RADIUS)
                self.work += solve.work
        self.solves = [solve for solve in self.solves if solve.stage is not Stage.DONE]
        self.has_opened |= self.n_idle >= _PATIENCE + len(context.guide.ideal)
        self.has_opened |= self.n_begun > context.archive.capacity
        self._check_work(context)

    def _check_work(self, context: Context) -> None:
        self.is_overdrawn = self.total_work > _FIRST_WORK + _WORK_PER_EVALUATION * context.spent

    def _task(self, context: Context) -> tuple[Points, Scalarisation]:
        """The ends come twice at first, since the first time only finds their scale."""
        guide, random, m = context.guide, context.random, len(context.guide.ideal)
        is_early, has_width = self.n_begun < 2 * m, len(context.archive) > 1
        if isinstance(guide, AimedArchive) and not is_early:
            return guide.task(int(random.integers(len(guide.holders))))
        scale = guide.extent if self.n_begun >= m and has_width else guide.first_extent
        if is_early or not has_width or not self.n_begun % _END_EVERY:
            end = self.n_begun % m if is_early else random.integers(m)
            goal = Scalarisation(guide.ideal, np.arange(m) == end, scale)
        else:
            goal = Scalarisation(self._far_aim(context), np.ones(m, bool), scale)
        if self.n_idle % 2 and not self.slopes.is_linear:  # slopes from afar show other patterns
            return context.some_starts(1), goal
        return context.best(goal(guide.points.F)), goal

    def _far_aim(self, context: Context) -> Floats:
        """Of some blends of the front's points, the farthest from earlier aims and the ends."""
        archive, F = context.archive, context.archive.points.F
        corners = F[picks(len(F), (_N_CANDIDATES, F.shape[1]), context.random)]
        weights = context.random.dirichlet(np.full(F.shape[1], 0.5), _N_CANDIDATES)
        blends = np.einsum("kc,kcm->km", weights, corners)
        gaps = (blends[:, None] - np.vstack([*self.aims, F[F.argmin(axis=0)]])) / archive.extent
        aim = blends[gaps.var(axis=2).min(axis=1).argmax()]  # as seen along the diagonal
        self.aims = [*self.aims[-archive.capacity :], aim]
        return aim
