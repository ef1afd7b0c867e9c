"""Where new iterates start, and what they aim at."""

import numpy as np
from numpy.random import Generator

from ...core.bounds import Bounds
from ...core.points import Points
from ...solver.scalarisation import achievement
from ..archive import Archive
from ..variation import picks
from .iterates import Iterates

_WIDE_LIMIT = 0.25  # of a variable's range: a few steps cross the box
_FAR = 10.0  # in widths of the front


def from_afar(starts: Points, random: Generator) -> Iterates:
    """Iterates with long move limits, each aimed at a random place on the front."""
    aim = random.dirichlet(np.full(starts.F.shape[1], 0.5), len(starts))
    limits = _WIDE_LIMIT * random.uniform(0.5, 1.5, starts.X.shape)
    return Iterates.at(starts, aim, limits, exploring=True)


def from_the_front(
    archive: Archive, n_polishing: int, n_extending: int, bounds: Bounds, random: Generator
) -> Iterates:
    """Iterates that push a point of the front straight ahead, or one of its ends outward."""
    U = archive.scaled(archive.points.F)
    m = U.shape[1]
    # An aim that is far off in an objective makes the iterate ignore that objective.
    ignored = np.eye(m)[picks(m, n_extending, random)]
    ignored = _FAR * np.where(random.random((n_extending, 1)) < 0.5, ignored, 1 - ignored)
    ends = achievement(U - ignored[:, None]).argmin(axis=1)
    rows = np.concatenate([archive.draw(n_polishing, random), ends])
    points = archive.points[rows]
    spacing = np.abs(archive.points.X[archive.neighbours(rows, random)] - points.X)
    limits = 0.5 * spacing / bounds.lengths(points.X) + 10 ** random.uniform(
        -3, -1.7, (len(rows), 1)
    )
    aim = np.vstack([U[rows[:n_polishing]], ignored])
    return Iterates.at(points, aim, np.minimum(limits, _WIDE_LIMIT), exploring=False)
