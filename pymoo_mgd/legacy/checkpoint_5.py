"""Checkpoints of format 5, in which one exchange held an engine, its Jacobians and their checks."""

from typing import Any

import numpy as np

_ACCURACY = ("noise", "flat", "spread", "step", "checking_step", "is_too_rough")
_SPARSITY = {
    "exact": "pattern",
    "differences": "difference_pattern",
    "hessian": "hessian_pattern",
    "row_weights": "row_weights",
    "provided_passes": "provided_passes",
}
State = dict[str, Any]


def to_format_6(state: State) -> State:
    state = {**state, "format_version": 6}
    exchange = state.pop("_exchange")
    state["_driver"] = exchange and _driver(exchange)
    if exchange and exchange["engine"]["kind"] == "sequences":
        # Generation 2 takes step 0, and a budget may have ended one in the middle of its step.
        step = max(state["n_iter"] - 2 - exchange["in_generation"], 0)
        state["_driver"]["engine"] = _sequences(exchange["engine"], step)
    if "descent" in state:
        state["_design"] = state.pop("_opening", None)
        if not state.get("_generations"):
            size = state["n_offsprings"] or state["pop_size"]
            due = state["evaluator"].n_eval + size
            state["_generations"] = {"due": due, "size": size, "workers": state["batch_size"]}
    return state


def _sequences(old: State, step: int) -> State:
    """Only the directions of an open line search were kept."""
    p = np.zeros(old["population"]["X"].shape)
    if old["search"]:
        p[old["searchers"]] = old["search"]["p"]
    beta = np.full(len(p), np.nan)
    return {**old, "step": step, "p": p, "beta": beta, "n_reported": len(old["moved"])}


def _driver(old: State) -> State:
    watch = old.get("watch") or {}
    plan = old["plan"] and _plan(old["plan"], watch)
    evaluator = {"prices": old["prices"], "plan": plan, "n_eval": watch.get("spent", 0)}
    evaluator |= {"n_jac": old["n_jac"], **_work(old)}
    engine, gauge = old["engine"], old.get("gauge")
    if gauge:
        gauge = {**gauge, "spread": np.ptp(engine["reserve"]["F"], axis=0)}
    if engine["kind"] == "front":
        engine = _search(engine)
    return {
        "engine": engine,
        "evaluator": evaluator,
        "gauge": gauge,
        "has_begun": old["in_generation"],
    }


def _search(old: State) -> State:
    context, starts = old["context"], old["reserve"]
    island = context["island"]
    others = [*old.get("runners_up", []), old["least_infeasible"], island["points"], starts]
    context = {
        **context,
        "starts": starts,
        "constraint_units": island["constraint_units"],
        "archive": _archive(context["archive"]),
    }
    return {**old, "context": context, "runners_up": {"size": old["size"], "parts": others}}


def _archive(old: State) -> State:
    """A ray's record was its penalised boundary intersection, and is now its achievement."""
    if not (aims := old.get("aims")):
        return old
    from ..front.preference import ReferenceLines  # a run of MGD loads nothing of FrontMGD

    points, rays = aims["points"], aims["rays"]
    diagonals = np.full(points.shape, points.shape[1] ** -0.5)
    lines = {"origins": np.vstack([points, 0 * rays]), "directions": np.vstack([diagonals, rays])}
    scores = ReferenceLines(**lines).scores((old["points"]["F"] - old["ideal"]) / old["extent"])
    return {**old, "aims": lines, "records": scores.min(axis=0)}


def _plan(old: State, watch: State) -> State:
    """Records take the fields that they know by name, and pass over the others."""
    return {
        **old,
        "accuracy": {name: old[name] for name in _ACCURACY if name in old},
        "sparsity": {new: old[name] for new, name in _SPARSITY.items() if name in old},
        "checks": {**watch, "spent_at_long_steps": watch.get("long_steps_due", 0) / 3},
        "fillings": watch,
    }


def _work(old: State) -> State:
    """The open batch, and as much of its job as the next migration needs."""
    request, audit = old["request"], (old.get("choice") or {}).get("audit")
    job = None
    if request and old["asker"] == "engine" and not (old.get("job") or old.get("hessians")):
        job = {"kind": "values", "X": request["X"]}
    elif request and old["asker"] == "choice":
        job = {"kind": "choice", "check": audit}
    # The exchange has the fields of a Batch among its own, and loading passes over the others.
    return {"job": job, "batch": request and old}
