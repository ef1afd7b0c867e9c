"""A user's pymoo crossover, mutation, mating and repair, as functions of the engine's arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.operator import Operator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import NoRepair, Repair
from pymoo.core.variable import Choice
from pymoo.operators.repair.rounding import RoundingRepair

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.checks import give_warning
from ..core.code_origin import is_pymoos
from ..core.variables import Variables
from ..front.variation import Variation

_ROUNDING = RoundingRepair()
_NUDGE = 1e-9  # of each range: it takes a point off a singularity, and changes nothing else
_SHORT_STEP = 1e-7  # of each range: far less than the spacing of any grid
_LEFT_OF_A_STEP = 1e-4  # a repair that leaves less of it has set the variable back


@dataclass(frozen=True)
class Placed:
    """An operator, with the columns that it works on and the form in which it expects them."""

    operator: Any
    problem: Problem
    variables: Variables
    columns: Indices | slice

    def decode(self, X: Floats) -> Any:
        part, options = X[:, self.columns], self.variables.options
        if self.variables.names is None and options:  # one choice of a mixed mating
            return options[0].astype(object)[part.astype(int)]
        return self.variables.decode(part)

    def encode(self, given: Any) -> Floats:
        if self.variables.names is None and self.variables.options:
            return np.array([[self.variables.number(0, row[0])] for row in given], float)
        return self.variables.encode(given)


def placed_operators(algorithm: Any, option: str) -> list[Placed]:
    """The "crossover" or the "mutation". A mixed mating has one for each type of variable."""
    operator = getattr(algorithm._mating or algorithm, option)
    problem, variables = algorithm.problem, algorithm._variables
    if isinstance(operator, dict):
        return _by_type(operator, problem, variables, algorithm._bounds)
    if variables.names and is_pymoos(operator):  # those work on arrays only
        lower, upper = algorithm._bounds.lower, algorithm._bounds.upper
        problem, variables = Problem(len(lower), xl=lower, xu=upper), Variables()
    return [] if operator is None else [Placed(operator, problem, variables, slice(None))]


def _by_type(
    operators: dict, problem: Problem, variables: Variables, bounds: Bounds
) -> list[Placed]:
    declared = list(getattr(problem, "vars", {}).items())
    if not declared or not variables.names or {type(v) for _, v in declared} - operators.keys():
        raise ValueError(
            "MixedVariableMating needs a problem that takes dictionaries, and an operator for each "
            "type in its vars. Leave `mating` out to use the built-in operators."
        )
    groups: dict[Any, list[int]] = {}
    for column, (_, variable) in enumerate(declared):
        groups.setdefault(column if type(variable) is Choice else type(variable), []).append(column)
    found = []
    for columns in groups.values():
        first = columns[0]
        part = Problem(
            vars=dict(declared[i] for i in columns),
            xl=bounds.lower[columns],
            xu=bounds.upper[columns],
        )
        options = {0: variables.options[first]} if first in variables.options else {}
        form = Variables([variables.kinds[first]], None, options)
        found.append(Placed(operators[type(declared[first][1])], part, form, np.array(columns)))
    return found


def variation_operators(algorithm: Any) -> list[Placed]:
    return placed_operators(algorithm, "crossover") + placed_operators(algorithm, "mutation")


def with_reservations(algorithm: Any) -> Bounds:
    """The algorithm's bounds, with the variables marked that only the user's operators may move.

    An operator that the user wrote may keep a rule, such as a sum, that no other step knows of.
    A repair is taken to restore that rule for the real variables.
    """
    bounds = algorithm._bounds
    own = [each for each in variation_operators(algorithm) if not is_pymoos(each.operator)]
    on_reals = [each.operator for each in own if bounds.continuous[each.columns].any()]
    are_reals_reserved = bool(on_reals) and not UserRepair(algorithm).repairs
    if are_reals_reserved and algorithm.descent:
        give_warning(
            f"Only your operators move the variables, since {type(on_reals[0]).__name__} may keep "
            "a rule that gradient steps would break. To get descent back, pass a Repair that "
            "restores the rule as repair=, or leave the operator out."
        )
    return replace(bounds, is_reserved=bool(own), are_reals_reserved=are_reals_reserved)


@dataclass
class UserVariation(Variation):
    """The algorithm's crossover and mutation, and the default for one that it lacks."""

    algorithm: Any

    def crossed(self, A: Floats, B: Floats, bounds: Bounds, random: Generator) -> Floats:
        if not (len(A) and (crossovers := placed_operators(self.algorithm, "crossover"))):
            return super().crossed(A, B, bounds, random)
        X, count = A.copy(), len(A)
        for each in crossovers:
            n_parents = each.operator.n_parents
            mates = random.integers(2 * count, size=(count, max(n_parents, 2)))
            mates[:, :2] = np.arange(2 * count).reshape(2, count).T
            offspring = self._offspring(each, np.vstack([A, B]), mates[:, :n_parents])
            # pymoo lists the first child of every mating, then the second, and so on.
            rows = random.integers(len(offspring) // count, size=count) * count + np.arange(count)
            X[:, each.columns] = offspring[rows]
        return np.where(np.isfinite(X), X, A)

    def mutated(self, X: Floats, bounds: Bounds, random: Generator) -> Floats:
        if not (len(X) and (mutations := placed_operators(self.algorithm, "mutation"))):
            return super().mutated(X, bounds, random)
        offspring = bounds.nearest(X)
        for each in mutations:
            offspring[:, each.columns] = self._offspring(each, offspring)
        return np.where(np.isfinite(offspring), offspring, X)

    def _offspring(self, placed: Placed, X: Floats, mates: Any = None) -> Floats:
        parents = Population.new(X=placed.decode(X))
        parents = parents if mates is None else parents[mates]
        options = {"random_state": self.algorithm.random_state, "algorithm": self.algorithm}
        return placed.encode(placed.operator(placed.problem, parents, **options).get("X"))


@dataclass
class UserRepair:
    """The repairs of the algorithm's operators, of its mating and its own, in pymoo's order."""

    algorithm: Any

    @property
    def repairs(self) -> list[Placed]:
        algorithm, bounds = self.algorithm, self.algorithm._bounds
        found = [
            Placed(repair, each.problem, each.variables, each.columns)
            for each in variation_operators(algorithm)
            for repair in _repairs_within(each.operator)
            if not (type(repair) is RoundingRepair and bounds.integer[each.columns].all())
        ]
        for repair in (getattr(algorithm._mating, "repair", None), algorithm.repair):
            found.append(Placed(repair, algorithm.problem, algorithm._variables, slice(None)))
        distinct = {(id(each.operator), str(each.columns)): each for each in found}.values()
        return [each for each in distinct if type(each.operator) not in (type(None), NoRepair)]

    @property
    def is_of_operators(self) -> bool:
        return any(
            any(_repairs_within(each.operator)) for each in variation_operators(self.algorithm)
        )

    @property
    def operators(self) -> list[Any]:
        return [each.operator for each in self.repairs]

    def __call__(self, X: Floats) -> Floats:
        """A point that cannot be repaired, such as all zeros to be scaled, is moved a little."""
        bounds = self.algorithm._bounds
        try:
            repaired = self._repaired(X)
        except ArithmeticError:
            return self._repaired(bounds.nudged(X, _NUDGE))
        if (failed := ~np.isfinite(repaired).all(axis=1)).any():
            repaired[failed] = self._repaired(bounds.nudged(X[failed], _NUDGE))
        return repaired

    def _repaired(self, X: Floats) -> Floats:
        X = X.copy()
        for each in self.repairs:
            repaired = self._applied(each, each.decode(X))
            part = X[:, each.columns]
            if repaired is None or np.shape(repaired := each.encode(repaired)) != part.shape:
                raise ValueError(
                    f"The repair was given {len(X)} points of {part.shape[1]} variables. Its _do "
                    "must return them all, in the same form."
                )
            X[:, each.columns] = repaired
        return np.where(self.algorithm._bounds.integer, np.round(X), X)

    def traced(self, traced_X: Any, X: Floats) -> Any:
        """The same for the traced value of X."""
        for each in self.repairs:
            names, kinds = each.variables.names, each.variables.kinds
            if names:
                points = self._applied(each, each.variables.traced(traced_X, X))
                for column in np.flatnonzero(np.array(kinds) == "real"):
                    traced_X[:, column] = [point[names[column]] for point in points]
            elif "real" in kinds:
                traced_X[:, each.columns] = self._applied(each, traced_X[:, each.columns].copy())
        return traced_X

    def _applied(self, placed: Placed, given: Any) -> Any:
        repair = placed.operator
        options = {"random_state": self.algorithm.random_state, "algorithm": self.algorithm}
        if _only_defines_do(repair):  # a Population would take most of the time
            repaired = repair._do(placed.problem, given, **options)
        else:
            repaired = repair(placed.problem, Population.new(X=given), **options)
        return repaired.get("X") if isinstance(repaired, Population) else repaired


def _repairs_within(operator: Any) -> list[Any]:
    """pymoo casts an operator's offspring to its `vtype`, and then applies its `repair`."""
    vtype = getattr(operator, "vtype", None)
    is_integer = vtype is not None and np.dtype(vtype).kind in "biu"
    repair = getattr(operator, "repair", None)
    return [_ROUNDING, repair] if is_integer else [repair]


def _only_defines_do(repair: Any) -> bool:
    kind = type(repair)
    usual = getattr(kind, "do", None) is Repair.do and kind.__call__ is Operator.__call__
    return usual and getattr(repair, "vtype", None) is getattr(repair, "repair", None) is None


def snapped(repair: UserRepair, X: Floats, bounds: Bounds, random: Generator) -> Mask:
    """The variables that the repair puts on a grid: a small move before it changes none of them.

    X (N, n) are points that have not been repaired.
    """
    h = _SHORT_STEP * bounds.lengths(X)
    h = np.where(X + h <= bounds.upper, h, -h) * random.uniform(0.3, 1, X.shape)
    after_a_move, repaired = repair(bounds.clip(X + h)), repair(X)
    has_moved = np.abs(after_a_move - repaired) > _LEFT_OF_A_STEP * np.abs(h)
    # A variable that a repair has held at one value may yet come free.
    takes_several_values = np.ptp(repaired, axis=0) > 0
    return ~has_moved.any(axis=0) & (takes_several_values | ~has_moved.any())
