"""What the algorithms need to know of pymoo's terminations."""

import numpy as np
from pymoo.core.algorithm import default_termination
from pymoo.core.problem import Problem
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination


def evaluation_budget(termination: Termination) -> float:
    """The number of evaluations at which this termination is sure to end the run."""
    return _limit(termination, MaximumFunctionCallTermination, "n_max_evals")


def generation_limit(termination: Termination) -> float:
    return _limit(termination, MaximumGenerationTermination, "n_max_gen")


def counts_generations(termination: Termination) -> bool:
    """The limit of `until_still` is only a last resort."""
    return generation_limit(termination) < np.inf and not waits_until_still(termination)


def _limit(termination: Termination, kind: type, attribute: str) -> float:
    if isinstance(termination, kind):
        return np.inf if (limit := getattr(termination, attribute)) is None else limit
    parts = getattr(termination, "criteria", None) or getattr(termination, "terminations", ())
    combine = max if isinstance(termination, TerminateIfAll) else min
    return combine((_limit(part, kind, attribute) for part in parts), default=np.inf)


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


def waits_until_still(termination: Termination) -> bool:
    return hasattr(termination, "until_still")
