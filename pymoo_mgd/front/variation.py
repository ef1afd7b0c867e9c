"""Crossover and mutation. The caller moves their children to the nearest valid points."""

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds

_SBX_INDEX = 15.0  # NSGA-II's
_SIZES = (-2.2, -0.2)  # of a mutation, as powers of 10 of a variable's range
_CHANCE_OF_A_LEAP = 0.25  # to a bound, which recovers a front that has collapsed
_CHANCE_OF_A_SECOND_VARIABLE = 0.1


class Variation:
    """Makes a child for each row. pymoo's operators need finite bounds, and take far longer."""

    def crossed(self, A: Floats, B: Floats, bounds: Bounds, random: Generator) -> Floats:
        """Simulated binary crossover. Half of the variables stay as in A."""
        u, choice = random.random((2, *A.shape))
        spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_SBX_INDEX + 1))
        spread[:, bounds.unordered] = 1.0  # one parent's option or the other's
        near = 0.5 * (A + B + np.where(choice < 0.25, spread, -spread) * (A - B))
        return np.where((choice < 0.5) & ~bounds.reserved, near, A)

    def mutated(self, X: Floats, bounds: Bounds, random: Generator) -> Floats:
        """A variable or two move, by steps of many sizes, and often to a bound."""
        rows, columns = some_variables(len(X), bounds, random)
        sizes = 10 ** random.uniform(*_SIZES, len(rows))
        sizes[random.random(len(rows)) < _CHANCE_OF_A_LEAP] = 10  # the box cuts it short
        children = moved(X, (rows, columns), random.normal(size=len(rows)) * sizes, bounds)
        if bounds.has_integers and (choices := bounds.unordered[columns]).any():
            rows, columns = rows[choices], columns[choices]
            count = bounds.upper[columns].astype(int) + 1
            children[rows, columns] = (X[rows, columns] + random.integers(1, count)) % count
        return children


def picks(n: int, shape: int | tuple[int, ...], random: Generator) -> Indices:
    """Whole numbers below n, in a fifth of the time that `random.integers` takes for a few."""
    return (random.random(shape) * n).astype(int)


def some_variables(count: int, bounds: Bounds, random: Generator) -> tuple[Indices, Indices]:
    """Rows and columns: one free variable in each row, and a second in some."""
    if not len(free := bounds.movable):
        return free, free
    twice = (random.random(count) < _CHANCE_OF_A_SECOND_VARIABLE).nonzero()[0]
    rows = np.concatenate([np.arange(count), twice])
    return rows, free[picks(len(free), len(rows), random)]


def moved(
    X: Floats, cells: tuple[Indices, Indices], shares_of_range: Floats, bounds: Bounds
) -> Floats:
    """X with these cells moved. A whole number moves by at least 1, and away from its bound."""
    move = np.zeros(X.shape)
    move[cells] = shares_of_range
    move *= bounds.lengths(X)
    if bounds.has_integers:
        steps = np.sign(move) * np.ceil(np.abs(move))
        move = np.where(bounds.integer, np.where(bounds.clip(X + steps) == X, -steps, steps), move)
    return X + move
