"""Small steps through a user's repair."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Indices, Mask
from .bounds import Bounds

RepairFunction = Callable[[Floats], Floats]

_SHORT_STEP = 1e-7
_LONG_STEP = 1e-2  # gets past a threshold below which a repair sets a variable back


def stepped(X: Floats, variable: Indices, h: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
    """Each row of X with one variable moved by about h; and the moves that the box left."""
    rows, moved = np.arange(len(X)), X.copy()
    x = X[rows, variable]
    # A repair may have put x outside the box.
    low, high = np.minimum(bounds.lower[variable], x), np.maximum(bounds.upper[variable], x)
    moved[rows, variable] = np.clip(x + h, low, high)
    return moved, moved[rows, variable] - x


def repaired_steps(
    X: Floats, variable: Indices, h: Floats, bounds: Bounds, repair: RepairFunction
) -> tuple[Floats, Floats]:
    """Like `stepped`, then repaired. A step that the repair undoes is tried again, far longer."""
    moved, taken = stepped(X, variable, h, bounds)
    moved = repair(moved)
    undone = np.flatnonzero(is_undone(moved - X, taken, bounds.scale[variable], bounds))
    if len(undone):
        h = np.copysign(_LONG_STEP * bounds.scale[variable[undone]], h[undone])
        far, taken[undone] = stepped(X[undone], variable[undone], h, bounds)
        moved[undone] = repair(far)
    return moved, taken


def is_undone(moves: Floats, taken: Floats, scale: Floats, bounds: Bounds) -> Mask:
    """The rows of `moves` (N, n) that are mere rounding beside the steps that led to them."""
    return np.abs(moves / bounds.scale).max(axis=1) <= 1e-4 * np.abs(taken / scale)


def snapped(repair: RepairFunction, X: Floats, bounds: Bounds, random: np.random.Generator) -> Mask:
    """The variables that the repair puts on a grid: a small move before it changes none of them.

    X (N, n) are points that have not been repaired.
    """
    h = _short_steps(X, bounds) * random.uniform(0.3, 1, X.shape)
    moved = np.abs(repair(bounds.clip(X + h)) - (base := repair(X))) > 1e-4 * np.abs(h)
    # A variable that a repair has held at one value may yet come free.
    return ~moved.any(axis=0) & ((np.ptp(base, axis=0) > 0) | ~moved.any())


def _short_steps(X: Floats, bounds: Bounds) -> Floats:
    h = _SHORT_STEP * bounds.lengths(X)
    return np.where(X + h <= bounds.upper, h, -h)
