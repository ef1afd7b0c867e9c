"""Which differences between scores are more than rounding, and the digits that show them."""

from typing import Any

import numpy as np

from ..core.arrays import Indices

# A relative difference. Runs that reach the same front still differ by their solvers' tolerances,
# and by the rounding of a problem that computes in single precision.
ROUNDING = 1e-6
_USUAL_DECIMALS, _DECIMALS_TO_SHOW_ROUNDING = 4, 7


def merged_ranks(scores: list[float]) -> Indices:
    """The rank of each score. Neighbours that differ only by rounding share theirs."""
    distinct, place = np.unique(scores, return_inverse=True)
    is_step = ~np.isclose(distinct[1:], distinct[:-1], rtol=ROUNDING, atol=0)
    return np.r_[0, np.cumsum(is_step)][place]


def decimals(rows: list[dict[str, Any]]) -> int:
    """For one problem's rows of the summary, so that no verdict stands between equal figures."""
    shown = [f"{row['hv_median']:.{_USUAL_DECIMALS}f}" for row in rows]
    for row, figure in zip(rows, shown, strict=True):
        if row["first_is"] in ("better", "worse") and figure == shown[0]:
            return _DECIMALS_TO_SHOW_ROUNDING
    return _USUAL_DECIMALS
