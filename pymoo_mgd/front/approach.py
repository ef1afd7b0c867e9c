"""Follows the constraints alone, for a model that skips its objectives until those are met."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.box import Box
from ..core.engine import Engine
from ..core.needs import NeedValues
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from ..mgd.feasibility import scaled_violation
from .ranking import constraint_units
from .variation import Variation, picks

_FEWEST_CHILDREN = 20  # a generation
_PARENTS = 12


@dataclass
class Approach(Engine):
    """Breeds from the points that break the constraints least, until one has objectives.

    Attributes:
        population: The least violating points, best first. Those with objectives lead.
        asked: The children that are being evaluated.
    """

    kind: ClassVar[str] = "approach"
    box: Box = field(metadata=SUPPLIED)
    random: Generator = field(metadata=SUPPLIED)
    variation: Variation = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    workers: int = field(metadata=SUPPLIED)
    population: Points
    constraint_units: Floats
    asked: Floats | None = None

    @classmethod
    def start(cls, starts: Points, **parts: Any) -> "Approach":
        own = {f.name: parts[f.name] for f in fields(cls) if f.metadata}
        return cls(**own, population=starts, constraint_units=constraint_units(starts))

    @property
    def finished(self) -> bool:
        return bool(self.box.fixed.all())

    def request(self) -> NeedValues:
        if self.asked is None:
            box, random, count = self.box, self.random, max(len(self.population), _FEWEST_CHILDREN)
            count += -count % self.workers
            parents = self._ranked(self.population).X[:_PARENTS]
            A, B, C = parents[picks(len(parents), (3, count), random)]
            crossed = box.nearest(self.variation.crossed(A, B, box, random))
            shifted = A + random.random((count, 1)) * (B - C) * ~box.unblended
            X = np.where(random.random((count, 1)) < 0.5, crossed, shifted)
            again = (random.random(count) < 0.5) | (box.nearest(X) == A).all(axis=1)
            X[again] = self.variation.mutated(box.nearest(X[again]), box, random)
            self.asked = self.repair(box.nearest(X)) if self.repair else box.nearest(X)
        return NeedValues(self.asked)

    def tell(self, answer: Points) -> bool:
        size = max(len(self.population), _FEWEST_CHILDREN)
        self.population = self._ranked(Points.join([self.population, answer]))[np.arange(size)]
        self.asked = None
        return True

    def outputs(self, *, exact: bool) -> Outputs:
        return Outputs(self.population[np.arange(0)], np.arange(0))

    def _ranked(self, points: Points) -> Points:
        return points[
            np.lexsort((scaled_violation(points.C, self.constraint_units), ~points.valid))
        ]
