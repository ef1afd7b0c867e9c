"""The package's KKT residual, and the test by which a point counts as optimal.

The KKT conditions ask for weights w >= 0 and multipliers y, with y >= 0 on the inequalities that
bind and 0 on the others, under which the gradient of L = w'F + y'(G, H) vanishes, but for what a
bound holds. With every weight above 0, no feasible move improves an objective for free.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Matrix
from ..core.bounds import Bounds
from .linearisation import Linearisation

_BINDING = 1e-2  # in tolerances: the distance from a constraint, in the variables' lengths
_ROUNDING = 1e-13  # of an equality, as a share of its change over those lengths
_LONE = 1e-2  # of its terms: a slope that is as large does not come of their cancelling
_LEAST_SHARE = 1e-3  # below it, an objective could hide behind the others' tolerance
_SLACK_OVER_LIGHTEST = 10.0  # less than that allows: a gain goes with a slack, not with its square
NEGLIGIBLE = 1e-10  # of an objective's floor: a gain that counts as none
_USUAL_TOLERANCE = 1e-6
_LAST_DIGITS = 4 * np.finfo(float).eps


def kkt_residuals(
    here: Linearisation, multipliers: Floats, level: Floats | float, doubt: Floats | float = 0.0
) -> Floats:
    """For each variable, L's slope over the slopes that cancel in it, plus a `level`.

    That is the componentwise backward error of Oettli and Prager, so no variable hides another.
    The level stands in where all slopes vanish together. `doubt` is the error of L's slope.
    """
    left = np.abs(here.gradient(multipliers)) + doubt
    return left / (here.gross_gradient(multipliers) + level + np.finfo(float).tiny)


def slope_sizes(here: Linearisation, bounds: Bounds) -> Floats:
    """The most that each objective changes, to first order, as a variable moves to 0 or a bound.

    It errs on the small side, and wider bounds raise it only up to a limit.
    """
    x = here.point.X[0]
    reach = (
        np.minimum(np.abs(x), np.minimum(x - bounds.lower, bounds.upper - x)) * bounds.continuous
    )
    return (np.abs(here.dF) * reach / bounds.scale).max(axis=1)


@dataclass(frozen=True)
class Bends:
    """The curvature along some variables, measured at x, in their own units.

    Attributes:
        second: The second derivatives (variables, rows). Infinite where a variable moves nothing.
        at_minimum: Those (variables, m) of an objective that is least there, and else 0.
    """

    x: Floats
    variables: Indices
    second: Floats
    at_minimum: Floats


@dataclass(frozen=True)
class Standard:
    """What a point is held to.

    Attributes:
        largest: An earlier size of each objective, for one that vanishes along with its slopes.
        step: That of differences, in the variables' lengths. Infinite for exact slopes.
    """

    bounds: Bounds
    tolerance: float
    largest: Floats | float = 0.0
    step: float = np.inf
    bends: Bends | None = None

    def floors(self, here: Linearisation) -> Floats:
        """The cap keeps an offset, or a start that is far away, from loosening the test."""
        return np.minimum(np.maximum(self.largest, np.abs(here.point.F[0])), 1.0)

    def sizes(self, here: Linearisation) -> Floats:
        """A variable far from 0 inflates `slope_sizes`, and an offset inflates the values."""
        sizes = np.minimum(slope_sizes(here, self.bounds), np.abs(here.point.F[0]))
        return sizes + NEGLIGIBLE / _USUAL_TOLERANCE * self.floors(here)

    def least_gains(self, here: Linearisation) -> Floats:
        """For each objective, the most that the tolerance or rounding may leave to gain."""
        rounding = _LAST_DIGITS * np.abs(here.point.F[0]) + np.finfo(float).tiny
        return self.tolerance * (self.sizes(here) + self.floors(here)) + rounding

    def equality_tolerances(self, here: Linearisation) -> Floats:
        """The largest |H| that counts as 0."""
        lengths = here.lengths[here.point.G.shape[1] :]
        return np.maximum(_BINDING * self.tolerance, _ROUNDING * lengths)

    def curving_sizes(self, here: Linearisation) -> Floats:
        """Where curvature ends a slope, what is left to gain goes with the residual's square."""
        rounding = _LAST_DIGITS / _USUAL_TOLERANCE**2 * np.abs(here.point.F[0])
        return self.sizes(here) + self.floors(here) + rounding

    def bends_at(self, here: Linearisation) -> Bends | None:
        """Those that were measured near enough to hold here."""
        if self.bends is None:
            return None
        distance = np.abs((here.point.X[0] - self.bends.x) / self.bounds.scale).max()
        return self.bends if distance < 1e-2 else None

    def changes(self, here: Linearisation) -> Floats:
        """Of each objective over the variables' lengths, as far as it is known."""
        changes = np.linalg.norm(here.dF * self.bounds.continuous, axis=1)
        if bends := self.bends_at(here):
            changes += (bends.at_minimum.T * self.bounds.scale[bends.variables] ** 2 / 2).max(
                axis=1
            )
        return changes

    def is_level(self, changes: Floats, here: Linearisation) -> Mask:
        """The objectives for which these changes count as none."""
        return changes <= _LAST_DIGITS * np.abs(here.point.F[0]) + NEGLIGIBLE * self.floors(here)


