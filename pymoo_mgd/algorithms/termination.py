"""What the algorithms need to know of pymoo's terminations."""

import numpy as np
from pymoo.core.algorithm import default_termination
from pymoo.core.problem import Problem
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination


def evaluation_budget(termination: Termination) -> float:
    """The number of evaluations at which this termination is sure to end the run."""
    if isinstance(termination, MaximumFunctionCallTermination):
        return np.inf if termination.n_max_evals is None else termination.n_max_evals
    parts = getattr(termination, "criteria", None) or getattr(termination, "terminations", ())
    combine = max if isinstance(termination, TerminateIfAll) else min
    return combine(map(evaluation_budget, parts), default=np.inf)


def default_for(problem: Problem, measurable: bool) -> Termination:
    """pymoo's default. Its test of X divides by the ranges, so it needs real, bounded X."""
    termination = default_termination(problem)
    if not measurable:
        termination.criteria.remove(termination.x)
    return termination


def until_still() -> Termination:
    """pymoo's default limits, marked so that the algorithm also stops once its front is still.

    It is of pymoo's own class, so that a checkpoint names none of this package.
    """
    termination = DefaultMultiObjectiveTermination()
    termination.criteria = [termination.max_gen, termination.max_evals]
    termination.until_still = True
    return termination
