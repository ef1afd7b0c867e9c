"""Reads the Populations of ask() and tell(): the asked points in any order, and maybe others."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.variables import Variables, output_sizes
from .results import values_of

_ROUNDING = 1e-9  # of a variable's range, by which a point may lie outside its bounds


def asked_and_unasked(
    told: Any, asked: Floats, variables: Variables
) -> tuple[Population, Population]:
    """The asked points in the order of `asked`, and the others."""
    told = Population(told) if isinstance(told, Individual | list) else told
    rows_of: dict[bytes, list[int]] = defaultdict(list)
    for row, x in enumerate(_encoded(told, variables) + 0.0):  # the sum turns -0.0 into 0.0
        rows_of[x.tobytes()].append(row)
    rows = []
    for x in variables.encode(variables.decode(asked)) + 0.0:
        if same := rows_of[x.tobytes()]:
            rows.append(same.pop(0))
    if len(rows) < len(asked):
        raise ValueError(
            f"tell() needs the Population of {len(asked)} points that ask() returned: all of "
            f"them, in any order, with X unchanged. It lacks {len(asked) - len(rows)} of them."
        )
    return told[np.array(rows)], told[np.delete(np.arange(len(told)), rows)]


def inside_the_bounds(others: Population, variables: Variables, bounds: Bounds) -> Floats:
    """The variables of points that were told without being asked for."""
    X = _encoded(others, variables)
    if not (np.abs(bounds.nearest(X) - X) <= _ROUNDING * bounds.scale).all():
        raise ValueError(
            "tell() got a point that lies outside the bounds, or has a fraction in an integer "
            "variable. Call tell() again without it."
        )
    return X


def _encoded(told: Any, variables: Variables) -> Floats:
    """No rows for what is not a Population of this problem's points."""
    try:
        return variables.encode([individual.X for individual in told])
    except (AttributeError, KeyError, TypeError, ValueError):
        return np.zeros((0, 0))


def told_outputs(problem: Problem, told: Population) -> dict[str, Any]:
    """The `out` dictionary that an evaluated Population holds."""
    out = {}
    for key, size in output_sizes(problem).items():
        values, derivatives = values_of(told, key), values_of(told, "d" + key)
        if any(np.size(value) != size for value in values):
            raise ValueError(
                f"tell() needs {size} values of {key} for every point. Evaluate the points first, "
                "for example with algorithm.evaluator.eval(problem, infills)."
            )
        out[key] = np.array(values)
        if all(np.size(derivative) == size * problem.n_var for derivative in derivatives):
            out["d" + key] = np.array(derivatives)
    for key in sorted(told[0].data.keys() - {"n_gen", "n_iter", "rank", "crowding"}):
        column = told.get(key, to_numpy=False)
        try:
            out[key] = np.array(column)
        except ValueError:  # ragged
            out[key] = np.fromiter(column, dtype=object)
    return out


class AskedPointsEvaluator(Evaluator):
    """Lets `algorithm.evaluator.eval` get past a singular point, as `next()` does.

    It takes the place of pymoo's evaluator, shares its attributes, and is pickled as one.
    """

    __slots__ = ("_algorithm",)

    def __init__(self, plain: Evaluator, algorithm: Any) -> None:
        self.__dict__ = vars(plain)  # type: ignore[misc]
        self._algorithm = algorithm

    def __reduce__(self) -> tuple:
        return Evaluator, (), vars(self)

    def _eval(self, problem: Problem, pop: Population, keys: list[str], **kwargs: Any) -> None:
        algorithm = self._algorithm
        variables, asked = algorithm._variables, algorithm._asked
        is_asked = asked and problem is algorithm.problem
        if not (is_asked and np.array_equal(values_of(pop, "X"), variables.decode(asked[0]))):
            super()._eval(problem, pop, keys, **kwargs)
            return
        X = asked[0].copy()
        evaluation = replace(algorithm._caller, kwargs=kwargs).evaluation(asked[0], keys)
        evaluation.run()
        for part in evaluation.parts:
            X[part.rows] = part.X
            pop[part.rows].set(X=variables.decode(part.X), **part.out)
            for individual in pop[part.rows]:
                individual.evaluated.update(part.out)
        algorithm._asked = (X, *asked[1:])
