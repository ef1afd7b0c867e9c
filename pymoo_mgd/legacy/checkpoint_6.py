"""Checkpoints of format 6, in which FrontMGD had no population.

`res.pop` was then made of the archive, of runners-up and of failed evaluations. Those points become
the population. The operators' memories start anew.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from ..core.bounds import Bounds
from ..core.pareto.dominance import crowding, ranks
from ..core.pareto.hypervolume import thin
from ..core.pareto.store import Store
from ..core.points import Points
from ..core.state import from_plain, to_plain
from ..mgd.feasibility import scaled_violation
from .checkpoint_5 import given_up

State = dict[str, Any]


def to_format_7(state: State) -> State:
    state = {**state, "format_version": 7}
    box, driver = state.pop("_box"), state["_driver"]
    state["_bounds"] = box and {**box, "integer": box["whole"]}
    if driver and driver["engine"]["kind"] == "approach":
        state["_driver"] = {**driver, "engine": _search_without_objectives(driver["engine"], state)}
    elif driver and driver["engine"]["kind"] == "front":
        state["_driver"] = _with_a_population(driver)
    return state


def _with_a_population(driver: State) -> State:
    old, evaluator = driver["engine"], driver["evaluator"]
    shown, units = _shown_points(old), old["context"]["constraint_units"]
    population = {"size": old["size"], "points": to_plain(shown), "units": units}
    context = {**old["context"], "population": population, "filter": to_plain(shown[np.arange(0)])}
    engine = {
        **old,
        "context": context,
        "operators": [],
        "round": _without_authors(old.get("round")),
        "spare": _without_authors(old.get("spare")),
        "may_use_surrogate": old.get("may_model", False),
    }
    if old.get("waiting") is None:
        engine["due"] = 0.0  # so that the operators are called up at once
    if (evaluator.get("job") or {}).get("kind") in ("jacobians", "hessians"):
        evaluator = evaluator | given_up(evaluator["batch"])
    has_begun = engine["round"] is not None
    return {**driver, "engine": engine, "evaluator": evaluator, "has_begun": has_begun}


def _without_authors(open_round: State | None) -> State | None:
    """The points that a round has asked for are still taken, but no operator learns from them."""
    if not open_round or open_round.get("X") is None:
        return None
    return {**open_round, "allowed": [], "paid": [], "authors": np.arange(0)}


def _shown_points(search: State) -> Points:
    """Those of `res.pop`, in their order."""
    from ..front.archive import Archive  # a run of MGD loads nothing of FrontMGD
    from ..front.population import distinct

    context, size = search["context"], search["size"]
    archive = from_plain(Archive, context["archive"], {})
    if context.get("spent") and len(archive) >= size:
        U = archive.scaled(archive.without_jumps(archive.points.F))
        return archive.points[thin(U, size, at_once=0.5)[0]]
    parts = [from_plain(Points, context["starts"], {})]
    if context.get("spent"):
        others = distinct(Points.join(from_plain(list[Points], search["runners_up"]["parts"], {})))
        violation = scaled_violation(others.C, context["constraint_units"])
        layer = np.zeros(len(others))
        if (feasible := violation == 0).any():
            layer[feasible] = ranks(others.F[feasible])
        else:
            violation[others.violation.argmin()] = 0.0
        order = np.lexsort((-crowding(others.F, layer), layer, violation))
        parts = [archive.points, others[order[:size]]]
    points = distinct(Points.join(parts))
    return points[np.arange(len(points)) < size]


def _search_without_objectives(approach: State, state: State) -> State:
    """An engine of its own followed the constraints, until an evaluation gave objectives."""
    from ..front.context import Context
    from ..front.search import FrontSearch

    parts: State = {each.name: None for each in fields(Context) if each.metadata}
    parts["bounds"] = from_plain(Bounds, state["_bounds"], {})
    search = FrontSearch.start(
        from_plain(Points, approach["population"], {}),
        parts,
        store=Store.of(state["store_limit_mb"]),
        size=state["pop_size"],
        n_offsprings=state["n_offsprings"] or state["pop_size"],
        memo=None,
    )
    plain = to_plain(search)
    if (X := approach["asked"]) is not None:
        new = np.ones(len(X), bool)
        plain["round"] = {"allowed": [], "paid": [], "X": X, "authors": np.arange(0), "new": new}
    return plain
