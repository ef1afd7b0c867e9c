"""CMA-ES with restarts, for each end of the front and for its middle in turn.

The updates and their symbols are those of Hansen, "The CMA Evolution Strategy: A Tutorial"
(arXiv:1604.00772). They are written out because the `cma` package takes several times as long for a
generation, and keeps no state that a checkpoint could hold.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ...solver.scalarisation import achievement
from ..context import Context
from .base import Operator

_MOST_VARIABLES = 100  # since the covariance matrix has their square
# It begins after this many evaluations for each entry of its matrix. Cheap Jacobians keep descent
# the better buy for longer. A restart is never short, so a row counts as at least ten entries.
_DELAY = 10
_DELAY_WITH_CHEAP_JACOBIANS = 40
_SHORTEST_ROW = 10
_FIRST_GAIN = 10.0  # an optimistic start that outlasts a restart, which gains only at its end

_FIRST_SIGMA = 0.25  # of a variable's range: wide enough to see a trend through local optima
_SUM_WEIGHT = 0.3  # rounds the achievement function's corner, which would slow the adaptation
_LEAST_EIGENVALUE = 1e-12  # over the largest, which keeps the matrix positive definite
# Objectives are about equally rugged if each has this share of the most local optima in any.
_EQUALLY_RUGGED = 0.5

# A restart ends after the most generations, or when sigma has collapsed or diverged.
_MOST_GENERATIONS = 150
_SMALLEST_SIGMA = 1e-12
_LARGEST_SIGMA = 10.0
# After the fewest, it also ends once its samples' fitness differs by a negligible amount, or by so
# small a share of their lag behind the archive that they will not catch up.
_FEWEST_GENERATIONS = 5
_NEGLIGIBLE_SPREAD = 0.001
_LEAST_SPREAD_OVER_LAG = 0.3


@dataclass
class Gaussian:
    """The search distribution N(mean, sigma^2 C), in units of the variables' scales.

    Attributes:
        p_c, p_sigma: The evolution paths of the covariance matrix and of the step size.
    """

    mean: Floats
    sigma: float
    C: Floats
    p_c: Floats
    p_sigma: Floats

    @classmethod
    def around(cls, mean: Floats, sigma: float) -> "Gaussian":
        n = len(mean)
        return cls(mean, sigma, C=np.eye(n), p_c=np.zeros(n), p_sigma=np.zeros(n))

    def sample(self, standard_normal: Floats) -> Floats:
        return self.mean + self.sigma * standard_normal @ np.linalg.cholesky(self.C).T

    def adapt(self, ranked: Floats) -> None:
        """Learn from a generation of samples (N, n), the best first."""
        mu, n = len(ranked) // 2, len(self.mean)
        weights = np.log(mu + 0.5) - np.log(np.arange(1, mu + 1))
        weights /= weights.sum()
        mu_eff = 1 / (weights @ weights)

        # The steps Y of the better half, and the same steps Z where the distribution is N(0, I).
        Y = (ranked[:mu] - self.mean) / self.sigma
        eigenvalues, B = np.linalg.eigh(self.C)
        Z = Y @ B / np.sqrt(eigenvalues)
        # A sample that a bound or a repair has moved must not count as an unusually long step.
        longest = n**0.5 + 2
        shrinking = longest / np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), longest)
        Y, Z = Y * shrinking, Z * shrinking

        self.mean = self.mean + self.sigma * (weights @ Y)
        self._adapt_covariance(Y, weights, mu_eff)
        self.C += _LEAST_EIGENVALUE * eigenvalues[-1] * np.eye(n)
        self._adapt_step_size(B, weights @ Z, mu_eff)

    def _adapt_covariance(self, Y: Floats, weights: Floats, mu_eff: float) -> None:
        """The rank-one and the rank-mu update, at the tutorial's default rates."""
        n = len(self.mean)
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = min(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        self.p_c = (1 - c_c) * self.p_c + (c_c * (2 - c_c) * mu_eff) ** 0.5 * (weights @ Y)
        rank_one = c_1 * np.outer(self.p_c, self.p_c)
        rank_mu = c_mu * (Y.T * weights) @ Y
        self.C = (1 - c_1 - c_mu) * self.C + rank_one + rank_mu

    def _adapt_step_size(self, B: Floats, z_mean: Floats, mu_eff: float) -> None:
        """Cumulative step-size adaptation, by a factor of at most e. B has C's eigenvectors."""
        n = len(self.mean)
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        d_sigma = 1 + c_sigma + 2 * max(0, ((mu_eff - 1) / (n + 1)) ** 0.5 - 1)
        step = (c_sigma * (2 - c_sigma) * mu_eff) ** 0.5 * B @ z_mean
        self.p_sigma = (1 - c_sigma) * self.p_sigma + step
        expected_length = n**0.5 * (1 - 1 / (4 * n))
        change = c_sigma / d_sigma * (np.linalg.norm(self.p_sigma) / expected_length - 1)
        self.sigma *= float(np.exp(min(change, 1)))


@dataclass
class CovarianceAdaptation(Operator):
    """A turn is one generation. Samples rank by their violation, and then by their fitness.

    Attributes:
        gaussian: The distribution of the present restart. None between restarts.
        weights: Of the scaled objectives in this restart's fitness.
        front_before: The archive's objectives before this generation.
        n_generations: Those of the present restart.
    """

    kind: ClassVar[str] = "covariance_adaptation"
    makes_offspring: ClassVar[bool] = False
    gain: float = _FIRST_GAIN
    gaussian: Gaussian | None = None
    weights: Floats | None = None
    front_before: Floats | None = None
    n_restarts: int = 0
    n_generations: int = 0

    @classmethod
    def applies(cls, context: Context) -> bool:
        n = len(context.bounds.scale)
        if context.has_few_real_variables or n > _MOST_VARIABLES or context.bounds.reserved.any():
            return False
        # Without Jacobians the problem is noisy or piecewise constant, and ranks would mislead.
        if not context.has_jacobians:
            return False
        # Beside exact Jacobians, its only use is to see through local optima.
        if context.has_exact_jacobians and not np.any(context.n_multimodal_steps):
            return False
        are_jacobians_cheap = context.has_exact_jacobians or (context.jacobian_price or n) < n
        delay = _DELAY_WITH_CHEAP_JACOBIANS if are_jacobians_cheap else _DELAY
        return context.spent >= delay * n * max(n, _SHORTEST_ROW)

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return self.largest_batch(context)

    def largest_batch(self, context: Context) -> int:
        """An even number near 2.5 times the tutorial's 4 + 3 ln n, to average over local optima."""
        return 2 * int(5 + 3.75 * np.log(len(context.bounds.scale)))

    def propose(self, count: int, context: Context) -> Floats:
        if self.gaussian is None:
            self.gaussian = self._restart(context)
        self.front_before = context.guide.points.F
        # Mirrored pairs of samples cancel the part of the fitness that is even about the mean.
        scale = context.bounds.scale
        normal = context.random.normal(size=(self.largest_batch(context) // 2, len(scale)))
        return self.gaussian.sample(np.vstack([normal, -normal])) * scale

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        assert self.gaussian is not None
        fitness = np.where(points.valid, self._fitness(points.F, context), np.inf)
        violation = np.where(points.valid, context.violation(points), np.inf)
        order = np.lexsort((fitness, violation))
        self.gaussian.adapt(points.X[order] / context.bounds.scale)
        self.n_generations += 1
        if self._restart_is_over(fitness[order], context):
            self.gaussian = None

    def _restart(self, context: Context) -> Gaussian:
        """A wide distribution: for the middle at its best point, for an end at a random start."""
        targets = _weights_by_ruggedness(context)
        self.weights = targets[self.n_restarts % len(targets)]
        self.n_restarts += 1
        self.n_generations = 0
        is_for_the_middle = self.weights.all()
        if is_for_the_middle:
            front = context.guide.points
            mean = front.X[self._fitness(front.F, context).argmin()]
        else:
            mean = context.some_starts(1).X[0]
        return Gaussian.around(mean / context.bounds.scale, _FIRST_SIGMA)

    def _restart_is_over(self, ranked_fitness: Floats, context: Context) -> bool:
        assert self.gaussian is not None and self.front_before is not None
        if not _SMALLEST_SIGMA < self.gaussian.sigma < _LARGEST_SIGMA:
            return True
        best = float(ranked_fitness[0])
        median = float(ranked_fitness[len(ranked_fitness) // 2])
        lag = best - float(self._fitness(self.front_before, context).min())
        has_stalled = abs(median - best) < max(_NEGLIGIBLE_SPREAD, _LEAST_SPREAD_OVER_LAG * lag)
        return self.n_generations > (_FEWEST_GENERATIONS if has_stalled else _MOST_GENERATIONS)

    def _fitness(self, F: Floats, context: Context) -> Floats:
        return achievement(context.guide.scaled(F) * self.weights, _SUM_WEIGHT)


def _weights_by_ruggedness(context: Context) -> Floats:
    """The objectives' weights (m + 1, m) for the middle and each end, in the order of the restarts.

    For an end no other objective counts, since the front may reach far beyond its known extent.
    The most rugged objective comes first. If all are about equally rugged, they may have the same
    local optima. The middle then comes first, since one restart there serves all.
    """
    m = len(context.guide.ideal)
    weights = np.vstack([np.full(m, 1 / m), np.eye(m)])
    n_local_optima = np.zeros(m) + context.n_multimodal_steps
    ruggedness = np.r_[n_local_optima.min() / _EQUALLY_RUGGED, n_local_optima]
    return weights[np.argsort(-ruggedness, kind="stable")]
