"""The public function, and the batches in which its points are evaluated together."""

from collections.abc import Sized
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.domain import declared_variables, require_room_for_points, require_within_limits
from ..algorithms.sampling import bounds_for, draw_starts, moved_inside
from ..core.arrays import Floats, Indices
from ..core.checks import require_between, require_choice, require_integer
from ..core.engine import Need, NeedHessians, NeedValues, divided, merged
from ..core.points import Points
from ..derivatives.state import JACOBIAN_SOURCES
from ..evaluation.evaluator import BudgetSpent
from ..solver.interior_qp import require_piqp
from .corner import corner_of
from .oracle import Needs, NeedScaledJacobians, Oracle
from .point import PointPolisher, WarmStart
from .result import Polished

# Points run side by side so that the problem gets batches. The first few go ahead alone, and learn
# the curvature that the others start with.
_FIRST_AT_ONCE = 2
_MOST_AT_ONCE = 8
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

    That holds to within the tolerance, and what it costs to meet equalities exactly. The front
    may be a local one. Discrete variables keep their values. An exception or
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
    _check_arguments(problem, X, jacobian, tolerance, budget)
    X, variables = draw_starts(problem, X, 0, np.random.default_rng(0), name="X")
    require_room_for_points(problem, len(X), "Polish fewer points at a time.")
    bounds = bounds_for(problem, variables, X)
    rows = np.flatnonzero(np.isfinite(X).all(axis=1))
    X[rows] = moved_inside(X[rows], bounds)
    if budget is not None and budget < len(rows):
        raise ValueError(f"budget={budget} cannot pay for the {len(rows)} points. Raise it.")

    oracle = Oracle.of(problem, variables, bounds, budget or np.inf)
    polishers: dict[int, PointPolisher] = {}
    try:
        if len(rows):
            with np.errstate(all="ignore"):
                starts = oracle.start(X[rows], jacobian)
                polishers = _polishers(rows, starts, oracle, tolerance)
                _run_together(list(polishers.values()), oracle)
    except BudgetSpent:
        pass
    except BaseException as error:
        _attach(_result(X, polishers, oracle, "interrupted"), error)
        raise
    return _result(X, polishers, oracle, "out_of_budget")


def _check_arguments(
    problem: Problem, X: Any, jacobian: str, tolerance: float, budget: int | None
) -> None:
    require_piqp()
    require_between("tolerance", tolerance, 0, 1)
    if budget is not None:
        require_integer("budget", budget, 1)
    if X is None or callable(X) or (isinstance(X, Sized) and not len(X)):
        raise ValueError("polish needs points: an array, one point or a Population. X has none.")
    require_choice("jacobian", jacobian, JACOBIAN_SOURCES)
    declared_variables(problem)
    require_within_limits(1, problem.n_var, problem.n_obj)


def _polishers(
    rows: Indices, starts: Points, oracle: Oracle, tolerance: float
) -> dict[int, PointPolisher]:
    """One for each start, by its row. They are ordered so that each follows a neighbour."""
    warm_start = WarmStart()
    return {
        rows[place]: PointPolisher(starts.row(place), oracle, warm_start, tolerance)
        for place in np.argsort(starts.F[:, 0])
    }


def _run_together(polishers: list[PointPolisher], oracle: Oracle) -> None:
    """Run them to their ends, a few at a time, and answer their needs in batches."""
    waiting = [polisher for polisher in polishers if polisher.status is None]
    open_needs: dict[Needs[None], Need] = {}

    def resume(run: Needs[None], answer: Any) -> None:
        try:
            open_needs[run] = run.send(answer)
        except StopIteration:
            open_needs.pop(run, None)

    while waiting or open_needs:
        while waiting and len(open_needs) < _most_running(waiting[0].warm_start):
            resume(waiting.pop(0).run(), None)
        for kind in (NeedScaledJacobians, NeedHessians, NeedValues):
            for batch in _batches(open_needs, kind):
                runs = batch[: oracle.largest_batch]
                answers = _answers([open_needs[run] for run in runs], oracle)
                for run, answer in zip(runs, answers, strict=True):
                    resume(run, answer)


def _most_running(warm_start: WarmStart) -> int:
    return _FIRST_AT_ONCE if warm_start.last_solve is None else _MOST_AT_ONCE


def _batches(open_needs: dict[Needs[None], Need], kind: type) -> list[list[Needs[None]]]:
    """The runs with a need of this kind. Jacobians go together only if their options agree."""
    batches: dict[Any, list[Needs[None]]] = {}
    for run, need in open_needs.items():
        if type(need) is not kind:
            continue
        options = None
        if isinstance(need, NeedScaledJacobians):
            options = (need.bounds.scale.tobytes(), need.checked)
        batches.setdefault(options, []).append(run)
    return list(batches.values())


def _answers(needs: list[Need], oracle: Oracle) -> list[Any]:
    need = merged(needs)
    if isinstance(need, NeedScaledJacobians):
        answer = oracle.jacobians(need.points, need.bounds, checked=need.checked)
    else:
        answer = oracle.answer(need)
    return divided(answer, needs)


@np.errstate(all="ignore")
def _result(
    starts: Floats, polishers: dict[int, PointPolisher], oracle: Oracle, unfinished: str
) -> Polished:
    """The best point of each row so far. Those that have no status yet get `unfinished`."""
    problem, X = oracle.caller.problem, starts.copy()
    m = problem.n_obj
    status = [unfinished if np.isfinite(x).all() else "failed" for x in X]
    values = np.full((len(X), m + problem.n_constr), np.nan)
    residual = np.full(len(X), np.nan)
    multipliers = np.full(values.shape, np.nan)
    bound_multipliers = np.zeros(X.shape)
    corners = {}
    for row, polisher in polishers.items():
        X[row] = polisher.best.X[0]
        values[row] = polisher.best.values[0]
        status[row] = polisher.status or unfinished
        if polisher.best_candidate is not None:
            residual[row] = polisher.residual
            significant = polisher.best_candidate.significant_multipliers()
            multipliers[row], bound_multipliers[row] = significant
            if status[row] == "converged" and (corner := corner_of(polisher.best_candidate)):
                corners[row] = corner
    F, G, H = np.split(values, [m, m + problem.n_ieq_constr], axis=1)
    return Polished(
        X=oracle.caller.variables.decode(X),
        F=F,
        G=G,
        H=H,
        status=np.array(status),
        residual=residual,
        weights=multipliers[:, :m],
        multipliers=multipliers[:, m:],
        n_eval=oracle.evaluator.n_eval,
        _bound_costs=bound_multipliers,
        _corners=corners,
    )


def _attach(result: Polished, error: BaseException) -> None:
    with suppress(AttributeError):  # Some exceptions are frozen, and take no attribute.
        error.polished = result  # type: ignore[attr-defined]
        if _NOTE not in getattr(error, "__notes__", ()):
            error.add_note(_NOTE)
