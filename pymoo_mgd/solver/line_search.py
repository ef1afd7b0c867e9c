"""Finds an acceptable point along a step, by backtracking on an l1 merit function.

    merit = scalarised objectives + sum(penalties * violations)

The merit function is that of Han (1977) and Powell (1978). Curved constraints can spoil the merit
of a good step, which is known as the Maratos effect. There are two remedies here:

- A second-order correction moves the trial point back onto the constraints.
- A few steps in a row may pass on a decrease of the Lagrangian alone. After those, only a reduction
  of the merit does, until it is below where they began. This is the watchdog technique of
  Chamberlain, Powell, Lemarechal and Pedersen (1982).
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.points import Points
from . import settings
from .correction import shortest_move
from .linearisation import Linearisation, violations
from .scalarisation import Scalarisation

_ROUNDING_OF_A_MOVE = 1e-14
_ON_THE_RADIUS = 0.99  # of it: such a move was cut by the radius, and not by backtracking


@dataclass
class Merit:
    """The merit function of one solve.

    Beside the acceptance of a trial point, it drives backtracking, second-order corrections and the
    tests for stopping. Its methods take F, G and H side by side as `values`, and any point of the
    problem as `like`.

    Attributes:
        penalties: One for each constraint. None before the first step.
        watchdog_start: The values from which steps have not lowered the merit. None if they have.
        n_relaxed: The steps since then.
    """

    penalties: Floats | None = None
    watchdog_start: Floats | None = None
    n_relaxed: int = 0

    def of(self, values: Floats, goal: Scalarisation, like: Points) -> float:
        m = len(goal.scale)
        merit = goal(values[:m])
        if len(values) > m:
            merit += violations(values[m:], like) @ self.penalties
        return float(merit)

    def reduction(self, before: Floats, reached: Points, goal: Scalarisation) -> float:
        """By how much the merit of `reached` is below that of the values `before`."""
        return self.of(before, goal, reached) - self.of(reached.values[0], goal, reached)

    def update_penalties(self, multipliers: Floats, caps: Floats) -> None:
        """Powell's rule. With penalties between the multipliers and their caps, a step descends."""
        sizes = np.abs(multipliers)
        earlier = sizes if self.penalties is None else self.penalties
        penalties = np.maximum(settings.PENALTY_MARGIN * sizes, (earlier + sizes) / 2)
        self.penalties = np.minimum(penalties, caps)

    def predict(self, values: Floats, change: Floats, goal: Scalarisation, like: Points) -> float:
        """The reduction if the values change by so much.

        If the objectives lose about as much as feasibility gains, this raises the penalties.
        """
        assert self.penalties is not None
        m = len(goal.scale)
        changed = values + change
        loss = float(goal(changed[:m]) - goal(values[:m]))
        removed = violations(values[m:], like) - violations(changed[m:], like)
        gain = float(removed @ self.penalties)
        if 0 < gain < settings.LEAST_PENALTY_MARGIN * loss:
            self.penalties = self.penalties * (settings.PENALTY_MARGIN * loss / gain)
            gain = settings.PENALTY_MARGIN * loss
        return gain - loss

    def accepts(self, reduction: float, predicted: float, decrease: float, slope: float) -> bool:
        """Armijo's test of the merit's `reduction`, or else of the Lagrangian's `decrease`.

        `predicted` and `slope` are the first-order predictions of those two.
        """
        if reduction > settings.ARMIJO * predicted:
            return True
        may_relax = self.n_relaxed < settings.WATCHDOG_STEPS and reduction > -predicted
        return may_relax and decrease > settings.RELAXED_ARMIJO * slope > 0

    def note_step(self, start: Points, end: Points, goal: Scalarisation, reduction: float) -> None:
        """Start, continue or reset the watchdog after an accepted step."""
        if self.watchdog_start is not None:
            reduction = self.reduction(self.watchdog_start, end, goal)
        if reduction > 0:
            self.watchdog_start = None
            self.n_relaxed = 0
            return
        if self.watchdog_start is None:
            self.watchdog_start = start.values[0]
        self.n_relaxed += 1


