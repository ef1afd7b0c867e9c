"""Between arrays and pymoo's Populations."""

from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.pareto.dominance import crowding, ranks
from ..core.points import Points
from ..core.variables import output_sizes


def configured_tolerances(problem: Problem) -> tuple[float, float]:
    """The largest G and |H| that pymoo's configuration calls feasible."""
    config = Individual.default_config()
    kinds = config["cv_ieq"], config["cv_eq"]
    # An equal share of the allowance for the sum, where the violations are summed as they are.
    summed = all(kind.get("scale") is None and kind.get("pow") is None for kind in kinds)
    share = summed * (config["cv_eps"] or 0.0) / max(problem.n_constr, 1) * (1 - 1e-9)
    slack, band = (float(np.min(np.nan_to_num(np.array(k["eps"], float)))) + share for k in kinds)
    return slack, band


def to_population(points: Points, **columns: Any) -> Population:
    rank, room = _ranks_and_crowding(points)
    columns = {"rank": rank, "crowding": room, **points.extras, **columns}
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
    feasible, rank, room = points.feasible, np.zeros(len(points), int), np.zeros(len(points))
    rank[feasible] = np.unique(ranks(points.F[feasible]), return_inverse=True)[1]
    violation = np.where(points.valid, points.violation, np.inf)[~feasible]
    rank[~feasible] = (
        rank[feasible].max(initial=-1) + 1 + np.unique(violation, return_inverse=True)[1]
    )
    for layer in np.unique(rank[feasible]):
        members = rank == layer
        room[members] = crowding(points.F[members], rank[members]) / points.F.shape[1]
    return rank.tolist(), room


def told_outputs(problem: Problem, told: Population) -> dict[str, Any]:
    """The `out` dictionary that an evaluated Population holds."""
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
    for key in sorted(told[0].data.keys() - {"n_gen", "n_iter", "rank", "crowding"}):
        column = told.get(key, to_numpy=False)
        try:
            out[key] = np.array(column)
        except ValueError:  # ragged
            out[key] = np.fromiter(column, dtype=object)
    return out


def usable_optimum(algorithm: Algorithm) -> list[Any]:
    """The feasible points of any algorithm's `opt` whose objectives are finite."""
    best = [] if algorithm.opt is None else algorithm.opt
    return [point for point in best if point.feas and np.isfinite(point.F).all()]
