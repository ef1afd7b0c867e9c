"""Divides the evaluations among the operators, by what each has lately gained for them."""

import numpy as np

from ..arrays import Floats, Indices
from .operators import Operator

_FADING = 0.85  # of gains and costs, a round
_LONGEST_LEAD = 0.4  # so that one lucky point does not decide many rounds
_WIDTH_OF_A_GAP = 0.005  # what a point covers if it beats no other
_TRIFLING_GAIN = 2e-6  # for each evaluation; below it, the spare budget goes to exploring


def grant(operators: list[Operator], total: float) -> list[float]:
    """Hand out `total` evaluations. Returns what each operator may spend in this round."""
    floors = np.array([operator.floor for operator in operators])
    rates = np.array([operator.gains / (operator.costs + 1) for operator in operators])
    rates = rates if rates.any() else floors
    shares = floors + (1 - floors.sum()) * rates / rates.sum()
    for operator, share in zip(operators, shares.tolist(), strict=True):
        operator.credit += total * share
    return [o.credit if o.credit >= total * o.batch else 0.0 for o in operators]


def settle(
    operators: list[Operator], paid: Floats, authors: Indices, leads: Floats, beaten: Floats
) -> None:
    """Book what a round cost each operator, and the points by which they got ahead of the front.

    A point's lead times the share of the front that it beats stands in for its hypervolume.
    """
    volumes = np.minimum(leads, _LONGEST_LEAD) * (_WIDTH_OF_A_GAP + beaten)
    gains = np.bincount(authors, volumes, len(operators)).astype(float)
    gains += paid.sum() * np.array([o.explores for o in operators])
    gains /= gains.sum() or 1.0
    for operator, gain, cost in zip(operators, gains.tolist(), paid.tolist(), strict=True):
        operator.gains = _FADING * operator.gains + gain
        operator.costs = _FADING * operator.costs + cost
        operator.credit -= cost
