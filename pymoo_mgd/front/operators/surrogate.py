"""A trust-region method on a surrogate of radial basis functions, for when Jacobians are expensive.

Each turn fits the surrogate to the evaluated points, searches it within a trust region, and
proposes the points that add most predicted hypervolume. A proposal is a *hit* if it then improves
the archive. The share of hits adapts the trust region, and decides how much of a batch explores.

The constraints' margins adapt as in COBRA: Regis, "Constrained optimization by radial basis
function interpolation for high-dimensional expensive black-box problems with infeasible initial
points" (2014). The fits and the search on them are in `../surrogate/`.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.pareto.scales import typical_spread, without_jumps
from ...core.points import Points
from ..archive import Archive
from ..context import Context
from ..preference import ReferenceArchive
from ..surrogate import descent, infill
from ..surrogate.problem import SurrogateProblem
from ..surrogate.rbf import squared_distances
from ..surrogate.regressor import Features
from .base import Operator

# The radius is a share of each variable's range. It grows if most of a batch did as predicted.
_SMALLEST_RADIUS = 0.02
_LARGEST_RADIUS = 0.5
_GROWTH = 1.5
_SHRINKING = 0.6
# A margin is a factor times the surrogate's error. The factor grows if more than this share of a
# batch broke the constraint. Some must, since a front on a constraint is found by overstepping it.
_TOLERATED_VIOLATIONS = 0.3
_MARGIN_GROWTH = 2.0
_FIRST_MARGIN_FACTOR = 0.3
_MARGIN_FACTOR_LIMITS = (0.01, 2.0)

# At a good hit rate no point is set aside to explore, and at a rate of 0 most are. Below a poor
# one, the operator is not sure to gain.
_GOOD_HIT_RATE = 0.6
_POOR_HIT_RATE = 0.2
_MOST_EXPLORING = 0.8
_HIT_RATE_DISCOUNT = 0.95  # for each point, so that about the last 20 count

# The surrogate learns from every batch, so batches are as small as the time of a fit allows. That
# time grows with the constraints and the variables, so every few of those add a point.
_SMALLEST_BATCH_LIMITS = (4, 12)
_CONSTRAINTS_PER_POINT = 3
_VARIABLES_PER_POINT = 10
# A batch is also a share of the run so far, which bounds the number of fits. The share rises from
# the least one to 1, as the cube of the run's length over this many evaluations.
_LEAST_BATCH_OVER_SPENT = 0.12
_SPENT_AT_DOUBLING = 700
# A search on the surrogate takes hardly longer with many searchers than with few, in this range.
_FEWEST_SEARCHERS = 40
_MOST_POINTS = 120
_SEARCHERS_PER_POINT = 1.5  # so that there are candidates to choose from
_N_LEAST_VIOLATING = 3  # points stand for the front until one is feasible, and focus the search

# The length of the priority phase, in Jacobians by finite differences: the least that a fair trial
# needs, and about what the local solver would need for a front.
_SHORTEST_PRIORITY_PHASE = 20
_LONGEST_PRIORITY_PHASE = 60
_MOST_SPENT_WITH_PRIORITY = 1000  # evaluations, by when `_MOST_POINTS` holds the batches back

_NEGLIGIBLE_GAIN = 0.01  # of the hypervolume, in a run twice as long: it then restarts
_RESTART_SHARE = 0.6  # of the batches, so that the first search goes on as well
_RESTART_RADIUS = 0.2  # small enough that a restart stays in a basin of its own
# A restart ends at this lag behind the archive, in scaled objectives. It also ends after more than
# this many batches in a row that each make up less than this share of its lag.
_CAUGHT_UP = 0.02
_MOST_IDLE_BATCHES = 2
_LEAST_PROGRESS = 0.2


@dataclass
class TrustRegion:
    """How far the surrogate is trusted.

    Attributes:
        radius: As a share of each variable's range.
        margin_factors: One for each inequality, and last one for the risk of a failed evaluation.
    """

    radius: float = _LARGEST_RADIUS
    margin_factors: Floats | None = None

    def margin_factors_for(self, points: Points) -> Floats:
        if self.margin_factors is None:
            return np.full(points.G.shape[1] + 1, _FIRST_MARGIN_FACTOR)
        return self.margin_factors

    def adapt(self, points: Points, success_rate: float) -> None:
        """These points were predicted to be feasible and to gain, and that share of them did."""
        is_violated = np.column_stack([(points.G > 0) & points.valid[:, None], ~points.valid])
        is_too_narrow = is_violated.mean(axis=0) > _TOLERATED_VIOLATIONS
        changes = np.where(is_too_narrow, _MARGIN_GROWTH, _SHRINKING)
        factors = self.margin_factors_for(points) * changes
        self.margin_factors = np.clip(factors, *_MARGIN_FACTOR_LIMITS)
        radius = self.radius * (_GROWTH if success_rate > 0.5 else _SHRINKING)
        self.radius = min(max(radius, _SMALLEST_RADIUS), _LARGEST_RADIUS)


@dataclass
class Restart:
    """A second search, with a front of its own, so that the first one's basin does not attract it.

    The idea is that of TuRBO: Eriksson and others, "Scalable global optimization via local Bayesian
    optimization" (2019).

    Attributes:
        samples: Its start and the points that it has evaluated, from which its searchers restart.
        n_idle: The batches in a row that made little progress.
    """

    front: Archive
    samples: Points
    n_idle: int = 0

    @classmethod
    def in_another_basin(cls, context: Context) -> "Restart | None":
        """From a sample that is far from any better one, as in Preuss's nearest-better clustering.

        None if no sample lags behind the archive.
        """
        assert context.samples is not None
        samples = context.samples[context.samples.feasible]
        lags = -context.archive.improvements(samples.F)
        behind = np.flatnonzero(lags > max(_CAUGHT_UP, lags.min(initial=np.inf)))
        V = Features.of(context.bounds)(samples.X)
        is_better = lags < lags[behind, None]
        squares = np.where(is_better, squared_distances(V[behind], V), np.inf)
        to_nearest_better = squares.min(axis=1, initial=np.inf)
        # Of two samples that are equally far from a better one, the one that lags less is likelier.
        rank = lags[behind].argsort().argsort()
        weights = to_nearest_better**2 / (1 + rank)
        if not weights.sum() > 0:
            return None
        start = samples.row(context.random.choice(behind, p=weights / weights.sum()))
        return cls(replace(context.archive, points=start, worth=np.ones(1)), start)

    def view(self, context: Context) -> Context:
        """The search as the restart sees it."""
        return replace(context, archive=self.front, samples=self.samples)

    def take(self, points: Points, archive: Archive) -> None:
        lag_before = self._lag(archive)
        self.samples = Points.join([self.samples, points])
        self.front.add(points[points.feasible])
        has_progressed = self._lag(archive) < (1 - _LEAST_PROGRESS) * lag_before
        self.n_idle = 0 if has_progressed else self.n_idle + 1

    def goes_on(self, archive: Archive) -> bool:
        return self._lag(archive) > _CAUGHT_UP and self.n_idle <= _MOST_IDLE_BATCHES

    def _lag(self, archive: Archive) -> float:
        return float(-archive.improvements(self.front.points.F).max())


@dataclass
class Proposals:
    """What is needed to judge a turn's proposals, once they have been evaluated.

    Attributes:
        n_sought: For how many of them it looked for a predicted gain.
        n_predicted: For how many it found one. Those come first, and the rest explore.
        front, least_violation: What they had to beat.
        is_of_restart: Whether they are for the restart.
    """

    n_sought: int
    n_predicted: int
    front: Archive
    least_violation: float
    is_of_restart: bool


@dataclass
class Surrogate(Operator):
    """It has priority until its points keep missing, or the run can afford finite differences.

    Attributes:
        hit_rate: The discounted share of hits among the points that it sought.
        is_inaccurate: Whether the surrogate's error in an objective exceeds the front's extent.
        near_misses: The last batch's points that would have been hits, but for an equality.
        last_proposals: None until there have been enough samples for a fit.
    """

    kind: ClassVar[str] = "surrogate"
    trust_region: TrustRegion = field(default_factory=TrustRegion)
    hit_rate: float = _GOOD_HIT_RATE
    is_inaccurate: bool = False
    near_misses: Floats | None = None
    last_proposals: Proposals | None = None
    restart: Restart | None = None
    has_had_priority: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_surrogate

    @property
    def has_priority(self) -> bool:
        return not self.has_had_priority

    def is_sure_to_gain(self, context: Context) -> bool:
        return not self.is_inaccurate and self.hit_rate >= _POOR_HIT_RATE

    def smallest_batch(self, round_length: float, context: Context) -> float:
        n_constraints, n = context.starts.C.shape[1], len(context.bounds.scale)
        least, most = _SMALLEST_BATCH_LIMITS
        n_more = n_constraints / _CONSTRAINTS_PER_POINT + n / _VARIABLES_PER_POINT
        share = min(_LEAST_BATCH_OVER_SPENT + (context.spent / _SPENT_AT_DOUBLING) ** 3, 1)
        if not self.has_priority:
            share /= 2  # It then gets about half of the evaluations at most.
        return max(min(least + n_more, most), share * context.spent)

    def propose(self, count: int, context: Context) -> Floats:
        context = _without_penalty_values(context)
        samples, bounds, radius = context.samples, context.bounds, self.trust_region.radius
        assert samples is not None
        count = min(count, max(_MOST_POINTS, context.workers))
        if samples.valid.sum() < (~bounds.fixed).sum() + 2:  # too few to cross-validate a plane
            if self.last_proposals is not None:
                self.last_proposals.n_predicted = 0
            return _random_points(count, radius, context)

        context = replace(context, repair=None)  # A user's repair would take much of the time.
        is_of_restart = self._choose_between_searches(context)
        if self.restart is not None and is_of_restart:
            context = self.restart.view(context)
            radius = _RESTART_RADIUS

        front = _front(context)
        factors = self.trust_region.margin_factors_for(samples)
        surrogate = SurrogateProblem.fit(samples, front.points, factors, bounds, context.random)
        n_sought = count
        if not is_of_restart:
            self.is_inaccurate = bool((surrogate.objective_errors > front.extent).any())
            n_sought -= self._n_set_aside_to_explore(count, context)

        X = self._corrected_near_misses(surrogate, front, context)[: max(count - 1, 1)]
        self.near_misses = None
        room = n_sought - len(X)
        if room > 0:
            found = infill.candidates(surrogate, front, _n_searchers(count), radius, context)
            best = infill.most_promising(found, surrogate, front, room, radius, context)
            X = np.vstack([X, best])

        self.last_proposals = Proposals(
            n_sought=n_sought,
            n_predicted=len(X),
            front=replace(front),  # This is a copy, since the archive changes before `learn`.
            least_violation=context.least_violation,
            is_of_restart=is_of_restart,
        )
        known = np.vstack([samples.X, X])
        return np.vstack([X, infill.exploratory_points(count - len(X), known, radius, context)])

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        if self.last_proposals is None:
            return
        points = _penalty_values_as_failures(points, context)
        if self.restart is not None and self.last_proposals.is_of_restart:
            self.restart.take(points, context.archive)
            if not self.restart.goes_on(context.archive):
                self.restart = None
        else:
            self._count_hits(points, self.last_proposals, context)

        n_jacobians = context.spent / (len(context.bounds.scale) + 1)
        goes_well = self.is_sure_to_gain(context)
        length = _LONGEST_PRIORITY_PHASE if goes_well else _SHORTEST_PRIORITY_PHASE
        if n_jacobians >= length or context.spent > _MOST_SPENT_WITH_PRIORITY:
            self.has_had_priority = True

    def _choose_between_searches(self, context: Context) -> bool:
        """Begin a restart if one is due. True if this turn is the restart's."""
        if self.restart is None and self._has_converged(context):
            self.restart = Restart.in_another_basin(context)
        return self.restart is not None and context.random.random() < _RESTART_SHARE

    def _n_set_aside_to_explore(self, count: int, context: Context) -> int:
        """Of `count` points. The more the surrogate has missed, the more explore, but never all."""
        share = _MOST_EXPLORING * max(1 - self.hit_rate / _GOOD_HIT_RATE, 0.0)
        return int(context.random.binomial(count - 1, share))

    def _has_converged(self, context: Context) -> bool:
        """Whether it has filled its front or keeps missing it, although the surrogate is of use."""
        archive = context.archive
        if not len(archive) or isinstance(archive, ReferenceArchive) or self.is_inaccurate:
            return False
        has_nothing_left = len(archive) >= archive.capacity or self.hit_rate < _POOR_HIT_RATE
        return has_nothing_left and self.rate * context.spent < _NEGLIGIBLE_GAIN

    def _corrected_near_misses(
        self, surrogate: SurrogateProblem, front: Archive, context: Context
    ) -> Floats:
        """The surrogate has been fitted to the near misses, so it is accurate around them."""
        if self.near_misses is None or not len(self.near_misses):
            return front.points.X[:0]
        corrected = descent.corrected(surrogate, self.near_misses, context.bounds)
        if not len(context.archive):
            return corrected.X
        return corrected.X[front.improvements(corrected.F) > 0]

    def _count_hits(self, points: Points, proposals: Proposals, context: Context) -> None:
        """Until a point is feasible, a hit is one that lowers the least violation."""
        n_hits = 0
        if proposals.n_predicted:
            predicted = points[np.arange(proposals.n_predicted)]
            is_ahead = predicted.valid
            if proposals.least_violation == 0:
                is_ahead[is_ahead] = proposals.front.improvements(predicted.F[is_ahead]) > 0
            violation = context.violation(predicted)
            is_hit = is_ahead & ((violation == 0) | (violation < proposals.least_violation))
            is_near_miss = is_ahead & (np.abs(predicted.H) > points.tolerances[1]).any(axis=1)
            n_hits = int(is_hit.sum())
            self.near_misses = predicted.X[is_near_miss]
            self.trust_region.adapt(predicted, float((is_hit | is_near_miss).mean()))
        discount = _HIT_RATE_DISCOUNT ** len(points)
        self.hit_rate = discount * self.hit_rate + (1 - discount) * min(
            n_hits / proposals.n_sought, 1.0
        )


