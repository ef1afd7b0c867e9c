"""How far a run has come: the recent gain of its front, and the columns of verbose=True."""

from dataclasses import dataclass, field
from typing import Any

import moocore
import numpy as np
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from ..core.arrays import Floats
from ..core.pareto.hypervolume import volume_by_rays
from ..core.points import Points

_LEAST_GAIN = 1e-3  # of the hypervolume, in the second half of the run
_LEAP, _WAIT_AFTER_A_LEAP = 0.25, 4  # a share of the hypervolume, and a multiple of the cost
_GROWTH_BETWEEN_RECORDS = 1.1  # of the cost: the second half of a run then has about seven
_MOST_EXACT_OBJECTIVES = 3  # beyond them, an exact hypervolume takes too long
_MARGIN = 1.1  # the usual reference point, in widths of the front


@dataclass
class Progress:
    """The fronts of the second half of a run, and the last one before it.

    Attributes:
        costs, fronts, violations: Of those. A front is empty until a point is feasible.
        gain: The share of the present hypervolume that the oldest of them lacked. Until a point is
            feasible, the share of its violation that has gone.
        last_leap: The cost at which the front last gained much from one record to the next.
    """

    costs: list[int] = field(default_factory=list)
    fronts: list[Floats] = field(default_factory=list)
    violations: list[float] = field(default_factory=list)
    gain: float = 1.0
    last_leap: int = 0

    def is_still(self, cost: int) -> bool:
        """A front that has leapt late is likely to leap again, to a better basin."""
        return self.gain < _LEAST_GAIN and cost >= _WAIT_AFTER_A_LEAP * self.last_leap

    def verdict(self, *, is_short: bool) -> str:
        """For a run that has been measured. A short one may merely have paused."""
        if len(self.costs) < 2 and self.gain == 1:
            return "The run was too short to show whether the front is still improving."
        grown = f"its hypervolume grew by {self.gain:.2%} in the second half of the run"
        if self.gain < _LEAST_GAIN and is_short:
            return f"The front stood still: {grown}. In so short a run that may be a pause."
        if self.gain < _LEAST_GAIN:
            return f"The front has stopped gaining: {grown}."
        if self.gain == 1:
            grown = "all of its hypervolume came in the second half of the run"
        return f"The front was still improving: {grown}. A longer run would gain more."

    def is_due(self, cost: int) -> bool:
        return not self.costs or cost >= _GROWTH_BETWEEN_RECORDS * self.costs[-1]

    def record(self, cost: int, front: Points, violation: float) -> None:
        """That takes no time, unlike `update`."""
        self.costs.append(cost)
        self.fronts.append(front.F)
        self.violations.append(violation)
        self._forget(cost)

    def _forget(self, cost: int) -> None:
        while len(self.costs) > 1 and self.costs[1] <= cost / 2:
            del self.costs[0], self.fronts[0], self.violations[0]

    def update(self, cost: int, front: Points, violation: float) -> None:
        self._forget(cost)
        if self.is_due(cost):
            if len(front) and self.fronts and _gain(self.fronts[-1], front.F) > _LEAP:
                self.last_leap = cost
            self.record(cost, front, violation)
        if self.costs[0] == cost:
            self.gain = 1.0
        elif len(front):
            self.gain = _gain(self.fronts[0], front.F)
        else:
            self.gain = max(1 - violation / self.violations[0], 0.0) if violation < np.inf else 0.0


def _gain(old: Floats, new: Floats) -> float:
    """On the new front's scale. Where that has no width, a thousandth of its values is used."""
    if not len(old):
        return 1.0
    low, width = new.min(axis=0), np.ptp(new, axis=0)
    width = np.where(width > 0, width, 1e-3 * np.abs(low) + 1e-9)
    before, now = (_volume((F - low) / width) for F in (old, new))
    return max(1 - before / now, 0.0)


def _volume(U: Floats) -> float:
    if not 1 < U.shape[1] <= _MOST_EXACT_OBJECTIVES:
        return volume_by_rays(_MARGIN - U)
    return moocore.hypervolume(U, ref=np.full(U.shape[1], _MARGIN))


class DescentOutput(Output):
    """Shows n_gen, n_eval, and the algorithm's figures. pymoo's own would download a front."""

    def __init__(self) -> None:
        super().__init__()
        self.figures: dict[str, Column] = {}

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        for name, value in algorithm._figures().items():
            if name not in self.figures:
                self.figures[name] = Column(name, width=13 if isinstance(value, np.floating) else 8)
                self.columns.append(self.figures[name])
            self.figures[name].set(value)
