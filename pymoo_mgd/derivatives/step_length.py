"""The step of differences: the one that noise and curvature together disturb least."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Mask
from .line import STEPS, Line
from .noise import noise_along
from .piecewise_constant import has_several_levels, is_smooth_but_rounded
from .plan import Plan
from .records import DEFAULT_STEP

_SMOOTH, _USABLE = 1e-2, 3e-2  # the most by which two steps' slopes may then differ
_HOPELESS_NOISE = 3e-3  # of an output's spread: even at the best step, a slope is a fifth off
_LONGEST_STEP = 0.05  # about the root of that noise


@dataclass
class StepChoice(Line):
    """Finds the step for differences. Two steps that agree settle it for a smooth problem."""

    def next_step(self, plan: Plan) -> float | None:
        pair = STEPS[STEPS.index(DEFAULT_STEP) - 1], DEFAULT_STEP
        if len(self.slopes) == 2:
            rough = _disagreement(*(self.slopes[step] for step in pair))[plan.differenced]
            if not (rough > _SMOOTH).any():
                return None
        return next((step for step in (*pair, *STEPS) if step not in self.slopes), None)

    def conclude(self, plan: Plan) -> None:
        plan.accuracy.step = DEFAULT_STEP
        if len(self.slopes) < len(STEPS):
            return
        rows = plan.differenced
        slopes, spread = self.whole[:, :, rows], np.ptp(self.points.values, axis=0)
        spread = np.maximum(spread, plan.accuracy.spread)[rows]
        noise = noise_along(self)[rows] / np.where(spread > 0, spread, np.inf)
        flat, hopeless = _is_still(slopes).mean(axis=0) > 0.5, noise > _HOPELESS_NOISE
        # No step gives a slope to an output that is constant, or has only a few levels.
        sloping = ~(flat & (hopeless | (slopes[0] == 0).any(axis=0)))
        usable = noise[sloping & ~hopeless]
        level = usable.max() if len(usable) else noise[sloping].min(initial=1.0)
        plan.accuracy.step, plan.accuracy.flat[rows] = (
            _best_step(slopes[:, :, sloping], float(level)),
            flat,
        )
        objectives = (hopeless & ~flat)[plan.keys[rows] == "F"]
        plan.accuracy.is_too_rough = bool(len(objectives) and objectives.all())
        plan.accuracy.piecewise_constant = self._piecewise_constant(plan)

    def _piecewise_constant(self, plan: Plan) -> Mask:
        """The objectives that are so, unless they are only the rounded values of smooth ones."""
        slopes, values = self.whole, self.points.values
        rows = plan.differenced & (plan.keys == "F") & has_several_levels(values, _is_still(slopes))
        if (
            plan.bounds.discrete.any()
        ):  # an objective that no step changes may depend on those alone
            rows &= (slopes != 0).any(axis=(0, 1))
        for row in np.flatnonzero(rows):
            rows[row] = not is_smooth_but_rounded(values[:, row], slopes[:, :, row])
        return rows


def _disagreement(longer: Floats, shorter: Floats) -> Floats:
    """The relative difference of two steps' slopes at the typical probe, for each row."""
    relative = np.abs(longer - shorter) / np.maximum(np.abs(longer), np.abs(shorter))
    return np.median(np.where(np.isfinite(relative), relative, 1.0), axis=-2)


def _is_still(slopes: Floats) -> Mask:
    """For each probe and row, whether it stands still even under steps that float32 resolves."""
    return (slopes[STEPS.index(1e-5) :] == 0).all(axis=0)


def _best_step(slopes: Floats, relative_noise: float) -> float:
    """Where two steps agree best, or else the root of the noise as a share of the outputs' spread.

    At that root the errors from noise and from curvature are alike.
    """
    errors = _disagreement(slopes[:-1], slopes[1:]).max(axis=1, initial=0)
    if errors[STEPS.index(DEFAULT_STEP) - 1] < _SMOOTH:
        return DEFAULT_STEP
    if errors.min() > _USABLE:
        return float(np.clip(relative_noise**0.5, DEFAULT_STEP, _LONGEST_STEP))
    best = int(errors.argmin())
    return float(np.sqrt(STEPS[best] * STEPS[best + 1]))
