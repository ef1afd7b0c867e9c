"""The poll step of a direct search: a look around a KKT point for a feasible one that dominates it.

The KKT conditions also hold on a ridge, at an inflection, on one side of a kink, and where rounded
inputs hide a gradient. So the points x + step * d are evaluated for a few directions d, as in a
generating set search (Kolda, Lewis and Torczon, "Optimization by direct search", SIAM Review 45,
2003). A point is accepted if it dominates, as in direct multisearch (Custódio, Madeira, Vaz and
Vicente, SIAM Journal on Optimization 21, 2011).

Unlike those methods it has derivatives. A dominating point has a lower Lagrangian L, which has no
gradient at a KKT point. So L shows which directions are worth polling, and which poll points are
worth correcting onto the constraints. Steps and moves are in the variables' lengths.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Mask, Matrix
from ..core.bounds import Bounds
from ..core.engine import NeedValues
from ..core.points import Points
from ..solver import Linearisation
from ..solver.certificate import NEGLIGIBLE, Candidate
from ..solver.correction import projected, shortest_move
from ..solver.linearisation import scaled_columns
from ..solver.settings import FINAL_CLEARANCE
from .oracle import Needs, NeedScaledJacobians

# The steps
_FIRST_STEP = 1e-2  # short enough to stay in the basin of a local optimum
_CONTRACTION = 1e-2  # finds a ridge that the first step has passed over
_SHORTEST_STEP = 5e-7  # allows two contractions
_LONGEST_STEP = 1.0
_MOST_CORRECTIONS = 8  # each gains about two digits of a constraint, at the first step
_RISE_OVER_FALL = 4.0  # a gradient would make an objective fall about as much as it rises

# The directions
_GRADIENT_STEP = 1e-4  # ten steps of central differences, so that two gradients differ clearly
_FEW_VARIABLES = 6  # polling all their axes costs about as much as choosing among them
_N_CHOSEN_AXES = 4  # gradients show which axes lead downhill, and one such axis is enough
_MOST_LANCZOS_STEPS = 5  # each costs a Jacobian
_LEAST_REMAINDER = 1e-4  # of an orthogonalised vector: less is the error of finite differences
_LEAST_CURVATURE = 1e-3  # of the greatest: a scaled step must still move every variable clearly


class Poll:
    """The poll around a candidate's point.

    Attributes:
        has_no_gradient: Whether the gradients of all objectives are negligible there.
        is_minimum: Whether the first step has shown an objective to be at its own minimum.
        is_plateau: Whether it has no gradient, and the first step has changed no objective.
        least_gains: For each objective, the gain that a poll point must exceed.
    """

    least_gains: Floats

    def __init__(
        self, candidate: Candidate, directions: "PollDirections", *, has_no_gradient: bool
    ) -> None:
        self.candidate = candidate
        self.directions = directions
        self.has_no_gradient = has_no_gradient
        self.centre = candidate.here.point
        self.bounds = candidate.criteria.bounds
        self.multipliers = candidate.certificate.multipliers
        self.weights = self.multipliers[: self.centre.F.shape[1]]
        self.is_minimum = False
        self.is_plateau = False

    def better_point(self) -> Needs[Points | None]:
        """A feasible point that dominates the centre by more than the tolerance, or None."""
        moves = yield from self._first_moves()
        if not len(moves):
            return None
        points = yield NeedValues(self._moved(moves))
        self._note_first_step(points)
        found: Points | None = yield from self._dominating(points)
        if not found:
            found = yield from self._poll_diagonals(moves[self._is_unchanged(points)])
        if not found and not self.is_plateau:  # A plateau is reported as flat, and not left.
            found = yield from self._poll_other_steps(moves, points)
        if not found:
            return None
        return (yield from self._extrapolate(found))

    def _first_moves(self) -> Needs[Floats]:
        directions = yield from self.directions.choose()
        if self.has_no_gradient:  # A plateau must be flat in all variables, not only the chosen.
            diagonal = self.directions.random_diagonal
            directions = np.vstack([directions, diagonal, -diagonal])
        moves = _FIRST_STEP * directions
        return moves[(self._moved(moves) != self.centre.X).any(axis=1)]

    def _note_first_step(self, points: Points) -> None:
        here, criteria = self.candidate.here, self.candidate.criteria
        changes = points.F[points.valid] - self.centre.F
        rises = changes.max(axis=0, initial=0)
        falls = -changes.min(axis=0, initial=0)
        is_constant = criteria.are_negligible(np.maximum(rises, falls), here)
        self.is_minimum = bool((~is_constant & (rises > _RISE_OVER_FALL * falls)).any())
        self.is_plateau = self.has_no_gradient and bool(is_constant.all())
        # An objective that is 0 has no size, so its rise stands for the terms that it rounds.
        self.least_gains = criteria.least_gains(here) + NEGLIGIBLE * np.minimum(rises, 1.0)

    def _poll_diagonals(self, idle_moves: Floats) -> Needs[Points | None]:
        """Variables that change nothing alone may do so together, even in one quadrant only."""
        along_axes = idle_moves[np.count_nonzero(idle_moves, axis=1) == 1]
        is_idle = along_axes.any(axis=0)
        if is_idle.sum() < 2:
            return None
        same_signs = _FIRST_STEP * is_idle
        alternating = same_signs * (-1) ** is_idle.cumsum()
        moves = np.array([same_signs, alternating, -same_signs, -alternating])
        points = yield NeedValues(self._moved(moves))
        return (yield from self._dominating(points))

    def _poll_other_steps(self, moves: Floats, points: Points) -> Needs[Points | None]:
        """Contract each move while L changes over it, and double it while L does not.

        So no step leaves the basin of a local optimum, and none passes over the next value of a
        rounded input. A contracted move grows again only if it leaves L exactly as it is.
        """
        may_grow = np.ones(len(moves), bool)
        may_contract = np.ones(len(moves), bool)
        while True:
            is_unchanged = self._is_unchanged(points)
            grows = is_unchanged & (may_grow | (self._decrease(points) == 0))
            contracts = ~is_unchanged & may_contract
            previous = self._moved(moves)
            moves = moves * np.where(grows, 2, _CONTRACTION)[:, None]
            steps = np.abs(moves).max(axis=1)
            goes_on = (grows & (steps < _LONGEST_STEP)) | (contracts & (steps > _SHORTEST_STEP))
            goes_on &= (self._moved(moves) != previous).any(axis=1)
            if not goes_on.any():
                return None
            moves = moves[goes_on]
            may_grow = grows[goes_on]
            may_contract = contracts[goes_on]
            points = yield NeedValues(self._moved(moves))
            found = yield from self._dominating(points)
            if found:
                return found

    def _extrapolate(self, found: Points) -> Needs[Points]:
        """The best of these points, or a better one from all their moves or from longer moves."""
        best = found.row(int(self._decrease(found).argmax()))
        if len(found) > 1:
            moves = self._moves_to(found)
            # Each variable takes its longest move, since a sum of opposite moves would cancel.
            joint = np.take_along_axis(moves, np.abs(moves).argmax(axis=0)[None], axis=0)
            better = yield from self._better_than(best, joint)
            best = better or best
        while np.abs(2 * self._moves_to(best)).max() < _LONGEST_STEP:
            better = yield from self._better_than(best, 2 * self._moves_to(best))
            if not better:
                break
            best = better
        return best

    def _better_than(self, best: Points, move: Floats) -> Needs[Points]:
        """The point that this move reaches if it is clearly better than `best`, else no point."""
        reached = yield NeedValues(self._moved(move))
        found = yield from self._dominating(reached)
        return found[self._decrease(found) > self._decrease(best) + self._least_decrease]

    def _dominating(self, points: Points) -> Needs[Points]:
        """Those that dominate the centre, if need be after corrections onto the constraints."""
        for _ in range(_MOST_CORRECTIONS):
            promising = np.flatnonzero(self._decrease(points) > self._least_decrease)
            if self._dominates(points).any() or not len(promising):
                break
            X = np.array([self._corrected(points.row(row)) for row in promising.tolist()])
            is_new = np.isfinite(X).all(axis=1) & (points.X[promising] != X).any(axis=1)
            if not is_new.any():
                break
            points = yield NeedValues(X[is_new])
        return points[self._dominates(points)]

    def _corrected(self, point: Points) -> Floats:
        """A Newton step onto the constraints, and back down for the objectives that have risen."""
        # Each such objective becomes an inequality, which asks for its share of L's decrease.
        shares = self.least_gains * self._decrease(point) / self._least_decrease
        excess = np.where(point.F > self.centre.F, point.F - self.centre.F + shares, -np.inf)
        constrained = replace(point, G=np.c_[excess + point.tolerances[0], point.G])
        active = np.r_[np.zeros(len(shares), bool), self.directions.active]
        # No correction moves a snapped variable.
        bounds = replace(self.bounds, snapped=~self.directions.free)
        J = self.candidate.jacobian
        x = projected(constrained, J, bounds, clearance=FINAL_CLEARANCE, binding=active)
        return bounds.clip(x)

    def _dominates(self, points: Points) -> Mask:
        gains = self.centre.F - points.F
        is_better = (gains >= 0).all(axis=1) & (gains > self.least_gains).any(axis=1)
        # A gain must be twice what the point could have had just by missing the equalities.
        of_equalities = self.multipliers[points.F.shape[1] + points.G.shape[1] :]
        by_missing = np.abs(points.H - self.centre.H) @ np.abs(of_equalities)
        is_earned = gains @ self.weights >= 2 * by_missing
        tolerances = self.candidate.criteria.equality_tolerances(self.candidate.here)
        meets_equalities = (np.abs(points.H) <= tolerances).all(axis=1)
        return is_better & is_earned & meets_equalities & points.feasible

    def _decrease(self, points: Points) -> Floats:
        """That of L from the centre. A failed evaluation counts as an infinite rise."""
        decrease = (self.centre.values - points.values) @ self.multipliers
        return np.where(points.valid, decrease, -np.inf)

    @property
    def _least_decrease(self) -> float:
        return float(self.weights @ self.least_gains)

    def _is_unchanged(self, points: Points) -> Mask:
        """Whether L is the same as at the centre, to the tolerance."""
        return np.abs(self._decrease(points)) <= self._least_decrease

    def _moved(self, moves: Floats) -> Floats:
        return self.bounds.clip(self.centre.X + moves * self.bounds.scale)

    def _moves_to(self, points: Points) -> Floats:
        return (points.X - self.centre.X) / self.bounds.scale


@dataclass(frozen=True)
class PollDirections:
    """Chooses the few directions in which L may fall from a candidate's point.

    Attributes:
        jacobian_bounds: The bounds that Jacobians are asked with.
        jacobian_price: In evaluations. Where gradients are expensive, every axis is polled.
    """

    candidate: Candidate
    jacobian_bounds: Bounds
    jacobian_price: int

    def choose(self) -> Needs[Floats]:
        """Axes, which find kinks and rounded inputs, and both ways along the least curvature."""
        if not self.free.any():
            return np.zeros((0, len(self.free)))
        axes = yield from self._axes()
        least_curved = yield from self._least_curved()
        least_curved = least_curved / np.abs(least_curved).max(axis=1, keepdims=True)
        return np.vstack([axes, least_curved, -least_curved])

    @cached_property
    def free(self) -> Mask:
        """The continuous variables, but for those that would raise L by leaving their bounds."""
        _, of_bounds = self.candidate.significant_multipliers()
        return self._bounds.continuous & (of_bounds == 0)

    @cached_property
    def active(self) -> Mask:
        """Among G and H: the inequalities that have a multiplier, and all equalities."""
        point = self.candidate.here.point
        of_outputs, _ = self.candidate.significant_multipliers()
        is_active = of_outputs[point.F.shape[1] :] != 0
        is_active[point.G.shape[1] :] = True
        return is_active

    @cached_property
    def random_diagonal(self) -> Floats:
        """A random sign for each free variable. The signs are the same for every point."""
        return np.random.default_rng(0).choice([-1.0, 1.0], len(self.free)) * self.free

    def _axes(self) -> Needs[Floats]:
        """Both ways along each axis, or the few along which L falls most at two points nearby."""
        variables = np.flatnonzero(self.free)
        columns = np.tile(variables, 2)
        signs = np.r_[self.random_diagonal[variables], -self.random_diagonal[variables]]
        chosen = np.arange(len(columns))
        if len(variables) > max(_FEW_VARIABLES, self.jacobian_price):
            ahead = yield from self._rises_beyond(self.random_diagonal)
            behind = yield from self._rises_beyond(-self.random_diagonal)
            rises = np.r_[ahead[variables], behind[variables]]
            chosen = np.argsort(rises, kind="stable")[:_N_CHOSEN_AXES]
        axes = np.zeros((len(chosen), len(self.free)))
        axes[np.arange(len(chosen)), columns[chosen]] = signs[chosen]
        return axes

    def _rises_beyond(self, diagonal: Floats) -> Needs[Floats]:
        """A short way along the diagonal: how L rises as each variable goes on, from -1 to 1."""
        here, bounds = self.candidate.here, self._bounds
        x = here.point.X[0]
        nearby = bounds.clip(x + _GRADIENT_STEP * diagonal * bounds.scale)
        gradient = yield from self._gradient_at(nearby)
        sizes = here.gross_gradient(self._multipliers) + np.abs(gradient)
        # A variable that changes no output gets -1/2, just after those that only lead downhill.
        tiny = np.finfo(float).tiny
        rises = (diagonal * gradient - tiny) / (sizes + 2 * tiny)
        return np.where(nearby == x, np.inf, rises)

    def _least_curved(self) -> Needs[Floats]:
        """No row or one: the tangent direction along which L curves least.

        A tangent changes no objective or active constraint, to first order. This is the method of
        Lanczos (1950) for the least eigenvector of L's Hessian on the tangent space, with finite
        differences of gradients for the Hessian's products.
        """
        n = len(self.free)
        first, second = np.random.default_rng(0).normal(size=(2, n)) * self.free
        scaling = self.free.astype(float)
        tangents = self._extend_basis(np.zeros((0, n)), first, scaling)
        if len(self._extend_basis(tangents, second, scaling)) < 2:  # There is nothing to choose.
            return tangents

        base, base_gradient = yield from self._base_of_differences()
        if self.free.sum() > _MOST_LANCZOS_STEPS:
            # Diagonal scaling gives all variables a like curvature, so that a few steps are enough.
            product = yield from self._hessian_times(self.random_diagonal, base, base_gradient)
            curvatures = np.abs(product)
            scaling /= np.sqrt(curvatures / (curvatures.max() or 1.0) + _LEAST_CURVATURE)

        basis = np.zeros((0, n))
        products = np.zeros((0, n))
        vector = first
        for _ in range(_MOST_LANCZOS_STEPS):
            basis = self._extend_basis(basis, vector, scaling)
            if len(basis) == len(products):  # The Krylov space is exhausted.
                break
            product = yield from self._hessian_times(scaling * basis[-1], base, base_gradient)
            vector = scaling * product
            products = np.vstack([products, vector])
        hessian = basis @ products.T
        least = np.linalg.eigh(hessian + hessian.T).eigenvectors[:, :1]
        return least.T @ basis * scaling

    def _base_of_differences(self) -> Needs[tuple[Floats, Floats]]:
        """The nearest point with room for a step in every direction, and L's gradient there."""
        here, bounds = self.candidate.here, self._bounds
        x = here.point.X[0]
        margin = _GRADIENT_STEP * bounds.scale * self.free
        base = bounds.clip(np.clip(x, bounds.lower + margin, bounds.upper - margin))
        if (base == x).all():
            return base, here.gradient(self._multipliers)
        gradient = yield from self._gradient_at(base)
        return base, gradient

    def _hessian_times(self, vector: Floats, base: Floats, base_gradient: Floats) -> Needs[Floats]:
        """By a forward difference of L's gradient. It is 0 where that is not finite."""
        step = _GRADIENT_STEP / np.abs(vector).max()
        x = self._bounds.clip(base + step * vector * self._bounds.scale)
        gradient = yield from self._gradient_at(x)
        return np.nan_to_num((gradient - base_gradient) * self.free / step, posinf=0, neginf=0)

    def _extend_basis(self, basis: Floats, vector: Floats, scaling: Floats) -> Floats:
        """The orthonormal basis with the vector's tangent part, if that is a new direction."""
        bounds = replace(self._bounds.without_bounds(), snapped=~self.free)
        normals = scaled_columns(self._normals, scaling)
        new = vector.copy()
        if normals.shape[0]:
            origin = np.zeros(len(vector))
            new += shortest_move(normals, normals @ vector, origin, bounds) / bounds.scale
        new -= (basis @ new) @ basis
        norm = np.linalg.norm(new)
        if norm > _LEAST_REMAINDER * np.linalg.norm(vector):
            return np.vstack([basis, new / norm])
        return basis

    @cached_property
    def _normals(self) -> Matrix:
        """The gradients of the active constraints, and of the objectives that have one.

        That of the heaviest objective is left out: at a KKT point it is a sum of the others.
        """
        here, criteria = self.candidate.here, self.candidate.criteria
        objectives = ~criteria.are_negligible(np.linalg.norm(here.dF * self.free, axis=1), here)
        heaviest = (self._multipliers[: len(objectives)] * criteria.sizes(here)).argmax()
        objectives[heaviest] = False
        return self.candidate.jacobian[np.flatnonzero(np.r_[objectives, self.active])]

    def _gradient_at(self, x: Floats) -> Needs[Floats]:
        """That of L. It is NaN if the evaluation fails."""
        point = yield NeedValues(x[None])
        if not point.valid[0]:
            return np.full(len(x), np.nan)
        [J] = yield NeedScaledJacobians(point, self.jacobian_bounds)
        return Linearisation.of(point, J, self._bounds).gradient(self._multipliers)

    @property
    def _bounds(self) -> Bounds:
        return self.candidate.criteria.bounds

    @property
    def _multipliers(self) -> Floats:
        return self.candidate.certificate.multipliers
