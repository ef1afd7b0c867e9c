"""Checkpoints of format 2, whose Jacobians were all dense.

Continuation's memory has a version of its own, and so starts anew without any help from here.
"""

from typing import Any

import numpy as np


def to_format_3(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "format_version": 3}
    if (old := state["_exchange"]) is None:
        return state
    exchange = state["_exchange"] = {**old, "prices": {"jacobian_cost": state["jacobian_cost"]}}
    if (watch := old.get("watch")) and watch["suspect_J"] is not None:
        exchange["watch"] = {**watch, "suspect_J": watch["suspect_J"][None]}
    if (job := old.get("job")) and job["stage"] in ("exact", "check"):
        # Rows that waited for differences held NaN.
        differenced = old["plan"]["sources"] == "finite"
        exchange["job"] = {**job, "J": np.where(differenced[:, None], 0.0, job["J"])}
    return state
