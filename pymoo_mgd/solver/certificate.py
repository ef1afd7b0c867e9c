"""The KKT certificate: the test by which a point counts as locally Pareto optimal.

With weights w of the objectives and multipliers y of the constraints, the Lagrangian is
L = w'F + y'(G, H). The Karush-Kuhn-Tucker (KKT) conditions, and the functions that test them, are

    `admissible_multipliers`   w sums to 1, y >= 0 on active inequalities, and y = 0 on the others
    `stationarity`             dL/dx = 0 in each variable that no bound holds
    `complementarity`          each constraint with a multiplier is at 0
    `feasibility`              G <= 0 and H = 0

If they hold and every weight is above 0, then to first order no feasible move improves one
objective without worsening another. See Miettinen, "Nonlinear Multiobjective Optimization" (1999).

Each test is relative to a scale from `Criteria`, so that it does not depend on units. A variable's
*length* is its entry in `bounds.scale`, and derivatives are per length.

The whole certificate serves `polish`. A `Solve` takes only `kkt_residuals`, and ends by `stopping`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Matrix
from ..core.bounds import Bounds
from ..core.points import Points
from .linearisation import Linearisation

# A change in an objective below this share of its magnitude counts as none.
NEGLIGIBLE = 1e-10
# Constraints and multipliers count as 0 at this share of the tolerance, so they use little of it.
_ZERO_SHARE = 1e-2
# The subproblems are solved no more exactly, so an inequality this near always counts as active.
_LEAST_ACTIVE_DISTANCE = 1e-9
# Rounding leaves an equality off by this share of its change over the lengths.
_EQUALITY_ROUNDING = 1e-13
# An objective with a smaller share of L could hide a gain behind the others' tolerance.
_LEAST_OBJECTIVE_SHARE = 1e-3
# Complementarity is relative to at most this many times the lightest objective's share of L. That
# is stricter than the share above, since a gain is linear in a gap, but quadratic in a gradient.
_MOST_TIMES_THE_LIGHTEST = 10.0
# A derivative of L above this share of its terms is not what is left of their cancelling.
_UNCANCELLED = 1e-2
# Measured curvature is taken to hold within this distance, in lengths.
_CURVATURE_RADIUS = 1e-2
# The allowances for rounding are set for this tolerance, so that a tighter one tightens them too.
_DEFAULT_TOLERANCE = 1e-6
_EPSILON = np.finfo(float).eps
_LAST_DIGITS = 4 * _EPSILON
_TINY = np.finfo(float).tiny  # keeps a denominator above 0


@dataclass(frozen=True)
class Curvature:
    """Second derivatives along some of the axes, measured at x, in the variables' own units.

    Attributes:
        second: Of all outputs (variables, outputs). Infinite for a variable that changes none.
        at_minimum: Of the objectives (variables, m) that are least at x along that axis, else 0.
    """

    x: Floats
    variables: Indices
    second: Floats
    at_minimum: Floats


@dataclass(frozen=True)
class Criteria:
    """The tolerance, and the scales to which it is relative. Most methods give one per objective.

    Attributes:
        largest_sizes: Earlier sizes of the objectives, for one that vanishes with its gradient.
        difference_step: That of finite differences, in lengths. Infinite for exact derivatives.
    """

    bounds: Bounds
    tolerance: float
    largest_sizes: Floats | float = 0.0
    difference_step: float = np.inf
    curvature: Curvature | None = None

    def magnitudes(self, here: Linearisation) -> Floats:
        """|F|, here or earlier. It is at most 1, so that no offset or far start loosens a test."""
        return np.minimum(np.maximum(self.largest_sizes, np.abs(here.point.F[0])), 1.0)

    def sizes(self, here: Linearisation) -> Floats:
        """The smaller of two estimates of what each objective has to gain.

        A variable far from 0 inflates `first_order_sizes`, and an offset inflates |F|.
        """
        sizes = np.minimum(first_order_sizes(here, self.bounds), np.abs(here.point.F[0]))
        return sizes + NEGLIGIBLE / _DEFAULT_TOLERANCE * self.magnitudes(here)

    def second_order_sizes(self, here: Linearisation) -> Floats:
        """Larger `sizes`, for where curvature limits the gain to the residual's square."""
        rounding = _LAST_DIGITS / _DEFAULT_TOLERANCE**2 * np.abs(here.point.F[0])
        return self.sizes(here) + self.magnitudes(here) + rounding

    def changes(self, here: Linearisation) -> Floats:
        """How much each objective changes over the lengths, by its gradient and known curvature."""
        changes = _gradient_norms(here, self.bounds)
        curvature = self.curvature_at(here)
        if curvature is not None:
            lengths = self.bounds.scale[curvature.variables]
            changes += (curvature.at_minimum.T * lengths**2 / 2).max(axis=1)
        return changes

    def are_negligible(self, changes: Floats, here: Linearisation) -> Mask:
        """Whether each of these changes in the objectives counts as none."""
        rounding = _LAST_DIGITS * np.abs(here.point.F[0])
        return changes <= rounding + NEGLIGIBLE * self.magnitudes(here)

    def constant_objectives(self, here: Linearisation) -> Mask:
        return self.are_negligible(self.changes(here), here)

    def least_gains(self, here: Linearisation) -> Floats:
        """The most that the tolerance or rounding may leave to gain. Only a larger gain counts."""
        rounding = _LAST_DIGITS * np.abs(here.point.F[0]) + _TINY
        return self.tolerance * (self.sizes(here) + self.magnitudes(here)) + rounding

    @property
    def equality_tolerance(self) -> float:
        """The largest |H| that counts as 0, if rounding allows it."""
        return _ZERO_SHARE * self.tolerance

    def equality_tolerances(self, here: Linearisation) -> Floats:
        """For each equality: `equality_tolerance`, or its rounding error if that is more."""
        gradient_norms = here.constraint_norms[here.point.G.shape[1] :]
        return np.maximum(self.equality_tolerance, _EQUALITY_ROUNDING * gradient_norms)

    def curvature_at(self, here: Linearisation) -> Curvature | None:
        """The measured curvature, if it was measured near enough to hold here."""
        if self.curvature is None:
            return None
        distance = np.abs((here.point.X[0] - self.curvature.x) / self.bounds.scale).max()
        return self.curvature if distance < _CURVATURE_RADIUS else None


