"""Where new walkers start, and what they aim at."""

import numpy as np
from numpy.random import Generator

from ..box import Box
from ..points import Points
from .breeding import neighbours
from .elite import Elite
from .walkers import Walkers

FRESH = 0.25
L0, L1, S0, DIR = -3, -1.7, -2.5, 0.5
_FAR = 10.0


def from_afar(starts: Points, random: Generator, f=1) -> Walkers:
    """Walkers with long strides, each aimed at a random place on the front."""
    aim = random.dirichlet(np.full(starts.F.shape[1], DIR), len(starts))
    return Walkers.at(starts, aim, f * FRESH * random.uniform(0.5, 1.5, starts.X.shape), scout=True)


def from_the_front(
    elite: Elite, n_polishing: int, n_stretching: int, box: Box, random: Generator
) -> Walkers:
    """Walkers that push a point of the front straight ahead, or one of its ends outward."""
    U = elite.scaled(elite.points.F)
    m = U.shape[1]
    # An aim that is far off in an objective makes the walker ignore that objective.
    ignored = np.eye(m)[random.integers(m, size=n_stretching)]
    ignored = _FAR * np.where(random.random((n_stretching, 1)) < 0.5, ignored, 1 - ignored)
    ends = (U - ignored[:, None]).max(axis=2).argmin(axis=1)
    rows = np.concatenate([elite.draw(n_polishing, random), ends])
    points = elite.points[rows]
    spacing = np.abs(elite.points.X[neighbours(elite, rows, random)] - points.X)
    limits = 0.5 * spacing / box.lengths(points.X) + 10 ** random.uniform(L0, L1, (len(rows), 1))
    aim = np.vstack([U[rows[:n_polishing]], ignored])
    return Walkers.at(points, aim, np.minimum(limits, FRESH), scout=False)


def from_strays(strays: Points, count: int, elite: Elite, random: Generator) -> Walkers:
    """Walkers from bred points that fell behind: these may lie on the slope of a better basin."""
    points = strays[random.integers(len(strays), size=count)]
    limits = 10 ** random.uniform(S0, S0+1.5, (count, 1)) * np.ones(points.X.shape)
    walkers = Walkers.at(points, elite.scaled(points.F), limits, scout=True)
    walkers.landing = ~points.feasible
    return walkers
