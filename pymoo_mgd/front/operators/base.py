"""What FrontMGD asks of an operator."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...core.arrays import Floats
from ...core.engine import NeedHessians, NeedJacobians
from ...core.points import Points
from ..context import Context


@dataclass
class Operator:
    """Proposes points, and learns from their values. Its fields are all of its memory.

    In a round that grants it evaluations, the search calls `prepare`, then `take` for as long as
    there is a `need`, then `propose`, and at last `learn`. That gets a row for each proposal, in
    order, which may have been repaired or mutated. An operator that `makes_offspring` may also be
    asked to `propose` without `prepare`, to keep workers busy.

    It must leave the variables in `bounds.reserved` as they are in a parent. A blend of points must
    also copy the choices, and so uses `bounds.unblended`.

    Attributes:
        kind: Its name in a checkpoint.
        version: The version of its fields. They start anew from a checkpoint that has another.
        batch: The share of a round that it saves up for before it takes a turn. A turn with many
            points takes hardly more of the search's own time than a turn with few.
        makes_offspring: Whether it can propose any number of points, and lets the search mutate
            those that have been evaluated before. Local solves and CMA-ES cannot.
        is_baseline: Whether it is plain crossover or mutation, which assume nothing of a problem.
        savings: The evaluations that it may spend, and infinity in a round in which it has
            priority. `allocation` books this field and the next two.
        cost, gain: Discounted sums of its evaluations, and of their hypervolume gains.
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
        """Its recent hypervolume gain for each evaluation."""
        return self.gain / self.cost if self.cost else 0.0

    @classmethod
    def applies(cls, context: Context) -> bool:
        """Whether it takes part in the search. This is asked once a generation."""
        return True

    @property
    def has_priority(self) -> bool:
        """Whether it is in its priority phase, in which it claims nearly the entire round.

        That suits an operator which is far ahead of the baseline if its assumption holds.
        """
        return False

    @property
    def is_resting(self) -> bool:
        """Whether it wants no share of the evaluations at present."""
        return False

    def is_sure_to_gain(self, context: Context) -> bool:
        """Whether its assumption has held so far, so that a low rate means only unfinished work."""
        return False

    def review(self, context: Context) -> None:
        """Update its state once a generation, whether or not it has had a turn."""

    def smallest_batch(self, round_length: float, context: Context) -> float:
        """The fewest evaluations for which it takes a turn."""
        return max(self.batch * round_length, 1.0)

    def largest_batch(self, context: Context) -> float:
        """The most evaluations that it can spend in a turn."""
        return math.inf

    def prepare(self, allowance: float, context: Context) -> None:
        """Choose this round's work, for about `allowance` evaluations."""

    def need(self) -> NeedJacobians | NeedHessians | None:
        """The derivatives that it lacks for that work."""
        return None

    def take(self, answer: Any, context: Context) -> None:
        """Take the answer to `need`."""

    def propose(self, count: int, context: Context) -> Floats:
        """About `count` points (N, n). The search moves them to the nearest valid ones."""
        raise NotImplementedError

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        """Take the proposals as they were evaluated, and how much each improved the archive.

        The archive has already taken them.
        """
