"""What a run hands back beyond pymoo's Result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pymoo.core.population import Population

from ..arrays import Floats, Indices
from ..points import Points
from .populations import to_population


@dataclass(frozen=True)
class Front:
    """Every feasible non-dominated point that a run kept.

    Attributes:
        X, F: Shapes (S, n_var) and (S, n_obj).
        sequence: The row of `res.pop` whose sequence reached each point. None for FrontMGD.
    """

    X: Floats
    F: Floats
    sequence: Indices | None


class LazyPopulation:
    """Points that become Individuals when someone first looks at them."""

    def __init__(self, points: Points, **columns: Any) -> None:
        self.points, self.columns = points.without_derivatives(), columns

    @cached_property
    def population(self) -> Population:
        return to_population(self.points, **self.columns)
