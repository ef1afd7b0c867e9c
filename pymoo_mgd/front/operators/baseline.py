"""The baseline: three operators of crossover and mutation, which assume nothing of the problem.

`Genetic` varies the population. `Recombination` and `Mutation` vary the points of the front.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.pareto.dominance import dominates
from ...core.points import Points
from ..context import Context
from ..variation import moved, random_indices, variables_to_mutate
from .base import Operator

_SHARE_MUTATED = 0.6  # about the share of NSGA-II's offspring in which a variable is mutated

# The share of the mates that are starting points. A front of few points needs more of them.
_MATES_FROM_STARTS = 0.15
_MATES_FROM_STARTS_ON_A_SMALL_FRONT = 0.5
# The factor of a difference is log-uniform, up to 1. Its least value is this power of 2, which
# makes a difference across the front about as short as the gap between neighbours.
_LEAST_FACTOR_EXPONENT = -7
# On the line to a neighbour, an offspring lies in the middle part of the gap, or else up to a few
# gaps away on the other side. The second pair are powers of 2.
_INTERPOLATION_SHARES = (0.3, 0.7)
_EXTRAPOLATION_EXPONENTS = (-2, 2)

_SHORTEST_JUMP = 0.02  # of a variable's range: shorter moves are the work of descent
_JUMPS_REMEMBERED = 20  # a few rounds' successes, so that outdated lengths soon go
_FEWEST_MINIMA = 4  # below which there are too few differences between them
# It remembers up to this many successes of the last round, or one for every few variables if that
# is more: among many variables, a success of an earlier round is seldom outdated.
_SUCCESSES_OF_A_ROUND = 8
_VARIABLES_PER_SUCCESS = 5
_MERGING_PROBABILITY = 0.6  # of each success, so that merged offspring take several, and differ
_OFFSPRING_PER_MERGED_ONE = 6  # since only one merged offspring of a round is likely to survive


@dataclass
class Genetic(Operator):
    """The population's offspring, by selection, crossover and mutation as in NSGA-II.

    The user's own operators work here, if there are any.
    """

    kind: ClassVar[str] = "genetic"
    is_baseline: ClassVar[bool] = True

    def propose(self, count: int, context: Context) -> Floats:
        context.apply_survival()
        random = context.random
        A, B = context.selection.parents(context.population.points, count, random)
        X = context.variation.crossed(A, B, context.bounds, random)
        is_mutated = random.random(count) < _SHARE_MUTATED
        X[is_mutated] = context.variation.mutated(X[is_mutated], context.bounds, random)
        return X


@dataclass
class Recombination(Operator):
    """Offspring of several parents, each by one of a few methods at random.

    Crossover suits variables that can be improved one by one. Differences suit coupled variables.
    """

    kind: ClassVar[str] = "recombination"
    is_baseline: ClassVar[bool] = True

    def propose(self, count: int, context: Context) -> Floats:
        context.clear_the_backlog()
        methods = [_crossover]
        if len(context.relaxed):
            methods.append(_from_the_relaxed_archive)
        if len(context.filter):
            methods.append(_from_the_filter)
        if context.allows_builtin_moves:
            methods += [_differential_mutation, _line_recombination]
        counts = _split_at_random(count, len(methods), context)
        return np.vstack([make(n, context) for make, n in zip(methods, counts, strict=True) if n])


def _crossover(count: int, context: Context) -> Floats:
    """Some mates are starting points, which bring back values that the front has lost."""
    share = _MATES_FROM_STARTS if context.has_donors else _MATES_FROM_STARTS_ON_A_SMALL_FRONT
    is_a_start = context.random.random((count, 1)) < share
    mates = np.where(is_a_start, context.some_starts(count).X, context.parents(count))
    return context.crossed(context.parents(count), mates)


def _from_the_relaxed_archive(count: int, context: Context) -> Floats:
    """Offspring of the points that ignore the constraints, which get across infeasible bands."""
    X = context.relaxed.points.X[context.relaxed.draw(count, context.random)]
    half = count // 2
    crossed = context.crossed(context.parents(half), X[:half])
    return np.vstack([crossed, context.mutated(X[half:])])


def _from_the_filter(count: int, context: Context) -> Floats:
    """Infeasible points ahead of the front take some of the variables of feasible points."""
    # The filter is sorted by violation, so the lesser of two rows wins a binary tournament.
    winners = random_indices(len(context.filter), (2, count), context.random).min(axis=0)
    return context.crossed(context.filter.X[winners], context.parents(count))


def _differential_mutation(count: int, context: Context) -> Floats:
    """A parent plus a multiple of the difference of two other points.

    This is the mutation of Storn and Price's differential evolution (1997). To a choice it is one
    more random change.
    """
    random = context.random
    donors = context.guide.points.X if context.has_donors else context.starts.X
    A, B = donors[random_indices(len(donors), (2, count), random)]
    parents = context.parents(count)
    factors = 2 ** random.uniform(_LEAST_FACTOR_EXPONENT, 0, (count, 1))
    return np.where(context.bounds.reserved, parents, parents + factors * (A - B))


def _line_recombination(count: int, context: Context) -> Floats:
    """Points on the line through two neighbours: in the front's gaps, and beyond its ends.

    A Pareto set is mostly smooth, so such points lie close to it.
    """
    front, random = context.guide, context.random
    rows = front.draw_at_gaps(count, random)
    parents = front.points.X[rows]
    neighbours = front.points.X[front.neighbours(rows, random)]
    between = random.uniform(*_INTERPOLATION_SHARES, count)
    beyond = -(2 ** random.uniform(*_EXTRAPOLATION_EXPONENTS, count))
    shares = np.where(random.random(count) < 0.5, between, beyond)[:, None]
    return np.where(context.bounds.unblended, parents, parents + shares * (neighbours - parents))


@dataclass
class Mutation(Operator):
    """Moves in one or two variables of a point of the front, each by one of a few methods.

    A move is random, or leads to another local minimum, or repeats what has succeeded before. A
    move *succeeds* if the offspring dominates its parent.

    Attributes:
        jumps: The lengths of the latest successful moves in one variable, as shares of its range.
        successes: The latest successful offspring (K, n), with NaN in the variables that stayed.
        parents: Those of the offspring that are being evaluated.
    """

    kind: ClassVar[str] = "mutation"
    is_baseline: ClassVar[bool] = True
    batch: ClassVar[float] = 0.0
    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    successes: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    parents: Points | None = None

    def propose(self, count: int, context: Context) -> Floats:
        front = context.guide
        self.parents = front.points[front.draw(count, context.random)]

        methods: list[Callable[[Floats], Floats]] = [context.mutated]
        if context.allows_builtin_moves:
            methods.append(partial(_to_other_minima, context=context))
        if context.allows_builtin_moves and len(self.jumps):
            # A successful jump may have skipped a basin, so half of it is tried too.
            methods.append(partial(self._jumped, factor=1.0, context=context))
            methods.append(partial(self._jumped, factor=0.5, context=context))
        n_merged = min(len(self.successes), count // _OFFSPRING_PER_MERGED_ONE)
        counts = _split_at_random(count - n_merged, len(methods), context)
        methods.append(partial(self._merged, context=context))

        X = self.parents.X.copy()
        for mutate, group in zip(methods, np.split(X, np.cumsum(counts)), strict=True):
            if len(group):
                group[:] = mutate(group)
        return X

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.parents is not None
        has_succeeded = points.feasible & dominates(points.F, self.parents.F)
        X, parents = points.X[has_succeeded], self.parents.X[has_succeeded]
        has_moved = parents != X
        n_moved = has_moved.sum(axis=1)

        # Only a move in one or two variables shows which of them made the gain.
        is_repeatable = (n_moved <= 2) & ~(has_moved & context.bounds.reserved).any(axis=1)
        successes = np.where(has_moved, X, np.nan)[is_repeatable]
        n_latest = min(len(successes), _SUCCESSES_OF_A_ROUND)
        n_kept = max(n_latest, X.shape[1] // _VARIABLES_PER_SUCCESS)
        self.successes = np.vstack([successes, *self.successes])[:n_kept]

        lengths = (np.abs(X - parents) / context.bounds.lengths(X))[n_moved == 1]
        jumps = np.concatenate([lengths[lengths > _SHORTEST_JUMP], self.jumps])
        self.jumps = jumps[:_JUMPS_REMEMBERED]

    def _jumped(self, X: Floats, factor: float, context: Context) -> Floats:
        """Repeat a successful length in any variable, since basins often lie at even distances."""
        bounds = context.bounds
        rows, columns = variables_to_mutate(len(X), bounds, context.random)
        signed_jumps = np.concatenate([self.jumps, -self.jumps])
        jumps = factor * signed_jumps[random_indices(len(signed_jumps), len(rows), context.random)]
        forward = moved(X, rows, columns, jumps, bounds)
        backward = moved(X, rows, columns, -jumps, bounds)
        # A jump that a bound cuts short would miss its basin.
        return np.where(bounds.clip(forward) == forward, forward, backward)

    def _merged(self, X: Floats, context: Context) -> Floats:
        """Combine several successes, of which only the best would survive by itself."""
        for success in self.successes[::-1]:  # The latest come last, so that they prevail.
            takes_it = context.random.random((len(X), 1)) < _MERGING_PROBABILITY
            X = np.where(takes_it & ~np.isnan(success), success, X)
        return X


def _to_other_minima(X: Floats, context: Context) -> Floats:
    """A variable takes its value at a local minimum, or moves by its difference between two."""
    random = context.random
    donors = context.minima if len(context.minima) >= _FEWEST_MINIMA else context.starts.X
    rows, columns = variables_to_mutate(len(X), context.bounds, random)
    a, b = donors[random_indices(len(donors), (2, len(rows)), random), columns]
    own = X[rows, columns]
    # Either is as likely, unless one of them would leave the variable as it is.
    takes_value = (random.random(len(rows)) < 0.5) & (a != own)
    takes_value |= a == b
    offspring = X.copy()
    offspring[rows, columns] = np.where(takes_value, a, own + a - b)
    return offspring


def _split_at_random(count: int, n_methods: int, context: Context) -> list[int]:
    """How many of `count` offspring each method makes, if all are equally likely."""
    return context.random.multinomial(count, [1 / n_methods] * n_methods).tolist()
