"""One solve as a state machine: it asks for derivatives and trial points until it has an outcome."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Matrix, Sparse
from ..box import Box
from ..points import Points
from . import settings
from .acceptance import Merit
from .correction import corrector
from .linearisation import Linearisation, scaled_hessian, violations
from .outcomes import Outcome
from .quasi_newton import Secants
from .scalarisation import Scalarisation
from .step import choose_step
from .step_control import StepControl, moved
from .stopping import Progress, kkt_residual
from .subproblem import Subproblems
import os
SH=float(os.environ.get('SH',10))

@dataclass
class Trial:
    """A line search along p.

    Attributes:
        predicted, slope: The linearised fall of the merit and of the Lagrangian, for all of p.
        length: The share of p that is being tried.
        corrected: The point to try in its place, after `n_corrections` second-order corrections.
        excess: What the last of them was to remove, in units of the merit.
    """

    p: Floats
    predicted: float
    slope: float
    length: float
    corrected: Floats | None = None
    n_corrections: int = 0
    excess: float = np.inf


@dataclass
class Solve:
    """A point on its way to a minimum of `goal`.

    Attributes:
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        here: The latest linearisation, which is of an earlier point until the next one comes.
        hessian: That of the Lagrangian at `point`, if it has been given.
        restoring: Whether it is so far off its constraints that their multipliers, and so the
            Lagrangian's curvature, mean nothing.
        roughness: Of the last step, from 0 to 1. 0 if the Lagrangian bent only one way along it.
        residual, gap: The KKT residual at `here`, and the estimate of what is left to gain.
    """

    point: Points
    goal: Scalarisation
    multipliers: Floats
    here: Linearisation | None = None
    needs_jacobian: bool = True
    hessian: Sparse = None
    trial: Trial | None = None
    merit: Merit = field(default_factory=Merit)
    control: StepControl = field(default_factory=StepControl)
    subproblems: Subproblems = field(default_factory=Subproblems)
    progress: Progress = field(default_factory=Progress)
    restoring: bool = False
    roughness: float = 0.0
    residual: float = np.inf
    gap: float = np.inf
    outcome: Outcome | None = None

    @classmethod
    def at(cls, point: Points, goal: Scalarisation) -> "Solve":
        """With nothing known of the constraints' multipliers."""
        n_constraints = point.values.shape[1] - len(goal.scale)
        return cls(point, goal, np.r_[goal.weights.mean(axis=0), np.zeros(n_constraints)])

    @property
    def needs_step(self) -> bool:
        return self.trial is None and self.outcome is None

    @property
    def needs_hessian(self) -> bool:
        return self.needs_step and not (self.needs_jacobian or self.restoring)

    @property
    def distance(self) -> float:
        """From `here` to the farthest broken constraint, to first order."""
        assert self.here is not None
        return self.here.distance

    def rescale(self, scale: Floats) -> None:
        """Measure the objectives in other units from the next step on."""
        if self.trial is None:
            weights = self.multipliers[: len(scale)]
            factor = (weights @ self.goal.scale) / (weights @ scale)
            self.goal, self.multipliers = replace(self.goal, scale=scale), factor * self.multipliers
            if self.merit.penalties is not None:
                self.merit.penalties = factor * self.merit.penalties

    def take_jacobian(self, J: Matrix, secants: Secants, box: Box) -> None:
        before, self.here = self.here, Linearisation.of(self.point, J, box)
        self.needs_jacobian = False
        if not self.here.valid:
            self.outcome = Outcome.INVALID_JACOBIAN
        elif before is not None:
            secants.add(before, self.here, box)
            self.roughness = 0.0 if self.restoring else self._roughness(before, self.here, box)
        if self.restoring or self.subproblems.elastic or not self.multipliers[len(self.here.dF) :].any():
            self.restoring = self.distance > (settings.RESTORED if not self.subproblems.elastic else 1e-6)

    def take_hessian(self, hessian: Sparse, box: Box) -> None:
        self.hessian = None if hessian is None else scaled_hessian(hessian, box)

    def next_x(self, secants: Secants, box: Box, tolerance: float) -> Floats | None:
        """The point to try, or None if the solve has ended. `tolerance` is on the `goal`."""
        if self.needs_step:
            self._begin_step(secants, box, tolerance)
        if self.trial is None:
            return None
        corrected = self.trial.corrected
        return self._along(self.trial.length, box) if corrected is None else corrected

    def spare_x(self, box: Box) -> Floats:
        """A shorter step to try in the same batch, in case that of `next_x` fails."""
        assert self.trial is not None
        return self._along(settings.SPARE_LENGTH * self.trial.length, box)

    def judge(self, reached: Points, spare: Points | None, box: Box, tolerance: float) -> None:
        """Move to the trial point, or correct it, or shorten the step."""
        assert self.trial is not None
        length = self.trial.length
        self._judge(reached, box, tolerance)
        if spare is not None and self.trial is not None and self.trial.corrected is None:
            self.trial.length = settings.SPARE_LENGTH * length
            self._judge(spare, box, tolerance)

    def _along(self, length: float, box: Box) -> Floats:
        assert self.trial is not None
        return moved(self.point.X[0], length * self.trial.p * box.scale, box)

    def _begin_step(self, secants: Secants, box: Box, tolerance: float) -> None:
        here, goal, m = self.here, self.goal, len(self.goal.scale)
        assert here is not None
        curvature = secants if self.hessian is None else self.hessian
        if self.restoring and (self.subproblems.elastic or here.is_sparse or self.control.damping < 1 or not self.progress.n_steps):
            curvature = None
        parts = self.control, self.subproblems, box, tolerance
        if (step := choose_step(here, goal, self.multipliers, curvature, *parts)) is None:
            self.outcome = Outcome.SUBPROBLEM_FAILED
            return
        self.multipliers, values, change = step.multipliers, self.point.values[0], here.change(step.p)
        self.merit.price(step.multipliers[m:], step.caps)
        predicted = self.merit.predict(values, change, goal, self.point)
        slope = -float(self.multipliers @ change)
        broken = violations(values[m:], self.point)
        self.gap = abs(slope) + 0.1 * float(np.abs(self.multipliers[m:]) @ broken)
        self.residual = kkt_residual(here, self.multipliers, step.free, goal.scale)
        # A broken constraint without a gradient is beyond every step's reach.
        stranded = (here.lengths == 0) & (broken > self._tolerances())
        elastic = self.subproblems.elastic or bool(stranded.any())
        self.progress.note_violation(float(broken.sum()), elastic=elastic or self.restoring)
        settled = self.progress.is_stationary(self.gap, tolerance, trusted=step.trusted)
        if settled and not elastic and self._meets_kkt(tolerance):
            self.outcome = Outcome.CONVERGED
        elif stranded.any() or not predicted > 0:
            self.outcome = Outcome.INFEASIBLE if elastic else self._outcome_without_descent(tolerance)
        else:
            self.outcome = self.progress.failure(len(step.p), tolerance)
        if self.outcome is None:
            self.trial = Trial(step.p, predicted, slope, self.control.first_length(step.p))

    def _meets_kkt(self, tolerance: float) -> bool:
        feasible = self.distance <= 10 * tolerance and not (self.restoring or self.subproblems.elastic)
        return feasible and self.residual <= settings.RESIDUAL_OVER_ROOT * tolerance**0.5

    def _outcome_without_descent(self, tolerance: float) -> Outcome:
        if self._meets_kkt(tolerance):
            return Outcome.CONVERGED
        return Outcome.INFEASIBLE if self.subproblems.elastic else Outcome.NO_DESCENT

    def _judge(self, reached: Points, box: Box, tolerance: float) -> None:
        trial, before, after = self.trial, self.point.values[0], reached.values[0]
        assert trial is not None and self.here is not None
        predicted, slope = trial.length * trial.predicted, trial.length * trial.slope
        reduction, fall, exact = -np.inf, -np.inf, self.hessian is not None
        if reached.valid[0]:
            reduction = self._merit(before) - self._merit(after)
            fall = float(self.multipliers @ (before - after))
        if not self.restoring and self.here.distance_of(after) > max(self.distance, settings.VIOLATION_LIMIT):
            reduction, fall = min(reduction, -predicted), 0.0
        if self.merit.accepts(reduction, predicted, fall, slope):
            straight = fall > settings.STRAIGHT * slope
            self.control.note_success(trial.p, trial.length, straight=straight, exact=exact)
            self.merit.note_step(self.point, reached, self.goal)
            self.progress.note_step(reduction, fall)
            self.point, self.trial, self.hessian, self.needs_jacobian = reached, None, None, True
        elif not self._correct(reached, reduction, box):
            trial.length = self.control.shortened(trial.length, reduction, predicted, exact=exact)
            trial.corrected, trial.n_corrections, trial.excess = None, 0, np.inf
            left = trial.length * trial.predicted
            if (left < 0.05 * tolerance and self.distance <= 10 * tolerance) or (
                trial.length < settings.SHORTEST_LENGTH
            ):
                self.trial = None
                self.outcome = self._outcome_without_descent(tolerance)

    def _correct(self, reached: Points, reduction: float, box: Box) -> bool:
        """Plan a second-order correction, if the constraints' curvature is what spoilt the trial."""
        trial, here, m, n_ieq = self.trial, self.here, len(self.goal.scale), reached.G.shape[1]
        assert trial is not None and here is not None
        constraints = reached.values[0, m:]
        if trial.n_corrections >= settings.MOST_CORRECTIONS or not np.isfinite(constraints).all():
            return False
        expected = self.point.values[0, m:] + trial.length * (here.dC @ trial.p)
        unforeseen = violations(constraints, reached) - violations(expected, reached)
        excess = float(unforeseen @ self.merit.penalties)
        if not 0 < excess < 0.5 * trial.excess or (reached.valid[0] and reduction + excess <= 0):
            return False
        binding = (np.arange(len(expected)) >= n_ieq) | (self.multipliers[m:] > 0)
        rows = np.flatnonzero(binding | (unforeseen > 0))
        target = np.where(binding, expected, np.maximum(expected, 0))
        move = corrector(here.dC[rows], reached.X[0], box)((constraints - target)[rows])
        if not np.abs(move / box.scale).max() <= trial.length * np.abs(trial.p).max():
            return False
        trial.corrected, trial.excess = moved(reached.X[0], move, box), excess
        trial.n_corrections += 1
        return True

    def _roughness(self, before: Linearisation, after: Linearisation, box: Box) -> float:
        s = (after.point.X[0] - before.point.X[0]) / box.scale
        if np.abs(s).max() > SH: return 0.0
        least, most = sorted(float(self.multipliers @ each.change(s)) for each in (before, after))
        rise = float(self.multipliers @ (after.point.values[0] - before.point.values[0]))
        return max(least - rise, rise - most, 0) / (abs(least) + abs(most) + abs(rise) + 1e-3)

    def _merit(self, values: Floats) -> float:
        return self.merit.of(values, self.goal, self.point)

    def _tolerances(self) -> Floats:
        return np.repeat([0.0, self.point.tolerances[1]], [a.shape[1] for a in (self.point.G, self.point.H)])
