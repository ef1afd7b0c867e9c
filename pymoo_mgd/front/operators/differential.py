"""Differential mutation, with differences between any two points of the front or two neighbours."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ..context import Context
from .base import Operator

_FEWEST_DONORS = 10  # a smaller archive offers too few directions


@dataclass
class Differential(Operator):
    """Moves all variables together, which suits coupled ones."""

    kind: ClassVar[str] = "differential"
    floor: ClassVar[float] = 0.08

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_own_moves

    def children(self, count: int, context: Context) -> Floats:
        n_near = int(context.random.binomial(count, 0.5))
        return np.vstack([_toward_neighbours(n_near, context), _shifted(count - n_near, context)])


def _shifted(count: int, context: Context) -> Floats:
    """A parent plus a part of the difference of two others."""
    random, guide = context.random, context.guide
    donors = (guide if len(guide) > _FEWEST_DONORS else context.island).points.X
    a, b = donors[random.integers(len(donors), size=(2, count))]
    return (
        context.parents(count)
        + 2 ** random.uniform(-5, 0, (count, 1)) * (a - b) * ~context.box.reserved
    )


def _toward_neighbours(count: int, context: Context) -> Floats:
    """Into the front's gaps and beyond its ends. A Pareto set is mostly smooth, so these hit it."""
    archive, random = context.guide, context.random
    rows = archive.draw(count, random, at_gaps=True)
    X, other = archive.points.X[rows], archive.points.X[archive.neighbours(rows, random)]
    between = random.uniform(0.3, 0.7, count)
    beyond = -(2 ** random.uniform(-2, 2, count))
    share = np.where(random.random(count) < 0.5, between, beyond)[:, None]
    return X + share * (other - X) * ~context.box.unblended
