"""Sampling that adapts its covariance (CMA-ES), restarted with one aim after another.

The updates are those of Hansen's tutorial, "The CMA Evolution Strategy" (arXiv:1604.00772).
They are written out because the `cma` package keeps no state that a checkpoint could hold.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ...solver.scalarisation import achievement
from ..context import Context
from .base import Operator

_MOST_VARIABLES = 100  # the matrix has their square
_FIRST_SIGMA = 0.25  # of a variable's range: wide enough to see a trend through local optima
# Evaluations before it begins, over the n * n numbers that it has to learn. Cheap Jacobians keep
# descent the better buy for longer. Few variables count as ten, since a restart is never short.
_WAIT, _WAIT_WITH_CHEAP_JACOBIANS, _LEAST_COUNTED = 10, 40, 10
_WORTHWHILE = 0.003  # of the front's width: a restart that gains less has failed
_ALIKE = 0.5  # of the hills that steps have met in the roughest objective
_SUM_WEIGHT = 0.3  # rounds the corner of the fitness, which would slow the adaptation
_FEWEST_GENERATIONS, _MOST_GENERATIONS = 5, 150  # of a restart


@dataclass
class Gaussian:
    """A search distribution, in units of the box's scale.

    Attributes:
        path, step_path: Fading sums of the mean's moves: as they are, and whitened.
    """

    mean: Floats
    sigma: float
    C: Floats
    path: Floats
    step_path: Floats

    def sample(self, normal: Floats) -> Floats:
        return self.mean + self.sigma * normal @ np.linalg.cholesky(self.C).T

    def adapt(self, ranked: Floats) -> None:
        """Learn from samples (N, n), the best first."""
        count, n = len(ranked) // 2, len(self.mean)
        weights = np.log(count + 0.5) - np.log(np.arange(1, count + 1))
        weights /= weights.sum()
        mass = 1 / (weights @ weights)
        Y = (ranked[:count] - self.mean) / self.sigma
        squares, axes = np.linalg.eigh(self.C)
        white = Y @ axes / np.sqrt(squares)
        # A point that a bound or a repair has moved must not count as a long step.
        shrink = np.minimum(1, (n**0.5 + 2) / (np.linalg.norm(white, axis=1) + 1e-300))[:, None]
        Y, white = Y * shrink, white * shrink
        c_path, c_step = (4 + mass / n) / (n + 4 + 2 * mass / n), (mass + 2) / (n + mass + 5)
        c_one = 2 / ((n + 1.3) ** 2 + mass)
        c_many = min(1 - c_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        move = weights @ Y
        self.mean = self.mean + self.sigma * move
        self.path = (1 - c_path) * self.path + (c_path * (2 - c_path) * mass) ** 0.5 * move
        pull = (c_step * (2 - c_step) * mass) ** 0.5 * axes @ (weights @ white)
        self.step_path = (1 - c_step) * self.step_path + pull
        C = (1 - c_one - c_many) * self.C + c_one * np.outer(self.path, self.path)
        self.C = C + c_many * (Y.T * weights) @ Y + 1e-12 * squares[-1] * np.eye(n)
        damping = 1 + c_step + 2 * max(0, ((mass - 1) / (n + 1)) ** 0.5 - 1)
        expected = n**0.5 * (1 - 1 / (4 * n))
        change = c_step / damping * (np.linalg.norm(self.step_path) / expected - 1)
        self.sigma *= float(np.exp(min(change, 1)))


@dataclass
class CovarianceAdaptation(Operator):
    """Each restart begins wide: afar for an end, or at the best point of the middle.

    Attributes:
        weights: Of the scaled objectives in this restart's fitness.
        record: The archive's objectives before this generation.
    """

    kind: ClassVar[str] = "covariance_adaptation"
    makes_offspring: ClassVar[bool] = False
    gain: float = 10.0  # an optimistic start that outlasts a restart, which gains only at its end
    gaussian: Gaussian | None = None
    weights: Floats | None = None
    record: Floats | None = None
    n_starts: int = 0
    n_generations: int = 0

    @classmethod
    def applies(cls, context: Context) -> bool:
        bounds = context.bounds
        fits = not context.has_few_real_variables and len(bounds.scale) <= _MOST_VARIABLES
        n = len(bounds.scale)
        is_cheap = context.has_exact_jacobians or (context.jacobian_price or n) < n
        wait = _WAIT_WITH_CHEAP_JACOBIANS if is_cheap else _WAIT
        is_due = context.spent >= wait * n * max(n, _LEAST_COUNTED)
        # Without Jacobians the problem is noisy or flat in pieces, and the ranks would mislead it.
        return fits and is_due and context.has_jacobians and not bounds.reserved.any()

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return self.largest_batch(context)

    def largest_batch(self, context: Context) -> int:
        """A generation: two and a half times the tutorial's, to average over local optima."""
        return 2 * int(5 + 3.75 * np.log(len(context.bounds.scale)))

    def propose(self, count: int, context: Context) -> Floats:
        bounds, size = context.bounds, self.largest_batch(context)
        self.gaussian = self.gaussian or self._restart(context)
        self.record = context.guide.points.F
        # Mirrored pairs cancel the part of the noise that is even about the mean.
        normal = context.random.normal(size=(size // 2, len(bounds.scale)))
        return self.gaussian.sample(np.vstack([normal, -normal])) * bounds.scale

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.gaussian is not None and self.record is not None
        fitness = np.where(points.valid, self._fitness(points.F, context), np.inf)
        violation = np.where(points.valid, context.violation(points), np.inf)
        order = np.lexsort((fitness, violation))
        self.gaussian.adapt(points.X[order] / context.bounds.scale)
        self.n_generations += 1
        best, median = float(fitness[order[0]]), float(fitness[order[len(order) // 2]])
        lag = best - float(self._fitness(self.record, context).min())
        # Samples that differ by much less than their lag will not make it up.
        spent = abs(median - best) < max(_WORTHWHILE / 3, 0.3 * lag)
        over = self.n_generations > (_FEWEST_GENERATIONS if spent else _MOST_GENERATIONS)
        if over or not 1e-12 < self.gaussian.sigma < 40 * _FIRST_SIGMA:
            self.gaussian = None

    def _restart(self, context: Context) -> Gaussian:
        """For an end, no other objective counts: the front may reach far beyond its known width."""
        points, n, m = context.guide.points, len(context.bounds.scale), len(context.guide.ideal)
        # The roughest ends come first. Where all are alike, they may share their hills with the
        # middle, and one restart there serves all.
        hills = np.zeros(m) + context.n_hills
        order = np.argsort(-np.r_[hills.min() / _ALIKE, hills], kind="stable")
        self.weights = np.vstack([np.full(m, 1 / m), np.eye(m)])[order[self.n_starts % (m + 1)]]
        best = points.X[self._fitness(points.F, context).argmin()]
        mean = best if self.weights.all() else context.some_starts(1).X[0]
        self.n_starts, self.n_generations = self.n_starts + 1, 0
        return Gaussian(
            mean / context.bounds.scale, _FIRST_SIGMA, np.eye(n), np.zeros(n), np.zeros(n)
        )

    def _fitness(self, F: Floats, context: Context) -> Floats:
        return achievement(context.guide.scaled(F) * self.weights, _SUM_WEIGHT)
