"""Finds outputs that are piecewise constant, as those of trees, tables and `int(x)` are.

Such an output stands still at several points, and has different values at them. A constant, or a
smooth output with one plateau, has only one such value.
"""

from decimal import Decimal

import numpy as np
from numpy.linalg import norm

from ..core.arrays import Floats, Mask
from .line import STEPS
from .noise import is_rounding

_SAME_TREND = 0.3  # the relative error of a derivative from a few units of the last digit
_MOST_DIGITS = 12  # further digits come from arithmetic on a printed value


def has_several_levels(values: Floats, is_still: Mask) -> Mask:
    """For each output, whether its values (N, rows) differ among the points where it is still."""
    highest = np.where(is_still, values, -np.inf).max(axis=0)
    lowest = np.where(is_still, values, np.inf).min(axis=0)
    return ~is_rounding(highest - lowest, values)


def is_smooth_but_rounded(values: Floats, slopes: Floats) -> bool:
    """Whether some step's change in one output predicts that under the next shorter step.

    The two longest steps may also differ by the last printed digit. A tree's jumps exceed that.

    Args:
        values, slopes: At the probes (N,), and the finite differences there (steps, N).
    """
    steps, slopes = np.array(STEPS)[:, None], np.nan_to_num(slopes)
    errors = np.abs(slopes[1:] - slopes[:-1])
    if (norm(errors, axis=1) < _SAME_TREND * norm(slopes[:-1], axis=1)).any():
        return True
    digits = np.array([_last_digit(line) for line in (values + steps * slopes).T])
    is_within_a_digit = errors[0] <= digits / STEPS[0] + digits / STEPS[1]
    return bool((is_within_a_digit & (slopes[0] != 0)).mean() > 0.5)


def _last_digit(values: Floats) -> float:
    """The place value of the last decimal digit that any of these values uses."""
    printed = (Decimal(f"{value:.{_MOST_DIGITS}g}") for value in values)
    return min(10.0 ** int(number.normalize().as_tuple().exponent) for number in printed)
