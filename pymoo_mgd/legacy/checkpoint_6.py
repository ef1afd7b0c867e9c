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
from ..evaluation.job import checksum
from ..mgd.feasibility import scaled_violation

State = dict[str, Any]


def to_format_7(state: State) -> State:
    state = {**state, "format_version": 7}
    box, old = state.pop("_box"), state["_driver"]
    state["_bounds"] = box and {**box, "integer": box["whole"]}
    state["_start"] = _start(state)
    if old is None:
        return state
    engine, has_begun = old["engine"], old["has_begun"]
    if engine["kind"] == "approach":
        engine = _search_without_objectives(engine, state)
    elif engine["kind"] == "front":
        engine = _with_a_population(engine)
        has_begun = engine["round"] is not None
    else:
        engine = _sequences(engine)
    gauge = old.get("gauge")
    state["_has_warned_of_noise"] = bool(gauge and gauge.get("has_warned"))
    evaluator = _evaluator(old["evaluator"], engine) | {"gauge": gauge}
    state["_driver"] = {"engine": engine, "evaluator": evaluator, "has_begun": has_begun}
    return state


def _start(state: State) -> State | None:
    """That of a run that had been set up, and whose starting points had no values yet."""
    X, design = state.pop("_starts"), state.pop("_design", None) or {}
    if state["_driver"] or state["_views"] or X is None or not len(X):
        return None
    return {
        **design,
        "batch": {"request": {"kind": "values", "X": X}},
        "reserve": design.get("waiting", X[:0]),
        "given": design.get("stored"),
    }


def _evaluator(old: State, engine: State) -> State:
    """Values that have been asked for are still taken. Any other open job begins again."""
    job, batch = old.get("job") or {}, old.get("batch")
    if batch and batch["request"]["kind"] != "values":
        batch = None
    open_job = None
    if batch and job.get("kind") == "values" and job.get("wanted", True):
        open_job = {"name": "values", "arguments": [job["X"]], "asked": checksum(job["X"])}
    derivatives = old["plan"] and _derivatives(old["plan"], engine)
    if job.get("kind") == "choice" and job.get("check"):  # a source was on trial
        derivatives["untried"].insert(0, _renamed(job["check"]["candidate"]))
    return {**old, "derivatives": derivatives, "job": open_job, "batch": batch}


def _derivatives(plan: State, engine: State) -> State:
    return {
        **plan,
        "option": plan["wanted"],
        "sources": np.array([_renamed(name) for name in plan["sources"]], object),
        "untried": [_renamed(name) for name in plan["untried"]],
        "spent": plan["checks"].get("spent", 0),
        "has_chosen": plan.get("settled", False),
        "has_surrogate": engine.get("may_use_surrogate", False),
        "can_forgo_jacobians": engine["kind"] == "front",
    }


def _renamed(source: str) -> str:
    return "autograd_with_arrays" if source == "stand_ins" else source


def _sequences(old: State) -> State:
    search = old["search"]
    if search:
        search = {**search, "next_index": search["next_rung"], "trial_index": search["rung"]}
    return {**old, "last_index": old["last_rung"], "search": search}


def _archive(old: State) -> State:
    if old.get("kind") != "aimed":
        return old
    new_names = {"aims": "lines", "wishes": "references", "holders": "best_rows"}
    return {new_names.get(name, name): value for name, value in old.items()} | {"kind": "reference"}


def _with_a_population(old: State) -> State:
    old = {**old, "context": {**old["context"], "archive": _archive(old["context"]["archive"])}}
    shown, units = _shown_points(old), old["context"]["constraint_units"]
    population = {"size": old["size"], "points": to_plain(shown), "units": units}
    context = {**old["context"], "population": population, "filter": to_plain(shown[np.arange(0)])}
    search = {
        **old,
        "context": context,
        "operators": [],
        "round": _without_authors(old.get("round")),
        "spare": _without_authors(old.get("spare")),
        "may_use_surrogate": old.get("may_model", False),
        "n_rounds_without_news": old.get("n_barren_rounds", 0),
    }
    if old.get("waiting") is None:
        search["due"] = 0.0  # so that the operators are called up at once
    return search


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
