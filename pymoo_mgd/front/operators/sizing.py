"""Convex linearisation (CONLIN), where the variables are sizes and Jacobians are expensive.

Fleury and Braibant, "Structural optimization: a new dual method using mixed variables" (1986).

Each output is taken as linear in the variables that raise it, and as linear in the reciprocals of
those that lower it. That is exact for the mass, stresses and deflections of a statically
determinate structure, and close for other sizes that carry a load or a flow. The curvature is thus
known beforehand, and one Jacobian gives many points of the front. With z for the variables over
their present values, each of those points solves

    minimise    sum_k weight_k f_k(z)
    subject to  g_j(z) + margin_j <= 0,  lower <= z <= upper
    where each f_k and g_j is  (its present value) + P (z - 1) + Q (1 / z - 1),  P, Q >= 0

That problem is convex and separable, and is solved through its dual.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ...core import stacks
from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.engine import NeedJacobians
from ...core.pareto.scales import scale_near_ideal
from ...core.points import Points
from ...solver.scalarisation import SUM_WEIGHT
from ..archive import Archive
from ..context import Context
from ..variation import random_indices
from .base import Operator

# The dual, in which the objective and the constraints have gradients of one size.
_LARGEST_MULTIPLIER = 100.0  # gives a solution even where the constraints cannot be met
_DUAL_OPTIONS = {"maxiter": 100, "gtol": 1e-4, "ftol": 0}  # The gradient is the violation.
_MOST_PASSES = 5  # of constraint generation: a minimum that is still infeasible is corrected later
_LEAST_COEFFICIENT = 1e-12  # gives a minimum in a variable that no objective depends on
_TINY = 1e-300  # stands for 0 in a divisor

_EXPENSIVE = 16  # evaluations a Jacobian: with fewer, the local solver can learn the curvature
_MOST_NUMBERS = 4_000_000  # in a Jacobian, which is kept dense: 32 MB

_N_WEIGHTS = 16  # for each Jacobian, so that the minima cost no more than an expensive one
_NEAR_THE_IDEAL = 0.05  # in scaled objectives, within which ratios mean little
_WEIGHTS_PER_POINT = 10  # of the archive's capacity, enough to find most of its supported points
_CHORDS_PER_WEIGHT = 8  # so that there are long ones among them
_SHORTEST_CHORD = 1e-12  # gives a front of one point a normal too

# An infeasible minimum is solved again, a few times at most. Its margin is the approximation's
# error, plus a share of the violation and of the constraint's gradient, to end up inside.
_MOST_CORRECTIONS = 4
_OVERSHOOT = 0.2
_CLEARANCE = 1e-4

# The move limit is the factor by which a size may change. It is multiplied by the least one while
# the error in the scaled objectives is small, and else divided by it.
_LEAST_MOVE_LIMIT = 3.0
_LARGEST_MOVE_LIMIT = _LEAST_MOVE_LIMIT**5
_SMALL_ERROR = 0.01

# The priority phase ends after a few idle iterations in a row. An iteration is idle if it gains
# next to nothing, or if the approximation is not clearly better than a linear one.
_MOST_IDLE_ITERATIONS = 3
_NEGLIGIBLE_IMPROVEMENT = 1e-4
_CLEARLY_BETTER = 0.5  # its error over the linear one's
_NEGLIGIBLE_ERROR = 1e-8  # Where the objectives are linear, both errors are only rounding.
_MOST_ITERATIONS_PER_OBJECTIVE = 25  # since a point between two others always gains a little


@dataclass(frozen=True)
class Conlin:
    """The convex approximation of all outputs around one `point`.

    Attributes:
        origin: z is (x - origin) / (the point's x - origin). It is 0 for a size. For another
            variable it lies a range below the point, which keeps z positive.
        P, Q: The positive and the negative part of the Jacobian in z, both as numbers >= 0.
        lower, upper: The limits of z.
    """

    point: Points
    origin: Floats
    P: Floats
    Q: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, point: Points, J: Floats, bounds: Bounds, move_limit: float) -> "Conlin":
        """`move_limit` is the factor by which z may change."""
        x = point.X[0]
        origin = np.where(_are_sizes(bounds), 0.0, x - bounds.lengths(x))
        J_in_z = J * (x - origin)
        bounds_in_z = (np.array([bounds.lower, bounds.upper]) - origin) / (x - origin)
        lower, upper = np.where(
            bounds.continuous, bounds_in_z.clip(1 / move_limit, move_limit), 1.0
        )
        return cls(point, origin, np.maximum(J_in_z, 0), np.maximum(-J_in_z, 0), lower, upper)

    @property
    def gradient_norms(self) -> Floats:
        """The l1 norm of each inequality's gradient in z."""
        return (self.P + self.Q)[self.point.F.shape[1] :].sum(axis=1) + _TINY

    def at(self, X: Floats, *, linear: bool = False) -> Points:
        """The approximate values at X, or with `linear` those of the plain linearisation."""
        Z = (X - self.origin) / (self.point.X - self.origin)
        reciprocal_terms = 1 - Z if linear else 1 / Z - 1
        values = self.point.values + (Z - 1) @ self.P.T + reciprocal_terms @ self.Q.T
        return self.point.like(X, values)

    def minimum(self, weights: Floats, margins: Floats) -> Floats:
        """The x that solves the convex problem. A constraint joins the dual once it is broken."""
        m = len(weights)
        objective = np.array([weights @ self.P[:m], weights @ self.Q[:m]])
        objective = objective / (objective.sum() or 1.0) + _LEAST_COEFFICIENT
        P, Q, g = self.P[m:], self.Q[m:], self.point.C[0] + margins
        norms = self.gradient_norms

        multipliers = np.zeros(len(g))
        is_included = np.zeros(len(g), bool)
        z = self._separable_minimum(objective)
        for _ in range(_MOST_PASSES):
            is_broken = g + P @ (z - 1) + Q @ (1 / z - 1) > 0
            if not (is_broken & ~is_included).any():
                break
            is_included |= is_broken
            constraints = np.array([P[is_included], Q[is_included]]) / norms[is_included, None]
            multipliers[is_included] = self._dual_maximum(
                objective, constraints, (g / norms)[is_included], start=multipliers[is_included]
            )
            z = self._separable_minimum(objective + multipliers[is_included] @ constraints)
        return self.origin + z * (self.point.X[0] - self.origin)

    def _separable_minimum(self, coefficients: Floats) -> Floats:
        """The z with the least p z + q / z in each variable, for coefficients (2, n) p and q."""
        p, q = coefficients
        return np.clip(np.sqrt(q / p), self.lower, self.upper)

    def _dual_maximum(
        self, objective: Floats, constraints: Floats, g: Floats, start: Floats
    ) -> Floats:
        """The multipliers, from P and Q of the objective (2, n) and the constraints (2, r, n)."""
        from scipy import optimize  # It is slow to import.

        # A variable has about 1 / n of the objective's gradient, and a multiplier is about as
        # small. So the objective is multiplied by n, which brings the multipliers near 1.
        n = objective.shape[1]

        def negated_dual(multipliers: Floats) -> tuple[float, Floats]:
            z = self._separable_minimum(n * objective + multipliers @ constraints)
            terms = np.array([z - 1, 1 / z - 1])
            g_at_z = g + constraints[0] @ terms[0] + constraints[1] @ terms[1]
            lagrangian = n * np.sum(objective * terms) + multipliers @ g_at_z
            return -float(lagrangian), -g_at_z

        result = optimize.minimize(
            negated_dual,
            n * start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0.0, _LARGEST_MULTIPLIER * n),
            options=_DUAL_OPTIONS,
        )
        return result.x / n


