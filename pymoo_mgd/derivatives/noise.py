"""Measures the objectives' noise at the front, for a few evaluations now and then.

A point a hair away from a known one shows whether there can be any. If so, second differences
along a short line give its size, as in Moré and Wild's ECnoise.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.box import Box
from ..core.engine import Engine
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from .slopes import is_rounding

_HAIR = 1e-6  # of a variable's range
_N_NEIGHBOURS, _N_ON_A_LINE = 2, 8
_SUSPICIOUS, _FLATTERING = 1e-3, 3e-3  # as shares of the front's width
_GROWTH_BETWEEN_MEASURES = 5.0
_ALIKE = 0.01  # six draws of noise all but never agree so closely
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * 6**0.5  # of normal noise, in standard deviations


@dataclass
class NoiseGauge:
    """A median is taken, so a kink or a jump on the line does not count as noise.

    Attributes:
        due: The run's cost from which it measures again. It does so sooner if the front shrinks
            to where `level` would matter.
        level, is_bound: The standard deviation of each objective; and whether only a bound on it.
        width: The front's, at the latest measurement.
        near, is_line: The known points that are being measured at, and in which way.
    """

    box: Box = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    random: Generator
    due: float = 0.0
    level: Floats | None = None
    is_bound: bool = True
    width: Floats | None = None
    near: Points | None = None
    is_line: bool = False
    has_warned: bool = False

    @property
    def is_noisy(self) -> bool:
        """Whether noise flattered the front when it was last measured."""
        return not (self.is_bound or self.width is None) and any(self._flatters(self.width))

    def warning(self, front: Floats, engine: Engine) -> str | None:
        """For the final front, once. An early one may be so small that any noise flatters it."""
        width = _width(front, engine)
        if self.has_warned or self.is_bound or not (noisy := self._flatters(width)).any():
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

    def request(self, engine: Engine, spent: float) -> NeedValues | None:
        if self.near is None:
            if not len(front := engine.outputs(exact=False).points):
                return None
            has_shrunk = self._flatters(np.ptp(front.F, axis=0)).any() and not self.is_noisy
            if spent < self.due and not has_shrunk:
                return None
            self.is_line, self.width = self.is_noisy, _width(front.F, engine)
            self.due = _GROWTH_BETWEEN_MEASURES * max(spent, _N_ON_A_LINE, len(engine.population))
            rows = self.random.permutation(len(front))
            self.near = front[np.resize(rows, 1 if self.is_line else _N_NEIGHBOURS)]
        X = self.near.X
        move = _HAIR * self.random.uniform(0.5, 1, X.shape) * self.box.lengths(X)
        move *= np.where(X + _N_ON_A_LINE * move <= self.box.upper, 1, -1) * self.box.continuous
        counts = np.arange(1, _N_ON_A_LINE + 1)[:, None] if self.is_line else 1
        X = self.box.clip(X + counts * move)
        return NeedValues(self.repair(X) if self.repair else X)

    def tell(self, answer: Points) -> None:
        assert self.near is not None and self.width is not None
        near, self.near = self.near, None
        if self.is_line:
            self.level, self.is_bound = _noise_along(answer.F[answer.valid]), False
            return
        changes = np.where(answer.valid[:, None], np.abs(answer.F - near.F), 0.0)
        changes *= ~is_rounding(changes, np.vstack([near.F, answer.F[answer.valid]]))
        relative = (changes / np.where(self.width > 0, self.width, np.inf)).max(axis=1)
        self.level, self.is_bound = changes.max(axis=0), True
        if relative.max() > _SUSPICIOUS:
            self.near, self.is_line = near[relative.argmax(keepdims=True)], True

    def _flatters(self, width: Floats) -> Mask:
        return (width > 0) & ((0.0 if self.level is None else self.level) > _FLATTERING * width)


def _noise_along(F: Floats) -> Floats:
    """From the values at even steps. Second differences that are all alike are curvature."""
    if len(bends := np.diff(F, 2, axis=0)) <= 2:
        return np.zeros(F.shape[1])
    typical = np.median(np.abs(bends), axis=0)
    scatter = np.median(np.abs(bends - np.median(bends, axis=0)), axis=0)
    is_noise = (scatter > _ALIKE * typical) & ~is_rounding(typical, F)
    return is_noise * typical / _MEDIAN_SECOND_DIFFERENCE


def _width(front: Floats, engine: Engine) -> Floats:
    """That of the population stands in where the front has none, as with one objective."""
    width = np.ptp(front, axis=0)
    return width if width.all() else np.where(width > 0, width, np.ptp(engine.population.F, axis=0))
