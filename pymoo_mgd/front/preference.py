"""The places on the front that a user wants, and an archive that keeps the best point for each.

Each place is an *aim*: a score of the objectives, which are scaled by the front's extent.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core.arrays import Floats, Indices
from ..core.pareto.dominance import non_dominated, to_unit_box
from ..core.pareto.hypervolume import thin
from ..core.points import Points
from ..solver.scalarisation import Scalarisation, achievement
from .archive import Archive

_LEAST_SLOPE = 0.02  # of a ray, in an objective where its direction has none
_SUM_WEIGHT = 2e-4  # of a solve, small enough that it ends on its ray
_LEAST_WORTH = 0.2  # as a parent, of a point that wins no aim
_FASTEST_NARROWING = 0.95  # of one side against the others, in a round
_RADIUS, _FARTHEST = 0.08, 0.2  # of the aims and of the results around a point, in widths
_N_ELSEWHERE, _WORTH_ELSEWHERE = 20, 0.3  # the points beside a cluster, and their weight as parents
_SURVEY_SIZE = 40


@dataclass(frozen=True)
class Aims:
    """Lines (K, m) in the scaled objectives u, from `origins` z along unit `directions` d.

    A point's score is the achievement of (u - z) / d. A reference point has the diagonal through
    it, and a reference direction its ray from 0.
    """

    origins: Floats
    directions: Floats

    @property
    def slopes(self) -> Floats:
        return np.maximum(
            self.directions / self.directions.max(axis=1, keepdims=True), _LEAST_SLOPE
        )

    def scores(self, U: Floats) -> Floats:
        """(N, K). Less is better."""
        return achievement((U[:, None] - self.origins) / self.slopes)

    def squared_misses(self, U: Floats, aims: Indices | int) -> Floats:
        """Of each row from the line of its aim."""
        offsets, directions = U - self.origins[aims], self.directions[aims]
        across = offsets - (offsets * directions).sum(axis=1, keepdims=True) * directions
        return (across**2).sum(axis=1)


@dataclass
class AimedArchive(Archive):
    """A point for each aim. The last m aims are the axes, which lead to the front's ends.

    Attributes:
        wishes: Reference points (R, m), or else reference directions.
        offsets: Of the aims around a reference point. None for directions.
        survey: A coarse archive of the whole front. It sets the scale: were that taken from the
            aims' points, a side that shrank by chance would shut out all that could widen it.
        aims, holders: Those at the present scale, and the row of the best point for each.
        records: The scores of those points.
    """

    kind: ClassVar[str] = "aimed"
    wishes: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    offsets: Floats | None = None
    survey: Archive | None = None
    aims: Aims | None = None
    holders: Indices = field(default_factory=lambda: np.arange(0))
    records: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def like(
        cls, plain: Archive, points: Floats | None, directions: Floats | None, size: int
    ) -> "AimedArchive":
        """For `size` results around these reference points, or one along each direction."""
        aimed = cls(**vars(plain), survey=replace(plain, capacity=_SURVEY_SIZE))
        if points is not None:
            aimed.wishes = points
            aimed.offsets = _spread_in_a_ball(max(size // len(points), 1), points.shape[1])
        elif directions is not None:
            aimed.wishes = directions
        aimed.points = plain.points[np.arange(0)]
        aimed.add(plain.points)
        return aimed

    @property
    def n_wanted(self) -> int:
        return len(self.wishes) * (1 if self.offsets is None else len(self.offsets))

    def improvements(self, F: Floats) -> Floats:
        """The most by which each row beats an aim's record, or an objective's."""
        if self.aims is None:
            return np.ones(len(F))
        U = self.scaled(F)
        improvements = (self.records - self.aims.scores(U)).max(axis=1)
        if self.offsets is not None:
            known = self._shortfalls(self.scaled(self.points.F)).min(axis=0)
            improvements = np.maximum(
                improvements, np.where(known > 0, known - self._shortfalls(U), -np.inf).max(axis=1)
            )
        return np.where((U < 0).any(axis=1), np.maximum(improvements, -U.min(axis=1)), improvements)

    def observe(self, points: Points) -> None:
        assert self.survey is not None
        feasible = points[points.feasible]
        self.survey.add(feasible[self.survey.improvements(feasible.F) > 0])

    def add(self, newcomers: Points) -> None:
        if not len(newcomers):
            return
        assert self.survey is not None
        points = Points.join([self.points, newcomers, self.survey.points])
        points = points[non_dominated(points.F)]
        self._rescale(self.without_jumps(points.F), self.survey)
        U = self.scaled(points.F)
        self.aims = self._aims_among(U)
        scores = self.aims.scores(U)
        best, self.records = scores.argmin(axis=0), scores.min(axis=0)
        wanted = _one_each(scores[:, : self.n_wanted])
        kept = np.union1d(best, wanted)
        if self.offsets is not None:  # a cluster alone would lose the genes of other basins
            kept = np.union1d(kept, thin(to_unit_box(U), _N_ELSEWHERE, at_once=1.0)[0])
        self.points, self.holders = points[kept], np.searchsorted(kept, best)
        # A point that is far ahead wins many aims, and so spreads its genes.
        self.worth = _LEAST_WORTH + np.bincount(self.holders[: self.n_wanted], minlength=len(kept))
        if (elsewhere := ~np.isin(kept, wanted)).any() and self.offsets is not None:
            self.worth[elsewhere] = _WORTH_ELSEWHERE * self.worth.sum() / elsewhere.sum()

    def _rescale(self, F: Floats, survey: Archive) -> None:
        proper, self.ideal = F[self.proper_rows(F)], F.min(axis=0)
        extent = np.where(
            np.ptp(proper, axis=0) > 0, proper.max(axis=0) - self.ideal, survey.extent
        )
        if len(self):  # a better basin is first met in one corner, which has no width of its own
            shared = min(np.quantile(extent / self.extent, 0.75), 1.0)
            extent = np.maximum(extent, _FASTEST_NARROWING * shared * self.extent)
        self.extent = extent

    def task(self, aim: int, *, on_the_line: bool = False) -> tuple[Points, Scalarisation]:
        """The start and the goal of a solve for that aim.

        Its best point may be a local minimum on the front's rim. One `on_the_line` is not.
        """
        assert self.aims is not None and self.survey is not None
        origin, scale = self.aims.origins[aim], self.extent * self.aims.slopes[aim]
        goal = Scalarisation(
            self.ideal + self.extent * origin, np.ones(len(scale), bool), scale, _SUM_WEIGHT
        )
        start = self.points[self.holders[[aim]]]
        if on_the_line:
            known = Points.join([start, self.survey.points])
            start = known.row(int(self.aims.squared_misses(self.scaled(known.F), aim).argmin()))
        return start, goal

    def astray_aim(self, random: Generator) -> int:
        """One of those wanted, and the likelier the farther its best point is from its line."""
        assert self.aims is not None
        aims = np.arange(self.n_wanted)
        misses = self.aims.squared_misses(self.scaled(self.points.F[self.holders[aims]]), aims)
        return int(random.choice(aims, p=(misses + 1e-12) / (misses + 1e-12).sum()))

    def chosen(self, F: Floats) -> Indices:
        """Distinct rows of the front F for the result: one for each aim, in the aims' order."""
        U = self.scaled(F)
        scores = self._aims_among(U).scores(U)[:, : self.n_wanted]
        rows = _one_each(scores)
        if self.offsets is None:
            return rows
        centres = scores[:, : 2 * len(self.wishes)].argmin(axis=0)
        return rows[np.linalg.norm(U[rows, None] - U[centres], axis=2).min(axis=1) <= _FARTHEST]

    def _aims_among(self, U: Floats) -> Aims:
        """Around a reference point, they gather at the row of U that meets it best."""
        axes = np.eye(U.shape[1])
        if self.offsets is None:
            rays = self.wishes / np.linalg.norm(self.wishes, axis=1, keepdims=True)
            return Aims(np.zeros((len(rays) + len(axes), len(axes))), np.vstack([rays, axes]))
        wishes = self.scaled(self.wishes)
        centres = U[achievement(U[:, None] - wishes).argmin(axis=0)]
        origins = centres + self.offsets[:, None]
        origins[0] = wishes
        # The second aim keeps the point that is nearest in a straight line, as R-NSGA-II does.
        shortfalls = self._shortfalls(U)
        nearest, is_short = U[shortfalls.argmin(axis=0)], shortfalls.min(axis=0) > 0
        origins[1:2] = np.where(is_short[:, None], nearest, origins[1:2])
        origins = origins.reshape(-1, len(axes))
        diagonals = np.full(origins.shape, len(axes) ** -0.5)
        return Aims(np.vstack([origins, 0 * axes]), np.vstack([diagonals, axes]))

    def _shortfalls(self, U: Floats) -> Floats:
        """The distances (N, R) from the reference points, in the objectives that miss them."""
        return np.linalg.norm(np.maximum(U[:, None] - self.scaled(self.wishes), 0), axis=2)


