"""One SQP solve, and the pool that takes several through their steps together.

A solve never calls the problem. It says what it needs and takes the answer, so that the points of
many solves go into one batch, and a run can be saved between any two evaluations.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Mask, Matrix, Sparse
from ..core.bounds import Bounds
from ..core.engine import Hessians, NeedHessians, NeedJacobians
from ..core.points import Points
from . import settings
from .certificate import kkt_residuals
from .correction import Correction, projected
from .line_search import LineSearch, Merit, StepControl
from .linearisation import Linearisation, row_lengths, scaled_hessian, violations
from .quasi_newton import Secants
from .scalarisation import Scalarisation
from .stopping import Outcome, Progress
from .subproblem import PenaltySteering, Step, Subproblem

_STUCK = (Outcome.INFEASIBLE, Outcome.NO_DESCENT, Outcome.SUBPROBLEM_FAILED)


@dataclass
class Restoration:
    """The feasibility restoration phase, in which the objectives only lean on the steps.

    Far from the constraints, their multipliers and the Lagrangian's curvature mean nothing.

    Attributes:
        strict: Whether it goes on until the inequalities hold. SQP steps reach those from outside,
            and could take long to give a run's first feasible point.
    """

    active: bool = False
    strict: bool = False

    def update(self, here: Linearisation, *, elastic: bool, has_multipliers: bool) -> None:
        """It can begin at a start without multipliers, or after a step that was `elastic`."""
        if self.strict and (here.point.H.size or here.point.feasible[0]):
            self.strict = False
        if self.active or elastic or not has_multipliers:
            near = settings.RESTORED_AFTER_ELASTIC if elastic else settings.RESTORED
            self.active = self.strict or here.distance > near


@dataclass
class Solve:
    """A point on its way to a minimum of `goal`.

    Until it has an `outcome`, give it a Jacobian if it `needs_jacobian` and a Hessian if it
    `needs_hessian`, evaluate `next_x`, and let it `judge` the result. A `Pool` does all that.

    Attributes:
        multipliers: Of F, G and H, such that `multipliers @ values` is the Lagrangian in the units
            of `goal`.
        here: The latest linearisation, which is of an earlier point while it `needs_jacobian`.
        hessian: That of the Lagrangian at `point`, if it has been given.
        search: The line search along the current step. None between steps.
        refuses_rising_lagrangian: Whether it refuses a step on which the maximum falls but the
            weighted sum rises, as when an objective below the maximum passes its valley. A solve
            that must travel along a concave front needs such steps.
        rises: At the last two trial points, the merit's rise over its predicted reduction. It is 0
            unless all objectives share in it. A penalty is added to every one, whereas the side
            of a basin may belong to a single one.
    """

    point: Points
    goal: Scalarisation
    multipliers: Floats
    here: Linearisation | None = None
    needs_jacobian: bool = True
    hessian: Sparse = None
    search: LineSearch | None = None
    merit: Merit = field(default_factory=Merit)
    control: StepControl = field(default_factory=StepControl)
    steering: PenaltySteering = field(default_factory=PenaltySteering)
    restoration: Restoration = field(default_factory=Restoration)
    progress: Progress = field(default_factory=Progress)
    outcome: Outcome | None = None
    refuses_rising_lagrangian: bool = False
    has_asked_for_hessian: bool = False
    takes_full_steps: bool = False
    rises: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def at(cls, point: Points, goal: Scalarisation) -> "Solve":
        """A solve that knows nothing of the constraints' multipliers."""
        n_constraints = point.values.shape[1] - len(goal.scale)
        return cls(point, goal, np.r_[goal.weights.mean(axis=0), np.zeros(n_constraints)])

    @property
    def has_broken_down(self) -> bool:
        """Whether it has ended at a point that is of no use."""
        return self.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE)

    def correction(self) -> Correction:
        """The way from its point onto the constraints."""
        assert self.here is not None
        return Correction(self.point, [self.here.dC], np.ones(1), self._binding)

    @property
    def has_hit_a_wall(self) -> bool:
        """Whether the merit has shot up twice, as it does at a penalty.

        A tenth of a step meets a tenth of that relative rise on a smooth problem, and all of it
        at a penalty.
        """
        before, last = self.rises
        return min(before, last) > settings.STEEP_RISE and last > settings.WALL_KEEPS * before

    def give_up(self) -> None:
        self.search, self.outcome = None, Outcome.NO_DESCENT

    def rescale(self, scale: Floats) -> None:
        """Measure the objectives in other units. During a line search, this does nothing."""
        if self.search is not None or np.array_equal(scale, self.goal.scale):
            return
        weights = self.multipliers[: len(scale)]
        factor = (weights @ self.goal.scale) / (weights @ scale)
        self.goal = replace(self.goal, scale=scale)
        self.multipliers = factor * self.multipliers
        if self.merit.penalties is not None:
            self.merit.penalties = factor * self.merit.penalties

    def go_on_with_full_steps(self) -> None:
        """Drop the merit function, whose changes sink into rounding near a solution.

        The solve then has no test for convergence, so its owner must end it.
        """
        self.outcome = None
        self.restoration.active = False
        self.takes_full_steps = True

    # The derivatives

    def take_jacobian(self, J: Matrix, secants: Secants, bounds: Bounds) -> None:
        before = self.here
        self.here = here = Linearisation.of(self.point, J, bounds)
        self.needs_jacobian = False
        self.has_asked_for_hessian = False
        if not here.valid:
            self.outcome = Outcome.INVALID_JACOBIAN
            return
        if before is not None:
            secants.add(before, here, bounds)
        self.restoration.update(
            here, elastic=self.steering.elastic, has_multipliers=self._has_multipliers
        )

    @property
    def needs_hessian(self) -> bool:
        is_busy = self.search or self.outcome or self.needs_jacobian or self.restoration.active
        return not (is_busy or self.has_asked_for_hessian)

    def take_hessian(self, hessian: Sparse, bounds: Bounds) -> None:
        self.hessian = None if hessian is None else scaled_hessian(hessian, bounds)
        self.has_asked_for_hessian = True

    # The step

    def next_x(self, secants: Secants, bounds: Bounds, tolerance: float) -> Floats | None:
        """The trial point, or None if the solve has ended. `tolerance` is on the `goal`."""
        here = self.here
        assert here is not None
        if self.search is None and self.outcome is None:
            step = self.step(secants, bounds, 0.0 if self.takes_full_steps else tolerance)
            self.outcome = self._begin_line_search(step, here, tolerance)
            # A step may fail for its curvature alone, which means little off the constraints.
            is_off = here.distance > settings.DISTANCE * tolerance
            if self.outcome in _STUCK and is_off and not self.restoration.active:
                self.restoration.active = True
                self.outcome = None
                return self.next_x(secants, bounds, tolerance)
        return self.search.trial(here, bounds) if self.search else None

    def step(self, secants: Secants, bounds: Bounds, tolerance: float) -> Step | None:
        """The solution of the subproblem at `here`. At a `tolerance` of 0 it is exact."""
        here = self.here
        assert here is not None
        subproblem = Subproblem.of(here, self.goal, bounds, overshoot=self.restoration.strict)
        if self.restoration.active and not self._restoration_needs_curvature(here):
            program = subproblem.within_radius(self.control.radius)
        elif self.restoration.active or self.hessian is None:
            program = subproblem.with_bfgs(secants, self.multipliers, self.control)
        else:
            program = subproblem.with_hessian(self.hessian, self.multipliers, self.control)
        return subproblem.solve(program, self.steering, tolerance)

    def _restoration_needs_curvature(self, here: Linearisation) -> bool:
        """Where linear steps have stopped doing as predicted, as along a kink, BFGS finds a way."""
        has_met_curvature = self.progress.n_steps > 0 and self.control.damping >= 1
        return has_met_curvature and not (self.steering.elastic or here.is_sparse)

    def _begin_line_search(
        self, step: Step | None, here: Linearisation, tolerance: float
    ) -> Outcome | None:
        """If the step shows that the solve has ended, this returns the outcome instead."""
        if step is None:
            # At a minimum of the violation, the constraints' gradients are dependent.
            return Outcome.INFEASIBLE if self.restoration.active else Outcome.SUBPROBLEM_FAILED
        self.multipliers = step.multipliers
        length = self.control.first_length(step.p)
        if self.takes_full_steps:
            self.search = LineSearch(step.p, predicted=0.0, slope=0.0, length=length)
            return None

        change = here.change(step.p)
        self.merit.update_penalties(step.multipliers[len(here.dF) :], step.caps)
        predicted = self.merit.predict(self.point.values[0], change, self.goal, self.point)
        slope = -float(self.multipliers @ change)
        self._measure_progress(step, slope, here)
        outcome = self._stopping_test(step, predicted, here, tolerance)
        if outcome is None:
            self.search = LineSearch(step.p, predicted, slope, length)
        return outcome

    # The tests for stopping

    def _measure_progress(self, step: Step, slope: float, here: Linearisation) -> None:
        m = len(here.dF)
        violated = violations(self.point.values[0, m:], self.point)
        priced_violation = float(np.abs(self.multipliers[m:]) @ violated)
        self.progress.gap = abs(slope) + settings.VIOLATION_IN_GAP * priced_violation
        # The residual is relative to the longest gradient of a scaled objective, or else to 1.
        level = max(float((row_lengths(here.dF) / self.goal.scale).max()), 1.0)
        residuals = kkt_residuals(here, self.multipliers, level)
        self.progress.residual = float((residuals * step.free).max())
        self.progress.note_violation(violated, here.constraint_norms, restoring=self._is_restoring)

    def _stopping_test(
        self, step: Step, predicted: float, here: Linearisation, tolerance: float
    ) -> Outcome | None:
        if here.has_a_flat_violation:
            return Outcome.INFEASIBLE
        is_done = self.progress.has_little_left(tolerance, is_newton_step=step.is_newton_step)
        if is_done and self._is_optimal(here, tolerance):
            return Outcome.CONVERGED
        if not predicted > 0:
            return self._outcome_without_descent(here, tolerance)
        return self.progress.failure(len(step.p), tolerance)

    def _is_optimal(self, here: Linearisation, tolerance: float) -> bool:
        return not self._is_restoring and self.progress.meets_kkt(here, tolerance)

    def _outcome_without_descent(self, here: Linearisation, tolerance: float) -> Outcome:
        if self._is_optimal(here, tolerance):
            return Outcome.CONVERGED
        return Outcome.INFEASIBLE if self._is_restoring else Outcome.NO_DESCENT

    @property
    def _is_restoring(self) -> bool:
        return self.restoration.active or self.steering.elastic

    @property
    def _has_multipliers(self) -> bool:
        """Whether any constraint has one."""
        return bool(self.multipliers[len(self.goal.scale) :].any())

    @property
    def _binding(self) -> Mask:
        return self.multipliers[len(self.goal.scale) :] > 0

    # The line search

    def judge(self, reached: Points, bounds: Bounds, tolerance: float) -> None:
        """Take the evaluated trial point. Move to it, or correct it, or backtrack."""
        if self.takes_full_steps:
            self._judge_full_step(reached, bounds, tolerance)
        else:
            self._judge_by_merit(reached, bounds, tolerance)

    def _judge_by_merit(self, reached: Points, bounds: Bounds, tolerance: float) -> None:
        search, here = self.search, self.here
        assert search is not None and here is not None
        predicted = search.length * search.predicted
        slope = search.length * search.slope
        reduction, decrease = self._gains(here, reached, predicted, slope)
        if search.corrected is None:  # a correction has the length of the trial before it
            is_shared = self._least_excess(here, reached, bounds) > predicted
            self.rises = self.rises[1], -reduction / predicted if is_shared else 0.0

        if self.merit.accepts(reduction, predicted, decrease, slope):
            self.merit.note_step(self.point, reached, self.goal, reduction)
            self.progress.note_step(reduction, decrease)
            self._accept(search, reached, nearly_linear=decrease > settings.NEARLY_LINEAR * slope)
        elif not search.correct(here, reached, reduction, self.multipliers, self.merit, bounds):
            search.backtrack(reduction)
            self.control.raise_damping(exact_hessian=self.hessian is not None)
            if self._is_too_short(search, here, tolerance):
                self.search = None
                self.outcome = self._outcome_without_descent(here, tolerance)

    def _least_excess(self, here: Linearisation, reached: Points, bounds: Bounds) -> float:
        """The least by which a scaled objective has exceeded its linearisation."""
        if not reached.valid[0]:
            return np.inf
        step = (reached.X[0] - self.point.X[0]) / bounds.scale
        excess = reached.F[0] - self.point.F[0] - here.dF @ step
        return float((excess / self.goal.scale).min())

    def _gains(
        self, here: Linearisation, reached: Points, predicted: float, slope: float
    ) -> tuple[float, float]:
        """The merit's reduction and the Lagrangian's decrease, lowered if the trial must fail."""
        before, after = self.point.values[0], reached.values[0]
        reduction = decrease = -np.inf
        if reached.valid[0]:
            reduction = self.merit.reduction(before, reached, self.goal)
            decrease = float(self.multipliers @ (before - after))

        is_too_far_off = here.distance_of(after) > max(here.distance, settings.VIOLATION_LIMIT)
        if is_too_far_off and not self.restoration.active:
            return min(reduction, -predicted), 0.0
        # The constraints' terms in the Lagrangian would say nothing of an overshoot.
        is_unconstrained = not (self._has_multipliers or here.distance)
        if self.refuses_rising_lagrangian and is_unconstrained and decrease < 0 < slope:
            return min(reduction, 0.0), decrease
        return reduction, decrease

    def _is_too_short(self, search: LineSearch, here: Linearisation, tolerance: float) -> bool:
        is_negligible = search.length * search.predicted < settings.NEGLIGIBLE_REDUCTION * tolerance
        is_near = here.distance <= settings.DISTANCE * tolerance and not self.restoration.strict
        return (is_negligible and is_near) or search.length < settings.SHORTEST_LENGTH

    def _judge_full_step(self, reached: Points, bounds: Bounds, tolerance: float) -> None:
        """The trial is put onto the constraints, and accepted unless the Lagrangian has risen."""
        search, here = self.search, self.here
        assert search is not None and here is not None
        if reached.valid[0] and search.corrected is None:
            clearance = settings.FINAL_CLEARANCE
            x = projected(reached, here.dC, bounds, clearance=clearance, binding=self._binding)
            x = bounds.clip(x)
            if not np.array_equal(x, reached.X[0]):
                search.corrected = x
                return

        rise = self.multipliers @ (reached.values[0] - self.point.values[0])
        drift = here.distance_of(reached.values[0]) - here.distance
        if reached.valid[0] and rise <= tolerance and drift <= settings.FINAL_DRIFT:
            self._accept(search, reached, nearly_linear=False)
            return
        search.length *= settings.FINAL_SHORTENING
        search.corrected = None
        if search.length < settings.SHORTEST_FINAL_LENGTH * self.control.first_length(search.p):
            self.search = None
            self.outcome = Outcome.NO_DESCENT

    def _accept(self, search: LineSearch, reached: Points, *, nearly_linear: bool) -> None:
        exact_hessian = self.hessian is not None
        self.control.note_success(search, nearly_linear=nearly_linear, exact_hessian=exact_hessian)
        self.point = reached
        self.search = None
        self.hessian = None
        self.needs_jacobian = True