@dataclass(frozen=True)
class Certificate:
    """How well one point meets the KKT conditions. Anyone can check it from the derivatives there.

    Attributes:
        multipliers: w and then y, in the outputs' own units.
        bound_multipliers: dL/dx in the variables' own units where a bound holds them, else 0.
        stationarity: A residual for each variable.
        needs_curvature: Whether stationarity fails, but might hold once the curvature is measured.
    """

    multipliers: Floats
    bound_multipliers: Floats
    stationarity: Floats
    complementarity: float
    is_feasible: bool
    needs_curvature: bool

    @classmethod
    def of(cls, here: Linearisation, estimates: Floats, criteria: Criteria) -> "Certificate":
        """`estimates` are the solver's w and y, at any positive multiple."""
        multipliers = admissible_multipliers(here, estimates, criteria)
        residuals = stationarity(here, multipliers, criteria)
        is_feasible = feasibility(here, criteria)
        needs_curvature = (
            is_feasible
            and bool(residuals.max() > criteria.tolerance)
            and _might_pass_with_curvature(here, multipliers, criteria)
        )
        return cls(
            multipliers=multipliers,
            bound_multipliers=bound_multipliers(here, multipliers, criteria.bounds),
            stationarity=residuals,
            complementarity=complementarity(here, multipliers, criteria),
            is_feasible=is_feasible,
            needs_curvature=needs_curvature,
        )

    @property
    def residual(self) -> float:
        return max(float(self.stationarity.max()), self.complementarity)


@dataclass(frozen=True)
class Candidate:
    """A point that may be a KKT point. Its certificate is computed only when it is asked for.

    Attributes:
        estimates: The solver's w and y.
    """

    here: Linearisation
    estimates: Floats
    criteria: Criteria

    @cached_property
    def certificate(self) -> Certificate:
        return Certificate.of(self.here, self.estimates, self.criteria)

    @property
    def is_kkt_point(self) -> bool:
        return self.certificate.is_feasible and self.certificate.residual <= self.criteria.tolerance

    @cached_property
    def jacobian(self) -> Matrix:
        """That of F, G and H, per length."""
        if self.here.is_sparse:
            return sparse.vstack([sparse.csr_array(self.here.dF), self.here.dC], format="csr")
        return np.vstack([self.here.dF, self.here.dC])

    def significant_multipliers(self) -> tuple[Floats, Floats]:
        """The multipliers of the outputs and of the bounds, with 0 for the negligible ones."""
        certificate, criteria, m = self.certificate, self.criteria, len(self.here.dF)
        changes = np.r_[criteria.changes(self.here), self.here.constraint_norms]
        terms = np.abs(certificate.multipliers) * changes
        bound_terms = np.abs(certificate.bound_multipliers) * criteria.bounds.scale
        negligible = _ZERO_SHARE * criteria.tolerance * terms[:m].sum()
        of_outputs = np.where((terms < negligible) & (changes > 0), 0.0, certificate.multipliers)
        of_bounds = np.where(bound_terms < negligible, 0.0, certificate.bound_multipliers)
        total_weight = of_outputs[:m].sum()
        return of_outputs / total_weight, of_bounds / total_weight


