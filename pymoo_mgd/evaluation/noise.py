"""Measures the objectives' noise at the front, for a few evaluations now and then.

A point a hair away from a known one shows whether there can be any. If so, second differences
along a short line give its size, as in ECnoise (Moré and Wild, SIAM J. Sci. Comput. 33, 2011).
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..box import Box
from ..engine import Engine
from ..points import NeedValues, Points
from ..repair import RepairFunction
from ..state import SUPPLIED

_HAIR = 1e-6  # of a variable's range
_N_NEIGHBOURS, _N_ON_A_LINE = 2, 8
_SUSPICIOUS, _FLATTERING = 1e-3, 3e-3  # as shares of the front's width
_GROWTH_BETWEEN_MEASURES = 5.0
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * 6**0.5  # of normal noise, in standard deviations


@dataclass
class NoiseGauge:
    """A median is taken, so a kink or a jump on the line does not count as noise.

    Attributes:
        due: The run's cost from which it measures again. It does so sooner if the front shrinks
            to where `level` would matter.
        level: The standard deviation of each objective, or a bound on it.
        near, is_line: The known points that are being measured at, and in which way.
        is_noisy: Whether noise has been found that flatters the front. Then it measures no more.
    """

    box: Box = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    random: Generator
    due: float = 0.0
    level: Floats | None = None
    width: Floats | None = None
    near: Points | None = None
    is_line: bool = False
    is_noisy: bool = False
    warnings: list[str] = field(default_factory=list)

    def request(self, engine: Engine, spent: float) -> NeedValues | None:
        if self.near is None:
            if self.is_noisy or not len(front := engine.outputs(exact=False).points):
                return None
            width = np.ptp(front.F, axis=0)
            has_shrunk = self.level is not None and (self.level > _FLATTERING * width) & (width > 0)
            if spent < self.due and not np.any(has_shrunk):
                return None
            self.width = np.where(width > 0, width, np.ptp(engine.population.F, axis=0))
            if not self.width.any():
                return None
            self.due = _GROWTH_BETWEEN_MEASURES * max(spent, len(engine.population))
            self.near = front[np.resize(self.random.permutation(len(front)), _N_NEIGHBOURS)]
        X = self.near.X
        move = _HAIR * self.random.uniform(0.5, 1, X.shape) * self.box.lengths(X)
        move *= np.where(X + _N_ON_A_LINE * move <= self.box.upper, 1, -1) * self.box.continuous
        counts = np.arange(1, _N_ON_A_LINE + 1)[:, None] if self.is_line else 1
        X = self.box.clip(X + counts * move)
        return NeedValues(self.repair(X) if self.repair else X)

    def tell(self, answer: Points) -> None:
        assert self.near is not None and self.width is not None
        near, self.near, width = self.near, None, np.where(self.width > 0, self.width, np.inf)
        if not self.is_line:
            changes = np.where(answer.valid[:, None], np.abs(answer.F - near.F), 0.0)
            self.level, relative = changes.max(axis=0), (changes / width).max(axis=1)
            if relative.max() > _SUSPICIOUS:
                self.near, self.is_line = near[relative.argmax(keepdims=True)], True
            return
        bends = np.abs(np.diff(answer.F[answer.valid], 2, axis=0))
        self.level, self.is_line = np.zeros(len(width)), False
        if len(bends) > 2:
            self.level = np.median(bends, axis=0) / _MEDIAN_SECOND_DIFFERENCE
        noisy = np.flatnonzero(self.level > _FLATTERING * width)
        if len(noisy):
            self.is_noisy = True
            sizes = ", ".join(
                f"{self.level[i]:.2g} in objective {i} ({self.level[i] / width[i]:.1%} of the "
                "front's width)"
                for i in noisy
            )
            self.warnings.append(
                f"The problem's values have noise of about {sizes}. res.F holds the luckiest "
                "values, so it looks better than res.X truly is. Evaluate res.X again before you "
                "rely on it, or average several runs in the problem."
            )
