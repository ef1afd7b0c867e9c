"""FrontMGD's search in format 5, which had an island, a lead, and claims on the budget.

Continuation's mesh and solves and linear descent's iterates go on. The other operators' memories
start anew, and so do all rates.
"""

from typing import Any

import numpy as np

State = dict[str, Any]


def migrated_search(old: State) -> tuple[State, bool]:
    """The search, and whether its open round still takes the derivatives that it had asked for."""
    context, starts = old["context"], old["reserve"]
    units, size = context["island"]["constraint_units"], old["size"]
    others = [
        *old.get("runners_up", []),
        old["least_infeasible"],
        context["island"]["points"],
        starts,
    ]
    operators = [_operator(each, context) for each in old.get("operators", [])]
    open_round = old.get("round") or {}
    goes_on = bool(open_round) and _asks_for_the_same(
        open_round, old["operators"] if operators else []
    )
    search = {
        **old,
        "context": {
            **context,
            "starts": starts,
            "constraint_units": units,
            "archive": _archive(context["archive"]),
        },
        "runners_up": {"size": size, "parts": others},
        "operators": operators,
        "round": _in_mid_step(open_round, operators) if goes_on else _without_authors(open_round),
        "spare": _without_authors(old.get("spare")),
        "due": 0.0 if old.get("waiting") is None else old.get("due", 0.0),
    }
    return search, goes_on


def _archive(old: State) -> State:
    """A ray's record was its penalised boundary intersection, and is now its achievement."""
    if not (aims := old.get("aims")):
        return old
    from ..front.preference import Aims  # a run of MGD loads nothing of FrontMGD

    points, rays = aims["points"], aims["rays"]
    diagonals = np.full(points.shape, points.shape[1] ** -0.5)
    lines = {"origins": np.vstack([points, 0 * rays]), "directions": np.vstack([diagonals, rays])}
    scores = Aims(**lines).scores((old["points"]["F"] - old["ideal"]) / old["extent"])
    return {**old, "aims": lines, "records": scores.min(axis=0)}


def _operator(old: State, context: State) -> State:
    """An open round names operators by their places, so a retired one leaves another in its own."""
    if old["kind"] in ("differential", "crossover", "basin_hopping"):
        return {"kind": "recombination"}
    if old["kind"] == "linear_descent":
        iterates = {name: _renamed(old.get(name)) for name in ("stepping", "waiting")}
        return {"kind": "linear_descent", "version": 2, **iterates}
    if (old["kind"], old.get("version")) != ("continuation", 2):
        has_opened = context.get("model_has_waned", False)
        return {"kind": old["kind"], "has_opened": has_opened}
    passes = old["passes"]
    lacking = [task["solve"]["needs_jacobian"] for task in passes["tasks"]]
    return {
        "kind": "continuation",
        "version": 3,
        "pool": {"secants": old["secants"], "has_hessians": context.get("has_hessians", True)},
        "passes": {**passes, "opening": {"has_ended": passes["lead"]["score"] <= 0}},
        "is_waiting": sum(lacking) == 1 and not old["asking"],
    }


def _renamed(iterates: State | None) -> State | None:
    return iterates and {**iterates, "recent_gain": iterates["pace"]}


def _asks_for_the_same(open_round: State, operators: list[State]) -> bool:
    """Whether it waits for Jacobians, and all who asked for them keep their memories."""
    askers = [o for o, count in zip(operators, open_round["n_jacobians"], strict=False) if count]
    kept = [o for o in askers if o["kind"] == "linear_descent" or o.get("version") == 2]
    return open_round["wanted"] is not None and len(kept) == len(askers)


def _in_mid_step(open_round: State, operators: list[State]) -> State:
    pairs = zip(open_round["allowed"], open_round["n_jacobians"], strict=True)
    allowed = [allowance * bool(count) for allowance, count in pairs]
    return {"allowed": allowed, "paid": [0.0] * len(operators)}


def _without_authors(open_round: State | None) -> State | None:
    """Its points are taken. Whoever proposes one of them again gets its values for nothing."""
    if not open_round or open_round.get("X") is None:
        return None
    return {**open_round, "allowed": [], "paid": [], "authors": np.arange(0)}
