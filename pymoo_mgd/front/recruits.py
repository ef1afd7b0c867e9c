"""Where new walkers start, and what they aim at."""

import numpy as np
from numpy.random import Generator

from ..box import Box
from ..points import Points
from .elite import Elite
from .variation import neighbours
from .walkers import Walkers

_LONG_STRIDE = 0.25
_FAR = 10.0


def from_afar(starts: Points, random: Generator) -> Walkers:
    """Walkers with long strides, each aimed at a random place on the front."""
    aim = random.dirichlet(np.full(starts.F.shape[1], 0.5), len(starts))
    limits = _LONG_STRIDE * random.uniform(0.5, 1.5, starts.X.shape)
    return Walkers.at(starts, aim, limits, scout=True)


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
    rows = np.concatenate([elite.draw(n_polishing, random, at_gaps=True), ends])
    points = elite.points[rows]
    spacing = np.abs(elite.points.X[neighbours(elite, rows, random)] - points.X)
    limits = 0.5 * spacing / box.lengths(points.X) + 10 ** random.uniform(-3, -1.7, (len(rows), 1))
    aim = np.vstack([U[rows[:n_polishing]], ignored])
    return Walkers.at(points, aim, np.minimum(limits, _LONG_STRIDE), scout=False)


def from_strays(strays: Points, count: int, elite: Elite, random: Generator) -> Walkers:
    """Walkers from bred points that missed the front, and may lie beside a better part of it."""
    points = strays[random.integers(len(strays), size=count)]
    limits = 10 ** random.uniform(-2.5, -1, (count, 1)) * np.ones(points.X.shape)
    walkers = Walkers.at(points, elite.scaled(points.F), limits, scout=True)
    walkers.landing = ~points.feasible
    return walkers
