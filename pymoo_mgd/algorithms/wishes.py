"""Checks the options by which a user steers the search."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.checks import require_room

_COPIES_OF_THE_SCORES = 2  # half of those measured


def checked_wishes(ref_points: Any, ref_dirs: Any, n_obj: int | None = None) -> dict[str, Floats]:
    """The one that is given, as an array of rows."""
    if ref_points is not None and ref_dirs is not None:
        raise ValueError(
            "ref_points gathers the result, and ref_dirs spreads it. Pass only one of them."
        )
    name, given = ("ref_dirs", ref_dirs) if ref_points is None else ("ref_points", ref_points)
    if given is None:
        return {}
    try:
        rows = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {given!r}.") from None
    if rows.ndim != 2 or not rows.size or rows.shape[1] != (n_obj or rows.shape[1]):
        raise ValueError(
            f"{name} has shape {np.shape(given)}. It needs at least one row, with a number for "
            f"each objective{f', of which there are {n_obj}' * bool(n_obj)}."
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} holds NaN or infinity. Give a finite number for every objective.")
    if name == "ref_dirs" and ((rows < 0).any() or not rows.any(axis=1).all()):
        raise ValueError(
            "A row of ref_dirs is negative somewhere, or all zeros. Make them with pymoo's "
            "get_reference_directions."
        )
    return {name: rows}


def require_room_for_wishes(wishes: dict[str, Floats], pop_size: int) -> None:
    """The archive has a point for each aim, and scores each point for each aim."""
    for name, rows in wishes.items():
        count, depth = len(rows), 1
        if name == "ref_points":
            count, depth = max(len(rows), pop_size), rows.shape[1]
        require_room(
            _COPIES_OF_THE_SCORES * depth * float(count) ** 2,
            f"Steering toward {count:,} places on the front",
            f"Pass fewer {name}" + (", or lower pop_size." if count > len(rows) else "."),
        )
