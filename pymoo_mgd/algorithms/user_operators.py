"""A user's pymoo crossover, mutation and repair, as functions of the engine's arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.crossover import Crossover
from pymoo.core.operator import Operator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair

from ..arrays import Floats
from ..box import Box
from ..front.variation import Variation
from ..variables import Variables
from .domain import NOT_FOR_US

_FOR_PERMUTATIONS = ("OrderCrossover", "EdgeRecombinationCrossover", "InversionMutation")


def check_operator(option: str, operator: Any) -> None:
    if isinstance(operator, type):
        raise TypeError(f"{option} is a class. Pass an instance: {operator.__name__}().")
    is_crossover = isinstance(operator, Crossover) or hasattr(operator, "n_parents")
    if operator is not None and (not callable(operator) or is_crossover != (option == "crossover")):
        raise TypeError(f"{option} must be a pymoo {option.title()} or None, not {operator!r}.")
    if any(kind.__name__ in _FOR_PERMUTATIONS for kind in type(operator).__mro__):
        raise ValueError(
            f"This {option} is for permutations, which steps would break. {NOT_FOR_US}"
        )


@dataclass
class UserVariation(Variation):
    """The algorithm's `crossover` and `mutation`, and the default for one that is None."""

    algorithm: Any

    def crossed(self, A: Floats, B: Floats, box: Box, random: Generator) -> Floats:
        crossover, count = self.algorithm.crossover, len(A)
        if crossover is None or not count:
            return super().crossed(A, B, box, random)
        mates = random.integers(2 * count, size=(count, max(crossover.n_parents, 2)))
        mates[:, :2] = np.arange(2 * count).reshape(2, count).T
        children = self._bred(crossover, np.vstack([A, B]), box, mates[:, : crossover.n_parents])
        # pymoo lists the first child of every mating, then the second, and so on.
        rows = random.integers(len(children) // count, size=count) * count + np.arange(count)
        return np.where(np.isfinite(children[rows]), children[rows], A)

    def mutated(self, X: Floats, box: Box, random: Generator) -> Floats:
        if self.algorithm.mutation is None or not len(X):
            return super().mutated(X, box, random)
        children = self._bred(self.algorithm.mutation, box.nearest(X), box)
        return np.where(np.isfinite(children), children, X)

    def _bred(self, operator: Any, X: Floats, box: Box, mates: Any = None) -> Floats:
        algorithm = self.algorithm
        problem, variables = algorithm.problem, algorithm._variables
        if variables.names and type(operator).__module__.startswith("pymoo."):
            # pymoo's own operators work on arrays only.
            problem, variables = Problem(len(box.scale), xl=box.lower, xu=box.upper), Variables()
        parents = Population.new(X=variables.decode(X))
        parents = parents if mates is None else parents[mates]
        options = {"random_state": algorithm.random_state, "algorithm": algorithm}
        return variables.encode(operator(problem, parents, **options).get("X"))


@dataclass
class UserRepair:
    """The algorithm's `repair`."""

    algorithm: Any

    def __call__(self, X: Floats) -> Floats:
        algorithm = self.algorithm
        repair, variables = algorithm.repair, algorithm._variables
        options = {"random_state": algorithm.random_state, "algorithm": algorithm}
        given = variables.decode(X)
        if _only_defines_do(repair):  # a Population would take most of the time
            repaired = repair._do(algorithm.problem, given, **options)
        else:
            repaired = repair(algorithm.problem, Population.new(X=given), **options)
        repaired = repaired.get("X") if isinstance(repaired, Population) else repaired
        if repaired is None or np.shape(repaired := variables.encode(repaired)) != X.shape:
            raise ValueError(
                f"The repair was given {len(X)} points of {X.shape[1]} variables. Its _do must "
                "return them all, in the same form."
            )
        # A point that cannot be repaired, such as all zeros to be scaled, will fail as a value.
        return np.where(algorithm._box.whole, np.round(repaired), repaired)


def _only_defines_do(repair: Any) -> bool:
    kind = type(repair)
    usual = getattr(kind, "do", None) is Repair.do and kind.__call__ is Operator.__call__
    return usual and getattr(repair, "vtype", None) is getattr(repair, "repair", None) is None
