"""Sampling that adapts its covariance (CMA-ES), restarted with one aim after another.

The updates are those of Hansen's tutorial, "The CMA Evolution Strategy" (arXiv:1604.00772). They are
written out because the `cma` package's state is no set of arrays, and cannot go into a checkpoint.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ...points import Points
from ..context import Context
from ..sqp.solve import E
from .base import Operator

_MOST_VARIABLES = 100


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
    kind: ClassVar[str] = "covariance_adaptation"
    floor: ClassVar[float] = 0.0
    batch: ClassVar[float] = 0.0
    breeds: ClassVar[bool] = False
    hope: ClassVar[float] = E("CH",3e-4)
    gaussian: Gaussian | None = None
    weights: Floats | None = None
    before: Floats | None = None
    n_starts: int = 0
    n_generations: int = 0
    n_failures: int = 0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return 1 < np.count_nonzero(context.box.continuous) <= len(context.box.scale) <= _MOST_VARIABLES

    def stake(self, context: Context) -> float:
        n = len(context.box.scale)
        size = min((n / 8) ** 4, 1.0, (E("CN",12) / n) ** 4)
        return E("MX",0.8) * size * E("CD",0.5) ** max(self.n_failures - E("CP",1), 0) * min(1, context.spent / (E("CR0",320) * n) + 1e-9) ** 4

    def widest(self, context: Context) -> float:
        return int(E("CL",2.5) * (4 + 3 * np.log(len(context.box.scale))))

    def propose(self, allowance: float, context: Context) -> Floats:
        box = context.box
        count = int(E("CL",2.5) * (4 + 3 * np.log(len(box.scale))))
        if allowance < count:
            return context.minima[:0]
        if self.gaussian is None:
            self._restart(context)
        self.before = context.guide.points.F
        normal = context.random.normal(size=(count, len(box.scale)))
        if E("MIR",1):
            normal[count // 2 * 1: count // 2 * 2] = -normal[: count // 2]
        return self.gaussian.sample(normal) * box.scale

    def _restart(self, context):
        guide, random, n = context.guide, context.random, len(context.box.scale)
        m = len(guide.ideal)
        k = self.n_starts
        if E("CA",2)==0: w = np.full(m, 1 / m) if k == 0 else random.dirichlet(np.full(m, 0.7))
        elif E("CA",2)==1: w = np.full(m, 1 / m) if k%(m+1) == 0 else np.eye(m)[k%(m+1)-1]*0.8+0.2/m
        else: w = np.full(m, 1 / m) if k%(m+1) == m else np.eye(m)[k%(m+1)]*0.8+0.2/m
        self.weights = w
        self.n_failures += 1
        self.n_starts += 1; self.n_generations = 0
        x = guide.points.X[self._fitness(guide.points.F, context).argmin()]
        if E("CM",0): x = guide.points.X.mean(axis=0)
        self.gaussian = Gaussian(x / context.box.scale, E("CS",0.25), np.eye(n), np.zeros(n), np.zeros(n))

    def _fitness(self, F, context):
        U = context.guide.scaled(F) * self.weights
        return U.max(axis=1) + E("CW",0.3) * U.sum(axis=1)

    def learn(self, points: Points, context: Context) -> None:
        fitness = self._fitness(points.F, context)
        order = np.lexsort((fitness, context.island.violation(points)))
        self.gaussian.adapt(points.X[order] / context.box.scale)
        self.n_generations += 1
        if fitness[order[0]] < self._fitness(self.before, context).min() - E("CI",0.003) and points.feasible[order[0]]:
            self.n_failures = 0
        spread = fitness[order[len(order) // 2]] - fitness[order[0]]
        lag = fitness[order[0]] - self._fitness(context.guide.points.F, context).min()
        if abs(spread) < max(E("CT",1e-3), E("CG",0.3) * lag) and self.n_generations>5 or self.gaussian.sigma > 10 or self.n_generations > 150:
            self.gaussian = None
