"""Divides the evaluations among the operators, by what each has lately gained for them."""

from enum import IntEnum

import numpy as np

from ..arrays import Floats, Indices, Mask


class Operator(IntEnum):
    DESCEND = 0
    FILL = 1
    SHIFT = 2
    GRAFT = 3
    MUTATE = 4
    HOP = 5
    CROSS = 6
    RELAX = 7
    EXPLORE = 8


# The share that an operator gets even when it gains nothing; and the part of a round that it
# saves up for, since a call takes much the same time at any width.
_FLOOR_AND_BATCH = {
    Operator.DESCEND: (0.30, 0.45),
    Operator.FILL: (0.03, 0.08),
    Operator.SHIFT: (0.05, 0.08),
    Operator.GRAFT: (0.04, 0.08),
    Operator.MUTATE: (0.04, 0.0),
    Operator.HOP: (0.03, 0.05),
    Operator.CROSS: (0.05, 0.10),
    Operator.RELAX: (0.03, 0.15),
    Operator.EXPLORE: (0.03, 0.25),
}
_FADING = 0.85
_LONGEST_LEAD = 0.4
_WIDTH_OF_A_GAP = 0.005
_TRIFLING_GAIN = 2e-6  # for each evaluation; below it, the spare budget goes to exploring


class Shares:
    """An account for each operator. `credit` is the evaluations that it may still spend."""

    def __init__(self, in_use: Mask) -> None:
        floors, self.batches = np.array([_FLOOR_AND_BATCH[operator] for operator in Operator]).T
        self.floors = floors * in_use
        self.credit, self.gains, self.costs = np.zeros((3, len(Operator)))
        self.gains[Operator.DESCEND] = 1.0

    def grant(self, total: float) -> Floats:
        """Hand out `total` evaluations. Returns what each operator may spend in this round."""
        rates = self.gains / (self.costs + 1) * (self.floors > 0)
        rates = rates if rates.any() else self.floors
        self.credit += total * (self.floors + (1 - self.floors.sum()) * rates / rates.sum())
        return np.where(self.credit >= total * self.batches, self.credit, 0.0)

    def settle(self, paid: Floats, operators: Indices, leads: Floats, beaten: Floats) -> None:
        """Book what a round cost, and the points by which it got ahead of the front.

        A point's lead times the share of the front that it beats stands in for its hypervolume.
        """
        volumes = np.minimum(leads, _LONGEST_LEAD) * (_WIDTH_OF_A_GAP + beaten)
        gains = np.bincount(operators, volumes, len(Operator)).astype(float)
        gains[Operator.EXPLORE] += _TRIFLING_GAIN * paid.sum()
        self.gains = _FADING * self.gains + gains / gains.sum()
        self.costs = _FADING * self.costs + paid
        self.credit -= paid
