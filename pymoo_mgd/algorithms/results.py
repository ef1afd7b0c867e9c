"""What a run hands back: Populations that are made from arrays, its front, and its Result."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..core.arrays import Floats, Indices
from ..core.pareto.dominance import crowding, ranks
from ..core.points import Points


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
            return not all(np.array_equal(values_of(seen, key), given[key]) for key in given)
        except ValueError:  # a choice among arrays has been replaced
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


def describe(algorithm: Any) -> str:
    """The call that would make it, without default options, and how far it has run."""
    shown = []
    for name, parameter in inspect.signature(type(algorithm).__init__).parameters.items():
        if name in vars(algorithm) and _brief(vars(algorithm)[name]) != _brief(parameter.default):
            shown.append(f"{name}={_brief(vars(algorithm)[name])}")
    call = f"{type(algorithm).__name__}({', '.join(shown)})"
    if algorithm.start_time is None:
        return call
    problem, n_eval = type(algorithm.problem).__name__, algorithm.evaluator.n_eval
    return f"<{call} on {problem}, {n_eval:,} evaluations in>"


def _brief(option: Any) -> str:
    """An option's value, in a few characters."""
    if isinstance(option, np.ndarray):
        return f"<array {option.shape}>"
    if isinstance(option, list):
        return f"<list of {len(option)}>"
    return f"{type(option).__name__}()" if " at 0x" in repr(option) else repr(option)


def values_of(population: Population, attribute: str) -> list[Any]:
    """Each individual's. `Population.get` takes several times as long."""
    return [getattr(individual, attribute) for individual in population.tolist()]


def to_population(points: Points, **columns: Any) -> Population:
    rank, distance = _ranks_and_crowding(points)
    columns = {"rank": rank, "crowding": distance, **points.extras, **columns}
    if not points.C.shape[1]:  # else pymoo works it out when asked, as it is configured
        columns["CV"] = np.zeros((len(points), 1))
    config = Individual.default_config()
    individuals = []
    arrays = (points.X, points.F, points.G, points.H)
    for row, (X, F, G, H) in enumerate(zip(*(a.copy() for a in arrays), strict=True)):
        individual = Individual(config, X=X, F=F, G=G, H=H)
        individual.evaluated.update("FGH", points.extras)
        for key, column in columns.items():
            individual.set(key, column[row])
        individuals.append(individual)
    return Population(individuals)


def _ranks_and_crowding(points: Points) -> tuple[list[int], Floats]:
    """As NSGA-II has them. Infeasible points rank after all others, by their violation."""
    feasible = points.feasible
    rank, distance = np.zeros(len(points), int), np.zeros(len(points))
    _, rank[feasible] = np.unique(ranks(points.F[feasible]), return_inverse=True)
    violation = np.where(points.valid, points.violation, np.inf)[~feasible]
    _, by_violation = np.unique(violation, return_inverse=True)
    rank[~feasible] = rank[feasible].max(initial=-1) + 1 + by_violation
    for layer in np.unique(rank[feasible]):
        members = rank == layer
        distance[members] = crowding(points.F[members], rank[members]) / points.F.shape[1]
    return rank.tolist(), distance


def usable_optimum(algorithm: Algorithm) -> list[Any]:
    """The feasible points of any algorithm's `opt` whose objectives are finite."""
    best = [] if algorithm.opt is None else algorithm.opt
    return [point for point in best if point.feas and np.isfinite(point.F).all()]
