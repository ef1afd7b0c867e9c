"""One solve: a program chooses the whole variables, and then the local solver the real ones."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...core.arrays import Floats, Sparse
from ...core.points import Points
from ...solver import Linearisation, Outcome, Pool, Scalarisation, Solve
from ...solver.correction import projected
from ...solver.linearisation import row_lengths
from ...solver.settings import CLEARANCE
from ..context import Context
from .program import GAP, mixed_step, snapped_to_bounds
from .slopes import Slopes, is_predicted, neighbours

# Other aims wait, and will come back to what this one leaves undone.
_MOST_STEPS, _MOST_LOCAL_STEPS, _MOST_CORRECTIONS = 8, 12, 4
_TOLERANCE = GAP / 10  # of the local solver, so that it does not blur the programs' gains
_TIGHT = 1e-6  # of the box: an inequality that is so near binds
_INWARD = 0.02  # of a correction, by which it aims inside


class Stage(Enum):
    CHOOSING = auto()  # the program is next
    MEASURING = auto()  # the slopes in whole variables
    TRYING = auto()  # the program's step
    SOLVING = auto()  # for the real variables
    SETTLING = auto()  # onto the constraints
    DONE = auto()


@dataclass
class MixedSolve:
    """A step counts if it is a gain once the real variables have followed it.

    Attributes:
        point: The best so far.
        radius: The most that a step may move the whole variables, in all.
        local: The solve of the real variables. At first it only gets the Jacobian at `point`.
        here: The linearisation at `point`, unless the model has been linear so far.
        J, trial: The slopes that the step was chosen by, and where it has led.
        has_switched: Whether a step that counted has moved a whole variable.
        has_failed: Whether a step has been refused. Only then does curvature count: it was learned
            with the multipliers of other switches, and can rule out the best ones.
        lead: The most that one of its trials was ahead of the archive.
        work: That of its programs, in simplex iterations.
    """

    point: Points
    goal: Scalarisation
    radius: float
    local: Solve
    stage: Stage = Stage.CHOOSING
    here: Linearisation | None = None
    J: Sparse = None
    trial: Points | None = None
    n_steps: int = 0
    n_corrections: int = 0
    has_switched: bool = False
    has_failed: bool = False
    lead: float = 0.0
    work: int = 0

    @classmethod
    def at(cls, point: Points, goal: Scalarisation, radius: float, slopes: Slopes) -> "MixedSolve":
        local = replace(Solve.at(point, goal), needs_jacobian=not slopes.is_linear)
        return cls(point, goal, radius, local)

    def next_points(self, slopes: Slopes, pool: Pool, context: Context) -> Floats:
        """None are left once it is done."""
        bounds, local = context.bounds, self.local
        if self.stage is Stage.SOLVING:
            if local.progress.n_steps < _MOST_LOCAL_STEPS and local.here is not None:
                x = local.next_x(pool.secants, bounds, _TOLERANCE)
                if x is not None:
                    return x[None]
            self.trial, self.stage = local.point, Stage.SETTLING
            if local.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE):
                self.n_corrections = _MOST_CORRECTIONS
        if self.stage is Stage.SETTLING:
            assert self.trial is not None
            is_off = self.trial.valid[0] and not context.tightly_feasible(self.trial)[0]
            if is_off and self.n_corrections < _MOST_CORRECTIONS:
                self.n_corrections += 1
                dC = local.here.dC if local.here else self.J[len(self.goal.scale) :]
                return _placed(self.trial, dC, context)[None]
            self._judge(self.trial, slopes, context)
        if self.stage is Stage.CHOOSING and (x := self._step(slopes, pool, context)) is not None:
            return x
        self.stage = Stage.DONE
        return self.point.X[:0]

    def take(self, points: Points, improvements: Floats, slopes: Slopes, context: Context) -> None:
        if self.stage is not Stage.MEASURING:
            self.lead = max(self.lead, float(improvements[0]))
        if self.stage is Stage.MEASURING:
            slopes.take_whole(self.point, points, context.bounds)
            self.stage = Stage.CHOOSING
        elif self.stage is Stage.SOLVING:
            self.local.judge(points, context.bounds, _TOLERANCE)
        elif self.stage is Stage.TRYING:
            is_valid = bool(points.valid[0])
            slopes.is_linear = is_valid and is_predicted(self.point, points, self.J, context.bounds)
            self.trial, self.local = points, Solve.at(points, self.goal)
            self.local.needs_jacobian = is_valid and not slopes.is_linear
            self.stage = Stage.SOLVING if self.local.needs_jacobian else Stage.SETTLING
        else:
            self.trial = points

    def _step(self, slopes: Slopes, pool: Pool, context: Context) -> Floats | None:
        bounds, point, m = context.bounds, self.point, len(self.goal.scale)
        self.here = self.here if self.n_steps else self.local.here
        if self.here is not None and not self.here.valid:
            return None
        if slopes.n_left <= 0:
            self.stage = Stage.MEASURING
            return neighbours(point.X[0], bounds, context.random)
        if self.here is not None:
            slopes.take_real(self.here)
        slopes.n_left -= not slopes.is_linear
        self.J, self.n_steps, self.n_corrections = slopes.J, self.n_steps + 1, 0
        is_settled, curvature = context.tightly_feasible(point)[0], np.zeros(len(bounds.scale))
        learned = pool.secants.diagonal(self.local.multipliers) if self.has_failed else None
        if is_settled and learned is not None and not slopes.is_linear:
            curvature = learned * bounds.continuous
        moving = bounds.continuous | slopes.known
        x, work = mixed_step(point, self.J, self.goal, curvature, self.radius, moving, bounds)
        self.work += work
        if x is None:
            return None
        p = (x - point.X[0]) / bounds.scale
        expected = point.like(x[None], point.values + self.J @ p)
        gain = self.goal(point.F[0]) - self.goal(expected.F[0]) - curvature @ p**2 / 2
        if gain < GAP and is_settled:
            return None
        self.stage = Stage.TRYING
        return _placed(expected, self.J[m:], context)[None]

    def _judge(self, trial: Points, slopes: Slopes, context: Context) -> None:
        length = float(np.abs(trial.X[0] - self.point.X[0])[context.bounds.integer].sum())
        before, after = (
            (context.violation(each)[0], self.goal(each.F[0])) for each in (self.point, trial)
        )
        is_over = not length
        if trial.valid[0] and after < before:
            # The first step may only have brought the real variables to this aim.
            is_over = (is_over and self.n_steps > 1) or (slopes.is_linear and length < self.radius)
            self.point, self.here = trial, self.local.here
            self.radius = max(self.radius, 2 * length)
            self.has_switched |= length > 0
        elif length:
            self.radius = length // 2 if self.has_failed else length
            self.has_failed = True
        is_over |= self.radius < 1 or self.n_steps >= _MOST_STEPS
        self.stage = Stage.DONE if is_over else Stage.CHOOSING


def _placed(point: Points, dC: Sparse, context: Context) -> Floats:
    """Just inside the inequalities that bind."""
    bounds, n_ieq = context.bounds, point.G.shape[1]
    lengths = row_lengths(dC)
    binding = (point.C[0, : len(lengths)] > -_TIGHT * lengths) | (np.arange(len(lengths)) >= n_ieq)
    x = projected(point, dC, bounds, clearance=10 * CLEARANCE, binding=binding, inward=_INWARD)
    return snapped_to_bounds(bounds.clip(x), bounds)