@dataclass
class Pool:
    """Takes solves through their steps together, so that the problem gets batches.

    In one round, call `need` and `take` in turns until no derivative is needed, and then `trials`
    and `judge`. The owner keeps the list of solves, and may change it between rounds.

    Attributes:
        secants: The curvature that any of the solves has measured.
        has_hessians: False once exact Hessians have turned out more expensive than BFGS.
        stepping: The places in the list of the solves whose trial points are being evaluated.
    """

    secants: Secants = field(default_factory=Secants)
    has_hessians: bool = True
    stepping: list[int] = field(default_factory=list)

    def need(self, solves: list[Solve]) -> NeedJacobians | NeedHessians | None:
        asking = [solve for solve in solves if solve.needs_jacobian]
        if asking:
            return NeedJacobians(Points.join([solve.point for solve in asking]))
        asking = [solve for solve in solves if solve.needs_hessian]
        if asking and self.has_hessians:
            X = np.concatenate([solve.point.X for solve in asking])
            return NeedHessians(X, np.array([solve.multipliers for solve in asking]))
        return None

    def take(self, answer: Floats | Hessians, solves: list[Solve], bounds: Bounds) -> None:
        if isinstance(answer, Hessians):
            self.has_hessians = answer.on_offer
            asking = [solve for solve in solves if solve.needs_hessian]
            for solve, hessian in zip(asking, answer.matrices, strict=True):
                solve.take_hessian(hessian, bounds)
        else:
            asking = [solve for solve in solves if solve.needs_jacobian]
            for solve, J in zip(asking, answer, strict=True):
                solve.take_jacobian(J, self.secants, bounds)

    def trials(self, solves: list[Solve], bounds: Bounds, tolerance: float) -> list[Floats]:
        """A trial point for each solve that has its derivatives and has not ended."""
        trials = {}
        for place, solve in enumerate(solves):
            x = None if solve.needs_jacobian else solve.next_x(self.secants, bounds, tolerance)
            if x is not None:
                trials[place] = x
        self.stepping = list(trials)
        return list(trials.values())

    def judge(self, points: Points, solves: list[Solve], bounds: Bounds, tolerance: float) -> None:
        """Take the evaluated trial points, which are the first rows of `points`."""
        for row, place in enumerate(self.stepping):
            solves[place].judge(points.row(row), bounds, tolerance)
