"""The second half of the check of slopes: steps long enough to cross a staircase, or noise.

A cache, a bisection or a table stands still under a short step, and so seems to confirm a slope
that lacks its term. Under long steps it adds the same slope forwards and backwards, at two lengths.
So may ripples and dense kinks, but only a staircase has jumps, which are then looked for.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.needs import NeedValues
from ...core.points import Points
from ..line import STEPS
from ..noise import noise_along
from ..plan import Plan
from .short_steps import ShortSteps, agree

# Errors are shares of the gradient's length.
_LONG_STEPS, _LEAST_LOSS, _MOST_BEND = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4), 1e-2, 0.2
# Each step, and the noise that it bears as a share of the slope.
_STEPS_IN_NOISE = {1e-3: 0.02, 1e-2: 0.02, 3e-2: 0.05, 0.1: 0.1, 0.3: 0.5}
_N_PARTS, _JUMP = 4, 30  # a part that is so many times steeper than the gradient holds a jump


@dataclass
class JumpSearch:
    """Narrows one probe's step to the part where one row strays most from its stated slope.

    Attributes:
        ends, strays: Of that part, as steps; and the row's value there, less the stated slope's.
        loss: The slope that the long steps showed beyond the stated slope.
    """

    probe: int
    row: int
    ends: Floats
    strays: Floats
    size: float
    loss: float

    @property
    def has_found(self) -> bool:
        return bool(np.ptp(self.strays) > _JUMP * (self.size + self.loss) * np.ptp(self.ends))

    @property
    def is_over(self) -> bool:
        return bool(self.has_found or np.ptp(self.ends) < STEPS[-1] or np.isnan(self.strays).any())

    @property
    def steps(self) -> Floats:
        return np.linspace(self.ends[0], self.ends[1], _N_PARTS + 1)

    def take(self, inner: Floats) -> None:
        strays = np.r_[self.strays[0], inner, self.strays[1]]
        part = np.abs(np.diff(strays)).argmax() + np.arange(2)
        self.ends, self.strays = self.steps[part], strays[part]


@dataclass
class LongSteps:
    """Goes on from a check whose short steps have found no fault.

    Attributes:
        open: The rows that are not yet cleared.
        stepped: Those that look like staircases.
        unconfirmed: Those that no short step has confirmed. Long ones must, within their noise.
        step: The one that has been asked for.
    """

    open: Mask
    unconfirmed: Mask
    stepped: Mask
    search: JumpSearch | None = None
    step: float = 0.0
    taken: list[float] = field(default_factory=list)

    @classmethod
    def after(cls, line: ShortSteps, rows: Mask, *, must_confirm: bool) -> "LongSteps":
        doubted = _at_most_probes(line.doubted)
        sloping = _at_most_probes(line.stated()[1] > 0)
        return cls(rows & sloping & ~doubted, doubted & must_confirm, np.zeros(len(rows), bool))

    @property
    def has_lost_slopes(self) -> bool:
        return self.search is not None and self.search.has_found

    @property
    def step_for_differences(self) -> float:
        """The root of a tread's width, at which treads and curvature cause like errors."""
        assert self.search is not None
        return float(np.clip((np.ptp(self.search.strays) / self.search.loss) ** 0.5, 1e-5, 3e-2))

    def request(self, line: ShortSteps, plan: Plan) -> NeedValues | None:
        self.step = self._confirm(line, plan) or self._seek_staircases(line)
        if self.step:
            return line.ask(self.step, plan)
        if self.search is None or self.search.is_over:
            return None
        probe, steps = self.search.probe, self.search.steps[1:-1, None]
        return plan.ask(line.points.X[probe] + steps * line.direction[probe])

    def tell(self, answer: Points, line: ShortSteps) -> None:
        if self.step:
            return line.take(self.step, answer)
        assert self.search is not None
        probe, row = self.search.probe, self.search.row
        stated = (line.J[probe] @ (answer.X - line.points.X[probe]).T)[row]
        self.search.take(answer.values[:, row] - line.points.values[probe, row] - stated)

    def _confirm(self, line: ShortSteps, plan: Plan) -> float:
        """The next step that is needed for that, or 0."""
        if not self.unconfirmed.any():
            return 0.0
        (stated, size), noise = line.stated(), _noise(line, plan)
        for step, bearable in _STEPS_IN_NOISE.items():
            # Any slope that shows above the noise refutes a stated slope of 0.
            tells = np.where(size > 0, noise / step <= bearable * size, step == 0.1)
            if not (rows := self.unconfirmed & _at_most_probes(tells)).any():
                continue
            if missing := _missing(line, step, -step):
                return missing
            error = np.abs((line.slopes[step] + line.slopes[-step]) / 2 - stated)
            self.unconfirmed &= ~(rows & _at_most_probes(error <= 3e-2 * size + noise / step))
        return 0.0

    def _seek_staircases(self, line: ShortSteps) -> float:
        """The next step that is needed for that, or 0."""
        (stated, size), curvature = line.stated(), _curvature(line)
        for step in _LONG_STEPS:
            is_straight = _at_most_probes(np.abs(curvature) * step <= _MOST_BEND * size)
            if step in self.taken or not (self.open & is_straight).any():
                continue
            if missing := _missing(line, step):
                return missing
            ahead, bend = line.slopes[step] - stated, curvature * step
            strays = np.abs(ahead - bend) > _LEAST_LOSS * size + np.abs(bend) / 2
            self.open &= ~is_straight | _at_most_probes(strays)
            if not (self.open & is_straight).any():
                continue
            if missing := _missing(line, -step, 3 * step, -3 * step):
                return missing
            self.taken.append(step)
            near, far = ((line.slopes[h] + line.slopes[-h]) / 2 - stated for h in (step, 3 * step))
            # At a kink, the two sides err in opposite ways, or only one errs.
            lost = (np.abs(near) > _LEAST_LOSS * size) & (np.abs(near - far) < np.abs(far) / 2)
            lost &= np.abs(ahead - bend - near) < np.abs(near) * 3 / 4
            if (rows := self.open & is_straight & _at_most_probes(lost)).any():
                self.stepped, self.open = rows, np.zeros(len(rows), bool)
                shares = np.where(lost & rows, np.abs(near) / np.where(size > 0, size, np.inf), 0)
                cell = probe, row = divmod(int(shares.argmax()), len(rows))
                ends, loss = np.array([0.0, step]), abs(near[cell])
                self.search = JumpSearch(probe, row, ends, ends * ahead[cell], size[cell], loss)
        return 0.0


