"""Cubic radial basis functions with a quadratic trend, and their leave-one-out errors.

For centres c_i with values z_i, the fit is s(v) = sum_i w_i k(v, c_i) + a_0 + a'v, where

    [ K + ridge I   P ] [ w ]   [ z ]
    [ P'            0 ] [ a ] = [ 0 ],    K_ij = k(c_i, c_j),  and row i of P is (1, c_i)

SciPy's `RBFInterpolator` gives neither gradients nor leave-one-out errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from ...core.arrays import Floats, Indices

FREE = 100.0  # so large a weight that the data alone decide that term of the trend
_REGULARISATION = 1e-9  # keeps the system regular where centres coincide or lie in a plane
_LAPACK_BLOCK = 64  # columns of workspace, which let LAPACK use its faster, blocked algorithm


@dataclass(frozen=True)
class Kernel:
    """k(u, v) = |u - v|^3 + FREE |u|^2 |v|^2 + separable sum_j(u_j^2 v_j^2) + coupled (u'v)^2

    The radial part is always cubic. The last three terms are the quadratic trend. As a part of the
    kernel, it can be fitted to fewer points than it has coefficients.

    Attributes:
        separable, coupled: How freely the trend departs from a round bowl: by the square of each
            feature, and by the products of features.
        ridge: How far the fit may pass from the data, which suits noise and ripples.
    """

    separable: float = FREE
    coupled: float = 0.0
    ridge: float = 0.0


@dataclass(frozen=True)
class Centres:
    """The samples' features, centred and scaled. Fits with different kernels share them.

    Attributes:
        points: (features - origin) * stretch, of shape (N, d). Their mean square length is 1.
    """

    origin: Floats
    stretch: Floats | float
    points: Floats

    @classmethod
    def of(cls, U: Floats, relevance: Floats | float = 1.0) -> "Centres":
        """For features U (N, d). Distances are in proportion to those of U * relevance."""
        origin = U.mean(axis=0)
        points = (U - origin) * relevance
        size = np.sqrt((points**2).sum() / len(U)) or 1.0
        return cls(origin, relevance / size, points / size)

    def scaled(self, U: Floats) -> Floats:
        return (U - self.origin) * self.stretch

    def distances(self, V: Floats) -> Floats:
        """From scaled features V to each centre."""
        return np.sqrt(_squared_distances(V, self._lifted))

    @cached_property
    def cubed_distances(self) -> Floats:
        """Among the centres."""
        return _cubed(self.distances(self.points))

    @cached_property
    def _lifted(self) -> Floats:
        return _lifted(self.points)


@dataclass(frozen=True)
class Rbf:
    """A function of features (N, d). Its arrays have a column for each of K outputs.

    Attributes:
        weights: w, a row for each centre.
        linear: a_0 and a.
        quadratic: The coefficients of the features' squares, which follow from w and the kernel.
    """

    kernel: Kernel
    centres: Centres
    weights: Floats
    linear: Floats
    quadratic: Floats

    @classmethod
    def fit(cls, centres: Centres, Z: Floats, kernel: Kernel) -> tuple["Rbf", Floats]:
        """The fit to Z (N, K), and what it predicts for each row when that is left out.

        The error of such a prediction is w_i over the i-th diagonal entry of the system's inverse:
        Rippa, "An algorithm for selecting a good value for the parameter c in radial basis
        function interpolation" (1999).
        """
        C = centres.points
        n = len(C)
        squares = C * C
        trend = kernel.separable * squares + FREE * squares.sum(axis=1, keepdims=True)
        gram = squares @ trend.T
        if kernel.coupled:
            gram += kernel.coupled * (C @ C.T) ** 2
        gram += centres.cubed_distances

        inverse = _inverse_of_system(gram, C, kernel.ridge)[:, :n]
        solution = inverse @ Z
        weights, linear = solution[:n], solution[n:]
        left_out = Z - weights / inverse.diagonal()[:, None]
        return cls(kernel, centres, weights, linear, quadratic=trend.T @ weights), left_out

    def only(self, outputs: Indices) -> "Rbf":
        return Rbf(
            self.kernel,
            self.centres,
            self.weights[:, outputs],
            self.linear[:, outputs],
            self.quadratic[:, outputs],
        )

    def values(self, U: Floats) -> Floats:
        V = self.centres.scaled(U)
        return self._values(V, self.centres.distances(V))

    def values_and_gradients(self, U: Floats) -> tuple[Floats, Floats]:
        """Shapes (N, K) and (N, K, d)."""
        V = self.centres.scaled(U)
        distances = self.centres.distances(V)
        # The gradient of |v - c|^3 is 3 |v - c| (v - c), and that of (v'c)^2 is 2 (v'c) c.
        # The multiples of c are summed apart from those of v, each in one matrix product.
        factors_of_c = -3 * distances
        if self.kernel.coupled:
            factors_of_c += 2 * self.kernel.coupled * (V @ self.centres.points.T)
        factors_of_v = 3 * (distances @ self.weights)[:, :, None] + 2 * self.quadratic.T
        gradients = (factors_of_c @ self._weighted_centres).reshape(len(V), -1, V.shape[1])
        gradients += V[:, None] * factors_of_v
        gradients += self.linear[1:].T
        return self._values(V, distances), gradients * self.centres.stretch

    def _values(self, V: Floats, distances: Floats) -> Floats:
        basis = _cubed(distances)
        if self.kernel.coupled:
            products = V @ self.centres.points.T
            basis += self.kernel.coupled * products * products
        trend = self.linear[0] + V @ self.linear[1:] + (V * V) @ self.quadratic
        return basis @ self.weights + trend

    @cached_property
    def _weighted_centres(self) -> Floats:
        """Each centre times its weight in each output (N, K * d)."""
        C = self.centres.points
        return (self.weights[:, :, None] * C[:, None]).reshape(len(C), -1)


def _inverse_of_system(gram: Floats, C: Floats, ridge: float) -> Floats:
    n, d = C.shape
    system = np.zeros((n + d + 1, n + d + 1))
    system[:n, :n] = gram
    system[:n, n] = 1.0
    system[:n, n + 1 :] = C
    system[n:, :n] = system[:n, n:].T
    diagonal = np.arange(len(system))
    system[diagonal, diagonal] += np.where(diagonal < n, ridge + _REGULARISATION, -_REGULARISATION)
    # The system is symmetric, and LAPACK takes the transpose without a copy.
    factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
    inverse, _ = dgetri(factors, pivots, lwork=_LAPACK_BLOCK * len(system), overwrite_lu=True)
    return inverse


def _cubed(distances: Floats) -> Floats:
    """Two products are far faster than a power."""
    cubes = distances * distances
    cubes *= distances
    return cubes


def squared_distances(A: Floats, B: Floats) -> Floats:
    """Between each row of A and each row of B, by one matrix product."""
    return _squared_distances(A, _lifted(B))


def _lifted(B: Floats) -> Floats:
    """Columns (-2 b, |b|^2, 1), whose product with a row (a, 1, |a|^2) is |a - b|^2."""
    return np.vstack([-2 * B.T, (B * B).sum(axis=1), np.ones(len(B))])


def _squared_distances(A: Floats, lifted: Floats) -> Floats:
    rows = np.ones((len(A), A.shape[1] + 2))
    rows[:, :-2] = A
    rows[:, -1] = (A * A).sum(axis=1)
    squares = rows @ lifted
    return np.abs(squares, out=squares)  # Rounding can leave one below 0.
