"""Checkpoints of format 4, which held NumPy's own generators. Those are taken as they are."""

from typing import Any


def to_format_5(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "format_version": 5}
