"""Descending sequences that take one trial a step, within a move limit for each variable."""

from dataclasses import dataclass, fields

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.points import Points


@dataclass
class Iterates:
    """W iterates. Moves and derivatives are in units of the variables' lengths.

    Attributes:
        points: Where they stand.
        aim: A point (W, m) in scaled objectives. An iterate heads down the diagonal through it.
        limits: The longest move (W, n) in each variable.
        exploring: Whether it started away from the front.
        J: The batch of Jacobians where they stand, if `current` says so.
        last_move: The last accepted move (W, n).
        momentum: The mean (W, n) of the last two. Zigzags cancel in it, so it points down a valley.
        margin: How much (W, r) the constraints rose beyond their linearisation in the last trial.
        recent_gain: A fading memory of the gain a step.
        age: The trials made so far.
        restoring: Whether it has put the objectives aside until it is feasible.
    """

    points: Points
    aim: Floats
    limits: Floats
    exploring: Mask
    J: Floats
    current: Mask
    last_move: Floats
    momentum: Floats
    margin: Floats
    recent_gain: Floats
    age: Indices
    restoring: Mask

    @classmethod
    def at(cls, points: Points, aim: Floats, limits: Floats, *, exploring: bool) -> "Iterates":
        (count, n), rows = points.X.shape, points.values.shape[1]
        return cls(
            points,
            aim,
            limits,
            exploring=np.full(count, exploring),
            J=batches.zeros(count, (rows, n)),
            current=np.zeros(count, bool),
            last_move=np.zeros((count, n)),
            momentum=np.zeros((count, n)),
            margin=np.zeros(points.C.shape),
            recent_gain=np.zeros(count),
            age=np.zeros(count, int),
            restoring=np.zeros(count, bool),
        )

    @classmethod
    def join(cls, parts: list["Iterates"]) -> "Iterates":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = [[getattr(part, field.name) for part in parts] for field in fields(cls)]
        return cls(Points.join(columns[0]), *map(batches.join, columns[1:]))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask) -> "Iterates":
        return Iterates(*(column[rows] for column in vars(self).values()))

    def split(self, count: int) -> tuple["Iterates", "Iterates"]:
        """The first `count`, and the rest."""
        return self[np.arange(count)], self[np.arange(count, len(self))]

    def take_jacobians(self, J: Floats, bounds: Bounds) -> None:
        rows = np.flatnonzero(~self.current)
        J = batches.finite_part(batches.scaled_columns(J, bounds.lengths(self.points.X[rows])))
        self.J = batches.as_sparse(self.J) if batches.is_sparse(J) else batches.as_dense(self.J)
        self.J[rows], self.current[rows] = J, True
