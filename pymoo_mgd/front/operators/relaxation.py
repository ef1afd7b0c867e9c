"""Breeding from the front that there would be without constraints."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ..context import Context
from .base import Operator


@dataclass
class Relaxation(Operator):
    """Leads across infeasible bands."""

    kind: ClassVar[str] = "relaxation"
    floor: ClassVar[float] = 0.03
    batch: ClassVar[float] = 0.15

    @classmethod
    def applies(cls, context: Context) -> bool:
        return len(context.relaxed) > 0

    def children(self, count: int, context: Context) -> Floats:
        X, half = context.relaxed.points.X[context.relaxed.draw(count, context.random)], count // 2
        crossed = context.crossed(context.parents(half), X[:half])
        return np.vstack([crossed, context.mutated(X[half:])])
