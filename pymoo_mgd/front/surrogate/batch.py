"""The points that are worth an evaluation: promising ones, and others that teach the model."""

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ..archive import Archive
from ..context import Context
from .forecast import Forecast
from .gains import most_gaining
from .rbf import squared_distances
from .warps import Features

_CLOSEST = 0.003  # of the radius, to a known point: a closer one would teach nothing
_DRAWS_A_POINT = 4
_SHARE_NEARBY = 0.3


def most_promising(
    met: Points, forecast: Forecast, front: Archive, count: int, radius: float, context: Context
) -> Floats:
    """Up to `count` new points that add most hypervolume, of the feasible or closest ones."""
    assert context.samples is not None
    features, least = Features.of(context.bounds), (_CLOSEST * radius) ** 2
    violation = forecast.violation(met)
    if len(context.archive):
        met = met[(violation == 0) & (front.improvements(met.F) > 0)]
    else:
        met = met[np.argsort(violation)[: max(int((violation == 0).sum()), _DRAWS_A_POINT * count)]]
    U = features(met.X)
    gaps = squared_distances(U, features(context.samples.X))
    # A smooth model of the risk wavers between samples, so the nearest one must not have failed.
    new = (gaps.min(axis=1) > least) & context.samples.valid[gaps.argmin(axis=1)]
    crowds = squared_distances(U[new], U[new]) <= least
    known = front.scaled(context.archive.points.F)
    return met.X[new][most_gaining(front.scaled(met.F[new]), known, crowds, count, context.random)]


def explorers(count: int, known: Floats, radius: float, context: Context) -> Floats:
    """Mutants of the front, and points near it. Each is the farthest of a few from the known."""
    bounds, random = context.bounds, context.random
    parents = context.parents(_DRAWS_A_POINT * count)
    sizes = radius * 10 ** random.uniform(-1.5, -0.3, (count, 1)) / len(bounds.scale) ** 0.5
    moves = sizes.repeat(_DRAWS_A_POINT, axis=0) * random.normal(size=parents.shape)
    is_nearby = (random.random((count, 1)) < _SHARE_NEARBY).repeat(_DRAWS_A_POINT, axis=0)
    nearby = parents + moves * bounds.lengths(parents) * ~bounds.unblended
    X, features = (
        bounds.nearest(np.where(is_nearby, nearby, context.mutated(parents))),
        Features.of(bounds),
    )
    gaps = squared_distances(features(X), features(known)).min(axis=1)
    return X[_DRAWS_A_POINT * np.arange(count) + gaps.reshape(count, _DRAWS_A_POINT).argmax(axis=1)]