def _n_searchers(count: int) -> int:
    return min(max(int(_SEARCHERS_PER_POINT * count), _FEWEST_SEARCHERS), _MOST_POINTS)


def _front(context: Context) -> Archive:
    """The archive, or until that has a point, the few that violate the constraints least."""
    if len(context.archive):
        return context.archive
    guide = context.guide
    points = guide.points[np.argsort(context.violation(guide.points))[:_N_LEAST_VIOLATING]]
    return replace(guide, points=points, worth=np.ones(len(points)))


def _random_points(count: int, radius: float, context: Context) -> Floats:
    """Uniform in the trust regions around points of the front."""
    X = context.parents(count)
    moves = radius * context.bounds.lengths(X) * context.random.uniform(-1, 1, X.shape)
    return np.where(context.bounds.reserved, X, X + moves)


def _without_penalty_values(context: Context) -> Context:
    """No smooth function fits the jump to a penalty value, so such points count as failures.

    That is unless they are all that is known, or all of the front.
    """
    assert context.samples is not None
    samples = _penalty_values_as_failures(context.samples, context)
    if samples is context.samples or not samples.valid.any():
        return context
    archive = context.archive
    kept = ~_has_a_penalty_value(archive.points, context)
    if len(archive) and not kept.any():
        return context
    archive = replace(archive, points=archive.points[kept], worth=archive.worth[kept])
    return replace(context, samples=samples, archive=archive)


def _penalty_values_as_failures(points: Points, context: Context) -> Points:
    """The same object if none of the points has a penalty value."""
    is_penalised = _has_a_penalty_value(points, context)
    if not is_penalised.any():
        return points
    return points.like(points.X, np.where(is_penalised[:, None], np.inf, points.values))


def _has_a_penalty_value(points: Points, context: Context) -> Mask:
    """Whether an output of each point lies beyond a huge gap in the samples' values."""
    samples = context.samples
    assert samples is not None
    rows = np.flatnonzero(points.valid)
    values = np.vstack([points.values[rows], samples.values[samples.valid]])
    is_beyond_a_jump = without_jumps(values, typical_spread(context.starts.values)) != values
    is_penalised = np.zeros(len(points), bool)
    is_penalised[rows] = is_beyond_a_jump[: len(rows)].any(axis=1)
    return is_penalised