@dataclass(frozen=True)
class Certificate:
    """The evidence for one point. Anyone can check it, from the derivatives there.

    Attributes:
        multipliers: w and y, in the outputs' own units.
        bound_costs: L's slope in each variable that a bound holds, and 0 in the others.
        residuals: One for each variable.
        slack: The share of the objectives' size that the constraints' distance from 0 is worth.
        is_feasible: Whether G holds, and |H| is within a hundredth of the tolerance.
        lacks_bends: Whether it might hold once the curvature is known.
    """

    multipliers: Floats
    bound_costs: Floats
    residuals: Floats
    slack: float
    is_feasible: bool
    lacks_bends: bool

    @property
    def residual(self) -> float:
        return max(float(self.residuals.max()), self.slack)

    @classmethod
    def of(cls, here: Linearisation, multipliers: Floats, standard: Standard) -> "Certificate":
        point, bounds, m, n_ieq = here.point, standard.bounds, len(here.dF), here.point.G.shape[1]
        x, found, near = point.X[0], multipliers.copy(), _BINDING * standard.tolerance
        gaps = np.abs(np.r_[point.G[0] - point.tolerances[0], point.H[0]])
        clear = gaps[:n_ieq] > max(near, 1e-9) * here.lengths[:n_ieq]
        found[m : m + n_ieq] = np.maximum(found[m : m + n_ieq], 0) * ~clear
        found /= found[:m].sum()
        gradient, weights = here.gradient(found), found[:m]
        held = ((x == bounds.lower) & (gradient > 0)) | ((x == bounds.upper) & (gradient < 0))
        changes, bends = standard.changes(here), standard.bends_at(here)
        moves = ~standard.is_level(changes, here)
        # A level objective can have any weight, so its size must not loosen the others' test.
        counted = weights * moves if moves.any() else weights
        size = counted @ standard.sizes(here)

        # A slope is slight if it gains little across the box, or before curvature turns it round.
        level = (
            size * bounds.scale / np.where(bounds.continuous, bounds.upper - bounds.lower, np.inf)
        )
        if bends:
            second = np.where(np.isinf(bends.second[:, 0]), np.inf, bends.second @ found)
            curving = np.maximum(second, 0) * (counted @ standard.curving_sizes(here))
            level[bends.variables] += (
                np.nan_to_num(np.sqrt(curving)) * bounds.scale[bends.variables]
            )
        free, share = (
            bounds.continuous & ~held,
            bounds.continuous.sum() ** -0.5,
        )  # their gains add up
        doubt = np.finfo(float).eps * np.abs(found) @ np.abs(point.values[0]) / standard.step
        residuals = free * kkt_residuals(here, found, share * level, doubt)
        # Constraints that nearly repeat each other have huge multipliers, whose terms cancel.
        whole = weights @ np.linalg.norm(here.dF * bounds.continuous, axis=1)
        whole += np.linalg.norm((share * level)[free]) + np.finfo(float).tiny
        overall = np.linalg.norm(gradient[free]) / whole
        residuals *= max(1.0, overall / (residuals.max() + np.finfo(float).tiny))
        heaviest = (weights * (changes + standard.sizes(here))).max()
        residuals *= max(
            1.0, _LEAST_SHARE * heaviest / (weights * changes)[moves].min(initial=np.inf)
        )
        is_lone = kkt_residuals(here, found, 0.0, doubt) > _LONE
        likely = np.where(is_lone, weights @ standard.curving_sizes(here), level)
        with_bends = free * kkt_residuals(here, found, share * likely, doubt)

        is_met = gaps[n_ieq:] <= standard.equality_tolerances(here)
        # A variable that is far from 0 has a long length, over which a change says too much.
        modest = np.minimum(changes, np.abs(point.F[0]) + standard.largest + standard.sizes(here))
        worth = min(size, _SLACK_OVER_LIGHTEST * (weights * modest)[moves].min(initial=np.inf))
        slack = float(np.abs(found[m:]) @ gaps / (worth + np.finfo(float).tiny))
        is_feasible = bool(point.feasible[0] and is_met.all())
        is_close = with_bends.max() <= standard.tolerance < residuals.max()
        lacks_bends = bool(is_feasible and is_close and not bends)
        return cls(
            found, gradient / bounds.scale * held, residuals, slack, is_feasible, lacks_bends
        )


@dataclass(frozen=True)
class Claim:
    """That these multipliers prove a point. It is worked out only when someone asks."""

    here: Linearisation
    multipliers: Floats
    standard: Standard

    @cached_property
    def certificate(self) -> Certificate:
        return Certificate.of(self.here, self.multipliers, self.standard)

    @cached_property
    def jacobian(self) -> Matrix:
        """Of F, G and H, in the variables' lengths."""
        dF, dC = self.here.dF, self.here.dC
        if self.here.is_sparse:
            return sparse.vstack([sparse.csr_array(dF), dC], format="csr")
        return np.vstack([dF, dC])

    def prices(self) -> tuple[Floats, Floats]:
        """The multipliers and the bounds' costs, with 0 for those that are mere rounding."""
        here, found, scale = self.here, self.certificate, self.standard.bounds.scale
        lengths = np.r_[self.standard.changes(here), here.lengths]
        terms, m = np.abs(found.multipliers) * lengths, len(here.dF)
        least = _BINDING * self.standard.tolerance * terms[:m].sum()
        multipliers = np.where((terms < least) & (lengths > 0), 0.0, found.multipliers)
        costs = np.where(np.abs(found.bound_costs) * scale < least, 0.0, found.bound_costs)
        return multipliers / multipliers[:m].sum(), costs / multipliers[:m].sum()

    @property
    def holds(self) -> bool:
        found = self.certificate
        return found.is_feasible and found.residual <= self.standard.tolerance
