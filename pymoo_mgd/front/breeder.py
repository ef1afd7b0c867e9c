"""Runs the operators that need no gradients, and remembers what they can use again."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Indices
from ..box import Box
from ..pareto.dominance import dominates
from ..points import Points
from . import variation
from .elite import Elite
from .explorers import Explorers
from .shares import Operator

_N_EXPLORERS, _N_RELAXED, _N_MINIMA, _N_STRIDES = 25, 50, 60, 20
_SHORTEST_STRIDE = 0.02  # shorter moves are descent's work
_CHANCE_OF_AN_OUTSIDE_MATE = 0.1


class Breeder:
    """Proposes children, and learns from their values.

    Attributes:
        explorers: A genetic population that takes nothing from the other operators.
        relaxed: The best points with the constraints ignored. They lead across infeasible land.
        minima: Where walkers from away from the front came to rest.
        strides: The lengths of the latest moves in one variable that beat their parent.
    """

    def __init__(self, starts: Points, box: Box, random: Generator) -> None:
        self.box, self.random = box, random
        self.explorers, self.relaxed = Explorers(starts, _N_EXPLORERS), Elite(starts, _N_RELAXED)
        self.minima, self.strides = starts.X[:0], np.zeros(0)

    def propose(self, operators: Indices, elite: Elite) -> Floats:
        """A child inside the box for each of the `operators`, which are sorted."""
        self.operators = operators
        self.parents = elite.points[elite.draw(len(operators), self.random)]
        used = dict.fromkeys(operators.tolist())
        X = np.vstack([self._children(op, self.parents.X[operators == op], elite) for op in used])
        X = self.box.clip(X)
        # A random projection tells the children that would be evaluated a second time.
        axis = self.random.random(X.shape[1]) / self.box.scale
        known = ((X * axis).sum(axis=1)[:, None] == (elite.points.X * axis).sum(axis=1)).any(axis=1)
        if known.any():
            X[known] = self.box.clip(variation.mutated(X[known], self.box, self.random))
        return X

    def learn(self, children: Points) -> None:
        explored = (self.operators == Operator.EXPLORE) & children.valid
        if explored.any():
            self.explorers.add(children[explored])
        won = children.feasible & dominates(children.F, self.parents.F)
        if won.any():
            X = children.X[won]
            moves = np.abs(X - self.parents.X[won]) / self.box.lengths(X)
            moves = moves[np.count_nonzero(moves, axis=1) == 1]
            self.strides = np.concatenate([moves[moves > _SHORTEST_STRIDE], self.strides])
            self.strides = self.strides[:_N_STRIDES]

    def add_minima(self, X: Floats) -> None:
        self.minima = np.vstack([X, self.minima])[:_N_MINIMA]

    def _children(self, operator: Operator, X: Floats, elite: Elite) -> Floats:
        box, random, count, explorers = self.box, self.random, len(X), self.explorers.points.X
        match operator:
            case Operator.FILL:
                return variation.along_front(elite, count, random)
            case Operator.SHIFT:
                return variation.shifted(
                    X, elite.points.X if len(elite) > 10 else explorers, random
                )
            case Operator.GRAFT:
                donors = self.minima if len(self.minima) > 3 else explorers
                return variation.grafted(X, donors, box, random)
            case Operator.HOP if len(self.strides):
                return variation.hopped(X, self.strides, box, random)
            case Operator.CROSS:
                outside = random.random((count, 1)) < _CHANCE_OF_AN_OUTSIDE_MATE
                outsiders = self.explorers.draw(count, random).X
                mates = np.where(outside, outsiders, elite.points.X[elite.draw(count, random)])
                return variation.crossed(X, mates, random)
            case Operator.RELAX:
                relaxed, half = self.relaxed.points.X[self.relaxed.draw(count, random)], count // 2
                crossed = variation.crossed(X[:half], relaxed[:half], random)
                return np.vstack([crossed, variation.mutated(relaxed[half:], box, random)])
            case Operator.EXPLORE:
                return self.explorers.children(count, box, random)
            case _:
                return variation.mutated(X, box, random)
