"""Checkpoints of format 6, in which FrontMGD had no population.

`res.pop` was then made of the archive, of runners-up and of failed evaluations. Those points become
the population. The operators' rates start anew.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.pareto.dominance import crowding, ranks
from ..core.pareto.hypervolume import thin
from ..core.pareto.store import Store
from ..core.points import Points
from ..core.state import from_plain, to_plain
from ..mgd.feasibility import scaled_violation
from .checkpoint_5 import given_up

State = dict[str, Any]
_RETIRED = ("walk", "screening")


def to_format_7(state: State) -> State:
    state = {**state, "format_version": 7}
    driver = state["_driver"]
    if driver and driver["engine"]["kind"] == "approach":
        state["_driver"] = {**driver, "engine": _search_without_objectives(driver["engine"], state)}
    elif driver and driver["engine"]["kind"] == "front":
        state["_driver"] = _with_a_population(driver)
    return state


def _with_a_population(driver: State) -> State:
    old, evaluator = driver["engine"], driver["evaluator"]
    context, operators, open_round = old["context"], old["operators"], old.get("round")
    shown, units = _shown_points(old), context["constraint_units"]
    population = {"size": old["size"], "points": to_plain(shown), "units": units}
    context = {**context, "population": population, "filter": to_plain(shown[np.arange(0)])}
    if open_round and open_round.get("X") is None:
        granted = zip(operators, open_round["allowed"], strict=False)
        if any(allowance and operator["kind"] in _RETIRED for operator, allowance in granted):
            open_round, evaluator = None, evaluator | given_up(evaluator["batch"])
    # An open round names operators by their places, so a retired one leaves another in its own.
    operators = [{"kind": "recombination"} if o["kind"] in _RETIRED else o for o in operators]
    engine = {**old, "context": context, "operators": operators, "round": open_round}
    if old.get("waiting") is None:
        engine["due"] = 0.0  # so that the population's operator joins at once
    return {**driver, "engine": engine, "evaluator": evaluator}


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
    parts["box"] = from_plain(Box, state["_box"], {})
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
