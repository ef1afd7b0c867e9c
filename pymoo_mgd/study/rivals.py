"""pymoo's algorithms, set up for a problem's kind of variables. They are slow to import."""

from math import comb
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.domain import declared_variables


def nsga2(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.nsga2 import NSGA2

    return NSGA2(**{**_operators(problem), **options})


def sms_emoa(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.sms import SMSEMOA

    return SMSEMOA(**{**_operators(problem), **options})


def nsga3(problem: Problem, **options: Any) -> Algorithm:
    """With the finest lattice of reference directions that the population can fill."""
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.util.ref_dirs import get_reference_directions

    m, size = problem.n_obj, options["pop_size"]
    partitions = max((p for p in range(1, size) if comb(p + m - 1, p) <= size), default=1)
    directions = get_reference_directions("das-dennis", m, n_partitions=partitions)
    return NSGA3(directions, **{**_operators(problem), **options})


def _operators(problem: Problem) -> dict[str, Any]:
    """Those of pymoo's pages on mixed, binary and integer variables."""
    from pymoo.core import mixed
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling

    variables = declared_variables(problem)
    if variables.names:
        duplicates = {"eliminate_duplicates": mixed.MixedVariableDuplicateElimination()}
        mating = mixed.MixedVariableMating(**duplicates)
        return {"sampling": mixed.MixedVariableSampling(), "mating": mating, **duplicates}
    if variables.kinds == ["binary"]:
        operators = {"crossover": TwoPointCrossover(), "mutation": BitflipMutation()}
        return {"sampling": BinaryRandomSampling(), **operators}
    if variables.kinds == ["integer"]:
        wide = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        return {
            "sampling": IntegerRandomSampling(),
            "crossover": SBX(**wide),
            "mutation": PM(**wide),
        }
    return {}
