"""Crossover and mutation on arrays. The caller moves the offspring to the nearest valid points.

pymoo's own operators need finite bounds, and take far longer.
"""

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds

_DISTRIBUTION_INDEX = 15.0  # of the crossover, as in pymoo's NSGA-II
_CROSSOVER_PROBABILITY = 0.5  # of each variable, as in pymoo's NSGA-II
# A mutation's size is log-uniform, since the best one is unknown. These are its limits, as powers
# of 10 of the variable's range.
_MUTATION_EXPONENTS = (-2.2, -0.2)
# Some mutations are ten ranges long, and so end on a bound. They recover a collapsed front.
_LONG_MUTATION_PROBABILITY = 0.25
_LONG_MUTATION = 10
_SECOND_VARIABLE_PROBABILITY = 0.1  # low, since a move in one variable succeeds more often


class Variation:
    """Makes one offspring for each row of the parents."""

    def crossed(self, A: Floats, B: Floats, bounds: Bounds, random: Generator) -> Floats:
        """Simulated binary crossover. The variables that are not crossed stay as in A.

        Deb and Agrawal, "Simulated binary crossover for continuous search space" (1995).
        """
        u = random.random(A.shape)
        spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_DISTRIBUTION_INDEX + 1))
        spread[:, bounds.unordered] = 1.0  # A choice takes one parent's option or the other's.

        draw = random.random(A.shape)
        is_crossed = (draw < _CROSSOVER_PROBABILITY) & ~bounds.reserved
        is_near_a = draw < _CROSSOVER_PROBABILITY / 2
        offspring = 0.5 * (A + B + np.where(is_near_a, spread, -spread) * (A - B))
        return np.where(is_crossed, offspring, A)

    def mutated(self, X: Floats, bounds: Bounds, random: Generator) -> Floats:
        """Gaussian mutation of one or two variables. A choice takes any other of its options."""
        rows, columns = variables_to_mutate(len(X), bounds, random)
        sizes = 10 ** random.uniform(*_MUTATION_EXPONENTS, len(rows))
        sizes[random.random(len(rows)) < _LONG_MUTATION_PROBABILITY] = _LONG_MUTATION
        offspring = moved(X, rows, columns, random.normal(size=len(rows)) * sizes, bounds)

        is_choice = bounds.unordered[columns]
        if is_choice.any():
            rows, columns = rows[is_choice], columns[is_choice]
            n_options = bounds.upper[columns].astype(int) + 1
            shifts = random.integers(1, n_options)
            offspring[rows, columns] = (X[rows, columns] + shifts) % n_options
        return offspring


def random_indices(n: int, shape: int | tuple[int, ...], random: Generator) -> Indices:
    """Random integers below n, in a fifth of the time that `random.integers` takes for a few."""
    return (random.random(shape) * n).astype(int)


def variables_to_mutate(count: int, bounds: Bounds, random: Generator) -> tuple[Indices, Indices]:
    """Rows and columns: one movable variable in each of `count` rows, and a second in some."""
    movable = bounds.movable
    if not len(movable):
        return np.arange(0), np.arange(0)
    has_second = random.random(count) < _SECOND_VARIABLE_PROBABILITY
    rows = np.concatenate([np.arange(count), has_second.nonzero()[0]])
    return rows, movable[random_indices(len(movable), len(rows), random)]


def moved(X: Floats, rows: Indices, columns: Indices, shares: Floats, bounds: Bounds) -> Floats:
    """X with these entries moved by these shares of their variables' ranges.

    An integer variable moves by at least 1. If it is on a bound, it moves away from that.
    """
    move = np.zeros(X.shape)
    move[rows, columns] = shares
    move *= bounds.lengths(X)
    if bounds.has_integers:
        steps = np.sign(move) * np.ceil(np.abs(move))
        is_blocked = bounds.clip(X + steps) == X
        move = np.where(bounds.integer, np.where(is_blocked, -steps, steps), move)
    return X + move
