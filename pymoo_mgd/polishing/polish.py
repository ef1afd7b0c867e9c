"""The public function, and its result."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.relay import BudgetSpent, Need
from ..arrays import Floats
from ..checks import require_between, require_integer
from ..pareto.dominance import proper_front
from ..points import NeedHessians, NeedJacobians, NeedValues, Points
from .descent import Descent, NeedFinerJacobians, Needs, Shared
from .oracle import Oracle

STATUSES = ("converged", "kink", "infeasible", "out_of_budget", "stalled", "failed", "discrete")
_MOST_AT_ONCE = 8  # neighbours, whose points go to the problem in one batch


@dataclass(frozen=True)
class Polished:
    """A row for each point that was given, in its order. A figure that is not known is NaN.

    Attributes:
        status: One of `STATUSES`.
        residual: The KKT residual, free of units.
        weights: (N, n_obj), summing to 1: the front's normal, in the objectives' own units.
        multipliers: (N, n_constr), of G and then H, in that weighted sum of the objectives.
    """

    X: Any
    F: Floats
    G: Floats
    H: Floats
    status: Any
    residual: Floats
    weights: Floats
    multipliers: Floats
    n_eval: int

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"<Polished: {counts}; {self.n_eval:,} evaluations>"


def polish(
    problem: Problem,
    X: Any,
    *,
    jacobian: str = "auto",
    tolerance: float = 1e-6,
    budget: int | None = None,
) -> Polished:
    """Take points to the front, without making a feasible one worse in any objective.

    The front may be a local one. Discrete variables keep their values.

    Args:
        X: An array (N, n_var), one point, or a Population.
        jacobian: "auto", "provided", "autograd" or "finite".
        tolerance: The KKT residual at which a point has converged. |H| must be a hundredth of it.
        budget: The most evaluations, for all points together.

    Example:
        >>> from pymoo.problems import get_problem
        >>> polish(get_problem("bnh"), [2.0, 1.0]).status.tolist()
        ['converged']
    """
    require_between("tolerance", tolerance, 0, 1)
    if budget is not None:
        require_integer("budget", budget, 1)
    if X is None or callable(X) or not np.size(X):
        raise ValueError("polish needs points: an array, one point or a Population. X has none.")
    try:
        oracle = Oracle(problem, X, jacobian, budget)
    except ValueError as error:
        raise ValueError(str(error).replace("`sampling`", "X").replace("sampling", "X")) from None
    if budget is not None and budget < len(oracle._starts):
        raise ValueError(
            f"budget={budget} cannot pay for the {len(oracle._starts)} points. Raise it."
        )
    starts, box = oracle.evaluate_starts(), oracle._box
    assert box is not None
    F = starts.F[starts.valid]
    F = F[proper_front(F)]
    width = np.ptp(F, axis=0)
    width *= width > 1e-6 * np.abs(F).max(axis=0)  # or else it is rounding
    shared = Shared(box, tolerance, width, oracle.has_differences)
    descents = [
        Descent(start, shared, start)
        for start in (starts[np.array([i])] for i in range(len(starts)))
    ]
    waiting = []
    for descent in (descents[row] for row in np.argsort(starts.F[:, 0])):
        if not descent.start.valid[0]:
            descent.status = "failed"
        elif not box.continuous.any():
            descent.status = "discrete" if descent.start.feasible[0] else "infeasible"
        else:
            waiting.append(descent.run())
    with suppress(BudgetSpent), np.errstate(all="ignore"):
        _run_together(waiting, oracle, shared)
    return _result(descents, oracle)


def _run_together(waiting: list[Needs], oracle: Oracle, shared: Shared) -> None:
    needs: dict[Needs, Need] = {}

    def resume(descent: Needs, answer: Any) -> None:
        try:
            needs[descent] = descent.send(answer)
        except StopIteration:
            needs.pop(descent, None)

    while waiting or needs:
        # The first two go ahead, and learn the curvature that the others start with.
        while waiting and len(needs) < (_MOST_AT_ONCE if shared.last else 2):
            resume(waiting.pop(0), None)
        for kind in (NeedFinerJacobians, NeedJacobians, NeedHessians, NeedValues):
            asking = [descent for descent, need in needs.items() if type(need) is kind]
            answers = _answers([needs[d] for d in asking], oracle, shared) if asking else []
            for descent, answer in zip(asking, answers, strict=True):
                resume(descent, answer)


def _answers(needs: list[Any], oracle: Oracle, shared: Shared) -> Any:
    """To needs of one kind, from one batch."""
    if isinstance(needs[0], NeedJacobians):
        return oracle.answer(type(needs[0])(Points.join([need.points for need in needs])))
    X = np.vstack([need.X for need in needs])
    if isinstance(needs[0], NeedValues):
        points = oracle.answer(NeedValues(X))
        return [points[np.array([row])] for row in range(len(X))]
    found = oracle.answer(NeedHessians(X, np.vstack([need.multipliers for need in needs])))
    shared.has_hessians = found.on_offer
    return found.matrices


def _result(descents: list[Descent], oracle: Oracle) -> Polished:
    points = Points.join([descent.best for descent in descents])
    m, found = points.F.shape[1], np.full(points.values.shape, np.nan)
    residual = np.full(len(points), np.nan)
    for row, certificate in enumerate(descent.certificate for descent in descents):
        if certificate:
            found[row], residual[row] = certificate.multipliers, certificate.residual
    found /= found[:, :m].sum(axis=1, keepdims=True)
    status = np.array([descent.status for descent in descents])
    X, cost = oracle._variables.decode(points.X), oracle.evaluator.n_eval
    return Polished(
        X, points.F, points.G, points.H, status, residual, found[:, :m], found[:, m:], cost
    )
