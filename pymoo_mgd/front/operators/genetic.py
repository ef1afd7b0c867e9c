"""The population's own children, made as NSGA-II makes them."""

from dataclasses import dataclass
from typing import ClassVar

from ...core.arrays import Floats
from ..context import Context
from .base import Operator

_SHARE_MUTATED = 0.6  # about that of NSGA-II's children in which a variable is mutated


@dataclass
class Genetic(Operator):
    """Selection, crossover and mutation: the user's, where there are any."""

    kind: ClassVar[str] = "genetic"
    is_baseline: ClassVar[bool] = True

    def propose(self, count: int, context: Context) -> Floats:
        context.apply_survival()
        random = context.random
        A, B = context.selection.parents(context.population.points, count, random)
        X = context.variation.crossed(A, B, context.bounds, random)
        is_mutated = random.random(count) < _SHARE_MUTATED
        X[is_mutated] = context.variation.mutated(X[is_mutated], context.bounds, random)
        return X
