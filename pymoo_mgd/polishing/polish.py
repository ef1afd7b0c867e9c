"""The public function, and the batches in which its points are evaluated together."""

from collections.abc import Iterator, Sized
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.domain import declared_variables, require_room_for_points, require_within_limits
from ..algorithms.starts import bounds_for, draw_starts, moved_inside
from ..core.arrays import Floats, Indices
from ..core.checks import require_between, require_choice, require_integer
from ..core.needs import Need, NeedHessians, NeedValues, divided, merged
from ..core.points import Points
from ..derivatives.state import JACOBIAN_SOURCES
from ..evaluation.evaluator import BudgetSpent
from ..solver.interior_qp import require_piqp
from .needs import Needs, NeedSlopes
from .oracle import Oracle
from .proof import Neighbours, Proof
from .result import Polished

_MOST_AT_ONCE = 8  # neighbours, whose points go to the problem in one batch
_NOTE = "The result of polish so far is in this exception's attribute `polished`."


def polish(
    problem: Problem,
    X: Any,
    *,
    jacobian: str = "auto",
    tolerance: float = 1e-6,
    budget: int | None = None,
) -> Polished:
    """Take points to the front, without making a feasible one worse in any objective.

    The front may be a local one. Discrete variables keep their values. An exception or
    Ctrl-C on the way carries the result so far, as its attribute `polished`.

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
    require_piqp()
    require_between("tolerance", tolerance, 0, 1)
    if budget is not None:
        require_integer("budget", budget, 1)
    if X is None or callable(X) or (isinstance(X, Sized) and not len(X)):
        raise ValueError("polish needs points: an array, one point or a Population. X has none.")
    require_choice("jacobian", jacobian, JACOBIAN_SOURCES)
    declared_variables(problem)
    require_within_limits(1, problem.n_var, problem.n_obj)
    X, variables = draw_starts(problem, X, 0, np.random.default_rng(0), name="X")
    require_room_for_points(problem, len(X), "Polish fewer points at a time.")
    bounds, rows = bounds_for(problem, variables, X), np.flatnonzero(np.isfinite(X).all(axis=1))
    X[rows] = moved_inside(X[rows], bounds, stacklevel=3)
    if budget is not None and budget < len(rows):
        raise ValueError(f"budget={budget} cannot pay for the {len(rows)} points. Raise it.")
    oracle = Oracle.of(problem, variables, bounds, budget or np.inf)
    proofs: dict[int, Proof] = {}
    try:
        if len(rows):
            with np.errstate(all="ignore"):
                _prove(proofs, rows, oracle.start(X[rows], jacobian), oracle, tolerance)
    except BudgetSpent:
        pass
    except BaseException as error:
        with suppress(AttributeError):  # an error that cannot be changed
            error.polished = _result(X, proofs, oracle, "interrupted")  # type: ignore[attr-defined]
            if _NOTE not in getattr(error, "__notes__", ()):
                error.add_note(_NOTE)
        raise
    return _result(X, proofs, oracle, "out_of_budget")


def _prove(
    proofs: dict[int, Proof], rows: Indices, starts: Points, oracle: Oracle, tolerance: float
) -> None:
    """Put a proof for each start into `proofs`, by its row, and take them to their ends."""
    neighbours = Neighbours()
    for place in np.argsort(starts.F[:, 0]):
        start = starts.row(place)
        proof = proofs[rows[place]] = Proof(start, start, oracle, neighbours, tolerance)
        if not start.valid[0]:
            proof.status = "failed"
        elif not oracle.bounds.continuous.any():
            proof.status = "discrete" if start.feasible[0] else "infeasible"
    _run_together([p.run() for p in proofs.values() if not p.status], oracle, neighbours)


def _run_together(waiting: list[Needs], oracle: Oracle, neighbours: Neighbours) -> None:
    needs: dict[Needs, Need] = {}

    def resume(proof: Needs, answer: Any) -> None:
        try:
            needs[proof] = proof.send(answer)
        except StopIteration:
            needs.pop(proof, None)

    while waiting or needs:
        # The first two go ahead, and learn the curvature that the others start with.
        while waiting and len(needs) < (_MOST_AT_ONCE if neighbours.last else 2):
            resume(waiting.pop(0), None)
        for kind in (NeedSlopes, NeedHessians, NeedValues):
            for asking in _batches({p: need for p, need in needs.items() if type(need) is kind}):
                asking = asking[: oracle.most_at_once]
                need = merged(parts := [needs[proof] for proof in asking])
                if isinstance(need, NeedSlopes):
                    answer = oracle.jacobians(need.points, need.bounds, checked=need.checked)
                else:
                    answer = oracle.answer(need)
                for proof, part in zip(asking, divided(answer, parts), strict=True):
                    resume(proof, part)


def _batches(needs: dict[Needs, Need]) -> Iterator[list[Needs]]:
    """Of needs of one kind. Jacobians go together only if they have the same lengths."""
    groups: dict[Any, list[Needs]] = {}
    for proof, need in needs.items():
        key = isinstance(need, NeedSlopes) and (need.bounds.scale.tobytes(), need.checked)
        groups.setdefault(key, []).append(proof)
    return iter(groups.values())


@np.errstate(all="ignore")
def _result(given: Floats, proofs: dict[int, Proof], oracle: Oracle, unfinished: str) -> Polished:
    X, problem = given.copy(), oracle.model.problem
    m, r = problem.n_obj, problem.n_obj + problem.n_ieq_constr
    values, found = np.full((2, len(X), m + problem.n_constr), np.nan)
    residual, bound_costs = np.full(len(X), np.nan), np.zeros(X.shape)
    status = [unfinished if np.isfinite(x).all() else "failed" for x in X]
    for row, proof in proofs.items():
        X[row], values[row] = proof.best.X[0], proof.best.values[0]
        status[row] = proof.status or unfinished
        if claim := proof.claim:
            found[row], bound_costs[row] = claim.prices()
            residual[row] = claim.certificate.residual if proof.residual is None else proof.residual
    F, G, H = np.split(values, [m, r], axis=1)
    evidence = np.array(status), residual, found[:, :m], found[:, m:]
    X, cost = oracle.model.variables.decode(X), oracle.evaluator.n_eval
    return Polished(X, F, G, H, *evidence, cost, bound_costs)
