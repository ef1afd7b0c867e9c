"""The *infill* points: those that are worth an evaluation, as the surrogate sees it.

1. `candidates` searches the surrogate. Each of many *searchers* minimises the achievement function
   from a reference point of its own, in a trust region around a known point: first by variation,
   and then by descent.
2. `most_promising` takes the candidates that add most predicted hypervolume.
3. `exploratory_points` fills the rest of a batch with points that teach the surrogate.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.pareto.dominance import proper_front
from ...core.pareto.hypervolume import reach
from ...core.points import Points
from ...solver.scalarisation import achievement
from ..archive import Archive
from ..context import Context
from ..slp import FAR, toward_ends
from ..variation import random_indices
from .descent import corrected, descend
from .problem import SurrogateProblem
from .rbf import squared_distances
from .regressor import Features

# The shares of the reference points that lie in the front's gaps, anywhere, and beyond its ends.
_SHARES_OF_REF_POINTS = (0.45, 0.35, 0.2)
_WITHIN_A_GAP = (0.2, 0.8)  # of the way to a neighbour, which keeps clear of the known points
_ANYWHERE = (-0.1, 1.1)  # in scaled objectives: the front's extent, and a little more

_GENERATIONS = 3  # few, since they only find the starts of the descent
_GENERATIONS_WITHOUT_DESCENT = 20  # where there is no continuous variable
_MUTATION_CYCLE = 4  # generations, in which offspring then get 0 to 3 further mutations
_SCATTER_EXPONENTS = (-1.5, 0)  # limit a log-uniform move, as powers of 10 of the radius
_INFEASIBLE = 1e6  # a worse score than that of any feasible point

_FIRST_MOVE_EXPONENTS = (-1, 0)  # limit a log-uniform length, as powers of 10 of half the radius
# Some searchers descend from a random sample, and some after a mutation. Another basin, or a mutant
# whose continuous variables need adjusting, shows its worth only after descent.
_SHARE_OF_RANDOM_STARTS = 0.2
_SHARE_MUTATED = 0.25

_LEAST_DISTANCE = 0.003  # of the radius, from a known point: a closer one would teach nothing
_CHOICES_PER_POINT = 4  # from which one is taken, where no hypervolume gain can choose it
_N_RAYS = 300  # several for each point of a front, so that most gaps are met
_LEAST_RAY_COMPONENT = 1e-9  # since a ray's length is divided by each component
# How far beyond the front the hypervolume's reference point lies, in extents of the front. One is
# drawn for each batch. A near one favours the middle, and a far one lets the ends grow.
_CORNER_MARGINS = (0.1, 0.3, 1.0)

_SHARE_NEARBY = 0.3  # of the exploratory points move a little in all variables. The rest mutate.
_NEARBY_EXPONENTS = (-1.5, -0.3)  # limit that log-uniform move, as powers of 10 of the radius


def candidates(
    surrogate: SurrogateProblem, front: Archive, count: int, radius: float, context: Context
) -> Points:
    """The predicted points that `count` searchers find, each within `radius` of a known one."""
    bounds = context.bounds
    ref_points, interpolated = _reference_points(front, count, context)
    centres = front.points.X[_scores(front.scaled(front.points.F), ref_points).argmin(axis=0)]
    searchers = surrogate.at(centres)
    can_descend = bool(bounds.continuous.any())

    for generation in range(_GENERATIONS if can_descend else _GENERATIONS_WITHOUT_DESCENT):
        offspring = _offspring(searchers.X, radius, context)
        if not can_descend:  # A move along an active constraint takes several changes at once.
            for _ in range(generation % _MUTATION_CYCLE):
                offspring = context.mutated(bounds.nearest(offspring))
        if generation == 0:
            offspring[: len(interpolated)] = interpolated
        offspring = _trust_regions(centres, radius, bounds).clip(offspring)
        found = Points.join([searchers, surrogate.at(context.admissible(offspring))])
        # Each searcher takes the best of all points for its goal, and that point's trust region.
        best = _best_for_each(ref_points, found, surrogate, front)
        searchers = found[best]
        centres = centres[best % count]

    if not can_descend:
        return found
    starts, regions = _starts_of_descent(searchers.X, centres, radius, context)
    first_moves = radius / 2 * 10 ** context.random.uniform(*_FIRST_MOVE_EXPONENTS, (count, 1))
    steps = descend(surrogate, starts, ref_points, first_moves, front, regions)
    is_infeasible = ~steps[-1].feasible
    if is_infeasible.any():
        steps.append(corrected(surrogate, steps[-1].X[is_infeasible], bounds))
    return Points.join([found, *steps])


def _reference_points(front: Archive, count: int, context: Context) -> tuple[Floats, Floats]:
    """In scaled objectives. The first lie between neighbours, with X interpolated alike."""
    random = context.random
    U, X = front.scaled(front.points.F), front.points.X
    m = U.shape[1]
    n_in_gaps, n_anywhere, n_ends = random.multinomial(count, _SHARES_OF_REF_POINTS)

    rows = front.draw_at_gaps(n_in_gaps, random)
    shares = random.uniform(*_WITHIN_A_GAP, (n_in_gaps, 1))
    neighbours = front.neighbours(rows, random)
    in_gaps = U[rows] + shares * (U[neighbours] - U[rows])
    moves = np.where(context.bounds.unblended, 0.0, shares * (X[neighbours] - X[rows]))

    beyond_ends = toward_ends(n_ends, m, random) * FAR ** random.random((n_ends, 1))
    anywhere = random.uniform(*_ANYWHERE, (n_anywhere, m))
    return np.vstack([in_gaps, anywhere, beyond_ends]), X[rows] + moves


def _scores(U: Floats, ref_points: Floats) -> Floats:
    """The achievement (N, K) of each row of U from each reference point."""
    # The offsets are laid out as `achievement` reads them, which spares it a copy.
    return achievement((U.T.copy()[:, None] - ref_points.T[:, :, None]).T)


def _best_for_each(
    ref_points: Floats, points: Points, surrogate: SurrogateProblem, front: Archive
) -> Indices:
    """Feasible points rank by their scores, and before the others, which rank by violation."""
    violation = surrogate.violation(points)[:, None]
    scores = _scores(front.scaled(points.F), ref_points)
    if violation.any():
        scores = np.where(violation > 0, _INFEASIBLE * (1 + violation), scores)
    return scores.argmin(axis=0)


def _offspring(X: Floats, radius: float, context: Context) -> Floats:
    """By a difference of two rows, crossover, mutation, or a small move in all variables."""
    bounds, random, count = context.bounds, context.random, len(X)
    methods = random_indices(4, count, random)
    by_difference, by_crossover, by_mutation, by_scatter = methods == np.arange(4)[:, None]
    if bounds.has_integers:  # Rounding would undo most of a small move.
        by_mutation = by_mutation | by_scatter

    A, B = X[random_indices(count, (2, count), random)]
    sizes = radius * 10 ** random.uniform(*_SCATTER_EXPONENTS, (count, 1))
    scatter = sizes * random.normal(size=X.shape) * bounds.lengths(X)
    differences = random.random((count, 1)) * (A - B)
    moves = np.where(by_difference[:, None], differences, scatter)
    offspring = np.where(bounds.unblended, X, X + moves)
    offspring[by_crossover] = context.crossed(X[by_crossover], A[by_crossover])
    offspring[by_mutation] = context.mutated(X[by_mutation])
    return offspring


def _trust_regions(centres: Floats, radius: float, bounds: Bounds) -> Bounds:
    """Bounds with a row for each centre. They leave room for a step in every discrete variable."""
    widths = radius * bounds.lengths(centres)
    widths = np.where(bounds.integer, np.maximum(widths, 1.0), widths)
    widths = np.where(bounds.unblended | bounds.snapped, bounds.scale, widths)
    return replace(bounds, lower=bounds.clip(centres - widths), upper=bounds.clip(centres + widths))


def _starts_of_descent(
    X: Floats, centres: Floats, radius: float, context: Context
) -> tuple[Floats, Bounds]:
    """The searchers' X and their trust regions, after some have restarted or mutated."""
    samples, random = context.samples, context.random
    assert samples is not None
    restarts = random.random(len(X)) < _SHARE_OF_RANDOM_STARTS
    mutates = random.random(len(X)) < _SHARE_MUTATED
    known = samples.X[samples.valid]
    X, centres = X.copy(), centres.copy()
    centres[restarts] = known[random_indices(len(known), restarts.sum(), random)]
    X[restarts] = centres[restarts]
    X[mutates] = context.mutated(X[mutates])
    regions = _trust_regions(centres, radius, context.bounds)
    return context.admissible(regions.clip(X)), regions


