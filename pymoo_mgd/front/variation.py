"""New points from known ones, without gradients. The caller clips them to the box."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Indices
from ..box import Box
from .elite import Elite

_SBX_INDEX = 15.0
_CHANCE_OF_A_LEAP = 0.25
_CHANCE_OF_A_SECOND_VARIABLE = 0.1


def neighbours(elite: Elite, rows: Indices, random: Generator) -> Indices:
    """For each row, a near point of the elite that is better in an objective drawn at random.

    Where there is none, the row is an end of the front, and any near point will do.
    """
    U = elite.scaled(elite.points.F)
    squares = np.einsum("nm,nm->n", U, U)
    distance = np.maximum(squares + squares[rows, None] - 2 * U[rows] @ U.T, 0)
    objective = random.integers(U.shape[1], size=len(rows))
    if U.shape[1] > 2:
        distance *= random.random(distance.shape)
    distance += U.shape[1] * (U.T[objective] >= U[rows, objective, None])
    distance[np.arange(len(rows)), rows] = np.inf
    return distance.argmin(axis=1)


def along_front(elite: Elite, count: int, random: Generator) -> Floats:
    """Points between neighbours, or beyond one of them: these land close to the Pareto set."""
    rows = elite.draw(count, random, at_gaps=True)
    X, other = elite.points.X[rows], elite.points.X[neighbours(elite, rows, random)]
    between = random.uniform(0.3, 0.7, count)
    beyond = -(2 ** random.uniform(-2, 2, count))
    return X + np.where(random.random(count) < 0.5, between, beyond)[:, None] * (other - X)


def shifted(X: Floats, donors: Floats, random: Generator) -> Floats:
    """X moved by a part of the difference of two donors, which suits coupled variables."""
    a, b = donors[random.integers(len(donors), size=(2, len(X)))]
    return X + 2 ** random.uniform(-5, 0, (len(X), 1)) * (a - b)


def crossed(A: Floats, B: Floats, random: Generator) -> Floats:
    """Simulated binary crossover of each row of A with the same row of B.

    Half of the variables stay as in A, and the others land near A's value or near B's.
    pymoo's version needs finite bounds, and would take a tenth of a round's time.
    """
    u, choice = random.random((2, *A.shape))
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_SBX_INDEX + 1))
    near = 0.5 * (A + B + np.where(choice < 0.25, spread, -spread) * (A - B))
    return np.where(choice < 0.5, near, A)


def mutated(X: Floats, box: Box, random: Generator) -> Floats:
    """X with a variable or two moved: by a fortieth of its range or more, and often to a bound."""
    cells = _some_variables(len(X), box, random)
    count = len(cells[0])
    sizes = 10 ** random.uniform(-1.6, -0.2, count)
    sizes[random.random(count) < _CHANCE_OF_A_LEAP] = 10  # ranges, which the box then cuts short
    return _moved(X, cells, random.normal(size=count) * sizes, box)


def hopped(X: Floats, strides: Floats, box: Box, random: Generator) -> Floats:
    """X with a variable or two moved, up or down, as far as a mutation that once paid off."""
    cells = _some_variables(len(X), box, random)
    both_ways = np.concatenate([strides, -strides])
    return _moved(X, cells, both_ways[random.integers(len(both_ways), size=len(cells[0]))], box)


def grafted(X: Floats, donors: Floats, box: Box, random: Generator) -> Floats:
    """X with a variable or two taken from a donor, or moved by the difference of two donors.

    Donors that are local minima lead from basin to basin, and land at the bottom.
    """
    rows, columns = _some_variables(len(X), box, random)
    a, b = donors[random.integers(len(donors), size=(2, len(rows))), columns]
    X = X.copy()
    X[rows, columns] = np.where(random.random(len(rows)) < 0.5, a, X[rows, columns] + a - b)
    return X


def _some_variables(count: int, box: Box, random: Generator) -> tuple[Indices, Indices]:
    """Rows and columns: one free variable in each row, and a second in some."""
    twice = np.flatnonzero(random.random(count) < _CHANCE_OF_A_SECOND_VARIABLE)
    rows, free = np.concatenate([np.arange(count), twice]), np.flatnonzero(~box.fixed)
    return rows, free[random.integers(len(free), size=len(rows))]


def _moved(X: Floats, cells: tuple[Indices, Indices], shares_of_range: Floats, box: Box) -> Floats:
    move = np.zeros(X.shape)
    move[cells] = shares_of_range
    return X + move * box.lengths(X)
