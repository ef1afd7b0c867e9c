"""One SQP step: its quadratic program, and what the solution predicts."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask, Sparse
from ..batches import left_product
from ..box import Box
from . import settings
from .convexification import Convexified
from .linearisation import Linearisation, scaled_rows
from .program import Curvature, Program
from .quasi_newton import LowRank, Secants
from .scalarisation import Scalarisation
from .step_control import StepControl
from .subproblem import Subproblems


@dataclass(frozen=True)
class Step:
    """The solution of the subproblem.

    Attributes:
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        caps: The most that the constraints' multipliers could have been.
        free: The variables that the step leaves off their bounds.
        trusted: Whether measured curvature alone set its length.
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
    box: Box,
    tolerance: float,
) -> Step | None:
    """None if the subproblem could not be solved.

    Without `curvature` it is a step of restoration: the shortest, within the radius, that meets
    the linearised constraints, leaning toward the goal.
    """
    point, m, n_ieq = here.point, len(goal.scale), here.point.G.shape[1]
    x, weights = point.X[0], goal.weights
    lower, upper = ((side - x) / box.scale * ~box.discrete for side in (box.lower, box.upper))
    gradients = weights @ here.dF
    per_length = 1 / np.where(here.lengths > 0, here.lengths, np.inf)
    c, A = point.values[0, m:] * per_length, scaled_rows(here.dC, per_length)
    c[:n_ieq] += settings.CLEARANCE - point.tolerances[0] * per_length[:n_ieq]
    # A row without a gradient, or out of reach, would only slow the program down.
    reachable = c + abs(A) @ np.minimum(upper - lower, 1) > 0 if len(c) else c > 0
    rows = np.flatnonzero((per_length > 0) & (reachable | (np.arange(len(c)) >= n_ieq)))
    if len(rows) < len(c):
        c, A = c[rows], A[rows]
    steepest = float(np.abs(gradients).max()) or 1.0
    assumed = control.damping * steepest / control.radius

    B: Curvature
    reach = lower, upper
    if curvature is None:
        B = LowRank(steepest / settings.FIRST_RADIUS, np.zeros((0, len(x))), np.zeros(0))
        reach = np.maximum(lower, -control.radius), np.minimum(upper, control.radius)
    elif isinstance(curvature, Secants):
        learned = curvature.hessian(multipliers, x / box.scale, control.damping)
        B = learned or LowRank(assumed, np.zeros((0, len(x))), np.zeros(0))
    else:
        slopes = here.gradient(multipliers)
        held = ((lower == 0) & (slopes >= 0)) | ((upper == 0) & (slopes <= 0))
        active = ((rows >= n_ieq) | (multipliers[m + rows] > 0))
        B = Convexified.of(curvature, A, active, rows >= n_ieq, held, assumed, control.shift)
        control.shift = B.share
    n_rows_ieq = int(np.count_nonzero(rows < n_ieq))
    program = Program(B, goal.pieces(point.F[0]), gradients, c, A, n_rows_ieq, *reach)
    pull = float(np.linalg.norm(gradients)) or 1.0
    if isinstance(B, Convexified) and B.stiffened.any():
        # The added term is rho |c + A p|^2 / 2, which vanishes on the active constraints.
        pushed = gradients + B.rho * left_product(c * B.stiffened, A)
        program = Program(B, program.offsets, pushed, c, A, n_rows_ieq, *reach)
    if (solution := subproblems.solve(program, pull, 1e-3 * tolerance)) is None:
        return None
    p, found, forces = solution.p, np.zeros(len(multipliers)), solution.multipliers
    if isinstance(B, Convexified):  # an inequality that the added term holds on to is not binding
        forces = np.where(B.stiffened, np.maximum(forces + B.rho * (c + A @ p), 0), forces)
    found[:m], found[m + rows] = solution.weights @ weights, forces * per_length[rows]
    trusted = isinstance(B, Convexified) and B.added @ p**2 < 0.3 * p @ B.times(p)
    caps = subproblems.penalty * pull * per_length
    return Step(p, found, caps, (lower < p) & (p < upper), bool(trusted))
