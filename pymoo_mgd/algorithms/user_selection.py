"""A user's pymoo survival, selection and elimination of duplicates, as functions of arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.duplicate import (
    DefaultDuplicateElimination,
    DuplicateElimination,
    NoDuplicateElimination,
)
from pymoo.core.mixed import MixedVariableDuplicateElimination
from pymoo.core.population import Population
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from ..core.arrays import Floats
from ..core.code_origin import is_pymoos
from ..core.points import Points
from ..front.memo import hashes
from ..front.population import Selection
from .results import to_population


@dataclass
class UserSelection(Selection):
    """The algorithm's survival and selection, and the built-in rule for one that it lacks."""

    algorithm: Any

    @property
    def has_user_survival(self) -> bool:
        """NSGA-II's usual survival is the built-in one, which needs no Individuals."""
        survival = self.algorithm.survival
        if isinstance(survival, RankAndCrowding) and is_pymoos(survival):
            return getattr(survival.crowding_func, "function", None) is not calc_crowding_distance
        return survival is not None

    def survivors(self, points: Points, size: int, units: Floats) -> Points:
        """Failed evaluations, which few survivals could rank, only fill the room that is left."""
        if not (self.has_user_survival and points.valid.any()):
            return super().survivors(points, size, units)
        valid, failed = points[points.valid], points[~points.valid]
        candidates = self._individuals(valid)
        row_of = {key: row for row, key in enumerate(self._keys(candidates))}
        kept = self._call(self.algorithm.survival, candidates, n_survive=min(size, len(valid)))
        rows = [row_of.get(key) for key in self._keys(kept)] if len(kept) else [None]
        if None in rows:
            raise ValueError(
                "The survival must return one or more of the individuals that it was given, with "
                "X unchanged. To change points, pass a Repair as repair=."
            )
        # What it has set on them, such as a rank or an age, is there for the selection to read.
        names = sorted({name for individual in kept for name in individual.data})
        columns = {name: np.fromiter((each.get(name) for each in kept), object) for name in names}
        survivors = replace(valid[np.array(rows)], extras=columns)
        return Points.join([survivors, failed[np.arange(len(failed)) < size - len(valid)]])

    def parents(self, points: Points, count: int, random: Generator) -> Floats:
        algorithm = self.algorithm
        selection = algorithm.selection or getattr(algorithm._mating, "selection", None)
        if selection is None:
            return super().parents(points, count, random)
        pairs = self._call(selection, self._individuals(points), count, 2)
        mates = [np.array([pair[side].X for pair in pairs]) for side in (0, 1)]
        return np.array([algorithm._variables.encode(X) for X in mates])

    def _individuals(self, points: Points) -> Population:
        return to_population(points, X=self.algorithm._variables.decode(points.X))

    def _keys(self, individuals: Any) -> list[int]:
        return hashes(self.algorithm._variables.encode([each.X for each in individuals]))

    def _call(self, part: Any, *args: Any, **kwargs: Any) -> Any:
        algorithm = self.algorithm
        kwargs |= {"algorithm": algorithm, "random_state": algorithm.random_state}
        try:
            return part.do(algorithm.problem, *args, **kwargs)
        finally:
            algorithm._views = {}  # it may have read algorithm.pop, which is about to change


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
    drop the whole of a dense front. Only results are held to the user's rule, and not the search,
    since descent needs short steps.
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
