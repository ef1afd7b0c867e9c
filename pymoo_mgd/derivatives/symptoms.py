"""Warnings about Jacobians that are right, but of little use: flat ones, and ones with gaps."""

import numpy as np

from ..core import batches
from ..core.arrays import Floats
from ..core.points import Points
from .failures import Failure
from .noise import is_rounding
from .plan import Plan

# Differences that fill in for exact slopes, as a share of what differences alone would cost.
_FILLING_TO_WARN, _FILLING_TO_GIVE_UP, _FEWEST_TO_JUDGE = 0.05, 0.8, 20
_CONSTANT = (
    "Objective {} is constant: its gradient is flat (zero), and it has had one value at the points "
    "so far. Check that it depends on x, or leave it out."
)
_FLAT = (
    "The gradient is flat (zero) at nearly all points for objective {}, as with a tree model, "
    "rounded outputs or a plateau. Descent has nothing to follow there: use a smooth model, or "
    "FrontMGD, which needs no gradients."
)


def note_variation(points: Points, plan: Plan) -> None:
    """A few probes on a plateau must not make an objective pass for a constant."""
    if not np.all(plan.accuracy.varies):
        values = np.vstack([plan.starts.values[:1], points.values[points.valid]])
        plan.accuracy.varies = plan.accuracy.varies | ~is_rounding(np.ptp(values, axis=0), values)


def warn_if_flat(points: Points, J: Floats, plan: Plan) -> None:
    # A model may skip its objectives where a constraint is broken.
    if not plan.accuracy.flat.any() or not (feasible := points.feasible).any():
        return
    # Next to a value of 0, even one significant digit shows a slope.
    is_flat = ~batches.nonzero_rows(J[feasible]) | (points.values[feasible] == 0)
    flat = plan.accuracy.flat & (is_flat.mean(axis=0) >= 0.8)
    objectives, plan.accuracy.flat[:] = np.flatnonzero(flat & (plan.keys == "F")), False
    # Beside discrete variables, an objective may well depend on those alone.
    if len(objectives) and plan.bounds.continuous.any() and not plan.bounds.discrete.any():
        plan.accuracy.is_too_rough |= len(objectives) == plan.sizes["F"]
        note_variation(Points.join([points, plan.starts, plan.probes or points]), plan)
        constant = ~np.asarray(plan.accuracy.varies)[objectives]
        # An algorithm that does without gradients leaves its user nothing to change.
        is_stuck = ~constant & (not plan.can_forgo_jacobians)
        texts = [
            text.format(", ".join(map(str, objectives[rows])))
            for text, rows in ((_CONSTANT, constant), (_FLAT, is_stuck))
            if rows.any()
        ]
        if texts:
            plan.warnings.append(" ".join(texts))


def count_filling(n_points: int, n_filled: int, plan: Plan) -> None:
    log = plan.fillings
    log.n_exact, log.n_filled = log.n_exact + n_points, log.n_filled + n_filled
    if log.n_exact < _FEWEST_TO_JUDGE or not n_filled:
        return
    share = log.n_filled / (log.n_exact * plan.bounds.continuous.sum())
    detail = "Many exact slopes are infinite or NaN, as those of sqrt or log are at 0."
    if share > _FILLING_TO_GIVE_UP:
        plan.untried = []
        for kind in plan.exact_sources:
            plan.give_up(kind, Failure("not_finite", detail))
    elif (share > _FILLING_TO_WARN or log.n_filled > log.n_exact / 2) and not log.has_warned:
        log.has_warned = True
        plan.warnings.append(
            f"{detail} Finite differences fill them in, at one evaluation each. To save "
            "those, give such a point a finite slope, as in np.sqrt(x + 1e-12)."
        )
