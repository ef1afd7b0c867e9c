"""What FrontMGD asks of an operator."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core.arrays import Floats, Sparse
from ...core.needs import NeedHessians
from ...core.points import Points
from ..context import Context


@dataclass
class Operator:
    """Proposes points, and learns from their values. Its fields are its whole memory.

    In a round that grants it evaluations, it gets `plan`, `take_jacobians` if it asked for any,
    `plan_hessians` and `take_hessians` likewise, `propose`, and `learn` if it proposed any.

    Attributes:
        kind: Its name in a checkpoint.
        version: That of its memory, which starts anew from a checkpoint with another.
        floor: The share of the budget that it gets even when it gains nothing.
        batch: The part of a round that it saves up for: a wide call takes hardly any longer.
        breeds: Whether its points are children, which may be mutated where they are already known.
        fills: Whether it can propose any number of points, and so fill a batch for the workers.
        credit, gains, costs: Its account: what it may still spend, and its fading record.
        share, paid: Its part of the latest grant, and what the latest round cost it.
        ahead: How far its best point of the last round was ahead of the front.
        is_best: Whether no other operator has lately gained more for each evaluation.
    """

    kind: ClassVar[str] = ""
    version: ClassVar[int] = 1
    floor: ClassVar[float]
    batch: ClassVar[float] = 0.08
    breeds: ClassVar[bool] = True
    fills: ClassVar[bool] = True
    credit: float = 0.0
    gains: float = 0.0
    costs: float = 0.0
    share: float = 0.0
    paid: float = 0.0
    ahead: float = 0.0
    is_best: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return True

    @property
    def rate(self) -> float:
        return self.gains / (self.costs + 1)

    def least_share(self, context: Context) -> float:
        """Its floor in this search."""
        return self.floor

    def widest(self, context: Context) -> float:
        """The most that it can spend in a round. More credit gets it a round of its own."""
        return math.inf

    def claim(self, context: Context) -> float:
        """The share that it takes ahead of floors and rates, on evidence of its own."""
        return 0.0

    def is_ready(self, context: Context) -> bool:
        """If not, it saves its credit for a later round."""
        return True

    def plan(self, allowance: float, context: Context) -> Points | None:
        """The points whose Jacobians it needs before it can propose."""
        return None

    def take_jacobians(self, J: Floats, context: Context) -> None:
        """Take that batch of Jacobians."""

    def plan_hessians(self, allowance: float, context: Context) -> NeedHessians | None:
        """The exact curvature that it can use, where that is on offer."""
        return None

    def take_hessians(self, hessians: list[Sparse], context: Context) -> None:
        """Take a matrix or None for each point."""

    def propose(self, allowance: float, context: Context) -> Floats:
        """Points (N, n) that cost about `allowance`. They are moved to the nearest valid ones."""
        return self.children(int(allowance), context)

    def children(self, count: int, context: Context) -> Floats:
        """The proposals of an operator that needs no Jacobians."""
        raise NotImplementedError

    def learn(self, points: Points, context: Context) -> None:
        """Take the proposals as they were evaluated. The archive has already seen them."""
