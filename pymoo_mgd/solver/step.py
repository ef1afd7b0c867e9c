"""One SQP step: sets up its quadratic program, and reads the solution."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Indices, Mask, Matrix, Sparse
from ..core.batches import left_product
from ..core.bounds import Bounds
from . import settings
from .convexification import Convexified
from .linearisation import Linearisation, magnitudes, scaled_rows
from .program import Program
from .quasi_newton import LowRank, Secants
from .restoration import Restoration
from .scalarisation import SUM_WEIGHT, Scalarisation
from .step_control import StepControl
from .subproblem import Subproblems

_ACCURACY = 1e-3  # of the program's value, in tolerances
_MOST_ADDED = 0.3  # of the curvature along a step, for its length to be trusted


@dataclass(frozen=True)
class Step:
    """The solution of the subproblem.

    Attributes:
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        caps: The most that the constraints' multipliers could have been.
        free: The variables that the step leaves off their bounds.
        trusted: Whether exact curvature set its length.
    """

    p: Floats
    multipliers: Floats
    caps: Floats
    free: Mask
    trusted: bool


def choose_step(
    here: Linearisation,
    goal: Scalarisation,
    multipliers: Floats,
    curvature: Sparse | Secants | None,
    control: StepControl,
    subproblems: Subproblems,
    restoration: Restoration,
    bounds: Bounds,
    tolerance: float,
) -> Step | None:
    """None if the subproblem could not be solved.

    Without `curvature` it is the shortest step within the radius that meets the linearised
    constraints, leaning toward the goal.
    """
    x, m, gradients = here.point.X[0], len(goal.scale), goal.weights @ here.dF
    lower, upper = (
        (side - x) / bounds.scale * ~bounds.discrete for side in (bounds.lower, bounds.upper)
    )
    per_length = 1 / np.where(here.lengths > 0, here.lengths, np.inf)
    rows, c, A = _constraints(here, per_length, upper - lower, overshoot=restoration.strict)
    is_equality = rows >= here.point.G.shape[1]
    steepest, pull = float(np.abs(gradients).max()) or 1.0, float(np.linalg.norm(gradients)) or 1.0
    # A steep slope that a bound holds says nothing of how far the other variables can go.
    blocked = ((lower == 0) & (gradients >= 0)) | ((upper == 0) & (gradients <= 0))
    open_slope = float(np.abs(gradients[:, ~blocked.all(axis=0)]).max(initial=0))
    assumed = control.damping * max(open_slope, SUM_WEIGHT**2 * steepest) / control.radius
    plain = LowRank.multiple_of_identity(steepest / settings.FIRST_RADIUS, len(x))
    n_ieq = len(rows) - int(is_equality.sum())
    program = Program(plain, goal.pieces(here.point.F[0]), gradients, c, A, n_ieq, lower, upper)
    if curvature is None:
        reach = np.maximum(lower, -control.radius), np.minimum(upper, control.radius)
        program = replace(program, lower=reach[0], upper=reach[1])
    elif isinstance(curvature, Secants):
        learned = curvature.hessian(multipliers, x / bounds.scale, control.damping)
        program = replace(program, B=learned or replace(plain, sigma=assumed))
    else:
        slopes = here.gradient(multipliers)
        held = ((lower == 0) & (slopes >= 0)) | ((upper == 0) & (slopes <= 0))
        # The added term would pull the step to a far inequality, whose multiplier is inherited.
        active = is_equality | ((multipliers[m + rows] > 0) & (c > -settings.RESTORED))
        exact = Convexified.of(curvature, A, active, is_equality, held, assumed, control.share)
        control.share = exact.share
        # The added term is rho |c + A p|^2 / 2, which vanishes while the inequalities bind.
        pushed = gradients + exact.rho * left_product(c * exact.stiffened, A)
        program = replace(program, B=exact, gradients=pushed)

    if (solution := subproblems.solve(program, pull, _ACCURACY * tolerance)) is None:
        return None
    p, forces, trusted, B = solution.p, solution.multipliers, False, program.B
    if isinstance(B, Convexified):
        # An inequality that only the added term holds on to does not bind.
        forces = np.where(B.stiffened, np.maximum(forces + B.rho * (c + A @ p), 0), forces)
        trusted = bool(B.added @ p**2 < _MOST_ADDED * p @ B.times(p))
    found = np.zeros(len(multipliers))
    found[:m], found[m + rows] = solution.weights @ goal.weights, forces * per_length[rows]
    return Step(
        p, found, subproblems.penalty * pull * per_length, (lower < p) & (p < upper), trusted
    )


def _constraints(
    here: Linearisation, per_length: Floats, room: Floats, *, overshoot: bool
) -> tuple[Indices, Floats, Matrix]:
    """The rows that can matter, with their values and gradients scaled to length 1."""
    point, n_ieq = here.point, here.point.G.shape[1]
    if not len(per_length):
        return np.arange(0), per_length, here.dC
    c, A = point.values[0, len(here.dF) :] * per_length, scaled_rows(here.dC, per_length)
    c[:n_ieq] += settings.CLEARANCE - point.tolerances[0] * per_length[:n_ieq]
    if overshoot:
        c += settings.OVERSHOOT * np.maximum(c, 0)
    within_reach = (c + magnitudes(A) @ np.minimum(room, 1) > 0) | (np.arange(len(c)) >= n_ieq)
    rows = np.flatnonzero((per_length > 0) & within_reach)
    return (rows, c, A) if len(rows) == len(c) else (rows, c[rows], A[rows])
