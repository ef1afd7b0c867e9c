"""The change between two sides' figures for the same problems and seeds, and what counts as a loss.

Figures are arrays (problems, seeds).
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

_COLLAPSE = 0.05  # of a problem's quality


class Change(NamedTuple):
    """A mean difference, and its confidence interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, differences: np.ndarray, risk: float) -> "Change":
        """Student's interval. The problems are fixed, so only the seeds are a source of noise."""
        count, seeds = differences.shape
        mean, variances = float(differences.mean()), differences.var(axis=1, ddof=1) / seeds
        if not variances.any():
            return cls(mean, mean, mean)
        freedom = (seeds - 1) / ((variances / variances.sum()) ** 2).sum()  # Welch-Satterthwaite
        reach = float(stats.t.isf(risk / 2, freedom) * variances.sum() ** 0.5 / count)
        return cls(mean, mean - reach, mean + reach)


def collapsed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The problems on which every seed is now below every seed before, and the median far below.

    One problem with widely spread results could hide that in the mean of its kind.
    """
    fall = np.median(before, axis=1) - np.median(after, axis=1)
    return (after.max(axis=1) < before.min(axis=1)) & (fall > _COLLAPSE)


def cost_to_reach(costs: np.ndarray, qualities: np.ndarray, target: float) -> float:
    """Interpolated between a run's stages. One that never gets there counts twice its cost."""
    if not (reached := np.flatnonzero(qualities >= target)).size:
        return 2.0 * costs[-1]
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(target, qualities[around], costs[around]))
