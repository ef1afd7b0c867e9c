"""Checkpoints of format 1, which named the classes of their engines.

Those that are gone are unpickled as a `Shell`. Those that remain get their old attributes, whatever
their fields are now.
"""

from typing import Any

import numpy as np

from ..core.state import to_plain
from .old_modules import Shell

_OPTIONS = ("box", "direction", "line_search", "solve")  # the algorithm holds them too
_NEW_FRONT_OPTIONS = dict.fromkeys(("repair", "crossover", "mutation", "n_offsprings"))


def to_format_2(state: dict[str, Any]) -> dict[str, Any]:
    if "descent" in state:
        state = {**_NEW_FRONT_OPTIONS, "eliminate_duplicates": True, **state}
    state.update(format_version=2, _off=state.pop("off", None), _starts=state.get("_starts"))
    state["_views"] = {name: to_plain(view) for name, view in state["_views"].items()}
    state["_variables"] = {"kinds": ["real"]}
    state["_failures"] = to_plain(state.get("_failures"))
    if (bounds := state.setdefault("_box", None)) is not None:
        none = np.zeros(len(bounds.scale), bool)
        state["_box"] = {**vars(bounds), "whole": none, "unordered": none, "snapped": none}
    if state["_exchange"] is not None:
        state["_exchange"] = _exchange(state["_exchange"], state["random_state"])
    return state


def _exchange(old: Any, random: np.random.Generator) -> dict[str, Any]:
    """The engine goes on. Jacobians that were under way are begun anew, and so is their choice."""
    is_front, request = hasattr(old.engine, "elite"), old.request
    needs_values = request is not None and not isinstance(request, Shell)
    for_engine = needs_values and old.job is None and (old.plan or not old.choice)
    if is_front:
        engine = _front(old.engine, request if for_engine else None)
    else:
        search = old.engine.search and _stored_part(old.engine.search)
        engine = _stored_part(old.engine) | {"kind": "sequences", "search": search}
    return {
        "engine": engine,
        "plan": old.choice and _plan(old.choice, old.plan, random),
        "request": to_plain(request) if needs_values else None,
        "asker": "engine" if for_engine else "nobody",
        "parts": to_plain(old.parts) if needs_values else [],
        "n_answered": old.n_answered if needs_values else 0,
        "n_jac": old.n_jac,
        "in_generation": old.in_generation and (bool(for_engine) or not is_front),
    }


def _plan(choice: Any, old: Any, random: np.random.Generator) -> dict[str, Any]:
    rows = len(choice.keys)
    tracing = ["autograd", "stand_ins"] if choice.can_call else []
    untried = {"auto": ["provided", *tracing], "autograd": tracing, "provided": ["provided"]}
    plan = {
        "wanted": choice.wanted,
        "keys": choice.keys,
        "sources": np.full(rows, "finite", object),
        "untried": untried.get(choice.wanted, []),
        "starts": to_plain(choice.starts),
        "random": np.random.default_rng(random.bit_generator.state["state"]["state"]),
        "noise": np.zeros(rows),
        "flat": np.zeros(rows, bool),
        "probes": to_plain(choice.probes),
    }
    if old is not None:
        plan["sources"][old.traced], plan["sources"][old.provided] = "autograd", "provided"
        plan.update(untried=[], flat=old.flat, warnings=old.warnings, settled=True)
        plan["step"] = old.step if not (old.traced | old.provided).all() else None
    return plan


def _front(old: Any, request: Any) -> dict[str, Any]:
    """The operators' memories start anew. Points that are being evaluated have no author."""
    breeder = old.breeder
    context = {
        "archive": _stored_part(old.elite),
        "relaxed": _stored_part(breeder.relaxed),
        "island": {
            k: to_plain(getattr(breeder.explorers, k)) for k in ("points", "constraint_units")
        },
        "near_misses": to_plain(old.strays),
        "minima": breeder.minima,
        "jumps": breeder.strides,
        "spent": old.spent,
    }
    search = {
        "kind": "front",
        "context": context,
        "store": to_plain(old.store),
        "size": old.size,
        "n_offsprings": old.size,
        "memo": {},
        "reserve": to_plain(old.starts),
        "least_infeasible": to_plain(old.least_infeasible),
    }
    if request is not None:
        proposals = {"X": request.X, "authors": np.arange(0), "new": np.ones(len(request.X), bool)}
        search["round"] = {"allowed": [], "n_jacobians": [], "wanted": None, **proposals}
    return search


def _stored_part(shell: Shell) -> dict[str, Any]:
    return {name: to_plain(value) for name, value in vars(shell).items() if name not in _OPTIONS}