def active_inequalities(here: Linearisation, criteria: Criteria) -> Mask:
    n_ieq = here.point.G.shape[1]
    active_distance = max(_ZERO_SHARE * criteria.tolerance, _LEAST_ACTIVE_DISTANCE)
    return ~(_gaps(here.point)[:n_ieq] > active_distance * here.constraint_norms[:n_ieq])


def admissible_multipliers(here: Linearisation, estimates: Floats, criteria: Criteria) -> Floats:
    """The estimates, with y >= 0 on active inequalities, y = 0 on the others, and sum(w) = 1."""
    m, n_ieq = len(here.dF), here.point.G.shape[1]
    is_inactive = ~active_inequalities(here, criteria)
    multipliers = estimates.copy()
    inequalities = slice(m, m + n_ieq)
    multipliers[inequalities] = np.where(is_inactive, 0.0, np.maximum(estimates[inequalities], 0))
    return multipliers / multipliers[:m].sum()


def bound_multipliers(here: Linearisation, multipliers: Floats, bounds: Bounds) -> Floats:
    """dL/dx_j where a bound holds x_j, and else 0. It is positive on a lower bound."""
    gradient = here.gradient(multipliers)
    return gradient / bounds.scale * _held_by_bounds(here, gradient, bounds)


def stationarity(here: Linearisation, multipliers: Floats, criteria: Criteria) -> Floats:
    """`kkt_residuals` in the free variables, and 0 in the others.

    They are raised, all by one factor, in two cases that a componentwise residual does not see:

    - Constraints that nearly repeat each other have huge multipliers, whose terms cancel. So the
      largest residual is at least the normwise one, |dL/dx| / (sum_i w_i |dF_i/dx| + |level|).
    - An objective has so small a share of L that its gradient is lost in the tolerance.
    """
    bounds, weights = criteria.bounds, multipliers[: len(here.dF)]
    gradient = here.gradient(multipliers)
    free = bounds.continuous & ~_held_by_bounds(here, gradient, bounds)
    level = _share_of_each_variable(bounds) * _level(here, multipliers, criteria)
    error = _gradient_error(here, multipliers, criteria)
    residuals: Floats = free * kkt_residuals(here, multipliers, level, error)

    level_norm = np.linalg.norm(level[free]) + _TINY
    objectives_norm = weights @ _gradient_norms(here, bounds)
    normwise = np.linalg.norm(gradient[free]) / (objectives_norm + level_norm)
    residuals *= max(1.0, normwise / (residuals.max() + _TINY))

    changes = criteria.changes(here)
    heaviest = (weights * (changes + criteria.sizes(here))).max()
    lightest = (weights * changes)[~criteria.are_negligible(changes, here)].min(initial=np.inf)
    residuals *= max(1.0, _LEAST_OBJECTIVE_SHARE * heaviest / lightest)
    return residuals


def complementarity(here: Linearisation, multipliers: Floats, criteria: Criteria) -> float:
    """sum_k |y_k (G, H)_k| / sum_i w_i size_i: what closing the constraints' gaps would gain."""
    m = len(here.dF)
    weights, sizes, changes = multipliers[:m], criteria.sizes(here), criteria.changes(here)
    varies = ~criteria.are_negligible(changes, here)
    # A variable that is far from 0 has a long length, over which the changes are overstated.
    changes = np.minimum(changes, np.abs(here.point.F[0]) + criteria.largest_sizes + sizes)
    lightest = (weights * changes)[varies].min(initial=np.inf)
    size = min(_counted_weights(weights, varies) @ sizes, _MOST_TIMES_THE_LIGHTEST * lightest)
    return float(np.abs(multipliers[m:]) @ _gaps(here.point) / (size + _TINY))


def feasibility(here: Linearisation, criteria: Criteria) -> bool:
    """Whether G <= 0, and |H| is within `equality_tolerances`, which are tighter than pymoo's."""
    meets_equalities = (np.abs(here.point.H[0]) <= criteria.equality_tolerances(here)).all()
    return bool(here.point.feasible[0] and meets_equalities)