def most_promising(
    found: Points,
    surrogate: SurrogateProblem,
    front: Archive,
    count: int,
    radius: float,
    context: Context,
) -> Floats:
    """Up to `count` of the candidates that were `found`, which are new and add most hypervolume."""
    samples = context.samples
    assert samples is not None
    violation = surrogate.violation(found)
    if len(context.archive):
        found = found[(violation == 0) & (front.improvements(found.F) > 0)]
    else:  # Until a point is feasible, the least violating candidates will do.
        n_kept = max(int((violation == 0).sum()), _CHOICES_PER_POINT * count)
        found = found[np.argsort(violation)[:n_kept]]

    features = Features.of(context.bounds)
    least_square = (_LEAST_DISTANCE * radius) ** 2
    V = features(found.X)
    squares = squared_distances(V, features(samples.X))
    is_new = squares.min(axis=1) > least_square
    # The predicted risk wavers between samples, so the nearest sample must not have failed.
    is_safe = samples.valid[squares.argmin(axis=1)]
    rows = np.flatnonzero(is_new & is_safe)

    are_too_close = squared_distances(V[rows], V[rows]) <= least_square
    known = front.scaled(context.archive.points.F)
    U = front.scaled(found.F[rows])
    return found.X[rows[greedy_hypervolume_subset(U, known, are_too_close, count, context.random)]]


