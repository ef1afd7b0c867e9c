"""Between arrays and pymoo's Populations."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..arrays import Floats
from ..evaluation.values import output_sizes
from ..points import Points


def to_population(points: Points, **columns: Any) -> Population:
    columns = {**points.extras, **columns}
    config = Individual.default_config()
    individuals = []
    arrays = (points.X, points.F, points.G, points.H, points.violation[:, None])
    for row, (X, F, G, H, CV) in enumerate(zip(*(a.copy() for a in arrays), strict=True)):
        individual = Individual(config, X=X, F=F, G=G, H=H, CV=CV)
        individual.evaluated.update("FGH", points.extras)
        for key, column in columns.items():
            individual.set(key, column[row])
        individuals.append(individual)
    return Population(individuals)


def told_outputs(problem: Problem, asked: Floats, told: Any) -> dict[str, Any]:
    """The `out` dictionary that an evaluated Population holds, if it is the one asked for."""
    told = Population(told) if isinstance(told, Individual | list) else told
    if not isinstance(told, Population) or not np.array_equal(told.get("X"), asked):
        raise ValueError(
            f"tell() needs the Population of {len(asked)} points that ask() returned: all of "
            "them, in the same order, with X unchanged."
        )
    out = {}
    for key, size in output_sizes(problem).items():
        if any(np.size(individual.get(key)) != size for individual in told):
            raise ValueError(
                f"tell() needs {size} values of {key} for every point. Evaluate the points first, "
                "for example with algorithm.evaluator.eval(problem, infills)."
            )
        out[key] = told.get(key)
        if all(np.size(d) == size * problem.n_var for d in told.get("d" + key, to_numpy=False)):
            out["d" + key] = told.get("d" + key)
    for key in sorted(told[0].data.keys() - {"n_gen", "n_iter"}):
        column = told.get(key, to_numpy=False)
        try:
            out[key] = np.array(column)
        except ValueError:  # ragged
            out[key] = np.fromiter(column, dtype=object)
    return out
