"""One solve as a state machine: it asks for derivatives and trial points until it ends."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Matrix, Sparse
from ..core.bounds import Bounds
from ..core.points import Points
from . import settings
from .acceptance import Merit
from .certificate import kkt_residuals
from .correction import projected
from .line_search import LineSearch
from .linearisation import Linearisation, row_lengths, scaled_hessian, violations
from .outcomes import Outcome
from .quasi_newton import Secants
from .restoration import Restoration
from .scalarisation import Scalarisation
from .step import Step, choose_step
from .step_control import StepControl
from .stopping import Progress
from .subproblem import Subproblems

_STUCK = (Outcome.INFEASIBLE, Outcome.NO_DESCENT, Outcome.SUBPROBLEM_FAILED)


@dataclass
class Solve:
    """A point on its way to a minimum of `goal`.

    Until it has an `outcome`, a `Pool` gives it a Jacobian if it `needs_jacobian` and a Hessian if
    it `needs_hessian`, evaluates `next_x`, and lets it `judge` the result.

    Attributes:
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        here: The latest linearisation, which is of an earlier point until the next one comes.
        hessian: That of the Lagrangian at `point`, if it has been given.
        is_cautious: Whether it refuses a step on which the maximum falls but the weighted sum
            rises, as when an objective below the maximum overshoots its valley. A solve that must
            travel along a concave front needs such steps.
        n_steep_rises: The latest trials in a row at which the merit shot up.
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
    subproblems: Subproblems = field(default_factory=Subproblems)
    restoration: Restoration = field(default_factory=Restoration)
    progress: Progress = field(default_factory=Progress)
    outcome: Outcome | None = None
    is_cautious: bool = False
    has_asked_for_hessian: bool = False
    takes_full_steps: bool = False
    n_steep_rises: int = 0

    @classmethod
    def at(cls, point: Points, goal: Scalarisation) -> "Solve":
        """With nothing known of the constraints' multipliers."""
        n_constraints = point.values.shape[1] - len(goal.scale)
        return cls(point, goal, np.r_[goal.weights.mean(axis=0), np.zeros(n_constraints)])

    @property
    def needs_hessian(self) -> bool:
        is_busy = self.search or self.outcome or self.needs_jacobian or self.restoration.active
        return not (is_busy or self.has_asked_for_hessian)

    @property
    def has_hit_a_wall(self) -> bool:
        """As at a penalty. A smooth problem may shoot up under a step, but not under a tenth."""
        return self.n_steep_rises == 2

    def rescale(self, scale: Floats) -> None:
        """Measure the objectives in other units from the next step on."""
        if self.search is None and not np.array_equal(scale, self.goal.scale):
            weights = self.multipliers[: len(scale)]
            factor = (weights @ self.goal.scale) / (weights @ scale)
            self.goal, self.multipliers = replace(self.goal, scale=scale), factor * self.multipliers
            if self.merit.penalties is not None:
                self.merit.penalties = factor * self.merit.penalties

    def take_jacobian(self, J: Matrix, secants: Secants, bounds: Bounds) -> None:
        before, here = self.here, Linearisation.of(self.point, J, bounds)
        self.here, self.needs_jacobian, self.has_asked_for_hessian = here, False, False
        if not here.valid:
            self.outcome = Outcome.INVALID_JACOBIAN
            return
        if before is not None:
            secants.add(before, here, bounds)
        is_cold = not self.multipliers[len(here.dF) :].any()
        self.restoration.update(here, elastic=self.subproblems.elastic, is_cold=is_cold)

    def take_hessian(self, hessian: Sparse, bounds: Bounds) -> None:
        self.hessian = None if hessian is None else scaled_hessian(hessian, bounds)
        self.has_asked_for_hessian = True

    def next_x(self, secants: Secants, bounds: Bounds, tolerance: float) -> Floats | None:
        """The point to try, or None if the solve has ended. `tolerance` is on the `goal`."""
        assert self.here is not None
        if not (self.search or self.outcome):
            step = self.step(secants, bounds, tolerance * (not self.takes_full_steps))
            self.outcome = self._begin(step, self.here, tolerance)
            if self.outcome in _STUCK and self._may_restore(self.here, tolerance):
                self.restoration.active, self.outcome = True, None
                return self.next_x(secants, bounds, tolerance)
        return self.search.trial(self.here, bounds) if self.search else None

    def step(self, secants: Secants, bounds: Bounds, tolerance: float) -> Step | None:
        """The solution of the subproblem at `here`."""
        assert self.here is not None
        parts = (
            self._curvature(self.here, secants),
            self.control,
            self.subproblems,
            self.restoration,
        )
        return choose_step(self.here, self.goal, self.multipliers, *parts, bounds, tolerance)

    def judge(self, reached: Points, bounds: Bounds, tolerance: float) -> None:
        """Move to the trial point, or correct it, or shorten the step."""
        search, here = self.search, self.here
        assert search is not None and here is not None
        if self.takes_full_steps:
            self._judge_full_step(search, here, reached, bounds, tolerance)
        else:
            self._judge_by_merit(search, here, reached, bounds, tolerance)

    def go_on_with_full_steps(self) -> None:
        """Near a solution the merit's changes sink into rounding. The owner must end these."""
        self.outcome, self.takes_full_steps = None, True

    @property
    def _is_restoring(self) -> bool:
        return self.restoration.active or self.subproblems.elastic

    def _may_restore(self, here: Linearisation, tolerance: float) -> bool:
        """A step may fail for its curvature alone, which means little off the constraints."""
        return not self.restoration.active and here.distance > settings.DISTANCE * tolerance

    def _curvature(self, here: Linearisation, secants: Secants) -> Sparse | Secants | None:
        if not self.restoration.active:
            return secants if self.hessian is None else self.hessian
        # Where plain steps have stopped going straight, as along a kink, BFGS finds the way.
        has_bent = self.progress.n_steps and self.control.damping >= 1
        return secants if has_bent and not (self.subproblems.elastic or here.is_sparse) else None

    def _begin(self, step: Step | None, here: Linearisation, tolerance: float) -> Outcome | None:
        """Start the line search, unless the step shows that the solve has ended."""
        if step is None:  # at a least violation, the constraints' gradients are dependent
            return Outcome.INFEASIBLE if self.restoration.active else Outcome.SUBPROBLEM_FAILED
        goal, progress, m = self.goal, self.progress, len(here.dF)
        self.multipliers, values = step.multipliers, self.point.values[0]
        if self.takes_full_steps:
            self.search = LineSearch(step.p, 0.0, 0.0, self.control.first_length(step.p))
            return None
        self.merit.price(step.multipliers[m:], step.caps)
        change, broken = here.change(step.p), violations(values[m:], self.point)
        predicted = self.merit.predict(values, change, goal, self.point)
        slope = -float(self.multipliers @ change)
        # A correction will remove the violation, and changes the Lagrangian far less than that.
        progress.gap = abs(slope) + 0.1 * float(np.abs(self.multipliers[m:]) @ broken)
        # A slope is slight beside the steepest objective's, or one width of the front a box.
        level = max(float((row_lengths(here.dF) / goal.scale).max()), 1.0)
        progress.residual = float((kkt_residuals(here, self.multipliers, level) * step.free).max())
        progress.note_violation(broken, here.lengths, restoring=self._is_restoring)
        if here.is_stranded:
            return Outcome.INFEASIBLE
        if progress.has_little_left(tolerance, trusted=step.trusted) and self._is_optimal(
            tolerance
        ):
            return Outcome.CONVERGED
        if not predicted > 0:
            return self._without_descent(tolerance)
        if failure := progress.failure(len(step.p), tolerance):
            return failure
        self.search = LineSearch(step.p, predicted, slope, self.control.first_length(step.p))
        return None

    def _judge_by_merit(
        self,
        search: LineSearch,
        here: Linearisation,
        reached: Points,
        bounds: Bounds,
        tolerance: float,
    ) -> None:
        merit = self.merit
        assert merit.penalties is not None
        before, after, exact = self.point.values[0], reached.values[0], self.hessian is not None
        predicted, slope = search.length * search.predicted, search.length * search.slope
        reduction, fall = -np.inf, -np.inf
        if reached.valid[0]:
            reduction = merit.of(before, self.goal, reached) - merit.of(after, self.goal, reached)
            fall = float(self.multipliers @ (before - after))
        limit = np.inf if self.restoration.active else max(here.distance, settings.VIOLATION_LIMIT)
        if here.distance_of(after) > limit:
            reduction, fall = min(reduction, -predicted), 0.0
        if self.is_cautious and fall < 0 < slope and self._is_free(here):
            reduction = min(reduction, 0.0)
        is_steep_rise = reduction < -settings.STEEP_RISE * predicted
        self.n_steep_rises = self.n_steep_rises + 1 if is_steep_rise else 0
        if merit.accepts(reduction, predicted, fall, slope):
            straight = fall > settings.STRAIGHT * slope
            self.control.note_success(search.p, search.length, straight=straight, exact=exact)
            merit.note_step(self.point, reached, self.goal, reduction)
            self.progress.note_step(reduction, fall)
            self._move_to(reached)
        elif not search.correct(
            here, reached, reduction, self.multipliers, merit.penalties, bounds
        ):
            search.shorten(reduction)
            self.control.note_failure(exact=exact)
            is_trifle = search.length * search.predicted < settings.TRIFLE * tolerance
            is_near = here.distance <= settings.DISTANCE * tolerance and not self.restoration.strict
            if (is_trifle and is_near) or search.length < settings.SHORTEST_LENGTH:
                self.search, self.outcome = None, self._without_descent(tolerance)

    def _judge_full_step(
        self,
        search: LineSearch,
        here: Linearisation,
        reached: Points,
        bounds: Bounds,
        tolerance: float,
    ) -> None:
        """It is put onto the constraints, and taken unless the Lagrangian has clearly risen."""
        if reached.valid[0] and search.corrected is None:
            binding = self.multipliers[len(here.dF) :] > 0
            x = projected(
                reached, here.dC, bounds, clearance=settings.FINAL_CLEARANCE, binding=binding
            )
            if not np.array_equal(x := bounds.clip(x), reached.X[0]):
                search.corrected = x
                return
        rise = self.multipliers @ (reached.values[0] - self.point.values[0])
        drift = here.distance_of(reached.values[0]) - here.distance
        if reached.valid[0] and rise <= tolerance and drift <= settings.FINAL_DRIFT:
            exact = self.hessian is not None
            self.control.note_success(search.p, search.length, straight=False, exact=exact)
            return self._move_to(reached)
        search.length, search.corrected = search.length * settings.FINAL_SHORTENING, None
        if search.length < settings.SHORTEST_FINAL_LENGTH * self.control.first_length(search.p):
            self.search, self.outcome = None, Outcome.NO_DESCENT

    def _move_to(self, point: Points) -> None:
        self.point, self.search, self.hessian, self.needs_jacobian = point, None, None, True

    def _is_free(self, here: Linearisation) -> bool:
        """Of constraints, whose terms in the Lagrangian say nothing of an overshoot."""
        return not (self.multipliers[len(here.dF) :].any() or here.distance)

    def _is_optimal(self, tolerance: float) -> bool:
        assert self.here is not None
        return not self._is_restoring and self.progress.meets_kkt(self.here, tolerance)

    def _without_descent(self, tolerance: float) -> Outcome:
        if self._is_optimal(tolerance):
            return Outcome.CONVERGED
        return Outcome.INFEASIBLE if self._is_restoring else Outcome.NO_DESCENT