def greedy_hypervolume_subset(
    U: Floats, known: Floats, are_too_close: Mask, count: int, random: Generator
) -> list[int]:
    """Up to `count` rows of U. Each adds most hypervolume to the `known` front and those before it.

    Both are in scaled objectives. Two rows that `are_too_close` (N, N) are not taken together.
    """
    if not len(U):
        return []
    volumes = _volumes_along_rays(U, known, random)
    covered = volumes[: len(known)].max(axis=0, initial=0)
    uncovered = np.maximum(volumes[len(known) :] - covered, 0).T.astype(float, order="C")
    gains = uncovered.sum(axis=0)

    chosen: list[int] = []
    while len(chosen) < count and gains.max() > 0:
        best = int(gains.argmax())
        rays = uncovered[:, best].nonzero()[0]
        if len(rays):  # With no ray, its gain was only what rounding had left.
            chosen.append(best)
            newly_covered = np.minimum(uncovered[rays], uncovered[rays, best, None])
            uncovered[rays] -= newly_covered
            gains -= newly_covered.sum(axis=0)
            gains[are_too_close[best]] = 0.0
        gains[best] = 0.0
    return chosen


def _volumes_along_rays(U: Floats, known: Floats, random: Generator) -> Floats:
    """The volume (points, rays) that each point dominates around each ray. The `known` come first.

    In polar coordinates around its reference point, the hypervolume is a mean over rays of the m-th
    power of the dominated length. See Deng and Zhang, "Approximating hypervolume and hypervolume
    contributions using polar coordinate" (2019).
    """
    m = U.shape[1]
    both = np.vstack([known, U])
    # Half of the time the predicted front sets the scale, in case the known one has collapsed.
    trusts_known = len(known) > 1 and random.random() < 0.5
    front = known if trusts_known else both[proper_front(both)]
    extent = np.ptp(front, axis=0)
    extent = np.where(extent > 0, extent, 1.0)
    corner = front.min(axis=0) + extent * (1 + random.choice(_CORNER_MARGINS))

    rays = np.abs(random.normal(size=(m, _N_RAYS))) + _LEAST_RAY_COMPONENT
    lengths = reach((corner - both) / extent, rays / np.linalg.norm(rays, axis=0))
    return (lengths / (lengths.max() or 1.0)) ** m


def exploratory_points(count: int, known: Floats, radius: float, context: Context) -> Floats:
    """Mutants of the front, and points near it. Each is the farthest of a few from `known`."""
    bounds, random = context.bounds, context.random
    parents = context.parents(_CHOICES_PER_POINT * count)
    # The choices for one point share their kind and size, or the longest move would always win.
    lengths = radius * 10 ** random.uniform(*_NEARBY_EXPONENTS, (count, 1))
    sizes = (lengths / len(bounds.scale) ** 0.5).repeat(_CHOICES_PER_POINT, axis=0)
    moves = sizes * random.normal(size=parents.shape) * bounds.lengths(parents)
    is_nearby = (random.random((count, 1)) < _SHARE_NEARBY).repeat(_CHOICES_PER_POINT, axis=0)
    nearby = np.where(bounds.unblended, parents, parents + moves)
    X = bounds.nearest(np.where(is_nearby, nearby, context.mutated(parents)))

    features = Features.of(bounds)
    squares = squared_distances(features(X), features(known)).min(axis=1)
    farthest = squares.reshape(count, _CHOICES_PER_POINT).argmax(axis=1)
    return X[_CHOICES_PER_POINT * np.arange(count) + farthest]
