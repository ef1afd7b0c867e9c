"""Checkpoints of format 4, which held NumPy's own generators. Those are taken as they are."""

from typing import Any


def to_format_5(state: dict[str, Any]) -> dict[str, Any]:
    wishes = {"ref_points": None, "ref_dirs": None} if "descent" in state else {}
    return {**wishes, **state, "format_version": 5, "_progress": {}}
