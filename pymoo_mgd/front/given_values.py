"""The values that came with a warm start, which may be rounded, noisy, or another problem's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.pareto.dominance import ranks
from ..core.pareto.scales import typical_spread
from ..core.points import Points
from .population import are_among

_FEWEST_AT_ONCE = 5  # points, so that a check is worth its call
_MOST_DECIMALS = 9  # a value with more counts as not rounded
_OTHERS_FOR_A_CHECK = 5  # evaluations: checks then take a sixth of a run, until none is left
_SINGLE_PRECISION = 1e-6  # of an output's spread: float32 depends on the batch by less
_LAST_DIGITS = 1e-14  # of its size
_COARSEST_ROUNDING = 1e-2  # of its spread. Numbers with fewer digits are exact, as counts are
_ROUNDING_MARGIN = 10  # the rounding of the inputs reaches the outputs through steep gradients too
_NOISE_MARGIN = 5.0  # a saved front holds lucky values, and five pairs measure noise roughly


@dataclass
class GivenValues:
    """The given points are evaluated again, a few at a time, as long as they matter to a result.

    If one has changed, its evaluation is repeated. Unless that shows noise, no given value is
    used any more, and the best of the given points are evaluated as new starts.

    Attributes:
        points: Those that have not been evaluated in this run.
        allowed: The change in each output that rounding and noise explain.
        n_checked: The evaluations that have gone to checks since the first.
        changed, changes: The new values of the points that await their repeat, and how far
            those lie from the given ones.
        is_refuted: Whether the values have turned out to be another problem's.
        asked: The points that are being evaluated.
    """

    points: Points
    allowed: Floats
    n_checked: int = 0
    changed: Points | None = None
    changes: Floats | None = None
    is_refuted: bool = False
    asked: Floats | None = None

    @classmethod
    def of(
        cls, given_points: Points, starts: Points, n_checked: int, bounds: Bounds
    ) -> "GivenValues":
        """The first `n_checked` of the `starts` are new values of the first given points."""
        values = given_points.values[given_points.valid]
        size = np.abs(values).max(axis=0)
        spread = np.minimum(typical_spread(values), size)
        rounding = (
            _ROUNDING_MARGIN * last_digit(values) + input_rounding(given_points.X, bounds) * spread
        )
        allowed = np.clip(rounding, _SINGLE_PRECISION * spread, _COARSEST_ROUNDING * spread)
        extras = {
            key: column for key, column in given_points.extras.items() if key in starts.extras
        }
        given = cls(replace(given_points, extras=extras), allowed + _LAST_DIGITS * size)
        given.asked = given_points.X[:n_checked]
        given.take(starts[np.arange(n_checked)])
        return given

    @property
    def is_trusted(self) -> bool:
        return self.changed is None and not self.is_refuted

    @property
    def holds_up_the_search(self) -> bool:
        """Whether the search must wait for a repeat, or for the new starts."""
        return not self.is_trusted and (self.changed is not None or len(self.points) > 0)

    def are_unchecked(self, points: Points) -> Mask:
        return are_among(points, self.points)

    def is_due(self, rows_that_matter: Callable[[], Indices], spent: float) -> bool:
        """`spent` is the cost of the search so far."""
        if not self.is_trusted:
            return self.holds_up_the_search
        return self._n_affordable(spent) >= _FEWEST_AT_ONCE and len(rows_that_matter()) > 0

    def ask(
        self, rows_that_matter: Callable[[], Indices], spent: float, most: int, random: Generator
    ) -> None:
        """Choose the points to evaluate: a repeat, at most so many new starts, or a check."""
        points = self.points
        if self.changed is not None:
            self.asked = self.changed.X
        elif self.is_refuted:
            layers = np.full(len(points), np.inf)
            layers[points.valid] = ranks(points.F[points.valid])
            self.asked = points.X[np.lexsort((layers, points.violation))[:most]]
        else:
            rows = random.permutation(rows_that_matter())
            self.asked = points.X[rows[: int(min(self._n_affordable(spent), len(rows)))]]
            self.n_checked += len(self.asked)

    def take(self, fresh: Points) -> None:
        """The values of the points that were asked for."""
        assert self.asked is not None
        asked, self.asked = fresh.like(self.asked, fresh.values), None
        if self.changed is not None:
            noise = np.sqrt((_distances(fresh, self.changed) ** 2).mean(axis=0))
            self.allowed = self.allowed + _NOISE_MARGIN * np.where(noise < np.inf, noise, 0.0)
            self.is_refuted = bool((self.changes > self.allowed).any())
            self.changed = self.changes = None
        elif self.is_refuted:
            self.points = self.points[np.arange(0)]
        else:
            rows = [(x == self.points.X).all(axis=1).argmax() for x in asked.X]
            changes = _distances(fresh, self.points[np.array(rows, int)])
            self.points = self.points[~are_among(self.points, asked)]
            if (changes > self.allowed).any():
                worst = np.argsort(-(changes > self.allowed).sum(axis=1))[:_FEWEST_AT_ONCE]
                self.changed, self.changes = fresh[worst], changes.max(axis=0)

    def _n_affordable(self, spent: float) -> float:
        return spent / _OTHERS_FOR_A_CHECK - self.n_checked


def _distances(a: Points, b: Points) -> Floats:
    """Between their values. Infinite where only one of two points has failed."""
    return np.where(a.values == b.values, 0.0, np.abs(a.values - b.values))


def last_digit(values: Floats) -> Floats:
    """For each column, the unit of the last decimal digit to which its largest value is given."""
    size = np.abs(values).max(axis=0)
    magnitudes = 10 ** np.floor(np.log10(np.where(values != 0, np.abs(values), 1.0)))
    mantissas, unit = values / magnitudes, np.zeros(values.shape[1])
    for n_decimals in range(_MOST_DECIMALS, -1, -1):
        is_enough = (np.abs(mantissas - mantissas.round(n_decimals)) < _LAST_DIGITS).all(axis=0)
        unit[is_enough] = 10.0**-n_decimals
    return unit * 10 ** np.floor(np.log10(np.where(size > 0, size, 1.0))) * (size > 0)


def input_rounding(X: Floats, bounds: Bounds) -> float:
    """The share of a range by which the rounding of these points may matter."""
    shares = _ROUNDING_MARGIN * last_digit(X) / bounds.scale
    return float(shares[~bounds.discrete & (shares <= _COARSEST_ROUNDING)].max(initial=0.0))
