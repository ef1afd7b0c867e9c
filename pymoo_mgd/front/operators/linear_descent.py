"""Many short descents by sequential linear programming. The method itself is in `slp.py`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.engine import NeedJacobians
from ...core.points import Points
from ...solver.scalarisation import achievement
from ..context import Context
from ..slp import FAR, Iterates, Step, toward_ends
from .base import Operator

_JACOBIANS_PER_STEP = 0.7  # on average, since an iterate whose trial failed needs no new one
_FEWEST_ITERATES = 2  # in a turn, which spares the problem a single-row batch
_MOST_ITERATES = 32  # in a turn: more would each get too few steps to reach the front
# The shares of new iterates that begin at a random start, at a point of the front, and at one of
# its ends. Most begin where any gain improves the archive.
_SHARES_OF_STARTS = (0.2, 0.5, 0.3)

_WIDE_MOVE_LIMIT = 0.25  # of a variable's range, so that a few steps cross it
_WIDE_LIMIT_FACTORS = (0.5, 1.5)  # at random, so that iterates from one start come apart
_CONCENTRATION = 0.5  # of the reference points' Dirichlet distribution: below 1, it favours the rim
# On the front, a move limit is half of the way to a neighbour plus a log-uniform length, which lets
# variables move in which the neighbours agree. These are its limits, as powers of 10 of the range.
_NARROW_LIMIT_EXPONENTS = (-3, -1.7)


@dataclass
class LinearDescent(Operator):
    """It needs no curvature, so it suits kinks, and thousands of variables on their bounds.

    Attributes:
        active, waiting: The iterates of this round, and those that wait for a later one.
        step: The step whose trials are being evaluated.
    """

    kind: ClassVar[str] = "linear_descent"
    batch: ClassVar[float] = 0.8  # large, since a turn takes a trace and a linear program
    makes_offspring: ClassVar[bool] = False
    active: Iterates | None = None
    waiting: Iterates | None = None
    step: Step | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians

    def smallest_batch(self, round_length: float, context: Context) -> float:
        batch = self.batch * round_length
        if context.starts.C.size:
            batch /= 2  # Along constraints, an iterate takes several turns to a feasible gain.
        batch = min(batch, self.largest_batch(context))
        return max(batch, _FEWEST_ITERATES * _step_cost(context))

    def largest_batch(self, context: Context) -> int:
        return max(int(_MOST_ITERATES * _step_cost(context)), context.workers)

    def prepare(self, allowance: float, context: Context) -> None:
        count = max(int(allowance / _step_cost(context)), _FEWEST_ITERATES)
        known = [part for part in (self.active, self.waiting) if part is not None]
        n_new = max(count - sum(map(len, known)), 0)
        iterates = Iterates.join(known + _new_iterates(n_new, context, is_first_turn=not known))
        self.active = iterates[np.arange(count)]
        self.waiting = iterates[np.arange(count, len(iterates))]

    def need(self) -> NeedJacobians | None:
        assert self.active is not None
        lacks_one = ~self.active.has_jacobian
        return NeedJacobians(self.active.points[lacks_one]) if lacks_one.any() else None

    def take(self, answer: Floats, context: Context) -> None:
        assert self.active is not None
        self.active.take_jacobians(answer, context.bounds)

    def propose(self, count: int, context: Context) -> Floats:
        assert self.active is not None
        self.step = Step.of(self.active, context.guide, context.bounds)
        return self.step.X

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.step is not None
        iterates, goes_on = self.step.finish(points, context.archive)
        context.remember_minima(iterates.points.X[~goes_on & iterates.is_random_start])
        self.active = iterates[goes_on]
        self.step = None


def _step_cost(context: Context) -> float:
    return 1 + _JACOBIANS_PER_STEP * (context.jacobian_price or 0)


def _new_iterates(count: int, context: Context, *, is_first_turn: bool) -> list[Iterates]:
    has_a_front = len(context.archive) > 0 and not is_first_turn
    shares = _SHARES_OF_STARTS if has_a_front else (1, 0, 0)
    n_random, n_inner, n_ends = context.random.multinomial(count, shares)
    parts = []
    if n_random:
        parts.append(_from_random_starts(n_random, context))
    if n_inner + n_ends:
        parts.append(_from_the_front(n_inner, n_ends, context))
    return parts


def _from_random_starts(count: int, context: Context) -> Iterates:
    """Iterates with wide move limits, each with a random reference point."""
    starts, random = context.some_starts(count), context.random
    ref_points = random.dirichlet(np.full(starts.F.shape[1], _CONCENTRATION), count)
    move_limits = _WIDE_MOVE_LIMIT * random.uniform(*_WIDE_LIMIT_FACTORS, starts.X.shape)
    return Iterates.at(starts, ref_points, move_limits, is_random_start=True)


def _from_the_front(n_inner: int, n_ends: int, context: Context) -> Iterates:
    """Iterates that push a point of the front straight ahead, or one of its ends outward."""
    archive, random = context.archive, context.random
    U = archive.scaled(archive.points.F)
    far_points = FAR * toward_ends(n_ends, U.shape[1], random)
    ends = achievement(U - far_points[:, None]).argmin(axis=1)
    inner = archive.draw(n_inner, random)
    rows = np.concatenate([inner, ends])
    ref_points = np.vstack([U[inner], far_points])

    points = archive.points[rows]
    spacing = np.abs(archive.points.X[archive.neighbours(rows, random)] - points.X)
    least_limits = 10 ** random.uniform(*_NARROW_LIMIT_EXPONENTS, (len(rows), 1))
    move_limits = 0.5 * spacing / context.bounds.lengths(points.X) + least_limits
    return Iterates.at(points, ref_points, np.minimum(move_limits, _WIDE_MOVE_LIMIT))
