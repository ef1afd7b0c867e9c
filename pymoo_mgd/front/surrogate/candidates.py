"""Searches the model for points that it puts ahead of the front: by breeding, then by descent."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.bounds import Bounds
from ...core.points import Points
from ...solver.correction import projected
from ...solver.scalarisation import achievement
from ..archive import Archive
from ..context import Context
from ..slp.iterates import Iterates
from ..slp.step import Step
from ..variation import picks
from .forecast import Forecast

_GENERATIONS, _STEPS, _RESTORING_STEPS = 3, 8, 2  # with 6 steps, it ends twice as far off
_GENERATIONS_WITHOUT_DESCENT = 20
_FAR = 10.0  # an aim that is so many widths off in an objective ignores it
_SHARES_OF_AIMS = {"gaps": 0.45, "anywhere": 0.35, "ends": 0.2}
_SHARE_AFAR, _SHARE_MUTATED = 0.2, 0.25  # of the searchers, before they descend
_CLEARANCE = 1e-6  # of the box, inside an inequality: more than two Newton steps leave
_INFEASIBLE = 1e6  # worse than any feasible point


def candidates(
    forecast: Forecast, front: Archive, count: int, radius: float, context: Context
) -> Points:
    """The predicted points that `count` searchers meet, each within `radius` of a known one."""
    bounds, random = context.bounds, context.random
    aims, blends = _aims(front, count, context)
    homes = front.points.X[_scores(front.scaled(front.points.F), aims).argmin(axis=0)]
    points = forecast.at(homes)
    can_descend = bool(bounds.continuous.any())
    for generation in range(_GENERATIONS if can_descend else _GENERATIONS_WITHOUT_DESCENT):
        children = _children(points.X, radius, context)
        for _ in range(0 if can_descend else generation % 4):
            # A constraint that binds takes several changes at once.
            children = context.mutated(bounds.nearest(children))
        if not generation:
            children[: len(blends)] = blends
        children = _region(homes, radius, bounds).clip(children)
        pool = Points.join([points, forecast.at(context.admissible(children))])
        best = _best_for_each(aims, pool, forecast, front)
        points, homes = pool[best], homes[best % count]
    if not can_descend:
        return pool
    # Other basins, and mutants whose real variables need adjusting, show their worth by descent.
    assert context.samples is not None
    X, known = points.X, context.samples.X[context.samples.valid]
    afar, mutants = random.random((2, count)) < [[_SHARE_AFAR], [_SHARE_MUTATED]]
    X[afar] = homes[afar] = known[picks(len(known), afar.sum(), random)]
    X[mutants], region = context.mutated(X[mutants]), _region(homes, radius, bounds)
    limits = radius / 2 * 10 ** random.uniform(-1, 0, (count, 1)) * bounds.continuous
    starts = forecast.at(context.admissible(region.clip(X)))
    iterates = Iterates.at(starts, aims, limits, exploring=False)
    return Points.join([pool, *_descent(forecast, iterates, front, region, context)])


def corrected(forecast: Forecast, X: Floats, context: Context) -> Points:
    """Those of these points that Newton steps take onto the predicted constraints."""
    bounds = context.bounds
    for _ in range(_RESTORING_STEPS):
        points, J = forecast.with_jacobians(X)
        dC = J[:, points.F.shape[1] :] * bounds.scale
        moved = [
            projected(points.row(i), A, bounds, clearance=_CLEARANCE) for i, A in enumerate(dC)
        ]
        X = bounds.nearest(np.array(moved))
    points = forecast.at(X)
    return points[points.feasible]


def _descent(
    forecast: Forecast,
    iterates: Iterates,
    front: Archive,
    region: Bounds,
    context: Context,
) -> list[Points]:
    """The trials of linear descent on the model. Iterates that end infeasible are corrected."""
    J, met = forecast.with_jacobians(iterates.points.X)[1], []
    for _ in range(_STEPS):
        iterates.restoring[:] = False  # no trial here costs anything, or needs to count
        iterates.take_jacobians(J[~iterates.current] * context.bounds.continuous, context.bounds)
        step = Step.of(iterates, front, region)
        trials, J = forecast.with_jacobians(context.admissible(step.X))
        iterates = step.finish(trials, front)[0]
        met.append(trials)
    if (outside := ~iterates.points.feasible).any():
        met.append(corrected(forecast, iterates.points.X[outside], context))
    return met


def _aims(front: Archive, count: int, context: Context) -> tuple[Floats, Floats]:
    """Points in scaled objectives, down whose diagonals the searchers head.

    The first lie between neighbours on the front, and come with the same blends of their X.
    """
    random, U = context.random, front.scaled(front.points.F)
    shares, m = list(_SHARES_OF_AIMS.values()), U.shape[1]
    n_gaps, n_anywhere, n_ends = random.multinomial(count, shares)
    rows = front.draw(n_gaps, random, at_gaps=True)
    blend = random.uniform(0.2, 0.8, (n_gaps, 1))
    X, others = front.points.X, front.neighbours(rows, random)
    gaps = U[rows] + blend * (U[others] - U[rows])
    blends = X[rows] + blend * (X[others] - X[rows]) * ~context.bounds.unblended
    ends = np.eye(m)[picks(m, n_ends, random)]
    ends = np.where(random.random((n_ends, 1)) < 0.5, ends, 1 - ends)
    ends *= _FAR ** random.random((n_ends, 1))
    return np.vstack([gaps, random.uniform(-0.1, 1.1, (n_anywhere, m)), ends]), blends


def _best_for_each(aims: Floats, pool: Points, forecast: Forecast, front: Archive) -> Indices:
    broken = forecast.violation(pool)[:, None]
    scores = _scores(front.scaled(pool.F), aims)
    if broken.any():
        scores = np.where(broken > 0, _INFEASIBLE * (1 + broken), scores)
    return scores.argmin(axis=0)


def _scores(U: Floats, aims: Floats) -> Floats:
    """(N, K). The offsets are laid out as `achievement` reads them, which spares it a copy."""
    return achievement((U.T.copy()[:, None] - aims.T[:, :, None]).T)


def _children(X: Floats, radius: float, context: Context) -> Floats:
    """By mutation, crossover, a difference of two others, or a small move in every variable."""
    bounds, random, count = context.bounds, context.random, len(X)
    kinds = picks(4, count, random)
    A, B = X[picks(count, (2, count), random)]
    sizes = radius * 10 ** random.uniform(-1.5, 0, (count, 1))
    scattered = sizes * random.normal(size=X.shape) * bounds.lengths(X)
    moves = np.where(kinds[:, None] == 0, random.random((count, 1)) * (A - B), scattered)
    children = X + moves * ~bounds.unblended
    children[kinds == 1] = context.crossed(X[kinds == 1], A[kinds == 1])
    mutants = (kinds == 2) | ((kinds == 3) & bounds.has_integers)
    children[mutants] = context.mutated(X[mutants])
    return children


def _region(homes: Floats, radius: float, bounds: Bounds) -> Bounds:
    """A trust region around each home. It has room for a step of every discrete variable."""
    reach = radius * bounds.lengths(homes)
    reach = np.where(
        bounds.unblended | bounds.snapped, bounds.scale, np.maximum(reach, bounds.integer)
    )
    return replace(bounds, lower=bounds.clip(homes - reach), upper=bounds.clip(homes + reach))
