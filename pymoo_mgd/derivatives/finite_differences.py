"""Forward differences inside the bounds: one variable at a time, or many where that is possible."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..core import stacks
from ..core.arrays import Floats, Indices, Mask, Sparse
from ..core.bounds import Bounds, RepairFunction
from ..core.engine import NeedValues
from ..core.points import Points
from .noise import DEFAULT_STEP, LAST_DIGITS
from .requests import Call, Job
from .sparsity import SeedProducts, Seeds, recover
from .state import DerivativeState

_MOST_NUMBERS_IN_A_BATCH = 4_000_000  # 32 MB
_LEAST_LENGTH = 1e-2  # of its range, that a variable near 0 is taken to have
_FEWEST_UNITS_IN_THE_LAST_PLACE = 16  # of a step, so that rounding x leaves it a digit
_NEGLIGIBLE_NUDGE = 1e-3  # of a step
_UNDONE = 1e-4  # of a step: a repair that leaves less of it has set the variable back
_STEP_PAST_A_THRESHOLD = 1e-2  # of its range, for a variable that the repair has set back


def step_lengths(X: Floats, state: DerivativeState, *, backward: bool) -> Floats:
    """A step (N, n) for each continuous variable. It is reversed where it would cross a bound."""
    bounds, step = state.bounds, state.accuracy.step or DEFAULT_STEP
    lengths = bounds.lengths(X)
    if step <= DEFAULT_STEP:
        # A wide range says little about a variable that is small. Noise needs the full step.
        lengths = np.clip(np.abs(X), _LEAST_LENGTH * lengths, lengths)
    h = np.maximum(step * lengths, _FEWEST_UNITS_IN_THE_LAST_PLACE * np.abs(np.spacing(X)))
    is_forward = bounds.lower > X - h if backward else X + h <= bounds.upper
    return np.where(is_forward, h, -h) * bounds.continuous


def coloured_differences(points: Points, h: Floats, state: DerivativeState) -> Job[Floats | None]:
    """The differenced rows as sparse Jacobians, or None if they turn out to be dense.

    Variables on which no output depends jointly are moved together. The matrix that is recovered
    has a row for each variable, with what its step does to the outputs.
    """
    n_rows, n = state.shape

    def changes_under(seeds: Seeds) -> Job[SeedProducts]:
        X = points.X[seeds.points, None] + seeds.left * h[seeds.points, None]
        asked = state.bounds.clip(X).reshape(-1, n)
        reached = yield NeedValues(asked)
        values = np.where(_are_as_asked(reached, asked, state)[:, None], reached.values, np.nan)
        known = points.values[seeds.points, None]
        changes = values.reshape(len(X), -1, n_rows) - known
        changes = np.where(np.isfinite(changes), changes, np.nan)
        changes = np.where(state.differenced, changes, 0.0)
        noise = LAST_DIGITS * np.abs(known) + state.accuracy.noise
        return SeedProducts(changes, changes[:, :0], noise)

    pattern = state.sparsity.differences
    found = yield from recover((n, n_rows), len(points), pattern, changes_under, has_columns=False)
    if found is None:
        return None
    changes = stacks.of_matrices(sparse.csr_array(matrix.T) for matrix in found)
    return stacks.scaled_columns(changes, 1 / np.where(h != 0, h, np.inf))


def needed_steps(J: Floats, missing: Mask, bounds: Bounds) -> Mask:
    """The points and variables (N, n) at which J lacks a whole row, or has an infinite entry."""
    every_row = np.ones((len(J), len(missing)))
    is_unknown = stacks.weighted_rows(stacks.unknown_part(J), every_row) > 0
    return (is_unknown | missing.any()) & bounds.continuous


@dataclass
class _Steps:
    """Steps that are yet to be taken. Each moves one variable of one point by h."""

    point: Indices
    variable: Indices
    h: Floats
    is_retry: Mask

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, rows: Mask | slice) -> "_Steps":
        return _Steps(self.point[rows], self.variable[rows], self.h[rows], self.is_retry[rows])

    def with_retries(self, failed: "_Steps") -> "_Steps":
        return _Steps(
            np.r_[self.point, failed.point],
            np.r_[self.variable, failed.variable],
            np.r_[self.h, -failed.h],
            np.r_[self.is_retry, np.ones(len(failed), bool)],
        )


def filled_by_differences(
    J: Floats, missing: Mask, needed: Mask, points: Points, h: Floats, state: DerivativeState
) -> Job[Floats]:
    """J with its `missing` rows, which hold 0, and with its entries that are not finite.

    A step that lands on a failed evaluation is taken again the other way. What still cannot be had
    is left as NaN.
    """
    bounds = state.bounds
    if stacks.is_sparse(J):
        J = J.copy()
    else:
        J = np.where(missing[:, None] & bounds.continuous, np.nan, J)
    point, variable = np.nonzero(needed)
    queue = _Steps(point, variable, h[needed], np.zeros(len(point), bool))
    batch_size = max(2, _MOST_NUMBERS_IN_A_BATCH // max(state.shape))
    while len(queue):
        steps, queue = queue[:batch_size], queue[batch_size:]
        X = points.X[steps.point]
        if state.repair:
            moved, taken = yield Call(partial(_repaired_steps, steps, bounds, state.repair), X)
            undone = _are_undone(moved - X, taken, steps.variable, bounds)
            _fill(J, missing, steps[undone], np.zeros((undone.sum(), len(missing))))
            steps, moved, taken = steps[~undone], moved[~undone], taken[~undone]
        else:
            moved, taken = _stepped(X, steps.variable, steps.h, bounds)
        if not len(steps):
            continue
        reached = yield NeedValues(moved)
        is_usable = reached.valid & (taken != 0) & _are_as_asked(reached, moved, state)
        derivatives = (reached.values - points.values[steps.point]) / taken[:, None]
        derivatives[~is_usable] = np.nan
        is_final = is_usable | steps.is_retry
        _fill(J, missing, steps[is_final], derivatives[is_final])
        queue = queue.with_retries(steps[~is_final])
    return stacks.in_faster_form(J)


def _are_as_asked(reached: Points, asked: Floats, state: DerivativeState) -> Mask:
    """Where the problem raises, a point is nudged. That must not be by much of a step."""
    nudges = np.abs((reached.X - asked) / state.bounds.scale).max(axis=1)
    return nudges <= _NEGLIGIBLE_NUDGE * (state.accuracy.step or DEFAULT_STEP)


def _fill(J: Floats, missing: Mask, steps: _Steps, derivatives: Floats) -> None:
    """Put the derivatives (steps, rows) into J, where it has none."""
    if stacks.is_sparse(J):
        for point in np.unique(steps.point):
            own = steps.point == point
            J[point] = _filled_matrix(J[point], missing, steps.variable[own], derivatives[own])
    else:
        known = J[steps.point, :, steps.variable]
        J[steps.point, :, steps.variable] = np.where(np.isfinite(known), known, derivatives)


def _filled_matrix(
    matrix: Sparse, missing: Mask, variables: Indices, derivatives: Floats
) -> Sparse:
    step_of_variable = np.full(matrix.shape[1], -1)
    step_of_variable[variables] = np.arange(len(variables))
    step_of_entry = step_of_variable[matrix.indices]
    measured = derivatives[step_of_entry, stacks.entry_rows(matrix)]
    is_kept = np.isfinite(matrix.data) | (step_of_entry < 0)
    matrix = stacks.with_entries(matrix, np.where(is_kept, matrix.data, measured))
    step, row = np.nonzero((derivatives != 0) & missing)
    return matrix + sparse.csr_array((derivatives[step, row], (row, variables[step])), matrix.shape)


def _stepped(X: Floats, variable: Indices, h: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
    """Each row of X with one variable moved by about h, and the moves that the bounds left."""
    rows, moved = np.arange(len(X)), X.copy()
    x = X[rows, variable]
    # A repair may have put x outside the bounds.
    low, high = np.minimum(bounds.lower[variable], x), np.maximum(bounds.upper[variable], x)
    moved[rows, variable] = np.clip(x + h, low, high)
    return moved, moved[rows, variable] - x


def _repaired_steps(
    steps: _Steps, bounds: Bounds, repair: RepairFunction, X: Floats
) -> tuple[Floats, Floats]:
    """Like `_stepped`, then repaired. A step that the repair undoes is tried again, far longer."""
    moved, taken = _stepped(X, steps.variable, steps.h, bounds)
    moved = repair(moved)
    undone = _are_undone(moved - X, taken, steps.variable, bounds)
    if undone.any():
        variable = steps.variable[undone]
        h = np.copysign(_STEP_PAST_A_THRESHOLD * bounds.scale[variable], steps.h[undone])
        far, taken[undone] = _stepped(X[undone], variable, h, bounds)
        moved[undone] = repair(far)
    return moved, taken


def _are_undone(moves: Floats, taken: Floats, variable: Indices, bounds: Bounds) -> Mask:
    """The rows of `moves` (N, n) that are mere rounding beside the steps that led to them."""
    left = np.abs(moves / bounds.scale).max(axis=1)
    return left <= _UNDONE * np.abs(taken / bounds.scale[variable])
