"""Checkpoints of format 3, which had no model, one worker and twelve operators."""

from typing import Any


def to_format_4(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "format_version": 4}
    if "descent" in state:  # MGD's state is as it was
        state["batch_size"] = 1
    return state
