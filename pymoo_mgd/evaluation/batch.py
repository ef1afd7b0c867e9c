"""One request to the problem, whose answer may come in as many parts as a budget needs."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import batches
from ..core.arrays import Floats, Indices
from ..core.needs import NeedValues
from ..core.points import Points
from ..derivatives.failures import Failure
from ..derivatives.sources import Exact, Products, Request

Answer = Points | Exact | Products | Failure


@dataclass
class Batch:
    """No method sees the parts, so stopping and resuming cannot change its course.

    Attributes:
        n_spare: The points at the end of `request` that were added for idle workers.
        unseen: The values among `parts`, which count in a result although no method has them yet.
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
        self.request, self.n_spare = NeedValues(np.vstack([self.request.X, X])), len(X)

    def bring_forward(self, rows: Indices) -> None:
        """Make these of the open points the next ones. Workers finish theirs in any order."""
        answered, open_rows = np.split(np.arange(len(self.request.X)), [self.n_answered])
        order = np.concatenate([answered, open_rows[rows], np.delete(open_rows, rows)])
        self.request = NeedValues(self.request.X[order])
        self.order = order if self.order is None else self.order[order]

    def add(self, part: Answer, count: int) -> None:
        self.parts.append(part)
        self.n_answered += self.n_open if isinstance(part, Failure) else count
        if isinstance(part, Points):
            self.unseen.append(part)

    def affordable(self, left: float, price: int, overshoot: int, *, paired: bool) -> int:
        """The open points that `left` evaluations pay for, with less than `overshoot` more."""
        n_open = self.n_open
        if max(left, 0) >= n_open * price:
            return n_open
        enough = max(0, math.ceil(left / price))
        for count in (enough, enough + 1, enough + 2, enough - 1, enough - 2, enough - 3):
            # A cut that left a single row would cost more than the batch as a whole.
            single = paired and 1 in (count, n_open - count)
            if 0 < count <= n_open and enough and count * price - left < overshoot and not single:
                return count
        return int(n_open == enough == 1 and (1 + paired) * price - left < overshoot)

    def answer(self) -> Any:
        parts: list[Any] = self.parts
        if isinstance(parts[-1], Failure) or len(parts) == 1:
            return parts[-1]
        if isinstance(parts[0], Points):
            points = Points.join(parts)
            return points if self.order is None else points[self.order.argsort()]
        names = ("J", "values") if isinstance(parts[0], Exact) else ("values", "left", "right")
        return replace(parts[0], **{k: batches.join([getattr(p, k) for p in parts]) for k in names})
