"""Cubic radial basis functions with a quadratic trend, and their leave-one-out errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from ...core.arrays import Floats, Indices

FREE = 100.0  # the weight of a term in the kernel that the data alone decide
_SLACK = 1e-9  # keeps the system regular where points coincide or lie in a plane


@dataclass(frozen=True)
class Kernel:
    """Beside a linear polynomial:

        k(u, v) = |u - v|^3 + FREE |u|^2 |v|^2 + separable (u^2 . v^2) + coupled (u . v)^2

    Attributes:
        separable, coupled: How freely the trend departs from a round bowl: by the square of each
            feature, and by their products.
        ridge: How far the fit may pass from the data, which suits noise and ripples.
    """

    separable: float = FREE
    coupled: float = 0.0
    ridge: float = 0.0


@dataclass(frozen=True)
class Centres:
    """The samples' features (N, d), centred and scaled. Fits with different kernels share them.

    Attributes:
        origin, stretch: Take features to the units of `points`.
    """

    origin: Floats
    stretch: Floats | float
    points: Floats

    @classmethod
    def of(cls, U: Floats, relevance: Floats | float = 1.0) -> "Centres":
        """Distances are those of U * relevance."""
        origin = U.mean(axis=0)
        points = (U - origin) * relevance
        size = np.sqrt((points**2).sum() / len(U)) or 1.0
        return cls(origin, relevance / size, points / size)

    @cached_property
    def cubes(self) -> Floats:
        """Of the distances among them."""
        distances = self.distances(self.points)
        return distances * distances * distances

    @cached_property
    def _lifted(self) -> Floats:
        return _lifted(self.points)

    def distances(self, V: Floats) -> Floats:
        return np.sqrt(_squared_distances(V, self._lifted))


@dataclass(frozen=True)
class Rbf:
    """A function of features (N, d), with a column of weights for each output.

    Attributes:
        linear, squares: The weights of 1 and each feature, and those of each feature's square.
    """

    kernel: Kernel
    centres: Centres
    weights: Floats
    linear: Floats
    squares: Floats

    @classmethod
    def fit(cls, centres: Centres, Z: Floats, kernel: Kernel) -> tuple["Rbf", Floats]:
        """The fit to Z (N, K), and what it predicts for each row when that is left out.

        Rippa's formula gives those from the one inverse.
        """
        C, (n, d) = centres.points, centres.points.shape
        C2 = C * C
        trend = kernel.separable * C2 + FREE * C2.sum(axis=1, keepdims=True)
        gram = C2 @ trend.T
        if kernel.coupled:
            gram += kernel.coupled * (C @ C.T) ** 2
        system = np.zeros((n + d + 1, n + d + 1))
        np.add(gram, centres.cubes, out=system[:n, :n])
        system[:n, n], system[:n, n + 1 :] = 1.0, C
        system[n:, :n] = system[:n, n:].T
        diagonal = system.ravel()[:: n + d + 2]
        diagonal[:n] += kernel.ridge + _SLACK
        diagonal[n:] = -_SLACK
        # The transpose is the same matrix, in the order that LAPACK takes without a copy.
        factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
        inverse = dgetri(factors, pivots, lwork=64 * len(system), overwrite_lu=True)[0][:, :n]
        solved = inverse @ Z
        left_out = Z - solved[:n] / inverse.diagonal()[:, None]
        return cls(kernel, centres, solved[:n], solved[n:], trend.T @ solved[:n]), left_out

    def only(self, columns: Indices) -> "Rbf":
        parts = (each[:, columns] for each in (self.weights, self.linear, self.squares))
        return Rbf(self.kernel, self.centres, *parts)

    def values(self, U: Floats) -> Floats:
        return self._at(U)[0]

    def values_and_slopes(self, U: Floats) -> tuple[Floats, Floats]:
        """Shapes (N, K) and (N, K, d)."""
        values, V, distances, products = self._at(U)
        pull = -3 * distances
        if self.kernel.coupled:
            pull += 2 * self.kernel.coupled * products
        slopes = (pull @ self._moments).reshape(len(V), -1, V.shape[1])
        slopes += V[:, None] * (3 * (distances @ self.weights)[:, :, None] + 2 * self.squares.T)
        return values, (slopes + self.linear[1:].T) * self.centres.stretch

    @cached_property
    def _moments(self) -> Floats:
        C = self.centres.points
        return (self.weights[:, :, None] * C[:, None]).reshape(len(C), -1)

    def _at(self, U: Floats) -> tuple[Floats, Floats, Floats, Floats | float]:
        """The values, the scaled features, and their distances from and products with centres."""
        centres, coupled = self.centres, self.kernel.coupled
        V = (U - centres.origin) * centres.stretch
        distances, products = centres.distances(V), V @ centres.points.T if coupled else 0.0
        gram = distances * distances
        gram *= distances
        if coupled:
            gram += coupled * products * products
        trend = self.linear[0] + V @ self.linear[1:] + (V * V) @ self.squares
        return gram @ self.weights + trend, V, distances, products


def squared_distances(A: Floats, B: Floats) -> Floats:
    return _squared_distances(A, _lifted(B))


def _lifted(B: Floats) -> Floats:
    """Columns (d + 2, N) that turn a squared distance into one inner product."""
    return np.vstack([-2 * B.T, (B * B).sum(axis=1), np.ones(len(B))])


def _squared_distances(A: Floats, lifted: Floats) -> Floats:
    rows = np.ones((len(A), A.shape[1] + 2))
    rows[:, :-2], rows[:, -1] = A, (A * A).sum(axis=1)
    squares = rows @ lifted
    return np.abs(squares, out=squares)  # rounding can leave one below 0
