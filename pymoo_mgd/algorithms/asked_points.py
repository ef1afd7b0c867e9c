"""Lets `algorithm.evaluator.eval` get past a singular point in a loop of ask() and tell()."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem


class AskedPointsEvaluator(Evaluator):
    """Takes the place of pymoo's evaluator, whose attributes it shares, and is pickled as that."""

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
        if not (is_asked and np.array_equal(pop.get("X"), variables.decode(asked[0]))):
            super()._eval(problem, pop, keys, **kwargs)
            return
        X = asked[0].copy()
        evaluation = replace(algorithm._model, kwargs=kwargs).evaluation(asked[0], keys)
        evaluation.run()
        for part in evaluation.parts:
            X[part.rows] = part.X
            pop[part.rows].set(X=variables.decode(part.X), **part.out)
            for individual in pop[part.rows]:
                individual.evaluated.update(part.out)
        algorithm._asked = (X, *asked[1:])