def _one_each(scores: Floats) -> Indices:
    """A row for each column while there are any. A row that several want goes to its best."""
    scores, rows = scores.copy(), np.full(scores.shape[1], -1)
    while (waiting := np.flatnonzero(rows < 0)).size and (rows >= 0).sum() < len(scores):
        best = scores[:, waiting].argmin(axis=0)
        order = np.argsort(scores[best, waiting], kind="stable")
        taken, first = np.unique(best[order], return_index=True)
        rows[waiting[order[first]]], scores[taken] = taken, np.inf
    return rows[rows >= 0]


def _spread_in_a_ball(count: int, m: int) -> Floats:
    """Offsets across the diagonal, the first of them none."""
    from scipy.stats import qmc  # slow to import

    unit = qmc.Halton(m + 1, scramble=False).random(count + 1)[1:]
    normal = ndtri(unit[:, 1:])
    normal -= normal.mean(axis=1, keepdims=True)
    if m == 2:
        normal, unit = np.outer(unit[:, 0] - 0.5, [1, -1]), 2 * np.abs(unit - 0.5)
    lengths = np.linalg.norm(normal, axis=1, keepdims=True)
    offsets = _RADIUS * unit[:, :1] ** (1 / (m - 1)) * normal / np.where(lengths > 0, lengths, 1)
    offsets[0] = 0.0
    return offsets
