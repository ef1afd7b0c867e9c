"""The bounds of the variables, and the length that stands for each variable's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Floats, Indices, Mask

RepairFunction = Callable[[Floats], Floats]  # from points (N, n) to repaired ones

_JUST_INSIDE = 1e-12  # of a range: far below any step, and far above the rounding
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractional parts of its multiples lie far apart


@dataclass(frozen=True)
class Bounds:
    """Bounds, each of shape (n,).

    Attributes:
        lower, upper: Where the problem may be evaluated. Either may be infinite.
        scale: A positive length for each variable: its range where that is finite.
        integer: The variables that take integers only.
        unordered: Those of them whose numbers merely label the options of a choice.
        snapped: The variables that a user's repair puts on a grid.
        is_reserved: Whether only the user's own operators may move the discrete variables, since
            those may keep a rule that nothing else knows of.
        are_reals_reserved: The same for the real variables.
    """

    lower: Floats
    upper: Floats
    scale: Floats
    integer: Mask
    unordered: Mask
    snapped: Mask
    is_reserved: bool = False
    are_reals_reserved: bool = False

    @classmethod
    def around(cls, lower: Floats, upper: Floats, X: Floats) -> "Bounds":
        """Starting points X (N, n) give the scales that infinite bounds do not."""
        guess = np.ptp(X, axis=0)
        guess = np.where(guess > 0, guess, np.abs(X).max(axis=0))
        width = upper - lower
        scale = np.where(np.isfinite(width), width, guess)
        none = np.zeros(len(scale), bool)
        return cls(lower, upper, np.where(scale > 0, scale, 1.0), none, none, none)

    def without_bounds(self) -> "Bounds":
        """The same scales with every bound lifted."""
        infinity = np.full(len(self.scale), np.inf)
        return replace(self, lower=-infinity, upper=infinity)

    @cached_property
    def fixed(self) -> Mask:
        return self.lower == self.upper

    @cached_property
    def discrete(self) -> Mask:
        return self.integer | self.snapped

    @cached_property
    def continuous(self) -> Mask:
        """The variables that a gradient can move."""
        return (self.lower < self.upper) & ~self.discrete & (not self.are_reals_reserved)

    @cached_property
    def reserved(self) -> Mask:
        return np.where(self.discrete, self.is_reserved, self.are_reals_reserved)

    @cached_property
    def unblended(self) -> Mask:
        """The variables that a blend of points must take from one of them."""
        return self.unordered | self.reserved

    @cached_property
    def movable(self) -> Indices:
        """The variables that the package's own operators may change."""
        return np.flatnonzero(~self.fixed & ~self.reserved)

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    def nearest(self, X: Floats) -> Floats:
        """The valid points that are closest to X."""
        return self.clip(np.where(self.integer, np.round(X), X) if self.has_integers else X)

    def clip(self, X: Floats) -> Floats:
        return np.minimum(np.maximum(X, self.lower), self.upper)

    def turned_inward(self, X: Floats, moves: Floats, reach: float) -> Floats:
        """The moves, reversed in each variable that `reach` times them would take out of bounds."""
        ends = X + reach * moves
        return np.where(self.clip(ends) == ends, moves, -moves)

    def lengths(self, X: Floats) -> Floats:
        """Scales (N, n) at X. Without a finite range, they grow with the variable."""
        if self.is_finite:
            return np.zeros(X.shape) + self.scale
        return np.where(
            np.isfinite(self.upper - self.lower), self.scale, np.maximum(self.scale, np.abs(X))
        )

    def touched_bounds(self, X: Floats) -> tuple[Mask, Mask]:
        """The real variables that are on their lower bound in some row of X, and on their upper."""
        at_lower, at_upper = (self.lower >= X).any(axis=0), (self.upper <= X).any(axis=0)
        return at_lower & self.continuous, at_upper & self.continuous

    def nudged(self, X: Floats, share: float) -> Floats:
        """X with each real variable moved by about this share of its range, and off its bounds."""
        steps = self._small_steps(X, share)
        return X + np.where(X + 2 * steps <= self.upper, steps, -steps)

    def move_inward(self, lower: Mask, upper: Mask, share: float) -> None:
        """In place, since all parts of a run share these bounds."""
        for bound, chosen, sign in ((self.lower, lower, 1), (self.upper, upper, -1)):
            finite = np.where(np.isfinite(bound), bound, 0.0)
            bound += sign * self._small_steps(finite, share) * chosen

    def _small_steps(self, X: Floats, share: float) -> Floats:
        """They differ from variable to variable, so that two equal ones come apart."""
        factors = 1 + (_GOLDEN_RATIO * np.arange(len(self.scale))) % 1
        steps = factors * np.maximum(share * self.scale, 2 * np.abs(np.spacing(X)))
        return np.minimum(steps, (self.upper - self.lower) / 4) * self.continuous

    def just_inside(self, X: Floats) -> Floats:
        """X with coordinates on a bound moved in by a tiny step, where derivatives exist."""
        inward = ((self.lower == X).astype(float) - (self.upper == X)) * ~self.discrete
        if not inward.any():
            return X
        moved = self.clip(X + inward * np.maximum(_JUST_INSIDE * self.scale, np.abs(np.spacing(X))))
        return np.where(inward, moved, X)
