"""What a run hands back beyond pymoo's Result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..core.arrays import Floats, Indices
from ..core.points import Points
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

    def has_been_changed(self) -> bool:
        """Whether someone has replaced an individual, or its variables or values."""
        if (seen := vars(self).get("population")) is None:
            return False
        given = {
            "X": self.columns.get("X", self.points.X),
            **{k: getattr(self.points, k) for k in "FGH"},
        }
        try:
            return not all(np.array_equal(seen.get(key), known) for key, known in given.items())
        except ValueError:  # rows of unlike shapes
            return True


class DescribedResult(Result):
    def __repr__(self) -> str:
        if self.algorithm is None:
            return super().__repr__()
        n_points, n_eval = 0 if self.opt is None else len(self.opt), self.algorithm.evaluator.n_eval
        name, problem = type(self.algorithm).__name__, type(self.problem).__name__
        size = f"{n_points} points, {n_eval:,} evaluations"
        return f"<Result of {name} on {problem}: {size}. {self.message}>"

    def __reduce__(self) -> tuple:
        """A pickle names only the algorithm's class, so that this one may move."""
        return getattr(type(self.algorithm), "_blank_result", Result), (), vars(self)


def brief(option: Any) -> str:
    """An option's value, in a few characters."""
    if isinstance(option, np.ndarray | list):
        return (
            f"<array {np.shape(option)}>"
            if isinstance(option, np.ndarray)
            else f"<list of {len(option)}>"
        )
    return f"{type(option).__name__}()" if " at 0x" in repr(option) else repr(option)
