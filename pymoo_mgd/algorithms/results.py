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
        X, F: Shapes (S, n_var) and (S, n_obj). With `vars`, X holds S dictionaries.
        sequence: The row of `res.pop` whose sequence reached each point. None for FrontMGD.
    """

    X: Floats
    F: Floats
    sequence: Indices | None


@dataclass
class LazyPopulation:
    """Points that become Individuals when someone first looks at them."""

    points: Points
    columns: dict[str, Any]

    @cached_property
    def population(self) -> Population:
        return to_population(self.points, **self.columns)
