"""Children of several points: by crossover, and by differences as in differential evolution."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ..context import Context
from ..variation import picks
from .base import Operator

_MIGRANTS = (0.15, 0.5)  # shares of the mates: as a rule, and on a front of few points
_SHORTEST_SHIFT = -7  # as a power of 2, of a difference: about the gap between neighbours
_BETWEEN, _BEYOND = (0.3, 0.7), (-2, 2)  # shares of the way to a neighbour, and powers of 2 away


@dataclass
class Recombination(Operator):
    """Crossover suits variables that can be improved one by one, and differences coupled ones."""

    kind: ClassVar[str] = "recombination"
    is_baseline: ClassVar[bool] = True

    def propose(self, count: int, context: Context) -> Floats:
        moves = [_crossed] + [_from_relaxed] * bool(len(context.relaxed))
        moves += [_from_the_filter] * bool(len(context.filter))
        moves += [_shifted, _toward_neighbours] * context.has_own_moves
        counts = context.random.multinomial(count, [1 / len(moves)] * len(moves)).tolist()
        return np.vstack([move(n, context) for move, n in zip(moves, counts, strict=True) if n])


def _crossed(count: int, context: Context) -> Floats:
    """Mates from among the starts bring back the genes that the front has lost."""
    migrates = context.random.random((count, 1)) < _MIGRANTS[not context.has_donors]
    mates = np.where(migrates, context.some_starts(count).X, context.parents(count))
    return context.crossed(context.parents(count), mates)


def _from_relaxed(count: int, context: Context) -> Floats:
    """From the points that ignore the constraints, to get across infeasible bands."""
    X, half = context.relaxed.points.X[context.relaxed.draw(count, context.random)], count // 2
    return np.vstack([context.crossed(context.parents(half), X[:half]), context.mutated(X[half:])])


def _from_the_filter(count: int, context: Context) -> Floats:
    """Near misses, chosen by their violation, take some of the variables of feasible points."""
    near_misses = context.filter.X[
        picks(len(context.filter), (2, count), context.random).min(axis=0)
    ]
    return context.crossed(near_misses, context.parents(count))


def _shifted(count: int, context: Context) -> Floats:
    """A parent plus a part of the difference of two others."""
    random, guide = context.random, context.guide
    donors = (guide.points if context.has_donors else context.starts).X
    a, b = donors[picks(len(donors), (2, count), random)]
    return (
        context.parents(count)
        + 2 ** random.uniform(_SHORTEST_SHIFT, 0, (count, 1)) * (a - b) * ~context.bounds.reserved
    )


def _toward_neighbours(count: int, context: Context) -> Floats:
    """Into the front's gaps and beyond its ends. A Pareto set is mostly smooth, so these hit it."""
    archive, random = context.guide, context.random
    rows = archive.draw(count, random, at_gaps=True)
    X, other = archive.points.X[rows], archive.points.X[archive.neighbours(rows, random)]
    between = random.uniform(*_BETWEEN, count)
    beyond = -(2 ** random.uniform(*_BEYOND, count))
    share = np.where(random.random(count) < 0.5, between, beyond)[:, None]
    return X + share * (other - X) * ~context.bounds.unblended
