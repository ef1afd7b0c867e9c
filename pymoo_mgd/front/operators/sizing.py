"""Where the variables are sizes and a Jacobian is dear, each serves many points of the front."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ...core import batches
from ...core.arrays import Floats
from ...core.needs import NeedJacobians
from ...core.pareto.scales import scale_near_ideal
from ...core.points import Points
from ...solver.scalarisation import SUM_WEIGHT
from ..archive import Archive
from ..conlin import Conlin, are_sizes
from ..context import Context
from ..variation import picks
from .base import Operator

_DEAR = 16  # evaluations: with cheaper Jacobians, the local solver can afford to learn curvature
_MOST_NUMBERS = 4_000_000  # in a Jacobian, which it keeps dense
_N_WEIGHTS, _SPREAD = 16, 1.0  # for each Jacobian, and their spread as a logarithm
_NEAR_THE_IDEAL = 0.05  # of the front's width, within which ratios mean little
_MOST_CORRECTIONS = 4  # of a minimum that breaks a constraint
_INWARD, _CLEARANCE = 0.2, 1e-4  # of a correction: shares of the miss, and of the row's slopes
_PATIENCE, _WORTHWHILE = 3, 1e-4  # plays in a row that gain less, in widths, end its opening
_MOST_PLAYS = 25  # an objective, in its opening: a point between two others always gains a little
_MOVE_LIMITS = 3.0, 243.0  # the least and the most factor by which a size may change
_ACCURATE = 0.01  # an error, in widths of the front, below which that factor grows
_CLEARLY_BETTER = 0.5  # the model's error over a linear one's


@dataclass
class Sizing(Operator):
    """Sequential convex programming. A play is a Jacobian, and the minima of its model.

    Attributes:
        start, model: The point of this play, and what its Jacobian gave.
        weights, margins: Those of the minima that are still to be made feasible.
        n_rounds: Those of this play so far.
        is_apt: Whether this play's model is clearly better than a linear one.
        n_idle: The plays in a row that gained nothing, or were not apt.
    """

    kind: ClassVar[str] = "sizing"
    batch: ClassVar[float] = 0.0
    makes_offspring: ClassVar[bool] = False
    start: Points | None = None
    model: Conlin | None = None
    weights: Floats | None = None
    margins: Floats | None = None
    move_limit: float = _MOVE_LIMITS[0]
    n_rounds: int = 0
    n_idle: int = 0
    n_begun: int = 0
    is_apt: bool = False
    has_opened: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        bounds, rows = context.bounds, context.starts.values.shape[1]
        fits = not context.n_equalities and rows * len(bounds.scale) <= _MOST_NUMBERS
        has_sizes = (
            2 * are_sizes(bounds).sum() > (~bounds.fixed).sum() and not bounds.discrete.any()
        )
        return bool(fits and has_sizes and (context.jacobian_price or 0) >= _DEAR)

    @property
    def has_priority(self) -> bool:
        return not self.has_opened

    @property
    def is_in_mid_play(self) -> bool:
        return self.start is not None

    def is_sure_to_gain(self, context: Context) -> bool:
        """Its opening soon ends by itself if its model is no better than a linear one."""
        return True

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return 1.0 if self.is_in_mid_play else context.step_price + _N_WEIGHTS

    def prepare(self, allowance: float, context: Context) -> None:
        if self.is_in_mid_play:
            return
        guide, random, m = context.guide, context.random, len(context.guide.ideal)
        far = _weights_at_gaps(guide, _N_WEIGHTS // 2, random)
        # Every other play is for an end.
        aim = far[0]
        if self.n_begun % 2:
            end = np.arange(m) == self.n_begun // 2 % m
            # Squared, since the best size moves only with the root of the weights' ratio.
            near = scale_near_ideal(guide.extent, guide.ideal, guide.first_extent)
            aim = end * (guide.extent / near) ** 2 + SUM_WEIGHT
        self.start = context.best(guide.scaled(guide.points.F) @ aim)
        near = aim * np.exp(_SPREAD * random.normal(size=far.shape))
        self.weights = np.vstack([near, far]) / guide.extent
        self.margins = np.zeros((_N_WEIGHTS, self.start.G.shape[1]))
        self.n_rounds, self.n_begun, self.n_idle = 0, self.n_begun + 1, self.n_idle + 1

    def need(self) -> NeedJacobians | None:
        return NeedJacobians(self.start) if self.start and self.model is None else None

    def take(self, answer: Floats, context: Context) -> None:
        assert self.start is not None
        J = batches.as_dense(batches.finite_part(answer))[0]
        self.model = Conlin.of(self.start, J, context.bounds, self.move_limit)

    def propose(self, count: int, context: Context) -> Floats:
        assert self.model and self.weights is not None and self.margins is not None
        return np.array(list(map(self.model.minimum, self.weights, self.margins)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        model = self.model
        assert model and self.weights is not None and self.margins is not None
        if not self.n_rounds and points.valid.any():
            own, linear = _errors(model, points[points.valid], context.guide)
            factor = _MOVE_LIMITS[0] ** (1 if own < _ACCURATE else -1)
            self.move_limit = float(np.clip(self.move_limit * factor, *_MOVE_LIMITS))
            # Where the objectives are linear, it need only be as exact.
            self.is_apt = own <= _CLEARLY_BETTER * linear + _WORTHWHILE**2
        if self.is_apt and improvements.max() > _WORTHWHILE:
            self.n_idle = 0
        again = points.valid & ~points.feasible
        again[again] = context.archive.improvements(points.F[again]) > 0
        missed, self.weights, self.n_rounds = points[again], self.weights[again], self.n_rounds + 1
        broken, errors = np.maximum(missed.C, 0), missed.C - model.at(missed.X).C
        self.margins = np.maximum(errors + _INWARD * broken, self.margins[again] + broken)
        self.margins += _CLEARANCE * (broken > 0) * model.sizes
        if not again.any() or self.n_rounds > _MOST_CORRECTIONS:
            self.start = self.model = None
            is_old = self.n_begun >= _MOST_PLAYS * points.F.shape[1]
            self.has_opened |= is_old or self.n_idle >= _PATIENCE


def _weights_at_gaps(front: Archive, count: int, random: Generator) -> Floats:
    """Of the scaled objectives. With two, they are the normals of chords between neighbours.

    Long chords are the likelier, measured in ratios, as sizes are. Only points that are best under
    some weights count, or an unfinished one would hide the gap that it lies in.
    """
    trials = SUM_WEIGHT ** random.random((len(front.ideal), 10 * front.capacity))
    supported = np.unique((front.scaled(front.points.F) @ trials).argmin(axis=0))
    front = replace(front, points=front.points[supported])
    U, rows = front.scaled(front.points.F), picks(len(front), 8 * count, random)
    others = U[front.neighbours(rows, random)]
    chords = np.abs(U[rows] - others) + 1e-12
    lengths = (chords / (np.abs(U[rows] + others) + _NEAR_THE_IDEAL)).sum(axis=1) ** 2
    chords = chords[random.choice(len(rows), count, p=lengths / lengths.sum())]
    return 1 / (chords + SUM_WEIGHT * chords.sum(axis=1, keepdims=True))


def _errors(model: Conlin, points: Points, front: Archive) -> list[float]:
    """The model's in the objectives, and that of a linear one, at the median point."""
    misses = (model.at(points.X, linear=flag).F - points.F for flag in (False, True))
    return [float(np.median(np.abs(each / front.extent).sum(axis=1))) for each in misses]
