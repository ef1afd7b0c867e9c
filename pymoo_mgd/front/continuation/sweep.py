"""Natural-parameter continuation: steps along the Pareto set in one variable, from one point.

At each *station* that variable is held, and a local solve minimises over the others. A parabola
through the last three stations predicts the next, and its error sets the length of the step.
See Allgower and Georg, "Numerical Continuation Methods" (1990), chapter 6.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...core.bounds import Bounds
from ...core.points import Points
from ...solver import Secants, Solve
from ..context import Context

# Steps and errors are shares of a variable's range.
_FIRST_STEP = 0.005  # short, since there is no tangent to go by
_SHORTEST_STEP = 0.002
_LONGEST_STEP = 0.05
_STEP_FACTORS = (0.7, 2.0)  # the least and the most, from one station to the next
_LARGEST_ERROR = 0.03  # a solve that moves farther from its prediction may have left the valley

_TOLERANCE = 1e-4  # of a solve, as in continuation's first pass
_MOST_TRIALS = 8  # at a station
_MOST_FIRST_TRIALS = 24  # at the first station, which has no curvature to start from
_CLEAR_IMPROVEMENT = 1e-3  # of the front's width
_PATIENCE = 8  # stations without one, which can cross a third of the range
_MOST_STATIONS = 60  # three times as many as cross the range in the longest steps


@dataclass
class Sweep:
    """One direction along the Pareto set. With a `step` of 0, it only solves the first station.

    Attributes:
        solve: That of the present station.
        variable: The one that is held at each station.
        path: The last three stations that were accepted.
        predicted: The prediction of the present station.
        n_idle: The stations since one clearly improved the archive.
        is_solved: Whether the station's solve has ended. One correction may follow.
    """

    solve: Solve
    variable: int = 0
    step: float = 0.0
    path: Floats | None = None
    predicted: Floats | None = None
    n_trials: int = 0
    n_stations: int = 0
    n_idle: int = 0
    is_solved: bool = False

    def both_ways(self) -> list["Sweep"]:
        """The two sweeps that set out from the first station."""
        path = self.solve.point.X
        return [Sweep(self.solve, self.variable, sign * _FIRST_STEP, path) for sign in (1, -1)]

    def next_x(self, secants: Secants, context: Context) -> Floats | None:
        """The point to evaluate, or None if the sweep is over."""
        if self.step and self.predicted is None:
            return self._begin_station(context.bounds)
        if not self.is_solved and (x := self._next_trial(secants, context)) is not None:
            return x
        if not self.step:
            return None
        self._end_station(context.bounds)
        if self.n_idle > _PATIENCE or self.n_stations >= _MOST_STATIONS:
            return None
        return self._begin_station(context.bounds)

    def take(self, point: Points, improvement: float, bounds: Bounds) -> None:
        """Take the evaluated `next_x`, and how much it has improved the archive."""
        self.n_trials += 1
        if improvement >= _CLEAR_IMPROVEMENT:
            self.n_idle = 0
        is_the_prediction = self.step and self.n_trials == 1
        if is_the_prediction:
            self.solve = Solve(point, self.solve.goal, self.solve.multipliers)
        elif not self.is_solved:
            self.solve.judge(point, self._holding_the_variable(bounds), _TOLERANCE)

    def _next_trial(self, secants: Secants, context: Context) -> Floats | None:
        """The solve's trial point. If it has ended off the constraints, a correction."""
        solve, bounds = self.solve, self._holding_the_variable(context.bounds)
        if self.n_trials < (_MOST_TRIALS if self.step else _MOST_FIRST_TRIALS):
            x = solve.next_x(secants, bounds, _TOLERANCE)
            if x is not None:
                return x
        self.is_solved = True
        if solve.here and solve.here.valid and not solve.point.feasible[0]:
            return solve.correction().next_x(bounds)
        return None

    def _holding_the_variable(self, bounds: Bounds) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        lower[self.variable] = upper[self.variable] = self.solve.point.X[0, self.variable]
        return replace(bounds, lower=lower, upper=upper)

    def _begin_station(self, bounds: Bounds) -> Floats | None:
        """Its prediction, by Lagrange's formula. None if a bound or a repair stops the variable."""
        assert self.path is not None
        last, known = self.path[-1], self.path[:, self.variable]
        wanted = bounds.clip(last + self.step * bounds.scale)[self.variable]
        if len({wanted, *known}) <= len(known):
            return None
        weights = [np.prod([(wanted - b) / (a - b) for b in known if b != a]) for a in known]
        self.predicted = bounds.nearest(last + weights @ (self.path - last))
        self.predicted[self.variable] = wanted
        self.n_idle += 1
        self.n_trials = 0
        self.is_solved = False
        return self.predicted

    def _end_station(self, bounds: Bounds) -> None:
        """A parabola's error grows as the cube of the step. The next aims at half the largest."""
        assert self.path is not None
        self.n_stations += 1
        x = self.solve.point.X[0]
        error = np.abs((x - self.predicted) / bounds.scale).max()
        if error > _LARGEST_ERROR and abs(self.step) > _SHORTEST_STEP:
            self.step /= 2
            return
        self.path = np.vstack([self.path[-2:], x])
        factor = np.cbrt(_LARGEST_ERROR / 2 / error) if error else np.inf
        step = self.step * np.clip(factor, *_STEP_FACTORS)
        self.step = float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
