"""What FrontMGD asks of an operator."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...core.arrays import Floats
from ...core.needs import NeedHessians, NeedJacobians
from ...core.points import Points
from ..context import Context


@dataclass
class Operator:
    """Proposes points, and learns from their values. Its fields are its whole memory.

    In a round that grants it evaluations, it gets `prepare`, then `take` for as long as it has a
    `need`, then `propose` and `learn`.

    Attributes:
        kind: Its name in a checkpoint.
        version: That of its memory, which starts anew from a checkpoint with another.
        batch: The part of a round that it saves up for: a wide call takes hardly any longer.
        makes_offspring: Whether it makes any number of children. Known ones may be mutated.
        is_baseline: Whether it is plain crossover or mutation, which assume nothing of a problem.
        savings, cost, gain: Its account, which `allocation` keeps: the evaluations that it may
            spend, and fading sums of those that it has spent and of the hypervolume that they won.
    """

    kind: ClassVar[str] = ""
    version: ClassVar[int] = 1
    batch: ClassVar[float] = 0.15
    makes_offspring: ClassVar[bool] = True
    is_baseline: ClassVar[bool] = False
    savings: float = 0.0
    cost: float = 0.0
    gain: float = 0.0

    @property
    def rate(self) -> float:
        return self.gain / self.cost if self.cost else 0.0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return True

    @property
    def has_priority(self) -> bool:
        """Whether it claims nearly the whole round, on a guess about the problem."""
        return False

    @property
    def is_resting(self) -> bool:
        """Whether it wants no share."""
        return False

    def is_sure_to_gain(self, context: Context) -> bool:
        """Whether its guess has held so far, so that a low rate only means that it is not done."""
        return False

    def review(self, context: Context) -> None:
        """Once a generation, whether or not it has had a turn."""

    def smallest_batch(self, round_length: float, context: Context) -> float:
        """In evaluations."""
        return max(self.batch * round_length, 1.0)

    def largest_batch(self, context: Context) -> float:
        return math.inf

    def prepare(self, allowance: float, context: Context) -> None:
        """Choose this round's work."""

    def need(self) -> NeedJacobians | NeedHessians | None:
        """The derivatives that it lacks for that work."""
        return None

    def take(self, answer: Any, context: Context) -> None:
        """Take the answer to `need`."""

    def propose(self, count: int, context: Context) -> Floats:
        """About so many points (N, n). They are moved to the nearest valid ones."""
        raise NotImplementedError

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        """Take the proposals as they were evaluated, and how far each was ahead of the archive.

        The archive has seen them by now.
        """
