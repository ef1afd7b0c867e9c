"""A second search on the model, which knows nothing of the first one's basin, as in TuRBO."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.points import Points
from ..archive import Archive
from ..context import Context
from .rbf import squared_distances
from .warps import Features

RADIUS = 0.2  # of its trust region: small enough that it stays in a basin of its own
_MOST_MISSES, _WORTHWHILE = 2, 0.2  # batches in a row that make up less of its lag
_CAUGHT_UP = 0.02  # a lag, in widths of the front


@dataclass
class Restart:
    """It has a front and samples of its own, and ends once it has caught up or stands still."""

    front: Archive
    samples: Points
    n_misses: int = 0

    @classmethod
    def afar(cls, context: Context) -> "Restart | None":
        """From a sample that is far from any better one: Preuss's nearest-better clustering."""
        assert context.samples is not None
        archive, samples = context.archive, context.samples[context.samples.feasible]
        lags, U = -archive.improvements(samples.F), Features.of(context.bounds)(samples.X)
        behind = np.flatnonzero(lags > max(_CAUGHT_UP, lags.min(initial=np.inf)))
        squares = np.where(lags < lags[behind, None], squared_distances(U[behind], U), np.inf)
        # The same gap means more around a good point, since fewer points are better.
        weights = squares.min(axis=1, initial=np.inf) ** 2 / (1 + lags[behind].argsort().argsort())
        if not weights.sum() > 0:
            return None
        start = samples.row(context.random.choice(behind, p=weights / weights.sum()))
        return cls(replace(archive, points=start, worth=np.ones(1)), start)

    def view(self, context: Context) -> Context:
        return replace(context, archive=self.front, samples=self.samples)

    def goes_on(self, points: Points, archive: Archive) -> bool:
        """Take the values of its batch."""
        before = -archive.improvements(self.front.points.F).max()
        self.samples = Points.join([self.samples, points])
        self.front.add(points[points.feasible])
        lag = -archive.improvements(self.front.points.F).max()
        self.n_misses = 0 if lag < (1 - _WORTHWHILE) * before else self.n_misses + 1
        return bool(lag > _CAUGHT_UP and self.n_misses <= _MOST_MISSES)
