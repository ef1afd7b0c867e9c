"""The directions in which the Lagrangian L may fall from a KKT point, from gradients nearby."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Mask, Matrix
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..solver import Linearisation
from ..solver.certificate import Claim
from ..solver.correction import shortest_move
from .needs import Needs, NeedSlopes

_STEP = 1e-4  # in lengths: ten steps of central differences, so that gradients differ clearly
_FEW_VARIABLES = 6  # polling all their axes costs about as much as choosing among them
_N_CHOSEN_AXES = 4  # gradients show which axes lead downhill, and one such axis is enough
_MOST_LANCZOS_STEPS = 5  # each costs a Jacobian
_EXHAUSTED = 1e-4  # of a vector: so short a remainder is the error of finite differences
_LEAST_CURVATURE = 1e-3  # of the greatest: a scaled step must still move every variable clearly


@dataclass(frozen=True)
class PollDirections:
    """Chooses a few directions, in the variables' lengths, around the point of a claim.

    Attributes:
        slopes_box: The box that Jacobians are asked with.
        jacobian_price: In evaluations. Where gradients are expensive, every axis is polled.
    """

    claim: Claim
    jacobian_bounds: Bounds
    jacobian_price: int

    def chosen(self) -> Needs:
        """Axes, which find kinks and rounded inputs, and both ways along the least curvature."""
        if not self.free.any():
            return np.zeros((0, len(self.free)))
        axes, least_curved = (yield from self._axes()), (yield from self._least_curved())
        return np.vstack([axes, least_curved, -least_curved])

    @cached_property
    def free(self) -> Mask:
        """The continuous variables, but for those that would raise L by leaving their bounds."""
        return self.claim.standard.bounds.continuous & (self.claim.prices()[1] == 0)

    @cached_property
    def binding(self) -> Mask:
        """Of G and H: the inequalities that have a multiplier, and all equalities."""
        point = self.claim.here.point
        is_binding = self.claim.prices()[0][point.F.shape[1] :] != 0
        is_binding[point.G.shape[1] :] = True
        return is_binding

    def _axes(self) -> Needs:
        """Both ways along each axis, or the few along which L falls most at two points nearby."""
        here, bounds, variables = (
            self.claim.here,
            self.claim.standard.bounds,
            np.flatnonzero(self.free),
        )
        signs, x = self.signs, here.point.X[0]
        chosen = np.arange(2 * len(variables))
        if len(variables) > max(_FEW_VARIABLES, self.jacobian_price):
            gross, tiny = here.gross_gradient(self._multipliers), np.finfo(float).tiny
            rises = []
            for way in (signs, -signs):
                nearby = bounds.clip(x + _STEP * way * bounds.scale)
                gradient = yield from self._gradient_at(nearby)
                # A variable that moves no output ranks just after those that only lead downhill.
                rise = (way * gradient - tiny) / (gross + np.abs(gradient) + 2 * tiny)
                rises.append(np.where(nearby == x, np.inf, rise)[variables])
            chosen = np.argsort(np.concatenate(rises), kind="stable")[:_N_CHOSEN_AXES]
        axes, columns = np.zeros((len(chosen), len(x))), np.tile(variables, 2)[chosen]
        axes[np.arange(len(chosen)), columns] = np.r_[signs[variables], -signs[variables]][chosen]
        return axes

    def _least_curved(self) -> Needs:
        """No row or one: where L curves least, among the moves that change no binding output."""
        bounds, x = self.claim.standard.bounds, self.claim.here.point.X[0]
        vectors = np.random.default_rng(0).normal(size=(2, len(x))) * self.free
        scaling = 1.0 * self.free
        tangents = self._extended(np.zeros((0, len(x))), vectors[0], scaling)
        if len(self._extended(tangents, vectors[1], scaling)) < 2:  # there is nothing to choose
            return _with_longest_entry_one(tangents)
        margin = _STEP * bounds.scale * self.free
        centre = bounds.clip(np.clip(x, bounds.lower + margin, bounds.upper - margin))
        at_centre = self.claim.here.gradient(self._multipliers)
        if (centre != x).any():
            at_centre = yield from self._gradient_at(centre)

        def hessian_times(move: Floats) -> Needs:
            step = _STEP / np.abs(move).max()
            gradient = yield from self._gradient_at(
                bounds.clip(centre + step * move * bounds.scale)
            )
            return np.nan_to_num((gradient - at_centre) * self.free / step, posinf=0, neginf=0)

        # Diagonal scaling gives all variables a like curvature, so that a few steps are enough.
        if self.free.sum() > _MOST_LANCZOS_STEPS:
            curvatures = np.abs((yield from hessian_times(self.signs)))
            scaling /= np.sqrt(curvatures / (curvatures.max() or 1.0) + _LEAST_CURVATURE)
        # This is Lanczos's method, with finite differences of gradients for the Hessian's products.
        basis, products = np.zeros((2, 0, len(x)))
        vector = vectors[0]
        while len(basis) < _MOST_LANCZOS_STEPS:
            if len(basis := self._extended(basis, vector, scaling)) == len(products):
                break
            vector = scaling * (yield from hessian_times(scaling * basis[-1]))
            products = np.vstack([products, vector])
        hessian = basis @ products.T
        least = np.linalg.eigh(hessian + hessian.T).eigenvectors[:, :1]
        return _with_longest_entry_one(least.T @ basis * scaling)

    def _extended(self, basis: Floats, vector: Floats, scaling: Floats) -> Floats:
        """The orthonormal basis with the vector's tangent part, if that is a new direction."""
        bounds = replace(self.claim.standard.bounds.without_bounds(), snapped=~self.free)
        rows, new = self._normals @ sparse.diags_array(scaling, format="csr"), vector.copy()
        if rows.shape[0]:
            new += shortest_move(rows, rows @ vector, np.zeros(len(new)), bounds) / bounds.scale
        new -= (basis @ new) @ basis
        is_new = np.linalg.norm(new) > _EXHAUSTED * np.linalg.norm(vector)
        return np.vstack([basis, new / np.linalg.norm(new)]) if is_new else basis

    def _gradient_at(self, x: Floats) -> Needs:
        """That of L. NaN if the evaluation fails."""
        point = yield NeedValues(x[None])
        if not point.valid[0]:
            return np.full(len(x), np.nan)
        [J] = yield NeedSlopes(point, self.jacobian_bounds)
        return Linearisation.of(point, J, self.claim.standard.bounds).gradient(self._multipliers)

    @property
    def _multipliers(self) -> Floats:
        return self.claim.certificate.multipliers

    @cached_property
    def signs(self) -> Floats:
        """A random diagonal of the free variables, which is the same for every point."""
        return np.random.default_rng(0).choice([-1.0, 1.0], len(self.free)) * self.free

    @cached_property
    def _normals(self) -> Matrix:
        """The gradients of the binding constraints, and of the objectives that have one.

        That of the heaviest objective is left out, since the KKT conditions make it of the others.
        """
        here, standard = self.claim.here, self.claim.standard
        counts = ~standard.is_level(np.linalg.norm(here.dF * self.free, axis=1), here)
        counts[(self._multipliers[: len(counts)] * standard.sizes(here)).argmax()] = False
        return self.claim.jacobian[np.flatnonzero(np.r_[counts, self.binding])]


def _with_longest_entry_one(rows: Floats) -> Floats:
    return rows / np.abs(rows).max(axis=1, keepdims=True)
