"""A trust-region method that moves integer and continuous variables together.

It follows Exler and Schittkowski, "A trust region SQP algorithm for mixed-integer nonlinear
programming" (2007), with a linear program in place of their quadratic one. A step is:

1. Linearise. The derivatives in the integer variables are finite differences with steps of one.
2. Solve the program of `mixed_integer_subproblem.py`, and evaluate its solution.
3. Hold the integer variables, and let the local solver move the continuous ones. This is skipped
   if the linearisation was exact.
4. Correct the point onto the constraints.
5. Accept it if it is better, and adapt the trust region.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..core.arrays import Floats, Mask, Sparse
from ..core.bounds import Bounds
from ..core.points import Points
from ..solver import Linearisation, Outcome, Pool, Scalarisation, Solve
from ..solver.correction import projected
from ..solver.linearisation import row_lengths
from ..solver.settings import CLEARANCE
from .context import Context
from .mixed_integer_subproblem import GAP, snapped_to_bounds, solve_subproblem

# A solve is short, since others wait. They will come back to what it leaves undone.
_MOST_STEPS = 8
_MOST_LOCAL_STEPS = 12
_MOST_CORRECTIONS = 4
_LOCAL_TOLERANCE = GAP / 10  # so that the local solver's error does not blur the programs' gains

# An inequality is active within HiGHS's tolerance. A correction goes inside it by a length and by
# a share of the move, since G = 1e-16 is infeasible in pymoo.
_ACTIVE = 1e-6
_CLEARANCE = 10 * CLEARANCE
_OVERSHOOT = 0.02

_LIFETIME_GROWTH = 4  # so that derivatives which never change are measured only a few times
_ROUNDING = 1e-6  # of a change: finite differences of a linear function miss it by less


def movable_integers(bounds: Bounds) -> Mask:
    """The integer variables that have an order, and that are not left to the user's operators."""
    return bounds.integer & ~(bounds.unblended | bounds.snapped | bounds.fixed)


@dataclass
class MixedJacobian:
    """The latest derivatives of all outputs, in units of the variables' scales.

    All solves share them. Each integer variable costs an evaluation to measure, so those
    derivatives are used ever longer while measurements confirm them.

    Attributes:
        continuous, integer: The derivatives in those variables, each 0 in the other's columns.
        is_measured: The integer variables whose neighbour was evaluated without failure.
        lifetime, n_steps_left: For how many steps a measurement is used, and how many are left.
        is_exact: Whether they predicted the last step exactly, and so need no measuring.
    """

    continuous: Sparse = None
    integer: Sparse = None
    is_measured: Mask | None = None
    lifetime: int = 1
    n_steps_left: int = 0
    is_exact: bool = False

    @property
    def J(self) -> Sparse:
        return self.continuous + self.integer

    def take_continuous(self, linearisation: Linearisation) -> None:
        stack = sparse.vstack if linearisation.is_sparse else np.vstack  # NumPy's is far faster.
        self.continuous = sparse.csr_array(stack([linearisation.dF, linearisation.dC]))

    def take_integer(self, point: Points, neighbours: Points, bounds: Bounds) -> None:
        """From the values at the point's `_integer_neighbours`."""
        n = len(bounds.scale)
        variables = np.flatnonzero(movable_integers(bounds))
        steps = ((neighbours.X - point.X) / bounds.scale)[np.arange(len(neighbours)), variables]
        is_usable = neighbours.valid & (steps != 0)  # A repair may have undone a step.
        variables = variables[is_usable]
        quotients = (neighbours.values[is_usable] - point.values) / steps[is_usable, None]
        rows, outputs = np.nonzero(quotients)
        entries = quotients[rows, outputs], (outputs, variables[rows])
        J = sparse.csr_array(entries, (quotients.shape[1], n))

        is_confirmed = self.integer is not None and _is_rounding(
            errors=abs(J - self.integer) @ np.ones(n), sizes=abs(J) @ np.ones(n)
        )
        self.lifetime = _LIFETIME_GROWTH * self.lifetime if is_confirmed else 1
        self.n_steps_left = self.lifetime
        self.integer = J
        self.is_measured = np.isin(np.arange(n), variables)


class Stage(Enum):
    """What a solve's next points are for."""

    NEW_STEP = auto()  # It is between steps, and has not chosen the next one.
    DIFFERENCES = auto()
    TRIAL = auto()
    LOCAL_SOLVE = auto()
    CORRECTION = auto()
    DONE = auto()


