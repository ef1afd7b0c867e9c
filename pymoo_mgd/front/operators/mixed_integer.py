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
from ..mixed_integer.solve import MixedSolve
from ..preference import AimedArchive
from ..variation import picks
from .base import Operator

_MOST_SWITCHES = 1000  # each costs an evaluation for its slope, and a share of the program's time
_SOLVES_AT_ONCE = 4  # more would aim without each other's results
_PATIENCE, _WORTHWHILE = 4, 0.005  # idle solves beyond one for each objective; a lead, in widths
_N_CANDIDATES = 30  # for an aim
_END_EVERY = 8  # solves, since the ends move as the scale does
_LEAST_RADIUS = 2  # one switch on, and another off


@dataclass
class MixedInteger(Operator):
    """Aims at the front's ends, and then ever again where it has aimed least.

    Attributes:
        aims: The objectives that its solves have aimed at.
        radius: The one with which the next solve begins.
        n_idle: The solves in a row that gained little by switching. They end its opening.
        counts: How many of the proposals are each solve's.
    """

    kind: ClassVar[str] = "mixed_integer"
    breeds: ClassVar[bool] = False
    pool: Pool = field(default_factory=lambda: Pool(has_hessians=False))
    slopes: Slopes = field(default_factory=Slopes)
    solves: list[MixedSolve] = field(default_factory=list)
    aims: list[Floats] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    radius: float = np.inf
    n_begun: int = 0
    n_idle: int = 0
    has_opened: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and 0 < switches(context.box).sum() <= _MOST_SWITCHES

    @property
    def is_opening(self) -> bool:
        return not self.has_opened

    def review(self, context: Context) -> None:
        """Without constraints, nothing keeps a switch from moving alone."""
        self.has_opened |= not context.starts.C.size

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
        self.pool.take(answer, [solve.local for solve in self.solves], context.box)

    def propose(self, count: int, context: Context) -> Floats:
        parts = [solve.next_points(self.slopes, self.pool, context) for solve in self.solves]
        self.counts = [len(part) for part in parts]
        return np.concatenate(parts)

    def learn(self, points: Points, leads: Floats, context: Context) -> None:
        spans = pairwise(np.cumsum([0, *self.counts]))
        for solve, (start, end) in zip(self.solves, spans, strict=True):
            if end > start:
                solve.take(points[np.arange(start, end)], leads[start:end], self.slopes, context)
            else:
                is_idle = not solve.has_switched or solve.lead < _WORTHWHILE
                self.n_idle = (self.n_idle + 1) * is_idle
                self.radius = max(2 * solve.radius, _LEAST_RADIUS)
        self.solves = [solve for solve, n in zip(self.solves, self.counts, strict=True) if n]
        self.has_opened |= self.n_idle >= _PATIENCE + len(context.guide.ideal)
        self.has_opened |= self.n_begun > context.archive.capacity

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
