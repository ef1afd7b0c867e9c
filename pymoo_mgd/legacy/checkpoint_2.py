"""Checkpoints of format 2, whose Jacobians were all dense."""

from typing import Any


def to_format_3(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "format_version": 3}
    if (old := state["_exchange"]) is None:
        return state
    exchange = state["_exchange"] = {**old, "prices": {"jacobian_cost": state["jacobian_cost"]}}
    if (watch := old.get("watch")) and watch["suspect_J"] is not None:
        exchange["watch"] = {**watch, "suspect_J": watch["suspect_J"][None]}
    return state
