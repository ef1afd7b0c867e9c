"""What FrontMGD asks of an operator."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...core.arrays import Floats
from ...core.needs import NeedHessians, NeedJacobians
from ...core.points import Points
from ..context import Context

_FIRST_RATE = 1e-3  # optimistic: a whole front in 1,000 evaluations


@dataclass
class Operator:
    """Proposes points, and learns from their values. Its fields are its whole memory.

    In a round that grants it evaluations, it gets `prepare`, then `take` for as long as it has a
    `need`, then `propose` and `learn`.

    Attributes:
        kind: Its name in a checkpoint.
        version: That of its memory, which starts anew from a checkpoint with another.
        batch: The part of a round that it saves up for: a wide call takes hardly any longer.
        breeds: Whether it makes any number of children, which may be mutated if they are known.
        savings, rate, n_plays, play_cost, play_gain: Its account, which `allocation` keeps.
    """

    kind: ClassVar[str] = ""
    version: ClassVar[int] = 1
    batch: ClassVar[float] = 0.15
    breeds: ClassVar[bool] = True
    savings: float = 0.0
    rate: float = _FIRST_RATE
    n_plays: int = 0
    play_cost: float = 0.0
    play_gain: float = 0.0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return True

    @property
    def is_opening(self) -> bool:
        """Whether it has the rounds to itself."""
        return False

    @property
    def is_in_mid_play(self) -> bool:
        """A play is one batch, unless its gain can show only after several."""
        return False

    @property
    def is_resting(self) -> bool:
        """Whether it wants no share."""
        return False

    def review(self, context: Context) -> None:
        """Once a generation, whether or not it has had a turn. It may open anew."""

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

    def learn(self, points: Points, leads: Floats, context: Context) -> None:
        """Take the proposals as they were evaluated, and how far each was ahead of the archive.

        The archive has seen them by now.
        """
