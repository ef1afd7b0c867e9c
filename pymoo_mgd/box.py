"""The bounds of the variables, and the length that stands for each variable's units."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Box:
    """Bounds, each of shape (n,).

    Attributes:
        lower, upper: Where the problem may be evaluated. Either may be infinite.
        scale: A positive length for each variable: its range where that is finite.
    """

    lower: Floats
    upper: Floats
    scale: Floats

    @classmethod
    def around(cls, lower: Floats, upper: Floats, X: Floats) -> "Box":
        """The box of these bounds. Starting points X (N, n) give the scales that they do not."""
        guess = np.ptp(X, axis=0)
        guess = np.where(guess > 0, guess, np.abs(X).max(axis=0))
        width = upper - lower
        scale = np.where(np.isfinite(width), width, guess)
        return cls(lower, upper, np.where(scale > 0, scale, 1.0))

    def without_bounds(self) -> "Box":
        """The same scales with every bound lifted."""
        infinity = np.full(len(self.scale), np.inf)
        return Box(-infinity, infinity, self.scale)

    @property
    def fixed(self) -> Floats:
        return self.lower == self.upper

    def clip(self, X: Floats) -> Floats:
        return np.minimum(np.maximum(X, self.lower), self.upper)

    def lengths(self, X: Floats) -> Floats:
        """Scales (N, n) at X. Without a finite range, they grow with the variable."""
        return np.where(
            np.isfinite(self.upper - self.lower), self.scale, np.maximum(self.scale, np.abs(X))
        )

    def just_inside(self, X: Floats) -> Floats:
        """X with coordinates on a bound moved in by a hair, where derivatives exist."""
        inward = (self.lower == X).astype(float) - (self.upper == X)
        if not inward.any():
            return X
        return self.clip(X + inward * np.maximum(1e-12 * self.scale, np.abs(np.spacing(X))))
