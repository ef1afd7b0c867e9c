"""Steps on a model that is learned from the evaluated points, where derivatives are dear."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ..archive import Archive
from ..context import Context
from ..preference import AimedArchive
from ..surrogate.batch import explorers, most_promising
from ..surrogate.candidates import candidates, corrected
from ..surrogate.forecast import Forecast
from ..surrogate.penalties import as_failures, without_penalties
from ..surrogate.restart import RADIUS, Restart
from ..surrogate.trust import Trust
from .base import Operator

_FEWEST_SEARCHERS, _MOST_POINTS = 40, 120  # a wide call takes hardly longer, up to about the second
_GOOD_HIT_RATE, _POOR_HIT_RATE, _FADING = 0.6, 0.2, 0.95  # and the rate's fading, a point
# Its opening, in Jacobians by differences: the least that a trial needs, and what a front takes.
_SHORTEST_OPENING, _LONGEST_OPENING = 20, 60
_MOST_OPENING_COST = 1000  # evaluations, by which `_MOST_POINTS` holds the batches back
# A model learns from every batch, so those are as small as the time of its fits allows.
_SMALLEST_BATCH, _LARGEST_OF_THE_SMALLEST = 4, 12
_LEAST_GROWTH, _COST_OF_DOUBLING = 0.08, 800  # of the run between fits, which bounds their number
_N_CLOSEST = 3  # parents until a point is feasible
_MOST_EXPLORING = 0.8  # of a batch, when none of its points hit
_DRIED_UP = 0.01  # of the hypervolume, which a run twice as long would add at its present rate
_SHARE_AWAY = 0.6  # of the batches, while a restart goes on


@dataclass
class Surrogate(Operator):
    """A trust-region method on radial basis functions, with batches chosen by hypervolume.

    Attributes:
        hit_rate: The fading share of its points that got ahead.
        is_coarse: Whether the model's error in an objective exceeds the front's whole width.
        n_sought, n_predicted: How many of the latest proposals it sought a gain for, and found
            one. The rest explore.
        record, least_violation: What those had to beat.
        missed: Those of them that would have gained, but for an equality.
        has_opened: Whether its opening play is over.
        restart, is_away: The search in another basin, and whether the latest batch was its.
    """

    kind: ClassVar[str] = "surrogate"
    trust: Trust = field(default_factory=Trust)
    hit_rate: float = _GOOD_HIT_RATE
    is_coarse: bool = False
    n_sought: int = 1
    n_predicted: int = 0
    record: Archive | None = None
    least_violation: float = np.inf
    missed: Floats | None = None
    has_opened: bool = False
    restart: Restart | None = None
    is_away: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_surrogate

    @property
    def has_priority(self) -> bool:
        return not self.has_opened

    def is_sure_to_gain(self, context: Context) -> bool:
        return not self.is_coarse and self.hit_rate >= _POOR_HIT_RATE

    def smallest_batch(self, round_length: float, context: Context) -> float:
        size = (
            context.starts.C.shape[1] / 3 + len(context.bounds.scale) / 10
        )  # a fit's time grows so
        growth = min(_LEAST_GROWTH + (context.spent / _COST_OF_DOUBLING) ** 3, 1) * context.spent
        smallest = min(_SMALLEST_BATCH + size, _LARGEST_OF_THE_SMALLEST)
        return max(
            smallest, growth if self.has_priority else growth / 2
        )  # it then has half at most

    def propose(self, count: int, context: Context) -> Floats:
        context = without_penalties(context)
        samples, radius, self.n_predicted = context.samples, self.trust.radius, 0
        assert samples is not None
        count = min(count, max(_MOST_POINTS, context.workers))
        if samples.valid.sum() < (~context.bounds.fixed).sum() + 2:  # too few for a plane
            X = context.parents(count)
            moves = radius * context.bounds.lengths(X) * context.random.uniform(-1, 1, X.shape)
            return X + moves * ~context.bounds.reserved
        context = replace(context, repair=None)  # a user's repair would take much of the time
        if self.restart is None and self._has_dried_up(context):
            self.restart = Restart.afar(context)
        self.is_away = self.restart is not None and context.random.random() < _SHARE_AWAY
        if self.restart and self.is_away:
            context, radius = self.restart.view(context), RADIUS
        front, caution = _front(context), self.trust.caution_for(samples)
        forecast = Forecast.fit(samples, front.points, caution, context.bounds, context.random)
        X = self._corrections(forecast, front, context)[: max(count - 1, 1)]
        doubt = max(1 - self.hit_rate / _GOOD_HIT_RATE, 0.0) * (not self.is_away)
        self.n_sought = count - int(context.random.binomial(count - 1, _MOST_EXPLORING * doubt))
        if (room := self.n_sought - len(X)) > 0:
            n_searchers = max(_FEWEST_SEARCHERS, min(count * 3 // 2, _MOST_POINTS))
            met = candidates(forecast, front, n_searchers, radius, context)
            X = np.vstack([X, most_promising(met, forecast, front, room, radius, context)])
        if not self.is_away:
            self.is_coarse = bool((forecast.model.errors[: len(front.extent)] > front.extent).any())
        self.record, self.least_violation = replace(front), context.least_violation
        self.n_predicted, self.missed = len(X), None
        return np.vstack([X, explorers(count - len(X), np.vstack([samples.X, X]), radius, context)])

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        if self.record is None:  # there is no model yet
            return
        points = as_failures(points, context)
        if not (self.restart and self.is_away):
            self._note_hits(points, self.record, context)
        elif not self.restart.goes_on(points, context.archive):
            self.restart = None
        age = context.spent / (len(context.bounds.scale) + 1)
        is_old = age >= (_LONGEST_OPENING if self.is_sure_to_gain(context) else _SHORTEST_OPENING)
        self.has_opened |= is_old or context.spent > _MOST_OPENING_COST

    def _has_dried_up(self, context: Context) -> bool:
        """It has filled its front, or misses it, although its model is of some use."""
        archive = context.archive
        if not len(archive) or isinstance(archive, AimedArchive) or self.is_coarse:
            return False
        has_nothing_left = len(archive) >= archive.capacity or self.hit_rate < _POOR_HIT_RATE
        return has_nothing_left and self.rate * context.spent < _DRIED_UP

    def _note_hits(self, points: Points, record: Archive, context: Context) -> None:
        n_hits, predicted = 0, points[np.arange(self.n_predicted)]
        if len(predicted):
            ahead = predicted.valid
            if not self.least_violation:
                ahead[ahead] = record.improvements(predicted.F[ahead]) > 0
            violation = context.violation(predicted)
            hits = ahead & ((violation == 0) | (violation < self.least_violation))
            missed = ahead & (np.abs(predicted.H) > points.tolerances[1]).any(axis=1)
            n_hits, self.missed = int(hits.sum()), predicted.X[missed]
            self.trust.adapt(predicted, float((hits | missed).mean()))
        kept = _FADING ** len(points)
        self.hit_rate = kept * self.hit_rate + (1 - kept) * min(n_hits / self.n_sought, 1.0)

    def _corrections(self, forecast: Forecast, front: Archive, context: Context) -> Floats:
        """The model now passes through the points that missed an equality, so it is good there."""
        if self.missed is None or not len(self.missed):
            return front.points.X[:0]
        met = corrected(forecast, self.missed, context)
        return met.X[(front.improvements(met.F) > 0) | (not len(context.archive))]


def _front(context: Context) -> Archive:
    """The archive, or until that has a point, the few that break the constraints least."""
    if len(context.archive):
        return context.archive
    points = context.guide.points
    points = points[np.argsort(context.violation(points))[:_N_CLOSEST]]
    return replace(context.guide, points=points, worth=np.ones(len(points)))
