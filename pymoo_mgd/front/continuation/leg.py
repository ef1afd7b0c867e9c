"""One direction of a walk: predict the next station, hold one variable there, solve the rest."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...core.box import Box
from ...core.points import Points
from ...solver import Secants, Solve
from ..context import Context
from .placement import corrected

# Steps are shares of the variable's range. The first has no tangent to go by.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.005, 0.002, 0.05
_STEP_FACTORS = 0.7, 2.0  # the least and the most after a station, as in Allgower and Georg
_MOST_MISS = 0.03  # of any variable's range: a solve that moves farther may have left the valley
_MOST_TRIALS, _MOST_FIRST_TRIALS = 8, 24  # at a station; the first has no curvature to start from
_PATIENCE, _MOST_STATIONS = 8, 60  # the first, without a gain, crosses a third of the range
_TOLERANCE, _WORTHWHILE = 1e-4, 1e-3  # of the goal, and of a lead in widths of the front


@dataclass
class Leg:
    """Natural-parameter continuation. Without a `step` it only solves the first station.

    Attributes:
        solve: That of the present station.
        variable: The one that is swept.
        path: The last three stations, through which a parabola predicts the next.
        predicted: That prediction, until the station is solved.
        n_idle: The stations since one got ahead of the archive.
        is_settling: Whether it has made its one move onto the constraints at this station.
    """

    solve: Solve
    variable: int = 0
    step: float = 0.0
    path: Floats | None = None
    predicted: Floats | None = None
    n_trials: int = 0
    n_stations: int = 0
    n_idle: int = 0
    is_settling: bool = False

    def both_ways(self) -> list["Leg"]:
        X = self.solve.point.X
        return [Leg(self.solve, self.variable, sign * _FIRST_STEP, X) for sign in (1, -1)]

    def next_x(self, secants: Secants, context: Context) -> Floats | None:
        """None once it is over."""
        solve, box = self.solve, self._held(context.box)
        if self.step and self.predicted is None:
            return self._predict(context.box)
        if not self.is_settling:
            most = _MOST_TRIALS if self.step else _MOST_FIRST_TRIALS
            if self.n_trials < most and (x := solve.next_x(secants, box, _TOLERANCE)) is not None:
                return x
            self.is_settling = True
            if solve.here and solve.here.valid and not context.settled(solve.point)[0]:
                return corrected(solve.point, [solve], np.ones(1), 0, box)
        if not self.step:
            return None
        self._end_station(context.box)
        is_over = self.n_idle > _PATIENCE or self.n_stations >= _MOST_STATIONS
        return None if is_over else self._predict(context.box)

    def goes_on(self, point: Points, lead: float, box: Box) -> bool:
        """Take the value at `next_x`."""
        self.n_idle, self.n_trials = self.n_idle * bool(lead < _WORTHWHILE), self.n_trials + 1
        if self.step and self.n_trials == 1:
            self.solve = Solve(point, self.solve.goal, self.solve.multipliers)
            return bool(point.valid[0])
        if not self.is_settling:
            self.solve.judge(point, self._held(box), _TOLERANCE)
        return True

    def _held(self, box: Box) -> Box:
        is_held, x = np.arange(len(box.scale)) == self.variable, self.solve.point.X[0]
        lower, upper = (np.where(is_held, x, side) for side in (box.lower, box.upper))
        return replace(box, lower=lower, upper=upper)

    def _end_station(self, box: Box) -> None:
        """A parabola's error grows as the cube of the step, and half of the most is aimed at."""
        assert self.path is not None
        x, self.n_stations = self.solve.point.X[0], self.n_stations + 1
        miss = np.abs((x - self.predicted) / box.scale).max() + 1e-12
        if miss > _MOST_MISS and abs(self.step) > _SHORTEST_STEP:
            self.step /= 2
            return
        self.path = np.vstack([self.path[-2:], x])
        factor = np.clip((_MOST_MISS / 2 / miss) ** (1 / 3), *_STEP_FACTORS)
        self.step = float(np.clip(self.step * factor, -_LONGEST_STEP, _LONGEST_STEP))

    def _predict(self, box: Box) -> Floats | None:
        assert self.path is not None
        last, known = self.path[-1], self.path[:, self.variable]
        wanted = box.clip(last + self.step * box.scale)[self.variable]
        if wanted in known or len(set(known)) < len(known):  # a bound, or a repair, holds it
            return None
        weights = [np.prod([(wanted - b) / (a - b) for b in known if b != a]) for a in known]
        self.predicted = box.nearest(last + weights @ (self.path - last))
        self.predicted[self.variable] = wanted
        self.n_trials, self.n_idle, self.is_settling = 0, self.n_idle + 1, False
        return self.predicted