@dataclass
class LineSearch:
    """The trial points along the step p: the first length, its corrections, and shorter lengths.

    Attributes:
        predicted: The linearised reduction of the merit, for all of p.
        slope: The linearised decrease of the Lagrangian, for all of p.
        length: The share of p that is being tried.
        corrected: The point to try in its place, after `n_corrections` second-order corrections.
        excess: The violation that the last of those was to remove, in units of the merit.
    """

    p: Floats
    predicted: float
    slope: float
    length: float
    corrected: Floats | None = None
    n_corrections: int = 0
    excess: float = np.inf
    n_backtracks: int = 0

    def trial(self, here: Linearisation, bounds: Bounds) -> Floats:
        if self.corrected is not None:
            return self.corrected
        return _moved(here.point.X[0], self.length * self.p * bounds.scale, bounds)

    def backtrack(self, reduction: float) -> None:
        """Shorten the step to the minimum of the parabola that interpolates the merit.

        The upper limit falls with each failure, since at an infinite gradient the parabola would
        only ever halve the step.
        """
        predicted = self.length * self.predicted
        minimum = 0.5 * predicted / (predicted - reduction)
        self.n_backtracks += 1
        most = max(settings.MOST_KEPT**self.n_backtracks, settings.LEAST_KEPT)
        self.length *= min(max(minimum, settings.LEAST_KEPT), most)
        self.corrected = None
        self.n_corrections = 0
        self.excess = np.inf

    def correct(
        self,
        here: Linearisation,
        reached: Points,
        reduction: float,
        multipliers: Floats,
        merit: Merit,
        bounds: Bounds,
    ) -> bool:
        """Plan a second-order correction of a failed trial point. False if none would help."""
        m = len(here.dF)
        constraints = reached.values[0, m:]
        if self.n_corrections >= settings.MOST_SECOND_ORDER_CORRECTIONS:
            return False
        if not np.isfinite(constraints).all():
            return False

        expected = here.point.values[0, m:] + self.length * (here.dC @ self.p)
        unexpected = violations(constraints, reached) - violations(expected, reached)
        excess = float(unexpected @ merit.penalties)
        is_converging = 0 < excess < self.excess / 2
        would_fail_anyway = reached.valid[0] and reduction + excess <= 0
        if not is_converging or would_fail_anyway:
            return False

        is_equality = np.arange(len(expected)) >= reached.G.shape[1]
        binding = is_equality | (multipliers[m:] > 0)
        rows = np.flatnonzero(binding | (unexpected > 0))
        target = np.where(binding, expected, np.maximum(expected, 0))
        move = shortest_move(here.dC[rows], (constraints - target)[rows], reached.X[0], bounds)
        is_within_the_step = np.abs(move / bounds.scale).max() <= self.length * np.abs(self.p).max()
        if not is_within_the_step:
            return False
        self.corrected = _moved(reached.X[0], move, bounds)
        self.excess = excess
        self.n_corrections += 1
        return True


@dataclass
class StepControl:
    """Sets how long a step may be, from how the last ones went.

    Attributes:
        radius: The longest move of a variable.
        damping: Scales the curvature that is assumed beyond what has been measured, as in the
            method of Levenberg and Marquardt.
        convexifying_share: The `Convexified.share` of the last exact Hessian.
    """

    radius: float = settings.FIRST_RADIUS
    damping: float = 1.0
    convexifying_share: float = 0.0

    def first_length(self, p: Floats) -> float:
        """The share of p that stays within the radius."""
        longest = float(np.abs(p).max()) or 1.0
        return min(1.0, self.radius / longest)

    def note_success(self, search: LineSearch, *, nearly_linear: bool, exact_hessian: bool) -> None:
        move = search.length * float(np.abs(search.p).max())
        has_backtracked = search.length < 1 and move < _ON_THE_RADIUS * self.radius
        if has_backtracked:
            self.radius *= settings.RADIUS_SHRINKING
        self.radius = max(settings.RADIUS_GROWTH * move, self.radius)

        if exact_hessian:
            if search.length == 1:
                self.damping /= settings.EXACT_DAMPING_FACTOR
        elif nearly_linear:
            self.damping /= settings.DAMPING_FACTOR
        else:
            self.raise_damping(exact_hessian=False)
        self.damping = max(self.damping, settings.LEAST_DAMPING)

    def raise_damping(self, *, exact_hessian: bool) -> None:
        most = 1 / settings.LEAST_DAMPING if exact_hessian else 1.0
        self.damping = min(settings.DAMPING_FACTOR * self.damping, most)


def _moved(x: Floats, move: Floats, bounds: Bounds) -> Floats:
    """x + move. A variable that only rounding keeps off a bound is put on it."""
    new = x + move
    rounding = _ROUNDING_OF_A_MOVE * np.abs(move)
    capped = np.where(bounds.upper - new <= rounding, bounds.upper, new)
    return np.where(new - bounds.lower <= rounding, bounds.lower, capped)
