"""Checkpoints of format 3, which had no model, one worker and twelve operators."""

from typing import Any

_RETIRED = ("interpolation", "jump", "minima_crossover", "relaxation", "evolution")


def to_format_4(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "format_version": 4}
    if "descent" not in state:  # MGD's state is as it was
        return state
    state.update(batch_size=1, _opening={"waiting": state["_starts"][:0]})
    exchange = state["_exchange"]
    if exchange is not None and exchange["engine"]["kind"] == "front":
        # An open round names operators by their places, so a retired one leaves another in its own.
        operators = [
            {"kind": "differential"} if operator["kind"] in _RETIRED else operator
            for operator in exchange["engine"].get("operators", [])
        ]
        state["_exchange"] = {**exchange, "engine": {**exchange["engine"], "operators": operators}}
    return state
