"""Cubic radial basis functions with a quadratic trend, and their leave-one-out errors."""

from dataclasses import dataclass, replace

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
class Rbf:
    """A function of features (N, d), with a column of weights for each output.

    Attributes:
        origin, stretch: Take features to the units of `centres`.
    """

    kernel: Kernel
    origin: Floats
    stretch: Floats | float
    centres: Floats
    weights: Floats
    linear: Floats

    @classmethod
    def fit(
        cls, U: Floats, Z: Floats, kernel: Kernel, relevance: Floats | float
    ) -> tuple["Rbf", Floats]:
        """The fit to Z (N, K), and what it predicts for each row when that is left out.

        Distances are those of U * relevance.
        Rippa's formula gives those from the one inverse.
        """
        (n, d), origin = U.shape, U.mean(axis=0)
        centres = (U - origin) * relevance
        size = np.sqrt((centres**2).sum(axis=1).mean()) or 1.0
        centres, stretch = centres / size, relevance / size
        system = np.zeros((n + d + 1, n + d + 1))
        system[:n, :n] = _gram(kernel, centres, centres)[0]
        system[:n, n], system[:n, n + 1 :] = 1.0, centres
        system[n:, :n] = system[:n, n:].T
        system.flat[:: n + d + 2] += np.repeat([kernel.ridge + _SLACK, -_SLACK], [n, d + 1])
        # The transpose is the same matrix, in the order that LAPACK takes without a copy.
        factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
        inverse = dgetri(factors, pivots, lwork=64 * len(system), overwrite_lu=True)[0][:, :n]
        solved = inverse @ Z
        left_out = Z - solved[:n] / np.diag(inverse)[:, None]
        return cls(kernel, origin, stretch, centres, solved[:n], solved[n:]), left_out

    def only(self, columns: Indices) -> "Rbf":
        return replace(self, weights=self.weights[:, columns], linear=self.linear[:, columns])

    def values(self, U: Floats) -> Floats:
        V = (U - self.origin) * self.stretch
        return self._sum(V, _gram(self.kernel, V, self.centres)[0])

    def values_and_slopes(self, U: Floats) -> tuple[Floats, Floats]:
        """Shapes (N, K) and (N, K, d)."""
        V, C, w = (U - self.origin) * self.stretch, self.centres, self.weights
        gram, distances, products = _gram(self.kernel, V, C)
        pull = 2 * self.kernel.coupled * products - 3 * distances
        slopes = (pull @ (w[:, :, None] * C[:, None]).reshape(len(C), -1)).reshape(
            len(V), -1, C.shape[1]
        )
        slopes += V[:, None] * (
            3 * (distances @ w)[:, :, None] + 2 * w.T @ _trend(self.kernel, C * C)
        )
        return self._sum(V, gram), (slopes + self.linear[1:].T) * self.stretch

    def _sum(self, V: Floats, gram: Floats) -> Floats:
        return gram @ self.weights + self.linear[0] + V @ self.linear[1:]


def squared_distances(A: Floats, B: Floats) -> Floats:
    return np.maximum((A * A).sum(axis=1)[:, None] + (B * B).sum(axis=1) - 2 * A @ B.T, 0)


def _trend(kernel: Kernel, C2: Floats) -> Floats:
    """What each centre's kernel has of the square of each feature."""
    return kernel.separable * C2 + FREE * C2.sum(axis=1, keepdims=True)


def _gram(kernel: Kernel, V: Floats, C: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernel, the distances and the inner products between the rows of V and of C."""
    products, V2, C2 = V @ C.T, V * V, C * C
    gram = -2 * products  # the rest is done in place, since a large array is slow to allocate
    gram += V2.sum(axis=1)[:, None]
    gram += C2.sum(axis=1)
    distances = np.sqrt(np.abs(gram, out=gram))
    gram *= distances
    gram += V2 @ _trend(kernel, C2).T
    if kernel.coupled:
        gram += kernel.coupled * products * products
    return gram, distances, products
