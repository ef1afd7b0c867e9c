"""What a method can ask of a problem, and how the needs of several go into one batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .arrays import Floats, Sparse
from .points import Points


@dataclass(frozen=True)
class NeedValues:
    """A request that is answered by the `Points` at X (N, n)."""

    kind: ClassVar[str] = "values"
    X: Floats


@dataclass(frozen=True)
class NeedJacobians:
    """A request that is answered by the batch of Jacobians of `points.values`.

    A Jacobian that could not be had holds NaN.
    """

    points: Points

    @property
    def X(self) -> Floats:
        return self.points.X


@dataclass(frozen=True)
class NeedHessians:
    """A request for the curvature at X (N, n) of the outputs' sums under `multipliers`."""

    X: Floats
    multipliers: Floats


@dataclass(frozen=True)
class Hessians:
    """The answer to `NeedHessians`.

    Attributes:
        matrices: One for each point, or None.
        on_offer: False if asking again is of no use: learning the curvature is the cheaper way.
    """

    matrices: list[Sparse]
    cost: float
    on_offer: bool


Need = NeedValues | NeedJacobians | NeedHessians


def merged(needs: Sequence[Any]) -> Any:
    """One need for several of the same kind."""
    first = needs[0]
    if len(needs) == 1:
        return first
    if isinstance(first, NeedJacobians):
        return replace(first, points=Points.join([need.points for need in needs]))
    return type(first)(*map(np.vstack, zip(*(vars(need).values() for need in needs), strict=True)))


def divided(answer: Any, needs: Sequence[Need]) -> list[Any]:
    """Each need's part of the answer to them all."""
    if len(needs) == 1:
        return [answer]
    ends = np.cumsum([0, *(len(need.X) for need in needs)])
    if not isinstance(answer, Hessians):
        return [answer[np.arange(a, b)] for a, b in pairwise(ends)]
    return [
        replace(answer, matrices=answer.matrices[a:b], cost=answer.cost * (b - a) / ends[-1])
        for a, b in pairwise(ends)
    ]
