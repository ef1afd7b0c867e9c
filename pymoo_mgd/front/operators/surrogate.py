"""Steps on a model that is learned from the evaluated points, where derivatives are dear."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ..archive import Archive
from ..context import Context
from ..surrogate.batch import explorers, most_promising
from ..surrogate.candidates import candidates, corrected
from ..surrogate.forecast import Forecast
from ..surrogate.trust import Trust
from .base import Operator

_FEWEST_SEARCHERS, _MOST_POINTS = 40, 120
_LARGEST_CLAIM = 0.85  # the rest breeds, in case the model misleads
_GOOD_HIT_RATE, _FADING = 0.3, 0.95  # earns the whole claim; and the rate's fading, a point
_JACOBIANS_OF_A_FRONT = 70  # about what solving with differences takes: the claim is then halved
_JACOBIANS_OF_A_TRIAL = 20  # the model gets at least their cost to prove itself
# Of the run's cost between two fits. It rises with the cost, so the fits' time is bounded.
_LEAST_GROWTH, _COST_OF_DOUBLING = 0.04, 10_000
_N_CLOSEST = 3
_MOST_EXPLORING = 0.8  # of a batch, when none of its points hit


@dataclass
class Surrogate(Operator):
    """A trust-region method on radial basis functions, with batches chosen by hypervolume.

    Attributes:
        hit_rate: The fading share of its points that got ahead.
        is_coarse: Whether the model's error in an objective exceeds the front's whole width.
        n_hoped, n_predicted: How many of the latest proposals it sought a gain for, and found
            one. The rest explore.
        record, least_violation: What those had to beat.
        missed: Those of them that would have gained, but for an equality.
        due: The run's cost from which it may fit again.
    """

    kind: ClassVar[str] = "surrogate"
    floor: ClassVar[float] = 0.02
    batch: ClassVar[float] = 0.2
    trust: Trust = field(default_factory=Trust)
    hit_rate: float = 2 * _GOOD_HIT_RATE
    is_coarse: bool = False
    n_hoped: int = 1
    n_predicted: int = 0
    record: Archive | None = None
    least_violation: float = np.inf
    missed: Floats | None = None
    due: float = 0.0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.samples is not None

    def claim(self, context: Context) -> float:
        """It fades when its points miss, and as the run grows long enough for other methods."""
        age = context.spent / (_JACOBIANS_OF_A_FRONT * (len(context.box.scale) + 1))
        return _LARGEST_CLAIM * min(self.hit_rate / _GOOD_HIT_RATE, 1.0) / (1 + age**2)

    def is_ready(self, context: Context) -> bool:
        return context.spent >= self.due

    def children(self, count: int, context: Context) -> Floats:
        samples, radius, self.n_predicted = context.samples, self.trust.radius, 0
        assert samples is not None
        count = min(count, max(_MOST_POINTS, context.workers))
        if samples.valid.sum() < (~context.box.fixed).sum() + 2:  # too few for a plane
            X = context.parents(count)
            moves = radius * context.box.lengths(X) * context.random.uniform(-1, 1, X.shape)
            return X + moves * ~context.box.reserved
        context = context.on_a_model()
        front, caution = _front(context), self.trust.caution_for(samples)
        forecast = Forecast.fit(samples, front.points, caution, context.box, context.random)
        X = self._corrections(forecast, front, context)[: max(count - 1, 1)]
        doubt = max(1 - self.hit_rate / (2 * _GOOD_HIT_RATE), 0.0)
        self.n_hoped = count - int(context.random.binomial(count - 1, _MOST_EXPLORING * doubt))
        if (room := self.n_hoped - len(X)) > 0:
            n_searchers = max(_FEWEST_SEARCHERS, min(count * 3 // 2, _MOST_POINTS))
            met = candidates(forecast, front, n_searchers, radius, context)
            X = np.vstack([X, most_promising(met, forecast, front, room, radius, context)])
        self.is_coarse = bool((forecast.model.errors[: len(front.extent)] > front.extent).any())
        self.record, self.least_violation = replace(front), context.least_violation
        self.due = context.spent * (1 + _LEAST_GROWTH + context.spent / _COST_OF_DOUBLING)
        self.n_predicted, self.missed = len(X), None
        return np.vstack([X, explorers(count - len(X), np.vstack([samples.X, X]), radius, context)])

    def learn(self, points: Points, context: Context) -> None:
        if self.record is None:  # there is no model yet
            return
        n_hits, predicted = 0, points[np.arange(self.n_predicted)]
        if len(predicted):
            ahead = predicted.valid
            if not self.least_violation:
                ahead[ahead] = self.record.leads(predicted.F[ahead]) > 0
            violation = context.island.violation(predicted)
            hits = ahead & ((violation == 0) | (violation < self.least_violation))
            missed = ahead & (np.abs(predicted.H) > points.tolerances[1]).any(axis=1)
            n_hits, self.missed = int(hits.sum()), predicted.X[missed]
            self.trust.adapt(predicted, float((hits | missed).mean()))
        self.credit = min(self.credit, 1.0)  # what it could not spend lapses
        kept = _FADING ** len(points)
        self.hit_rate = kept * self.hit_rate + (1 - kept) * min(n_hits / self.n_hoped, 1.0)
        if context.spent >= _JACOBIANS_OF_A_TRIAL * (context.jacobian_price or 0):
            context.model_has_waned |= self.is_coarse or self.claim(context) < 0.5

    def _corrections(self, forecast: Forecast, front: Archive, context: Context) -> Floats:
        """The model now passes through the points that missed an equality, so it is good there."""
        if self.missed is None or not len(self.missed):
            return front.points.X[:0]
        met = corrected(forecast, self.missed, front, context)
        return met.X[(front.leads(met.F) > 0) | (not len(context.archive))]


def _front(context: Context) -> Archive:
    """The archive, or until that has a point, the few that break the constraints least."""
    if len(context.archive):
        return context.archive
    points = context.guide.points
    points = points[np.argsort(context.island.violation(points))[:_N_CLOSEST]]
    return replace(context.guide, points=points, worth=np.ones(len(points)))