@dataclass
class Sizing(Operator):
    """An *iteration* takes one Jacobian, evaluates the minima for many weights, and corrects them.

    Attributes:
        start, approximation: The point of this iteration, and what its Jacobian gave.
        weights, margins: Those of the minima that are still to be made feasible.
        n_rounds: Those of this iteration so far.
        n_idle: The idle iterations in a row. The present one counts until it has gained.
        beats_linear: Whether this iteration's approximation is clearly better than a linear one.
    """

    kind: ClassVar[str] = "sizing"
    batch: ClassVar[float] = 0.0
    makes_offspring: ClassVar[bool] = False
    start: Points | None = None
    approximation: Conlin | None = None
    weights: Floats | None = None
    margins: Floats | None = None
    move_limit: float = _LEAST_MOVE_LIMIT
    n_rounds: int = 0
    n_idle: int = 0
    n_iterations: int = 0
    beats_linear: bool = False
    has_had_priority: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        bounds = context.bounds
        if context.n_equalities or bounds.discrete.any():
            return False
        are_most_sizes = _are_sizes(bounds).sum() > (~bounds.fixed).sum() / 2
        is_expensive = (context.jacobian_price or 0) >= _EXPENSIVE
        fits_in_memory = context.starts.values.shape[1] * len(bounds.scale) <= _MOST_NUMBERS
        return bool(are_most_sizes and is_expensive and fits_in_memory)

    @property
    def has_priority(self) -> bool:
        return not self.has_had_priority

    def is_sure_to_gain(self, context: Context) -> bool:
        """Its priority phase soon ends by itself if the approximation does not suit the problem."""
        return True

    def smallest_batch(self, round_length: float, context: Context) -> float:
        return context.step_price + _N_WEIGHTS if self.start is None else 1.0

    def prepare(self, allowance: float, context: Context) -> None:
        if self.start is None:
            self._begin_iteration(context)

    def need(self) -> NeedJacobians | None:
        if self.start is None or self.approximation is not None:
            return None
        return NeedJacobians(self.start)

    def take(self, answer: Floats, context: Context) -> None:
        assert self.start is not None
        J = stacks.as_dense(stacks.finite_part(answer))[0]
        self.approximation = Conlin.of(self.start, J, context.bounds, self.move_limit)

    def propose(self, count: int, context: Context) -> Floats:
        assert self.approximation and self.weights is not None and self.margins is not None
        return np.array(list(map(self.approximation.minimum, self.weights, self.margins)))

    def learn(self, points: Points, improvements: Floats, context: Context) -> None:
        if self.n_rounds == 0 and points.valid.any():
            self._judge_approximation(points[points.valid], context.guide)
        if self.beats_linear and improvements.max() > _NEGLIGIBLE_IMPROVEMENT:
            self.n_idle = 0
        self.n_rounds += 1

        # An infeasible minimum is worth correcting if it is ahead of the archive.
        rows = np.flatnonzero(points.valid & ~points.feasible)
        rows = rows[context.archive.improvements(points.F[rows]) > 0]
        if len(rows) and self.n_rounds <= _MOST_CORRECTIONS:
            self._prepare_corrections(points, rows)
        else:
            self._end_iteration(n_objectives=points.F.shape[1])

    def _begin_iteration(self, context: Context) -> None:
        """Iterations are for a gap in the front and for an end by turns.

        Half of the weights scatter around that target. The others are for gaps anywhere.
        """
        front, random = context.guide, context.random
        at_gaps = _weights_at_gaps(front, _N_WEIGHTS // 2, random)
        if self.n_iterations % 2:
            target = _weights_of_an_end(front, self.n_iterations // 2 % len(front.ideal))
        else:
            target = at_gaps[0]
        self.start = context.best(front.scaled(front.points.F) @ target)
        near_target = target * np.exp(random.normal(size=at_gaps.shape))
        self.weights = np.vstack([near_target, at_gaps]) / front.extent
        self.margins = np.zeros((_N_WEIGHTS, self.start.G.shape[1]))
        self.n_rounds = 0
        self.n_iterations += 1
        self.n_idle += 1

    def _judge_approximation(self, points: Points, front: Archive) -> None:
        """By its error at the first minima of an iteration."""
        assert self.approximation is not None
        error = _median_error(self.approximation.at(points.X), points, front)
        linear_error = _median_error(self.approximation.at(points.X, linear=True), points, front)
        self.beats_linear = error <= _CLEARLY_BETTER * linear_error + _NEGLIGIBLE_ERROR
        factor = _LEAST_MOVE_LIMIT if error < _SMALL_ERROR else 1 / _LEAST_MOVE_LIMIT
        self.move_limit = min(max(self.move_limit * factor, _LEAST_MOVE_LIMIT), _LARGEST_MOVE_LIMIT)

    def _prepare_corrections(self, points: Points, rows: Indices) -> None:
        """Keep the weights of these minima, and widen their margins."""
        assert self.approximation and self.weights is not None and self.margins is not None
        infeasible = points[rows]
        violations = np.maximum(infeasible.C, 0)
        errors = infeasible.C - self.approximation.at(infeasible.X).C
        margins = np.maximum(errors + _OVERSHOOT * violations, self.margins[rows] + violations)
        clearances = np.where(violations > 0, _CLEARANCE * self.approximation.gradient_norms, 0.0)
        self.weights = self.weights[rows]
        self.margins = margins + clearances

    def _end_iteration(self, n_objectives: int) -> None:
        self.start = None
        self.approximation = None
        has_run_long = self.n_iterations >= _MOST_ITERATIONS_PER_OBJECTIVE * n_objectives
        if has_run_long or self.n_idle >= _MOST_IDLE_ITERATIONS:
            self.has_had_priority = True


def _are_sizes(bounds: Bounds) -> Mask:
    return bounds.continuous & (bounds.lower > 0)


def _median_error(predicted: Points, actual: Points, front: Archive) -> float:
    return float(np.median(np.abs((predicted.F - actual.F) / front.extent).sum(axis=1)))


def _weights_of_an_end(front: Archive, objective: int) -> Floats:
    """Of the scaled objectives. The weight is larger if the best value is far below the extent."""
    resolution = scale_near_ideal(front.extent, front.ideal, front.first_extent)
    weights = np.full(len(resolution), SUM_WEIGHT)
    # The ratio is squared, since the best size changes only with the root of the weight.
    weights[objective] += ((front.extent / resolution) ** 2)[objective]
    return weights


def _weights_at_gaps(front: Archive, count: int, random: Generator) -> Floats:
    """Of the scaled objectives. With two, they are the normals of chords between neighbours.

    Long chords are the likelier, measured in ratios as sizes are. Only *supported* points count,
    which are best under some weights. A point that has not converged would hide the gap it lies in.
    """
    m = len(front.ideal)
    trial_weights = SUM_WEIGHT ** random.random((m, _WEIGHTS_PER_POINT * front.capacity))
    supported = np.unique((front.scaled(front.points.F) @ trial_weights).argmin(axis=0))
    front = replace(front, points=front.points[supported])

    U = front.scaled(front.points.F)
    rows = random_indices(len(front), _CHORDS_PER_WEIGHT * count, random)
    neighbours = U[front.neighbours(rows, random)]
    chords = np.abs(U[rows] - neighbours) + _SHORTEST_CHORD
    relative_lengths = (chords / (np.abs(U[rows] + neighbours) + _NEAR_THE_IDEAL)).sum(axis=1)
    chances = relative_lengths**2
    chords = chords[random.choice(len(rows), count, p=chances / chances.sum())]
    return 1 / (chords + SUM_WEIGHT * chords.sum(axis=1, keepdims=True))
