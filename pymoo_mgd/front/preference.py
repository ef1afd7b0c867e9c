"""An archive for the parts of the front that a user asks for, by reference points or directions.

Those become *reference lines* in the scaled objectives. The archive keeps the best point for each
line, as in Zhang and Li, "MOEA/D: A multiobjective evolutionary algorithm based on decomposition"
(2007). The lines of a reference point form a cluster, like the results of R-NSGA-II (Deb and
Sundar, "Reference point based multi-objective optimization using evolutionary algorithms", 2006).
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core.arrays import Floats, Indices
from ..core.pareto.dominance import non_dominated, normalised
from ..core.pareto.hypervolume import thin
from ..core.points import Points
from ..solver.scalarisation import Scalarisation, achievement
from .archive import Archive

_LEAST_COMPONENT = 0.02  # of a direction, since the score divides by each component
_SUM_WEIGHT = 2e-4  # in a solve's achievement function: so small that the solve ends on its line
_LEAST_SQUARED_DISTANCE = 1e-12  # from a line, so that a point on it has a positive weight too

# In scaled objectives: the radius of a cluster's lines, and the farthest from its centre that a
# result may lie. On a front with gaps, a line's best point can be far from the line.
_CLUSTER_RADIUS = 0.08
_FARTHEST_RESULT = 0.2
# A cluster alone would lose the variables' values in other basins. So this many points elsewhere on
# the front are kept too, and together they get about this weight as parents, relative to the rest.
_N_ELSEWHERE = 20
_WORTH_ELSEWHERE = 0.3
_LEAST_WORTH = 0.2  # of a point that is best for no line, where being best for one counts 1

_SURVEY_CAPACITY = 40  # small, since the survey only has to find the front's extent
# In a round, the extent of one objective shrinks at most by this factor more than the others' do.
# Their shrinking is measured by this quantile.
_FASTEST_NARROWING = 0.95
_SHRINKING_QUANTILE = 0.75


@dataclass(frozen=True)
class ReferenceLines:
    """K reference lines in the scaled objectives u, from `origins` z along unit `directions` d.

    A point's score for a line is Wierzbicki's achievement function of (u - z) / d. A reference
    point gives the diagonal through it, and a reference direction gives its ray from 0.
    """

    origins: Floats
    directions: Floats

    @property
    def scales(self) -> Floats:
        """The directions (K, m) as divisors: positive, and with a largest component of 1."""
        largest = self.directions.max(axis=1, keepdims=True)
        return np.maximum(self.directions / largest, _LEAST_COMPONENT)

    def scores(self, U: Floats) -> Floats:
        """Of each row of U for each line (N, K). Less is better."""
        return achievement((U[:, None] - self.origins) / self.scales)

    def perpendiculars(self, U: Floats, lines: Indices | int) -> Floats:
        """The shortest vectors from these lines to the rows of U. The two are broadcast."""
        offsets = U - self.origins[lines]
        directions = self.directions[lines]
        return offsets - (offsets * directions).sum(axis=-1, keepdims=True) * directions

    def squared_distances(self, U: Floats, lines: Indices | int) -> Floats:
        return (self.perpendiculars(U, lines) ** 2).sum(axis=-1)


@dataclass
class ReferenceArchive(Archive):
    """The best point for each reference line.

    The first `n_wanted` lines are the user's. The last m are the axes, which lead to the ends of
    the front. With R reference points, lines 0 to R - 1 pass through those.

    Attributes:
        references: The user's reference points (R, m), or else reference directions.
        offsets: Of a cluster's lines from its centre. None for reference directions.
        survey: A coarse archive of the entire front, which sets the scale. If the lines' points
            set it, an extent that shrank by chance would shut out all points that could widen it.
        lines: The reference lines at the present scale.
        best_rows: The row of the best point for each line.
        records: The scores of those points.
    """

    kind: ClassVar[str] = "reference"
    references: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    offsets: Floats | None = None
    survey: Archive | None = None
    lines: ReferenceLines | None = None
    best_rows: Indices = field(default_factory=lambda: np.arange(0))
    records: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def like(
        cls, plain: Archive, ref_points: Floats | None, ref_dirs: Floats | None, size: int
    ) -> "ReferenceArchive":
        """From a plain archive, for `size` results near `ref_points` or one a direction."""
        archive = cls(**vars(plain), survey=replace(plain, capacity=_SURVEY_CAPACITY))
        if ref_points is not None:
            n_clusters, m = ref_points.shape
            archive.references = ref_points
            archive.offsets = _cluster_offsets(max(size // n_clusters, 1), m)
        elif ref_dirs is not None:
            archive.references = ref_dirs
        archive.points = plain.points[np.arange(0)]
        archive.add(plain.points)
        return archive

    @property
    def has_clusters(self) -> bool:
        """Whether the user gave reference points, and not directions."""
        return self.offsets is not None

    @property
    def n_wanted(self) -> int:
        """The number of lines for which the user wants a result."""
        if self.offsets is None:
            return len(self.references)
        return len(self.references) * len(self.offsets)

    def improvements(self, F: Floats) -> Floats:
        """The most by which each row of F improves on something that the archive keeps.

        That is the score for a line, the distance to a reference point, or the ideal point.
        """
        if self.lines is None:
            return np.ones(len(F))
        U = self.scaled(F)
        improvements = (self.records - self.lines.scores(U)).max(axis=1)
        if self.has_clusters:
            least_known = self._shortfalls(self.scaled(self.points.F)).min(axis=0)
            nearer_by = np.where(least_known > 0, least_known - self._shortfalls(U), -np.inf)
            improvements = np.maximum(improvements, nearer_by.max(axis=1))
        below_ideal = -U.min(axis=1)
        return np.where(below_ideal > 0, np.maximum(improvements, below_ideal), improvements)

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
        self._rescale(self.without_jumps(points.F))
        U = self.scaled(points.F)
        self.lines = self._lines_for(U)

        scores = self.lines.scores(U)
        best = scores.argmin(axis=0)
        results = _distinct_best_rows(scores[:, : self.n_wanted])
        kept = np.union1d(best, results)
        if self.has_clusters:
            spread_out, _ = thin(normalised(U), _N_ELSEWHERE, at_once=1.0)
            kept = np.union1d(kept, spread_out)
        self.points = points[kept]
        self.best_rows = np.searchsorted(kept, best)
        self.records = scores.min(axis=0)

        # A point that is far ahead is best for many lines, and so becomes a frequent parent.
        n_lines_won = np.bincount(self.best_rows[: self.n_wanted], minlength=len(kept))
        self.worth = _LEAST_WORTH + n_lines_won
        is_elsewhere = ~np.isin(kept, results)
        if self.has_clusters and is_elsewhere.any():
            self.worth[is_elsewhere] = _WORTH_ELSEWHERE * self.worth.sum() / is_elsewhere.sum()

    def task(self, line: int, *, on_the_line: bool = False) -> tuple[Points, Scalarisation]:
        """The start and the goal of a local solve for that line.

        The start is the line's best point. That may be a local minimum on the rim of the front,
        so with `on_the_line` it is the known point nearest to the line.
        """
        assert self.lines is not None and self.survey is not None
        goal = Scalarisation(
            self.ideal + self.extent * self.lines.origins[line],
            np.ones(len(self.ideal), bool),
            self.extent * self.lines.scales[line],
            _SUM_WEIGHT,
        )
        start = self.points[self.best_rows[[line]]]
        if on_the_line:
            known = Points.join([start, self.survey.points])
            nearest = self.lines.squared_distances(self.scaled(known.F), line).argmin()
            start = known.row(int(nearest))
        return start, goal

    def draw_missed_line(self, random: Generator) -> int:
        """A wanted line at random. The farther its best point is from it, the likelier it is."""
        assert self.lines is not None
        wanted = np.arange(self.n_wanted)
        U = self.scaled(self.points.F[self.best_rows[wanted]])
        weights = self.lines.squared_distances(U, wanted) + _LEAST_SQUARED_DISTANCE
        return int(random.choice(wanted, p=weights / weights.sum()))

    def chosen(self, F: Floats) -> Indices:
        """Distinct rows of the front F for the result: one for each wanted line, in their order."""
        U = self.scaled(F)
        scores = self._lines_for(U).scores(U)[:, : self.n_wanted]
        rows = _distinct_best_rows(scores)
        if not self.has_clusters:
            return rows
        # The first two lines of a cluster find the points that meet its reference point best.
        centres = scores[:, : 2 * len(self.references)].argmin(axis=0)
        distances = np.linalg.norm(U[rows, None] - U[centres], axis=2).min(axis=1)
        return rows[distances <= _FARTHEST_RESULT]

    def _rescale(self, F: Floats) -> None:
        assert self.survey is not None
        proper = F[self._proper_rows(F)]
        self.ideal = F.min(axis=0)
        has_width = np.ptp(proper, axis=0) > 0
        extent = np.where(has_width, proper.max(axis=0) - self.ideal, self.survey.extent)
        if len(self):
            # A better basin is first found at one point, which says little of its front's shape.
            common_shrinking = min(np.quantile(extent / self.extent, _SHRINKING_QUANTILE), 1.0)
            extent = np.maximum(extent, _FASTEST_NARROWING * common_shrinking * self.extent)
        self.extent = extent

    def _lines_for(self, U: Floats) -> ReferenceLines:
        """The wanted lines for the front U, and then the axes."""
        m = U.shape[1]
        if self.has_clusters:
            origins = self._cluster_origins(U)
            directions = np.full(origins.shape, m**-0.5)
        else:
            directions = self.references / np.linalg.norm(self.references, axis=1, keepdims=True)
            origins = np.zeros(directions.shape)
        return ReferenceLines(
            np.vstack([origins, np.zeros((m, m))]), np.vstack([directions, np.eye(m)])
        )

    def _cluster_origins(self, U: Floats) -> Floats:
        """Points around the row of U that meets each reference point best.

        The first of a cluster is the reference point itself. If no row reaches that, the second is
        the row at the least Euclidean distance, which R-NSGA-II would choose.
        """
        assert self.offsets is not None
        ref_points = self.scaled(self.references)
        centres = U[achievement(U[:, None] - ref_points).argmin(axis=0)]
        origins = centres + self.offsets[:, None]  # (lines of a cluster, clusters, m)
        origins[0] = ref_points
        if len(origins) > 1:
            shortfalls = self._shortfalls(U)
            is_unreached = shortfalls.min(axis=0) > 0
            origins[1, is_unreached] = U[shortfalls.argmin(axis=0)[is_unreached]]
        return origins.reshape(-1, U.shape[1])

    def _shortfalls(self, U: Floats) -> Floats:
        """The distances (N, R) from the reference points, in the objectives that miss them."""
        return np.linalg.norm(np.maximum(U[:, None] - self.scaled(self.references), 0), axis=2)


def _distinct_best_rows(scores: Floats) -> Indices:
    """A greedy assignment of one row to each column, for as long as rows are left.

    A row that is best in several columns goes to that in which its score is least.
    """
    scores = scores.copy()
    n_rows, n_columns = scores.shape
    rows = np.full(n_columns, -1)
    while (rows >= 0).sum() < min(n_rows, n_columns):
        waiting = np.flatnonzero(rows < 0)
        best = scores[:, waiting].argmin(axis=0)
        order = np.argsort(scores[best, waiting], kind="stable")
        taken, first_claim = np.unique(best[order], return_index=True)
        rows[waiting[order[first_claim]]] = taken
        scores[taken] = np.inf
    return rows[rows >= 0]


def _cluster_offsets(count: int, m: int) -> Floats:
    """Points (count, m) that evenly fill a ball at right angles to the diagonal. The first is 0."""
    from scipy.stats import qmc  # It is slow to import.

    uniform = qmc.Halton(m + 1, scramble=False).random(count + 1)[1:]
    if m == 2:  # The ball is a line segment, which one coordinate fills most evenly.
        position = uniform[:, :1] - 0.5
        directions = position * [1, -1]
        radii = 2 * np.abs(position)
    else:
        directions = ndtri(uniform[:, 1:])
        directions -= directions.mean(axis=1, keepdims=True)
        radii = uniform[:, :1] ** (1 / (m - 1))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = _CLUSTER_RADIUS * radii * directions / np.where(lengths > 0, lengths, 1)
    offsets[0] = 0.0
    return offsets
