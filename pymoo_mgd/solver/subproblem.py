"""The subproblem of one SQP step: sets up its quadratic `Program`, solves it, and reads the step.

The program's penalty is steered as in Byrd, Nocedal and Waltz, "Steering exact penalty methods for
nonlinear programming" (2008): it rises until the step removes a share of the linearised violation
that any step could remove. A needlessly large penalty would make the next programs hard to solve.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Matrix, Sparse
from ..core.bounds import Bounds
from ..core.stacks import left_product
from . import settings
from .convexification import Convexified
from .dual_qp import solve_dual
from .interior_qp import solve_interior
from .line_search import StepControl
from .linearisation import Linearisation, as_divisors, magnitudes, scaled_rows
from .program import Program, Solution
from .quasi_newton import LowRank, Secants
from .scalarisation import SUM_WEIGHT, Scalarisation

_AT_THE_CAP = 0.99  # of the penalty: an interior point only comes near it
_LEAST_HEADROOM = 10  # of a lowered penalty over the multipliers, or it would soon rise again


@dataclass(frozen=True)
class Step:
    """The solution of the subproblem.

    Attributes:
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        caps: The most that the constraints' multipliers could have been under the penalty.
        free: The variables that the step leaves off their bounds.
        is_newton_step: Whether exact curvature set its length, with little added to it.
    """

    p: Floats
    multipliers: Floats
    caps: Floats
    free: Mask
    is_newton_step: bool


@dataclass
class PenaltySteering:
    """Solves the programs of one solve, and adapts their penalty.

    Attributes:
        penalty: The most that a constraint's multiplier may be, in lengths of the objective's
            gradient.
        elastic: Whether the last step left a linearised constraint violated.
    """

    penalty: float = settings.FIRST_PENALTY
    elastic: bool = False

    def solve(self, program: Program, gradient_length: float, accuracy: float) -> Solution | None:
        """None if no solution is found. `accuracy` is the error that its objective may have."""
        plain = self._without_penalty(program, accuracy)
        if not len(program.c):
            return plain
        needed = np.abs(plain.multipliers).max() / gradient_length if plain else np.inf
        violation = program.violation()
        solution = None
        least_violation = None  # that any step leaves, which takes another program to find
        while True:
            if needed <= self.penalty:
                self.elastic = False
                self._lower_penalty_toward(needed)
                return plain
            penalised = solve_interior(program, self.penalty * gradient_length, accuracy)
            if penalised is None:
                return solution
            solution = penalised
            left = program.violation(solution.p)
            self.elastic = left > settings.NEGLIGIBLE_VIOLATION * len(program.c)
            if not self.elastic or self.penalty >= settings.LARGEST_PENALTY:
                break
            if least_violation is None and left > (1 - settings.LEAST_RESTORATION) * violation:
                least_violation = _least_violation(program, gradient_length, accuracy)
            removable = violation - (least_violation or 0.0)
            if violation - left >= settings.LEAST_RESTORATION * removable:
                break
            self.penalty *= settings.PENALTY_GROWTH
        # However little violation is left, multipliers at their cap would spoil the next Hessian.
        if np.abs(solution.multipliers).max() > _AT_THE_CAP * self.penalty * gradient_length:
            self.elastic = True
        return solution

    def _without_penalty(self, program: Program, accuracy: float) -> Solution | None:
        """The solution that meets all linearised constraints. None if there seems to be none."""
        suits_the_dual = isinstance(program.B, LowRank) and not sparse.issparse(program.A)
        if suits_the_dual:
            solution = solve_dual(program)
            if solution is not None or len(program.c):
                return solution
        return None if self.elastic else solve_interior(program, None, accuracy)

    def _lower_penalty_toward(self, needed: float) -> None:
        lowered = self.penalty / settings.PENALTY_GROWTH
        if _LEAST_HEADROOM * needed < lowered:
            self.penalty = max(lowered, settings.FIRST_PENALTY)


def _least_violation(program: Program, gradient_length: float, accuracy: float) -> float:
    strictest = solve_interior(program, settings.LARGEST_PENALTY * gradient_length, accuracy)
    return program.violation(strictest.p) if strictest else 0.0


@dataclass(frozen=True)
class Subproblem:
    """The problem, linearised at one point. Three methods each add a model of the curvature.

    Attributes:
        linear: The program before that, with a multiple of the identity as its curvature.
        rows: The numbers of the constraints that are in the program.
        row_scales: The factor that gives each constraint's gradient the length 1.
    """

    here: Linearisation
    goal: Scalarisation
    bounds: Bounds
    linear: Program
    rows: Indices
    row_scales: Floats

    @classmethod
    def of(
        cls, here: Linearisation, goal: Scalarisation, bounds: Bounds, *, overshoot: bool
    ) -> "Subproblem":
        """With `overshoot`, the step aims well inside the inequalities that are violated."""
        x = here.point.X[0]
        lower = (bounds.lower - x) / bounds.scale * ~bounds.discrete
        upper = (bounds.upper - x) / bounds.scale * ~bounds.discrete
        row_scales = 1 / as_divisors(here.constraint_norms)
        rows, c, A = _constraints_within_reach(here, row_scales, upper - lower, overshoot=overshoot)
        n_ieq = int((rows < here.point.G.shape[1]).sum())
        gradients = goal.weights @ here.dF
        B = LowRank.multiple_of_identity(_largest(gradients) / settings.FIRST_RADIUS, len(x))
        linear = Program(B, goal.pieces(here.point.F[0]), gradients, c, A, n_ieq, lower, upper)
        return cls(here, goal, bounds, linear, rows, row_scales)

    def within_radius(self, radius: float) -> Program:
        """For the shortest step that meets the linearised constraints, leaning toward the goal."""
        lower = np.maximum(self.linear.lower, -radius)
        upper = np.minimum(self.linear.upper, radius)
        return replace(self.linear, lower=lower, upper=upper)

    def with_bfgs(self, secants: Secants, multipliers: Floats, control: StepControl) -> Program:
        z = self.here.point.X[0] / self.bounds.scale
        B = secants.hessian(multipliers, z, control.damping)
        if B is None:
            B = LowRank.multiple_of_identity(self._assumed_curvature(control), len(z))
        return replace(self.linear, B=B)

    def with_hessian(self, hessian: Sparse, multipliers: Floats, control: StepControl) -> Program:
        """This also notes in `control` what it took to make the Hessian convex."""
        linear = self.linear
        is_equality = np.arange(len(self.rows)) >= linear.n_ieq
        has_multiplier = multipliers[len(self.goal.scale) + self.rows] > 0
        # A distant inequality may have inherited its multiplier, and must not attract the step.
        active = is_equality | (has_multiplier & (linear.c > -settings.RESTORED))
        held = self._pressed_on_bounds(self.here.gradient(multipliers))
        damping = self._assumed_curvature(control)
        B = Convexified.of(
            hessian, linear.A, active, is_equality, held, damping, control.convexifying_share
        )
        control.convexifying_share = B.share
        # B has the quadratic part of rho |c + A p|^2 / 2, and this is its linear part. The whole
        # term vanishes while the inequalities bind.
        gradients = linear.gradients + B.rho * left_product(linear.c * B.augmented, linear.A)
        return replace(linear, B=B, gradients=gradients)

    def solve(self, program: Program, steering: PenaltySteering, tolerance: float) -> Step | None:
        """The step of one of those three programs. None if it could not be solved."""
        gradient_length = float(np.linalg.norm(self.linear.gradients)) or 1.0
        solution = steering.solve(program, gradient_length, settings.PROGRAM_ACCURACY * tolerance)
        if solution is None:
            return None
        p, B = solution.p, program.B
        of_rows = solution.multipliers
        is_newton_step = False
        if isinstance(B, Convexified):
            # The augmentation bears a part of these rows' multipliers.
            whole = np.maximum(of_rows + B.rho * (program.c + program.A @ p), 0)
            of_rows = np.where(B.augmented, whole, of_rows)
            is_newton_step = bool(B.added @ p**2 < settings.MOST_ADDED_CURVATURE * p @ B.times(p))

        of_constraints = np.zeros(len(self.row_scales))
        of_constraints[self.rows] = of_rows * self.row_scales[self.rows]
        return Step(
            p,
            multipliers=np.concatenate([solution.weights @ self.goal.weights, of_constraints]),
            caps=steering.penalty * gradient_length * self.row_scales,
            free=(self.linear.lower < p) & (p < self.linear.upper),
            is_newton_step=is_newton_step,
        )

    def _assumed_curvature(self, control: StepControl) -> float:
        """Without damping, it makes a step of steepest descent as long as the radius.

        A large derivative that presses on a bound says nothing of how far other variables can go.
        """
        gradients = self.linear.gradients
        movable = ~self._pressed_on_bounds(gradients).all(axis=0)
        steepest = float(np.abs(gradients[:, movable]).max(initial=0))
        return control.damping * max(steepest, SUM_WEIGHT**2 * _largest(gradients)) / control.radius

    def _pressed_on_bounds(self, gradient: Floats) -> Mask:
        """The variables that are on a bound, which descent along this gradient would cross."""
        on_lower, on_upper = self.linear.lower == 0, self.linear.upper == 0
        return (on_lower & (gradient >= 0)) | (on_upper & (gradient <= 0))


def _largest(gradients: Floats) -> float:
    return float(np.abs(gradients).max()) or 1.0


def _constraints_within_reach(
    here: Linearisation, row_scales: Floats, ranges: Floats, *, overshoot: bool
) -> tuple[Indices, Floats, Matrix]:
    """The constraints that a step could violate: their numbers, scaled values and gradients."""
    if not len(row_scales):
        return np.arange(0), row_scales, here.dC
    point = here.point
    n_ieq = point.G.shape[1]
    A = scaled_rows(here.dC, row_scales)
    c = point.values[0, len(here.dF) :] * row_scales
    c[:n_ieq] += settings.CLEARANCE - point.tolerances[0] * row_scales[:n_ieq]
    if overshoot:
        c += settings.OVERSHOOT * np.maximum(c, 0)
    is_equality = np.arange(len(c)) >= n_ieq
    is_within_reach = c + magnitudes(A) @ np.minimum(ranges, 1) > 0
    rows = np.flatnonzero((row_scales > 0) & (is_equality | is_within_reach))
    if len(rows) == len(c):  # spares a copy of A
        return rows, c, A
    return rows, c[rows], A[rows]
