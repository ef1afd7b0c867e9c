"""Applies a user's `DuplicateElimination` to the points that a result shows.

The search itself is not held to it, since descent needs short steps.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymoo.core.duplicate import (
    DefaultDuplicateElimination,
    DuplicateElimination,
    NoDuplicateElimination,
)
from pymoo.core.mixed import MixedVariableDuplicateElimination

from ..core.points import Points
from .populations import to_population


def eliminations(algorithm: Any) -> list[DuplicateElimination]:
    """The algorithm's and its mating's, unless they only remove equal points."""
    of_mating = getattr(algorithm._mating, "eliminate_duplicates", None)
    return [option for option in (algorithm.eliminate_duplicates, of_mating) if _has_a_rule(option)]


def _has_a_rule(elimination: Any) -> bool:
    if not isinstance(elimination, DuplicateElimination):
        return False
    if type(elimination) is DefaultDuplicateElimination:
        return vars(elimination) != vars(DefaultDuplicateElimination())
    return type(elimination) not in (NoDuplicateElimination, MixedVariableDuplicateElimination)


def without_duplicates(
    points: Points, algorithm: Any, first: Iterable[int] = (), most: float = np.inf
) -> Points:
    """At most so many points, in their order. The rows in `first` win against their duplicates.

    Each is held against those that are kept. pymoo holds it against all before it, and so would
    drop the whole of a dense front.
    """
    if not (rules := eliminations(algorithm)):
        return points
    individuals = to_population(points, X=algorithm._variables.decode(points.X))
    kept: list[int] = []
    for row in dict.fromkeys([*first, *range(len(points))]):
        if len(kept) >= most:
            break
        one, others = individuals[row : row + 1], individuals[np.array(kept, int)]
        if all(len(rule.do(one, others, to_itself=False)) for rule in rules):
            kept.append(row)
    return points[np.sort(kept)]
