"""What FrontMGD's operators share."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds, RepairFunction
from ..core.points import Points
from ..core.state import SUPPLIED
from ..mgd.feasibility import scaled_violation
from .archive import Archive
from .filter import filtered
from .population import Population, Selection, constraint_units
from .variation import Variation, random_indices

_SMALLEST_ARCHIVE = 100  # a small population still needs a detailed front to build on
_RELAXED_CAPACITY = 50  # half of that: it only has to show the way
_MINIMA_REMEMBERED = 60  # enough for each variable to have met several basins
_FEWEST_DONORS = 10  # fewer points offer too few directions
N_LEAST_VIOLATING = 12  # parents: few enough to close in quickly, and enough to give differences
_WEIGHT_OF_RELAXED = 4  # as parents beside those, if they come as close
_MOST_GAIN_FROM_SLACK = 1e-4  # of the front's width, from the tolerance of a point's equalities
_EXACT_SHARE = 1e-5  # of that slack, within which an equality is met whatever its price
_FEW_VARIABLES = 4  # real ones, in which a run's offspring come near every point
_TINY = 1e-300  # it keeps 0 / 0 out of a ratio of violations
_MOST_SAMPLES = 1000  # several times what one fit takes


@dataclass
class Context:
    """The state of a search that belongs to no one operator.

    `archive` and `relaxed` are the two populations of CCMO (Tian et al., 2021).

    Attributes:
        workers: The number of points that can be evaluated at once.
        pads_single_rows: Whether a single-row batch costs as much as two rows.
        archive: The best feasible points.
        relaxed: The best points with the constraints ignored, which lead past infeasible regions.
        filter: Infeasible points that are ahead of the archive, each for the least violation.
        backlog: The points that those two have yet to see. They are needed only now and then.
        population: NSGA-II's. It takes its own offspring, and every point that gets ahead.
        starts: The starting points, which no search has drawn together. If any are valid, all are.
        minima: Where descents from random starts came to rest (K, n).
        samples: The evaluated points that a surrogate is fitted to. None if there is none.
        jacobian_price: The evaluations that a Jacobian costs. None if there are none to be had.
        has_met_a_penalty: Whether a local solve has found that the problem adds large penalties
            to its objectives.
        spent: The evaluations since the starting points.
        n_multimodal_steps: For each objective, the solves' steps that passed over local optima.
        equality_prices: The largest multiplier of each equality, in widths of the front.
        priced_from: Those prices do not apply to a point that is below this in any objective.
    """

    bounds: Bounds = field(metadata=SUPPLIED)
    random: Generator = field(metadata=SUPPLIED)
    variation: Variation = field(metadata=SUPPLIED)
    selection: Selection = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    workers: int = field(metadata=SUPPLIED)
    pads_single_rows: bool = field(metadata=SUPPLIED)
    archive: Archive
    relaxed: Archive
    filter: Points
    population: Population
    starts: Points
    minima: Floats
    backlog: list[Points] = field(default_factory=list)
    samples: Points | None = None
    jacobian_price: int | None = None
    has_exact_jacobians: bool = False
    has_met_a_penalty: bool = False
    spent: float = 0.0
    n_multimodal_steps: Floats | int = 0
    equality_prices: Floats | None = None
    priced_from: Floats | None = None

    @classmethod
    def of(cls, starts: Points, size: int, supplied: dict[str, Any]) -> "Context":
        """From the starting points, and the fields that are marked as `supplied`."""
        population = Population(size, starts[np.arange(0)], constraint_units(starts), [starts])
        if starts.valid.any():
            starts = scales = starts[starts.valid]
        else:  # the search starts anew once it has objectives
            scales = replace(starts, F=np.zeros(starts.F.shape))
        archive = Archive.scaled_by(scales, max(size, _SMALLEST_ARCHIVE))
        archive.keeps_tails = bool(supplied["bounds"].integer.all())
        return cls(
            **supplied,
            archive=archive,
            relaxed=Archive.scaled_by(scales, _RELAXED_CAPACITY),
            filter=starts[np.arange(0)],
            population=population.survived(Selection()),
            starts=starts,
            minima=starts.X[:0],
        )

    @property
    def guide(self) -> Archive:
        """The front to build on.

        Until a point is feasible, it is the population's least violating points, and those of
        `relaxed` in as far as they come as close. Where the violation has local minima, the
        objectives often lead past them.
        """
        if len(self.archive):
            return self.archive
        points, relaxed = self.population.points, self.relaxed
        if points.valid.any():
            points = points[points.valid]
        violations, rows = np.unique(self.violation(points), return_index=True)
        rows = rows[:N_LEAST_VIOLATING]
        by_rank = 1 / np.arange(1, len(rows) + 1)
        closeness = (violations[0] + _TINY) / (self.violation(relaxed.points) + _TINY)
        worth = np.r_[by_rank / by_rank.sum(), _WEIGHT_OF_RELAXED * closeness / len(relaxed)]
        return replace(relaxed, points=Points.join([points[rows], relaxed.points]), worth=worth)

    @property
    def allows_builtin_moves(self) -> bool:
        """Whether any variable is open to more than the user's operators."""
        return len(self.bounds.movable) > 0

    @property
    def has_few_real_variables(self) -> bool:
        return int(self.bounds.continuous.sum()) <= _FEW_VARIABLES

    @property
    def isolates_the_population(self) -> bool:
        """Whether the population takes only its own children, as an island does.

        Between penalties, the front grows from the one or two starts that have none, and cannot
        creep far along their walls. Its points would soon push all other designs out.
        A user's survival must see every good point, since it chooses the result.
        """
        return self.has_met_a_penalty and not self.selection.has_user_survival

    @property
    def has_donors(self) -> bool:
        """Whether the front has enough points to serve as the only parents."""
        return len(self.guide) > _FEWEST_DONORS

    @property
    def has_jacobians(self) -> bool:
        return self.jacobian_price is not None

    @property
    def has_surrogate(self) -> bool:
        return self.samples is not None

    @property
    def n_equalities(self) -> int:
        return self.starts.H.shape[1]

    @property
    def step_price(self) -> int:
        """That of a point with its Jacobian."""
        return 1 + (self.jacobian_price or 0)

    @property
    def least_violation(self) -> float:
        return float(self.violation(self.guide.points).min())

    def violation(self, points: Points) -> Floats:
        return scaled_violation(points.C, self.population.units)

    def tightly_feasible(self, points: Points) -> Mask:
        """Feasible, and not beyond the true front by virtue of the equalities' tolerance."""
        if self.equality_prices is None or self.priced_from is None:
            return points.feasible
        slack = np.abs(points.H)
        slack[slack <= _EXACT_SHARE * points.tolerances[1]] = 0.0
        elsewhere = (self.priced_from > points.F).any(axis=1)
        return points.feasible & (
            elsewhere | (slack @ self.equality_prices <= _MOST_GAIN_FROM_SLACK)
        )

    def price_equalities(self, prices: Floats, priced_from: Floats) -> None:
        """Points that gain too much from the tolerance, at these prices, leave the archive."""
        self.equality_prices, self.priced_from = prices, priced_from
        is_tight = self.tightly_feasible(self.archive.points)
        if is_tight.any() and not is_tight.all():
            self.archive.keep_only(is_tight)

    def best(self, scores: Floats) -> Points:
        """The guide's point with the least violation, and among those the least score."""
        points = self.guide.points
        return points[np.lexsort((scores, self.violation(points)))[:1]]

    def parents(self, count: int) -> Floats:
        return self.guide.points.X[self.guide.draw(count, self.random)]

    def some_starts(self, count: int) -> Points:
        return self.starts[random_indices(len(self.starts), count, self.random)]

    def crossed(self, A: Floats, B: Floats) -> Floats:
        return self._general_variation.crossed(A, B, self.bounds, self.random)

    def mutated(self, X: Floats) -> Floats:
        return self._general_variation.mutated(X, self.bounds, self.random)

    @property
    def _general_variation(self) -> Variation:
        """The user's operators make the population's offspring. Elsewhere they only keep a rule."""
        return self.variation if self.bounds.reserved.any() else Variation()

    def admissible(self, X: Floats) -> Floats:
        """The nearest valid points, repaired."""
        X = self.bounds.nearest(X)
        return self.repair(X) if self.repair and len(X) else X

    def begin_samples(self, points: Points) -> None:
        self.samples = points.like(points.X[:0], points.values[:0])
        self.remember_samples(points)

    def remember_samples(self, points: Points) -> None:
        """When there are too many, every second one of the older half goes."""
        if self.samples is None:
            return
        samples = Points.join([self.samples, replace(points, extras={})])
        while (count := len(samples)) > _MOST_SAMPLES:
            samples = samples[np.r_[0 : count // 2 : 2, count // 2 : count]]
        self.samples = samples

    def remember_minima(self, X: Floats) -> None:
        self.minima = np.vstack([X, self.minima])[:_MINIMA_REMEMBERED]

    def absorb(self, points: Points, ahead: Points) -> None:
        """Take new points, of which those `ahead` are feasible and not behind the archive."""
        has_room = len(self.population.points) < self.population.size or not len(self.archive)
        if has_room:
            self.population.offer(points)
        elif not self.isolates_the_population:
            self.population.offer(ahead)
        self.archive.observe(points)
        self.archive.add(ahead)
        self.remember_samples(points)
        if points.C.shape[1]:
            self.backlog.append(points.without_derivatives())
            if not len(self.archive) or sum(map(len, self.backlog)) > self.archive.capacity:
                self.clear_the_backlog()

    def clear_the_backlog(self) -> None:
        """Bring `relaxed` and `filter` up to date."""
        if not self.backlog:
            return
        points, self.backlog = Points.join(self.backlog), []
        points = points[points.valid]
        self.relaxed.add(points[self.relaxed.improvements(points.F) > 0])
        if len(self.archive):
            known = Points.join([self.filter, points[~points.feasible]])
            self.filter = known[filtered(self.archive.improvements(known.F), self.violation(known))]

    def apply_survival(self) -> None:
        self.population = self.population.survived(self.selection)
