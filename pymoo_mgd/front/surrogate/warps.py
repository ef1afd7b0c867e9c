"""Changes of scale, of variables and of outputs, under which a function may be simpler."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds

_SHIFTS = (0.03, 0.5)  # of the pole of a logarithm beyond the data, as shares of their spread
_LARGEST_EXPONENT = 60.0
_WIDE_RANGE = 1.5  # upper over lower bound: within less, a logarithm is nearly straight


@dataclass(frozen=True, eq=False)
class Features:
    """Ordered variables in units of their ranges, and a column for each option of a choice.

    Attributes:
        logarithmic: The ordered variables whose logarithm is taken. A product of powers, as most
            engineering formulas are, is then linear in its own logarithm.
    """

    bounds: Bounds
    ordered: Indices
    logarithmic: Mask
    lengths: Floats

    @classmethod
    def of(cls, bounds: Bounds, *, logarithmic: bool = False) -> "Features":
        ordered = np.flatnonzero(~bounds.fixed & ~bounds.unordered)
        lower, upper = bounds.lower[ordered], bounds.upper[ordered]
        logged = logarithmic & (lower > 0) & (_WIDE_RANGE * lower < upper) & (upper < np.inf)
        lengths = bounds.scale[ordered]
        lengths[logged] = np.log(upper[logged] / lower[logged])
        return cls(bounds, ordered, logged, lengths)

    def __call__(self, X: Floats) -> Floats:
        if self._are_plain:
            return X / self.lengths
        U = self._inside(X)
        if self.logarithmic.any():
            U[:, self.logarithmic] = np.log(U[:, self.logarithmic])
        if not self.bounds.unordered.any():
            return U / self.lengths
        options = [
            0.5 * (X[:, [i]] == np.arange(self.bounds.upper[i] + 1))
            for i in np.flatnonzero(self.bounds.unordered)
        ]
        return np.hstack([U / self.lengths, *options])

    def by_variable(self, X: Floats, slopes: Floats) -> Floats:
        """Slopes (N, K, n) in the variables, from those in the features."""
        if self._are_plain:
            return slopes / self.lengths
        rates = 1 / (self.lengths * np.where(self.logarithmic, self._inside(X), 1.0))
        J = np.zeros((*slopes.shape[:2], X.shape[1]))
        J[:, :, self.ordered] = slopes[:, :, : len(self.ordered)] * rates[:, None]
        return J

    @cached_property
    def _are_plain(self) -> bool:
        return len(self.ordered) == len(self.bounds.scale) and not self.logarithmic.any()

    def _inside(self, X: Floats) -> Floats:
        """The ordered variables. A repair may have put one where it has no logarithm."""
        if not self.logarithmic.any():
            return X[:, self.ordered]
        least = np.where(self.logarithmic, self.bounds.lower[self.ordered] / 2, -np.inf)
        return np.maximum(X[:, self.ordered], least)


@dataclass(frozen=True)
class Warps:
    """z = ((y - origin) / unit) ** power, or its logarithm for power 0. Each array is (K,)."""

    origin: Floats
    unit: Floats
    power: Floats

    @classmethod
    def candidates(cls, Y: Floats) -> "Warps":
        """Several for each column of Y, in blocks of all columns. The first changes no shape."""
        low, middle, high = Y.min(axis=0), np.median(Y, axis=0), Y.max(axis=0)
        width = np.where(high > low, high - low, 1.0)
        below, above = (np.where(gap > 0, gap, width) for gap in (middle - low, high - middle))
        signed = (low > 0) | (high < 0)
        rows: list[tuple[Floats, Floats, Floats | float]] = [(middle, width, 1.0)]
        rows += [
            (0 * middle, np.where(signed, middle, 1.0), np.where(signed, p, 1)) for p in (0, 2)
        ]
        rows += [(low - shift * below, below, 0.0) for shift in _SHIFTS]
        rows += [(high + shift * above, -above, 0.0) for shift in _SHIFTS]
        origins, units, powers = zip(*rows, strict=True)
        return cls(*map(np.concatenate, (origins, units, [0 * low + power for power in powers])))

    def __len__(self) -> int:
        return len(self.power)

    def only(self, columns: Indices) -> "Warps":
        return Warps(self.origin[columns], self.unit[columns], self.power[columns])

    def __call__(self, Y: Floats) -> Floats:
        Z = (Y - self.origin) / self.unit
        return np.where(self.power == 0, np.log(np.maximum(Z, 1e-300)), Z**self.power)

    def undone(self, Z: Floats) -> Floats:
        return self.origin + self.unit * self._each(Z, _grown, _root)

    def slopes(self, Z: Floats) -> Floats:
        """Those of the outputs in Z."""
        slopes = np.where(self.power == 1, 1.0, Z)
        return self.unit * self._each(slopes, _grown, lambda Z: 0.5 / _root(Z))

    def _each(self, Z: Floats, of_logarithms: Callable, of_squares: Callable) -> Floats:
        for power, function in ((0, of_logarithms), (2, of_squares)):
            if power in self._powers:
                mixed = len(self._powers) > 1
                Z = np.where(self.power == power, function(Z), Z) if mixed else function(Z)
        return Z

    @cached_property
    def _powers(self) -> set[float]:
        return set(self.power.tolist())


def _grown(Z: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(Z, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def _root(Z: Floats) -> Floats:
    return np.sqrt(np.maximum(Z, 1e-12))
