"""One request to the problem, whose answer may come in as many parts as a budget needs."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import stacks
from ..core.arrays import Floats, Indices
from ..core.engine import NeedValues
from ..core.points import Points
from ..derivatives.failures import Failure
from ..derivatives.requests import Exact, Products, Request

Answer = Points | Exact | Products | Failure


@dataclass
class Batch:
    """No job sees the parts, so stopping and resuming cannot change the course of a run.

    Attributes:
        n_spare: The points at the end of `request` that were added for idle workers.
        unseen: The values among `parts`. They count in a result, although no job has them yet.
        order: The row that each point had at first, if some were answered out of turn.
    """

    request: Request
    parts: list[Answer] = field(default_factory=list)
    n_answered: int = 0
    n_spare: int = 0
    unseen: list[Points] = field(default_factory=list)
    order: Indices | None = None

    @property
    def n_open(self) -> int:
        return len(self.request.X) - self.n_answered

    @property
    def is_of_values(self) -> bool:
        return isinstance(self.request, NeedValues)

    def open_points(self, count: int) -> Floats:
        return self.request.X[self.n_answered : self.n_answered + count]

    def add_spare(self, X: Floats) -> None:
        self.request = NeedValues(np.vstack([self.request.X, X]))
        self.n_spare = len(X)

    def bring_forward(self, rows: Indices) -> None:
        """Make these of the open points the next ones. Workers finish theirs in any order."""
        answered, open_rows = np.split(np.arange(len(self.request.X)), [self.n_answered])
        order = np.concatenate([answered, open_rows[rows], np.delete(open_rows, rows)])
        self.request = NeedValues(self.request.X[order])
        self.order = order if self.order is None else self.order[order]

    def add(self, part: Answer, count: int) -> None:
        """Take the answer for the next `count` open points. A failure answers them all."""
        self.parts.append(part)
        self.n_answered += self.n_open if isinstance(part, Failure) else count
        if isinstance(part, Points):
            self.unseen.append(part)

    def affordable(self, left: float, price: int, overshoot: int, *, padded: bool) -> int:
        """How many open points `left` evaluations pay for, with less than `overshoot` more.

        If a single row is `padded` with a copy, no cut leaves one on either side.
        """
        n_open = self.n_open
        if max(left, 0) >= n_open * price:
            return n_open
        enough = math.ceil(left / price)
        if enough <= 0:
            return 0
        for count in (enough, enough + 1, enough + 2, enough - 1, enough - 2, enough - 3):
            leaves_a_single_row = padded and 1 in (count, n_open - count)
            if 0 < count <= n_open and count * price - left < overshoot and not leaves_a_single_row:
                return count
        cost_of_one = 2 * price if padded else price
        return 1 if n_open == 1 and cost_of_one - left < overshoot else 0

    def answer(self) -> Any:
        """The parts as one, in the order of the first request."""
        parts: list[Any] = self.parts
        if len(parts) == 1 or isinstance(parts[-1], Failure):
            return parts[-1]
        if isinstance(parts[0], Points):
            points = Points.join(parts)
            return points if self.order is None else points[self.order.argsort()]
        names = ("J", "values") if isinstance(parts[0], Exact) else ("values", "left", "right")
        joined = {name: stacks.join([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **joined)
