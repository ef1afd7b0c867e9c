"""Measures the objectives' noise at the front, for a few evaluations now and then.

Noise there makes the result look too good, since the luckiest values win.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.box import Box
from ..core.engine import Engine
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from ..derivatives.job import Job
from ..derivatives.noise import is_rounding, noise_at_even_steps

_HAIR = 1e-6  # of a variable's range
_N_NEIGHBOURS, _N_ON_A_LINE = 2, 8  # the fewest that every problem can take, and ECnoise's
_SUSPICIOUS, _HARMFUL = 1e-3, 3e-3  # of the front's width: a tenth and a third of its gaps
_GROWTH_BETWEEN_MEASURES = 5.0  # so that all of them together cost little


@dataclass
class NoiseJob(Job):
    """Points a hair away from known ones show whether there can be noise. A line gives its size.

    Attributes:
        near, is_line: The known points that are being measured at, and in which way.
        level: What it has found: the noise if `is_line`, and else a bound on it.
    """

    kind: ClassVar[str] = "noise"
    box: Box = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    near: Points
    moves: Floats
    width: Floats
    is_line: bool
    level: Floats | None = None

    def request(self, plan: Any) -> NeedValues | None:
        if self.level is not None:
            return None
        counts = np.arange(1, _N_ON_A_LINE + 1)[:, None] if self.is_line else 1
        X = self.box.clip(self.near.X + counts * self.moves)
        return NeedValues(self.repair(X) if self.repair else X)

    def tell(self, answer: Points, plan: Any) -> None:
        if self.is_line:
            self.level = noise_at_even_steps(answer.F[answer.valid])
            return
        changes = np.where(answer.valid[:, None], np.abs(answer.F - self.near.F), 0.0)
        changes *= ~is_rounding(changes, np.vstack([self.near.F, answer.F[answer.valid]]))
        relative = (changes / np.where(self.width > 0, self.width, np.inf)).max(axis=1)
        if relative.max() > _SUSPICIOUS:
            worst, self.is_line = relative.argmax(keepdims=True), True
            # Onward from the new point, so that no point is evaluated twice.
            self.near, self.moves = answer[worst], self.moves[worst]
        else:
            self.level = changes.max(axis=0)


@dataclass
class NoiseGauge:
    """The latest measurement, and when the next is due.

    Attributes:
        spread: Of the objectives at the starts. It stands for a width that the front lacks.
        due: The run's cost from which it measures again. It does so sooner if the front shrinks
            to where `level` would matter.
        level, is_bound: The standard deviation of each objective; and whether only a bound on it.
        width: The front's, at the latest measurement.
    """

    box: Box = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    random: Generator
    spread: Floats
    due: float = 0.0
    level: Floats | None = None
    is_bound: bool = True
    width: Floats | None = None
    has_warned: bool = False

    @property
    def is_noisy(self) -> bool:
        """Whether noise was harmful beside the front's width when it was last measured."""
        return not (self.is_bound or self.width is None) and any(self._is_harmful(self.width))

    def warning(self, front: Floats) -> str | None:
        """For the final front, once. Any noise may be large beside an early, tiny one."""
        width = self._width(front)
        if self.has_warned or self.is_bound or not (noisy := self._is_harmful(width)).any():
            return None
        assert self.level is not None
        self.has_warned = True
        sizes = " and ".join(
            f"{self.level[i]:.2g} in objective {i} ({self.level[i] / width[i]:.1%} of the front's "
            "width)"
            for i in np.flatnonzero(noisy)
        )
        return (
            f"The problem's values have noise of about {sizes}. res.F holds the luckiest values, "
            "so it looks better than res.X truly is. Evaluate res.X again before you rely on it, "
            "or average several runs in the problem."
        )

    def due_job(self, engine: Engine, spent: float) -> NoiseJob | None:
        if not len(front := engine.outputs(exact=False).points):
            return None
        if spent < self.due and (
            self.is_noisy or not self._is_harmful(np.ptp(front.F, axis=0)).any()
        ):
            return None
        self.due = _GROWTH_BETWEEN_MEASURES * max(spent, _N_ON_A_LINE, len(engine.population))
        box, rows = self.box, self.random.permutation(len(front))
        near = front[np.resize(rows, 1 if self.is_noisy else _N_NEIGHBOURS)]
        moves = _HAIR * self.random.uniform(0.5, 1, near.X.shape) * box.lengths(near.X)
        has_room = near.X + (_N_ON_A_LINE + 1) * moves <= box.upper
        moves *= np.where(has_room, 1, -1) * box.continuous
        return NoiseJob(box, self.repair, near, moves, self._width(front.F), self.is_noisy)

    def take(self, job: NoiseJob) -> None:
        self.level, self.is_bound, self.width = job.level, not job.is_line, job.width

    def _width(self, front: Floats) -> Floats:
        return np.where((width := np.ptp(front, axis=0)) > 0, width, self.spread)

    def _is_harmful(self, width: Floats) -> Mask:
        return (width > 0) & ((0.0 if self.level is None else self.level) > _HARMFUL * width)