def kkt_residuals(
    here: Linearisation, multipliers: Floats, level: Floats | float, error: Floats | float = 0.0
) -> Floats:
    """For each variable, (|dL/dx_j| + error) / (the sum of the sizes of its terms + level_j).

    That is the componentwise backward error of Oettli and Prager (1964), so no variable hides
    another. The `level` is a derivative that counts as small, for where all terms vanish together.
    """
    remainder = np.abs(here.gradient(multipliers)) + error
    return remainder / (here.gross_gradient(multipliers) + level + _TINY)


def first_order_sizes(here: Linearisation, bounds: Bounds) -> Floats:
    """The most that each objective changes, to first order, as one variable moves to 0 or a bound.

    It errs on the small side, and wider bounds raise it only up to a limit.
    """
    x = here.point.X[0]
    to_nearest_bound = np.minimum(x - bounds.lower, bounds.upper - x)
    distances = np.minimum(np.abs(x), to_nearest_bound) * bounds.continuous
    return (np.abs(here.dF) * distances / bounds.scale).max(axis=1)


def _level(here: Linearisation, multipliers: Floats, criteria: Criteria) -> Floats:
    """For each variable, the derivative of L that would gain about the objectives' size.

    A derivative g gains g * range before it meets a bound, and about g^2 / c before a curvature c
    turns it round. So the level is size / range, plus sqrt(c * size) where c has been measured.
    """
    bounds = criteria.bounds
    weights = _counted_weights(multipliers[: len(here.dF)], ~criteria.constant_objectives(here))
    ranges = np.where(bounds.continuous, bounds.upper - bounds.lower, np.inf)
    level = (weights @ criteria.sizes(here)) * bounds.scale / ranges
    curvature = criteria.curvature_at(here)
    if curvature is not None:
        has_no_effect = np.isinf(curvature.second[:, 0])
        second = np.where(has_no_effect, np.inf, curvature.second @ multipliers)
        squares = np.maximum(second, 0) * (weights @ criteria.second_order_sizes(here))
        lengths = bounds.scale[curvature.variables]
        level[curvature.variables] += np.nan_to_num(np.sqrt(squares)) * lengths
    return level


def _might_pass_with_curvature(
    here: Linearisation, multipliers: Floats, criteria: Criteria
) -> bool:
    """Whether the curvature is unknown, and stationarity would hold with a typical one.

    Curvature matters where the terms of dL/dx do not cancel, as at a minimum that all objectives
    share in that variable.
    """
    if criteria.curvature_at(here) is not None:
        return False
    bounds, weights = criteria.bounds, multipliers[: len(here.dF)]
    free = bounds.continuous & ~_held_by_bounds(here, here.gradient(multipliers), bounds)
    error = _gradient_error(here, multipliers, criteria)
    is_uncancelled = kkt_residuals(here, multipliers, 0.0, error) > _UNCANCELLED
    typical_level = weights @ criteria.second_order_sizes(here)
    level = np.where(is_uncancelled, typical_level, _level(here, multipliers, criteria))
    level *= _share_of_each_variable(bounds)
    residuals = free * kkt_residuals(here, multipliers, level, error)
    return bool(residuals.max() <= criteria.tolerance)


def _share_of_each_variable(bounds: Bounds) -> float:
    """The variables' gains add up, so each gets only this share of the level."""
    return bounds.continuous.sum() ** -0.5


def _counted_weights(weights: Floats, varies: Mask) -> Floats:
    """A constant objective can have any weight, so its size must not loosen the others' test."""
    return weights * varies if varies.any() else weights


def _held_by_bounds(here: Linearisation, gradient: Floats, bounds: Bounds) -> Mask:
    """The variables that lie on a bound, and would have to cross it to lower L."""
    x = here.point.X[0]
    return ((x == bounds.lower) & (gradient > 0)) | ((x == bounds.upper) & (gradient < 0))


def _gradient_error(here: Linearisation, multipliers: Floats, criteria: Criteria) -> float:
    """The rounding error of L's finite differences. It is 0 for exact derivatives."""
    rounding = (_EPSILON * np.abs(multipliers)) @ np.abs(here.point.values[0])
    return rounding / criteria.difference_step


def _gradient_norms(here: Linearisation, bounds: Bounds) -> Floats:
    """Those of the objectives, in the continuous variables."""
    return np.linalg.norm(here.dF * bounds.continuous, axis=1)


def _gaps(point: Points) -> Floats:
    """How far each constraint is from its limit, on either side."""
    return np.abs(np.r_[point.G[0] - point.tolerances[0], point.H[0]])
