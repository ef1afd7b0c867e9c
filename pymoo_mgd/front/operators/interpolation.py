"""Interpolation between neighbours on the front, and extrapolation beyond them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ..context import Context
from .base import Operator


@dataclass
class Interpolation(Operator):
    """A Pareto set is mostly smooth, so these points fall close to it."""

    kind: ClassVar[str] = "interpolation"
    floor: ClassVar[float] = 0.03

    def children(self, count: int, context: Context) -> Floats:
        archive, random = context.guide, context.random
        rows = archive.draw(count, random, at_gaps=True)
        X, other = archive.points.X[rows], archive.points.X[archive.neighbours(rows, random)]
        between = random.uniform(0.3, 0.7, count)
        beyond = -(2 ** random.uniform(-2, 2, count))
        share = np.where(random.random(count) < 0.5, between, beyond)[:, None]
        return X + share * (other - X) * ~context.box.unordered
