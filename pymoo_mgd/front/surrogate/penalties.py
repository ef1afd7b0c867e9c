"""No smooth function fits the jump to a penalty value, so the surrogate takes it for a failure."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Mask
from ...core.pareto.scales import typical_spread, without_jumps
from ...core.points import Points
from ..context import Context


def without_penalties(context: Context) -> Context:
    """The search as the surrogate sees it."""
    assert context.samples is not None
    if (samples := as_failures(context.samples, context)) is context.samples:
        return context
    archive = context.archive
    kept = ~_have_penalties(archive.points, context)
    if not samples.valid.any() or (len(archive) and not kept.any()):
        return context
    archive = replace(archive, points=archive.points[kept], worth=archive.worth[kept])
    return replace(context, samples=samples, archive=archive)


def as_failures(points: Points, context: Context) -> Points:
    if not (penalised := _have_penalties(points, context)).any():
        return points
    return points.like(points.X, np.where(penalised[:, None], np.inf, points.values))


def _have_penalties(points: Points, context: Context) -> Mask:
    assert context.samples is not None
    penalised, known = points.valid, context.samples.values[context.samples.valid]
    values = np.vstack([points.values[penalised], known])
    is_moved = without_jumps(values, typical_spread(context.starts.values)) != values
    penalised[penalised] = is_moved[: penalised.sum()].any(axis=1)
    return penalised