def _at_most_probes(holds: Mask) -> Mask:
    return holds.mean(axis=0) > 0.5


def _missing(line: ShortSteps, *steps: float) -> float:
    return next((step for step in steps if step not in line.slopes), 0.0)


def _curvature(line: ShortSteps) -> Floats:
    """How fast the slope's error grows with the step, where a short one has confirmed it."""
    stated, size = line.stated()
    least = np.full(size.shape, np.inf)
    for step in (step for step in STEPS[3:] if step in line.slopes):
        error = line.slopes[step] - stated
        rounding = 4 * np.spacing(np.abs(line.points.values)) / step
        rate = np.where(np.abs(error) > rounding, error / step, 0.0)
        is_less = agree(line.slopes[step], stated, size) & (np.abs(rate) < np.abs(least))
        least = np.where(is_less, rate, least)
    return np.where(np.isfinite(least), least, 0.0)


def _noise(line: ShortSteps, plan: Plan) -> Floats:
    """Nearly the most by which noise changes each row's central difference, times the step."""
    changes = np.abs(line.whole[-2:] - line.stated()[0]) * np.array(STEPS[-2:])[:, None, None]
    largest = np.nan_to_num(changes).max(axis=(0, 1))
    return np.maximum.reduce([largest, plan.accuracy.noise, 3 * noise_along(line)])