@dataclass
class MixedSolve:
    """One run of the method. It gives `next_points`, and must then `take` their values.

    Attributes:
        point: The best so far.
        radius: The most that a step may move the integer variables, in all.
        local: The solve for the continuous variables. At first it only gets a Jacobian at `point`.
        linearisation: That at `point`, unless the problem has been linear so far.
        J, trial: The Jacobian that the present step was chosen by, and where the step has led.
        has_moved_integers: Whether an accepted step has moved an integer variable.
        has_failed: Whether a step has been rejected. Only then does the program include curvature,
            which was learned at other values of the integer variables and can rule out the best.
        improvement: The most by which one of its points improved the archive.
        work: That of its programs, in simplex iterations.
    """

    point: Points
    goal: Scalarisation
    radius: float
    local: Solve
    stage: Stage = Stage.NEW_STEP
    linearisation: Linearisation | None = None
    J: Sparse = None
    trial: Points | None = None
    n_steps: int = 0
    n_corrections: int = 0
    has_moved_integers: bool = False
    has_failed: bool = False
    improvement: float = 0.0
    work: int = 0

    @classmethod
    def at(
        cls, point: Points, goal: Scalarisation, radius: float, jacobian: MixedJacobian
    ) -> "MixedSolve":
        local = Solve.at(point, goal)
        local.needs_jacobian = not jacobian.is_exact
        return cls(point, goal, radius, local)

    def next_points(self, jacobian: MixedJacobian, pool: Pool, context: Context) -> Floats:
        """The points (N, n) to evaluate, and none once it is done.

        A stage that has no more points moves on to the next one.
        """
        X = None
        if self.stage is Stage.LOCAL_SOLVE:
            X = self._next_local_trial(pool, context.bounds)
        if self.stage is Stage.CORRECTION:
            X = self._next_correction(jacobian, context)
        if self.stage is Stage.NEW_STEP:
            X = self._begin_step(jacobian, pool, context)
        if X is None:
            self.stage = Stage.DONE
            return self.point.X[:0]
        return X

    def take(
        self, points: Points, improvements: Floats, jacobian: MixedJacobian, bounds: Bounds
    ) -> None:
        if self.stage is Stage.DIFFERENCES:
            jacobian.take_integer(self.point, points, bounds)
            self.stage = Stage.NEW_STEP
            return
        self.improvement = max(self.improvement, float(improvements[0]))
        if self.stage is Stage.TRIAL:
            self._take_trial(points, jacobian, bounds)
        elif self.stage is Stage.LOCAL_SOLVE:
            self.local.judge(points, bounds, _LOCAL_TOLERANCE)
        else:
            self.trial = points

    def _begin_step(self, jacobian: MixedJacobian, pool: Pool, context: Context) -> Floats | None:
        """Step 1: the points of finite differences if those are due, and else the trial."""
        if self.n_steps == 0:
            self.linearisation = self.local.here
        if self.linearisation is not None and not self.linearisation.valid:
            return None
        if jacobian.n_steps_left <= 0:
            self.stage = Stage.DIFFERENCES
            return _integer_neighbours(self.point.X[0], context.bounds, context.random)
        if self.linearisation is not None:
            jacobian.take_continuous(self.linearisation)
        if not jacobian.is_exact:
            jacobian.n_steps_left -= 1
        self.J = jacobian.J
        self.n_steps += 1
        self.n_corrections = 0
        return self._next_trial(jacobian, pool, context)

    def _next_trial(self, jacobian: MixedJacobian, pool: Pool, context: Context) -> Floats | None:
        """Step 2: the program's solution, unless the point is feasible and it promises no gain."""
        bounds, point, goal = context.bounds, self.point, self.goal
        is_feasible = context.tightly_feasible(point)[0]
        curvature = np.zeros(len(bounds.scale))
        if self.has_failed and is_feasible and not jacobian.is_exact:
            diagonal = pool.secants.diagonal(self.local.multipliers)
            if diagonal is not None:
                curvature[bounds.continuous] = diagonal[bounds.continuous]

        may_move = bounds.continuous | jacobian.is_measured
        x, work = solve_subproblem(point, self.J, goal, curvature, self.radius, may_move, bounds)
        self.work += work
        if x is None:
            return None
        p = (x - point.X[0]) / bounds.scale
        predicted = point.like(x[None], point.values + self.J @ p)
        predicted_gain = goal(point.F[0]) - goal(predicted.F[0]) - curvature @ p**2 / 2
        if is_feasible and predicted_gain < GAP:
            return None
        self.stage = Stage.TRIAL
        return _corrected(predicted, self.J[len(goal.scale) :], bounds)

    def _take_trial(self, trial: Points, jacobian: MixedJacobian, bounds: Bounds) -> None:
        is_valid = bool(trial.valid[0])
        jacobian.is_exact = is_valid and _is_predicted(self.point, trial, self.J, bounds)
        needs_local_solve = is_valid and not jacobian.is_exact
        self.trial = trial
        self.local = Solve.at(trial, self.goal)
        self.local.needs_jacobian = needs_local_solve
        self.stage = Stage.LOCAL_SOLVE if needs_local_solve else Stage.CORRECTION

    def _next_local_trial(self, pool: Pool, bounds: Bounds) -> Floats | None:
        """Step 3."""
        local = self.local
        if local.progress.n_steps < _MOST_LOCAL_STEPS and local.here is not None:
            x = local.next_x(pool.secants, bounds, _LOCAL_TOLERANCE)
            if x is not None:
                return x[None]
        self.trial = local.point
        self.stage = Stage.CORRECTION
        return None

    def _next_correction(self, jacobian: MixedJacobian, context: Context) -> Floats | None:
        """Step 4, and step 5 once no correction is needed or can help."""
        trial, local = self.trial, self.local
        assert trial is not None
        needs_one = trial.valid[0] and not context.tightly_feasible(trial)[0]
        is_hopeless = local.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE)
        if needs_one and not is_hopeless and self.n_corrections < _MOST_CORRECTIONS:
            self.n_corrections += 1
            dC = local.here.dC if local.here else self.J[len(self.goal.scale) :]
            return _corrected(trial, dC, context.bounds)
        self._end_step(trial, jacobian, context)
        return None

    def _end_step(self, trial: Points, jacobian: MixedJacobian, context: Context) -> None:
        """Step 5. A trial is better if it has less violation, or as little and a lower goal."""
        length = float(np.abs(trial.X[0] - self.point.X[0])[context.bounds.integer].sum())
        before = context.violation(self.point)[0], self.goal(self.point.F[0])
        after = context.violation(trial)[0], self.goal(trial.F[0])
        if trial.valid[0] and after < before:
            # A first step that leaves the integer variables may only have adjusted the others.
            has_stopped = length == 0 and self.n_steps > 1
            is_optimal = jacobian.is_exact and length < self.radius
            has_converged = has_stopped or is_optimal
            self.point = trial
            self.linearisation = self.local.here
            self.radius = max(self.radius, 2 * length)
            self.has_moved_integers |= length > 0
        else:
            has_converged = length == 0
            if not has_converged:
                # The first failure brings in curvature. Only later ones halve the trust region.
                self.radius = length // 2 if self.has_failed else length
                self.has_failed = True
        is_done = has_converged or self.radius < 1 or self.n_steps >= _MOST_STEPS
        self.stage = Stage.DONE if is_done else Stage.NEW_STEP


