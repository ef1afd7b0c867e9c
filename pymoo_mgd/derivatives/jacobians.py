"""The Jacobians of a batch of points, from all of their sources."""

from functools import partial

import numpy as np

from ..core import stacks
from ..core.arrays import Floats
from ..core.points import Points
from .check import check_if_due
from .exact import exact_jacobians
from .failures import Failure, SourceFailed
from .finite_differences import (
    coloured_differences,
    filled_by_differences,
    needed_steps,
    step_lengths,
)
from .noise import is_rounding
from .requests import Call, Job
from .state import DerivativeState
from .traced import through_the_repair

# The evaluations that replace infinite derivatives, as a share of what finite differences for the
# whole Jacobians would cost; and the Jacobians from which that share means something.
_FILLING_TO_WARN, _FILLING_TO_GIVE_UP, _FEWEST_TO_JUDGE = 0.05, 0.8, 20
_NEARLY_ALL = 0.8  # of the points
_NOT_FINITE = "Many exact derivatives are infinite or NaN, as those of sqrt or log are at 0."
_CONSTANT = (
    "Objective {} is constant: its gradient is flat (zero), and it has had one value at the points "
    "so far. Check that it depends on x, or leave it out."
)
_FLAT = (
    "The gradient is flat (zero) at nearly all points for objective {}, as with a tree model, "
    "rounded outputs or a plateau. Descent has nothing to follow there, so MGD and polish need a "
    "smooth model. Only FrontMGD can do without gradients."
)


def jacobians(state: DerivativeState, points: Points, backward: bool) -> Job[Floats | None]:
    """The exact rows first, and now and then a check of them. Finite differences give the rest.

    Args:
        backward: Whether finite differences step backward, as the second half of central ones.

    Returns:
        None if a source has been given up. Another must then be chosen first.
    """
    J = None
    for source in state.exact_sources:
        try:
            exact = yield from exact_jacobians(source, points, state)
        except SourceFailed as error:
            state.give_up(source, error.failure)
            return None
        J = stacks.with_rows(J, state.sources == source, exact.J)
    if J is not None and state.is_checked:
        passed = yield from check_if_due(points, J, state)
        if not passed:
            return None

    missing = state.differenced
    if missing.any() and not state.sparsity.differences.dense:
        h = step_lengths(points.X, state, backward=backward)
        differenced = yield from coloured_differences(points, h, state)
        if differenced is not None:
            J = stacks.in_faster_form(stacks.with_rows(J, missing, differenced))
            missing = np.zeros(len(missing), bool)
    if J is None:
        J = stacks.zeros(len(points), state.shape)
    J = stacks.only_columns(J, state.bounds.continuous)
    if state.repair and state.exact_sources:
        J = yield Call(partial(through_the_repair, stacks.as_dense(J), state), points.X)

    has_gaps = missing.any() or (state.is_checked and not stacks.all_finite(J).all())
    needed = needed_steps(J, missing, state.bounds) if has_gaps else np.zeros(0, bool)
    if not state.differenced.any():
        _count_filling(len(points), int(needed.sum()), state)
    if has_gaps:
        h = step_lengths(points.X, state, backward=backward)
        J = yield from filled_by_differences(J, missing, needed, points, h, state)
    _warn_if_flat(points, J, state)
    return J


def note_variation(points: Points, state: DerivativeState) -> None:
    """Note the outputs that vary, so that a few probes on a plateau do not pass for a constant."""
    accuracy = state.accuracy
    if not np.all(accuracy.varies):
        values = np.vstack([state.starts.values[:1], points.values[points.valid]])
        accuracy.varies = accuracy.varies | ~is_rounding(np.ptp(values, axis=0), values)


def _count_filling(n_points: int, n_filled: int, state: DerivativeState) -> None:
    """Warn of exact Jacobians with many infinite entries, and give up those with little else."""
    log = state.fillings
    log.n_exact += n_points
    log.n_filled += n_filled
    if log.n_exact < _FEWEST_TO_JUDGE or not n_filled:
        return
    share = log.n_filled / (log.n_exact * state.bounds.continuous.sum())
    if share > _FILLING_TO_GIVE_UP:
        state.untried = []
        for source in state.exact_sources:
            state.give_up(source, Failure("not_finite", _NOT_FINITE))
    elif (share > _FILLING_TO_WARN or log.n_filled > log.n_exact / 2) and not log.has_warned:
        log.has_warned = True
        state.warnings.append(
            f"{_NOT_FINITE} Finite differences fill them in, at one evaluation each. To save "
            "those, give such a point a finite derivative, as in np.sqrt(x + 1e-12)."
        )


def _warn_if_flat(points: Points, J: Floats, state: DerivativeState) -> None:
    """Warn, once, of objectives that were flat at the probes and are flat here too."""
    accuracy, bounds = state.accuracy, state.bounds
    if not accuracy.flat.any():
        return
    feasible = points.feasible  # a problem may skip its objectives where a constraint is broken
    if not feasible.any():
        return
    # At a value of 0, even an output with one significant digit shows a derivative.
    is_flat = ~stacks.nonzero_rows(J[feasible]) | (points.values[feasible] == 0)
    flat = accuracy.flat & (is_flat.mean(axis=0) >= _NEARLY_ALL)
    objectives = np.flatnonzero(flat & (state.keys == "F"))
    accuracy.flat = np.zeros(len(flat), bool)
    # Beside discrete variables, an objective may well depend on those alone.
    if not len(objectives) or not bounds.continuous.any() or bounds.discrete.any():
        return

    accuracy.is_too_rough |= len(objectives) == state.sizes["F"]
    note_variation(Points.join([points, state.starts, state.probes or points]), state)
    varies = np.asarray(accuracy.varies)[objectives]
    texts = []
    if not varies.all():
        texts.append(_CONSTANT.format(", ".join(map(str, objectives[~varies]))))
    if varies.any() and not state.can_forgo_jacobians:  # else the user has nothing to change
        texts.append(_FLAT.format(", ".join(map(str, objectives[varies]))))
    if texts:
        state.warnings.append(" ".join(texts))
