"""The start of a run: its starting points, until they have values."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.engine import NeedValues
from ..core.points import Points
from ..evaluation.batch import Batch


@dataclass
class Start:
    """The batch that is being evaluated, and the starting points that need not be.

    Attributes:
        reserve: Random starts, which the search evaluates unless a surrogate can do better.
        given: Points that came with their values. The first batch begins with a few of them.
        n_checked: How many those are.
        evaluated: The batches that are done.
    """

    batch: Batch
    reserve: Floats
    given: Points | None = None
    n_checked: int = 0
    evaluated: Points | None = None

    @classmethod
    def at(cls, X: Floats) -> "Start":
        return cls(Batch(NeedValues(X)), reserve=X[:0])

    def ask(self, X: Floats) -> None:
        self.batch = Batch(NeedValues(X))

    def take(self, points: Points, unasked: Points | None) -> Points:
        """Take the values of the batch's open points. Returns the whole batch, and the unasked."""
        X = self.batch.request.X
        self.batch.add(points[np.arange(self.batch.n_open)], self.batch.n_open)
        new = self.batch.answer()
        if unasked:
            new = Points.join([new, unasked])
        self.evaluated = Points.join([self.evaluated, new]) if self.evaluated else new
        self.ask(X)  # a run that cannot begin from these asks for them again, if it is resumed
        return new

    def take_reserve(self) -> Floats:
        """The points to try if none so far has finite values. Given values are then not used."""
        X = self.reserve if self.given is None else self.given.X[self.n_checked :]
        self.reserve, self.given = self.reserve[:0], None
        return X
