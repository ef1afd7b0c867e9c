"""Moves in a variable or two: at random, or from the bottom of one basin to that of another."""

from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.pareto.dominance import dominates
from ...core.points import Points
from ..context import Context
from ..variation import moved, picks, some_variables
from .base import Operator

_SHORTEST_JUMP = 0.02  # of a variable's range; shorter moves are descent's work
_JUMPS_REMEMBERED = 20  # a few rounds' successes, so that stale lengths soon go
_FEWEST_MINIMA = 4  # or their differences would be too few
_WINS_OF_A_ROUND, _CHANCE_OF_A_WIN = 8, 0.6  # a child takes several, but seldom the same as another
_CHILDREN_FOR_A_MERGER = 6  # only one merged child of a round is likely to survive
_VARIABLES_A_WIN = 5  # among many variables, a win of an earlier round is seldom outdated


@dataclass
class Mutation(Operator):
    """Each child comes from a point of the front, by one of the moves at random.

    Attributes:
        jumps: The latest moves in one variable that beat their parent, as shares of its range.
        wins: The new values of the latest children that beat their parents, and NaN elsewhere.
    """

    kind: ClassVar[str] = "mutation"
    is_baseline: ClassVar[bool] = True
    batch: ClassVar[float] = 0.0
    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    wins: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    parents: Points | None = None

    def propose(self, count: int, context: Context) -> Floats:
        self.parents = context.guide.points[context.guide.draw(count, context.random)]
        moves = [lambda X, context: context.mutated(X)]
        if context.has_own_moves:
            moves += [_from_minima]
            moves += [partial(self._jumped, part) for part in (1.0, 0.5) if len(self.jumps)]
        n_merged = min(len(self.wins), count // _CHILDREN_FOR_A_MERGER)
        counts = context.random.multinomial(count - n_merged, [1 / len(moves)] * len(moves))
        X, ends = self.parents.X.copy(), [0, *counts.cumsum().tolist(), count]
        for move, (start, end) in zip([*moves, self._merged], pairwise(ends), strict=True):
            if end > start:
                X[start:end] = move(X[start:end], context)
        return X

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.parents is not None
        won = points.feasible & dominates(points.F, self.parents.F)
        X, before = points.X[won], self.parents.X[won]
        has_moved = before != X
        n_moved = has_moved.sum(axis=1)
        # Only a move in a variable or two shows which of them made the gain.
        is_plain = (n_moved <= 2) & ~(has_moved & context.bounds.reserved).any(axis=1)
        wins = np.where(has_moved, X, np.nan)[is_plain]
        count = max(min(len(wins), _WINS_OF_A_ROUND), X.shape[1] // _VARIABLES_A_WIN)
        self.wins = np.vstack([wins, *self.wins])[:count]
        lengths = (np.abs(X - before) / context.bounds.lengths(X))[n_moved == 1]
        self.jumps = np.concatenate([lengths[lengths > _SHORTEST_JUMP], self.jumps])
        self.jumps = self.jumps[:_JUMPS_REMEMBERED]

    def _jumped(self, part: float, X: Floats, context: Context) -> Floats:
        """Basins often lie at even distances, and a jump that paid may have skipped one."""
        cells = some_variables(len(X), context.bounds, context.random)
        both_ways = np.concatenate([self.jumps, -self.jumps])
        lengths = both_ways[picks(len(both_ways), len(cells[0]), context.random)]
        there, back = (moved(X, cells, way * lengths, context.bounds) for way in (part, -part))
        return np.where(context.bounds.clip(there) == there, there, back)  # a bound is no basin

    def _merged(self, X: Floats, context: Context) -> Floats:
        """Of a round's winners only the best survives, so the others' gains would be lost."""
        for win in self.wins[::-1]:  # the latest last, so that they prevail
            takes = context.random.random((len(X), 1)) < _CHANCE_OF_A_WIN
            X = np.where(takes & ~np.isnan(win), win, X)
        return X


def _from_minima(X: Floats, context: Context) -> Floats:
    """The variables take their values at a local minimum, or move by the difference of two."""
    X, random, minima = X.copy(), context.random, context.minima
    donors = minima if len(minima) >= _FEWEST_MINIMA else context.starts.X
    rows, columns = some_variables(len(X), context.bounds, random)
    a, b = donors[picks(len(donors), (2, len(rows)), random), columns]
    own = X[rows, columns]
    takes_value = ((random.random(len(rows)) < 0.5) & (a != own)) | (a == b)
    X[rows, columns] = np.where(takes_value, a, own + a - b)
    return X