def _integer_neighbours(x: Floats, bounds: Bounds, random: Generator) -> Floats:
    """A point for each movable integer variable, in which that has gone up or down by one."""
    signs = random.choice([-1.0, 1.0], len(x))
    variables = np.flatnonzero(movable_integers(bounds))
    steps = np.where(variables[:, None] == np.arange(len(x)), signs, 0.0)
    is_within_bounds = bounds.clip(x + steps) == x + steps
    return x + np.where(is_within_bounds, steps, -steps)


def _is_predicted(start: Points, end: Points, J: Sparse, bounds: Bounds) -> bool:
    """Whether the linearisation at `start` gives all the values at `end`."""
    p = (end.X[0] - start.X[0]) / bounds.scale
    errors = np.abs(end.values[0] - start.values[0] - J @ p)
    return _is_rounding(errors, sizes=abs(J) @ (np.abs(p) + _ROUNDING))


def _is_rounding(errors: Floats, sizes: Floats) -> bool:
    return bool((errors <= _ROUNDING * sizes).all())


def _corrected(point: Points, dC: Sparse, bounds: Bounds) -> Floats:
    """The point's X (1, n), moved onto its equalities and just inside its active inequalities."""
    lengths = row_lengths(dC)
    is_equality = np.arange(len(lengths)) >= point.G.shape[1]
    is_active = is_equality | (point.C[0, : len(lengths)] > -_ACTIVE * lengths)
    x = projected(point, dC, bounds, clearance=_CLEARANCE, binding=is_active, inward=_OVERSHOOT)
    return snapped_to_bounds(bounds.clip(x), bounds)[None]
