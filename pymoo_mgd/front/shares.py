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


# The share that an operator gets even when it gains nothing.
FLOORS = dict(DESCEND=0.3, FILL=0.03, SHIFT=0.03, GRAFT=0.04, MUTATE=0.04, HOP=0.03, CROSS=0.05, RELAX=0.03, EXPLORE=0.04)
# The part of a round that it saves up for, since a call costs much the same time at any width.
BATCH = dict(DESCEND=0.25, FILL=0.08, SHIFT=0.08, GRAFT=0.08, MUTATE=0, HOP=0.05, CROSS=0.1, RELAX=0.15, EXPLORE=0.25)
FADE = 0.85
CAP = 0.4
PW = 1.0
D0=0.02


class Shares:
    """An account for each operator. `credit` is the evaluations that it may still spend."""

    def __init__(self, in_use: Mask) -> None:
        self.floors = in_use * np.array([FLOORS[operator.name] for operator in Operator])
        self.batches = np.array([BATCH[operator.name] for operator in Operator])
        self.credit, self.gains, self.costs = np.zeros((3, len(Operator)))
        self.gains[Operator.DESCEND] = 1.0

    def grant(self, total: float) -> Floats:
        """Hand out `total` evaluations. Returns what each operator may spend in this round."""
        rates = self.gains / (self.costs + 1) * (self.floors > 0)
        rates = rates if rates.any() else self.floors
        self.credit += total * (self.floors + (1 - self.floors.sum()) * rates / rates.sum())
        return np.where(self.credit >= total * self.batches, self.credit, 0.0)

    def settle(self, paid: Floats, operators: Indices, leads: Floats, beaten) -> None:
        """Book what a round cost, and how far ahead of the front each of its points landed."""
        gains = np.bincount(operators, np.clip(leads, 0, CAP) ** PW * (D0 + beaten), len(Operator))
        self.gains = FADE * self.gains + gains / (gains.sum() + 1e-300)
        self.costs = FADE * self.costs + paid
        self.credit -= paid
