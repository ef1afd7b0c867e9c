"""What a SciPy user writes for a front: one warm-started solve after another, at the widest gap."""

from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from ..core.arrays import Floats

FORMS = ("auto", "weighted_sum", "min_max")
_ENDS_ARE_TIGHTER = 1e-3  # they are solved before the objectives' scales are known
_SAME_PLACE = 1e-3  # in scaled objectives
_CLEARANCE = 1e-6  # SLSQP ends a little outside its inequalities


class Model(Protocol):
    """F, G and H side by side, in variables that span [0, 1] where they are bounded."""

    n_obj: int
    n_ieq: int
    n_eq: int
    bounds: list[tuple[float, float]]

    def values(self, z: Floats) -> Floats: ...

    def jacobian(self, z: Floats) -> Floats: ...


class Sweep:
    """L-BFGS-B on weighted sums, or SLSQP with constraints or in the min-max form.

    Weighted sums cannot reach a concave part of a front. The min-max form can: it minimises the
    largest scaled offset from a blend of the front's ends. "auto" turns to it once a weighted sum
    has led back to a known point.
    """

    def __init__(
        self, model: Model, start: Floats, tolerance: float, form: str, random: Generator
    ) -> None:
        self.model, self.start, self.random = model, start, random
        self.tolerance, self.form = tolerance, form
        self.weights: list[Floats] = []
        self.Z: list[Floats] = []
        self.F: list[Floats] = []

    def solve_next(self) -> None:
        m, count = self.model.n_obj, len(self.Z)
        if not count:
            self.first_size = np.abs(self.model.values(self.start)[:m])
            self.first_size[~(self.first_size > 0) | np.isinf(self.first_size)] = 1.0
        if count < m:
            w, z = np.eye(m)[count], self.Z[-1] if count else self.start
            z = self._weighted_sum(w / self.first_size, z, self.tolerance * _ENDS_ARE_TIGHTER)
        else:
            scale = np.ptp(self.F[:m], axis=0) + 1e-12
            w, z = self._next_weights(scale)
            if self.form == "min_max":
                z = self._min_max(w @ np.array(self.F[:m]), scale, z)
            else:
                z = self._weighted_sum(w / scale, z, self.tolerance)
            distances = np.abs((np.array(self.F) - self.model.values(z)[:m]) / scale).max(axis=1)
            if self.form == "auto" and distances.min() < _SAME_PLACE:
                self.form = "min_max"
                return
        self.F.append(self.model.values(z)[:m])
        self.weights.append(w)
        self.Z.append(z)

    def _next_weights(self, scale: Floats) -> tuple[Floats, Floats]:
        """New weights, and a start between the solutions for their neighbours."""
        W, m = np.array(self.weights), self.model.n_obj
        if m == 2:
            order = np.argsort(W[:, 0])
            apart = np.diff(W[order, 0])
            gaps = np.abs(np.diff(np.array(self.F)[order] / scale, axis=0)).prod(axis=1)
            # A hole in the front never closes, so the weights' own distance limits a gap.
            gaps = np.minimum(gaps, apart**2) if self.form == "min_max" else gaps * (apart > 1e-6)
            near = order[gaps.argmax() :][:2]
            w = W[near].mean(axis=0)
        else:
            w = self.random.dirichlet(np.full(m, 0.7))
            near = np.argsort(np.linalg.norm(W - w, axis=1))[:m]
        return w, np.mean([self.Z[i] for i in near], axis=0)

    def _weighted_sum(self, w: Floats, z: Floats, tolerance: float) -> Floats:
        model, m = self.model, self.model.n_obj
        constraints = self._constraints(model.values, model.jacobian)
        options: dict[str, Any] = {"ftol": tolerance, "gtol": 1e-9, "maxcor": 30}
        return minimize(
            lambda z: model.values(z)[:m] @ w,
            z,
            jac=lambda z: w @ model.jacobian(z)[:m],
            bounds=model.bounds,
            constraints=constraints,
            method="SLSQP" if constraints else "L-BFGS-B",
            options={"ftol": tolerance, "maxiter": 300} if constraints else options,
        ).x

    def _min_max(self, aim: Floats, scale: Floats, z: Floats) -> Floats:
        """Minimise t over v = (z, t), with every scaled offset at most t."""
        model, m = self.model, self.model.n_obj

        def values(v: Floats) -> Floats:
            return model.values(v[:-1])

        def jacobian(v: Floats) -> Floats:
            return np.pad(model.jacobian(v[:-1]), ((0, 0), (0, 1)))

        last = np.zeros(len(z) + 1)
        last[-1] = 1.0
        below_t = {
            "type": "ineq",
            "fun": lambda v: v[-1] - (values(v)[:m] - aim) / scale,
            "jac": lambda v: last - jacobian(v)[:m] / scale[:, None],
        }
        return minimize(
            lambda v: v[-1],
            np.r_[z, ((model.values(z)[:m] - aim) / scale).max()],
            jac=lambda v: last,
            bounds=[*model.bounds, (-np.inf, np.inf)],
            constraints=[below_t, *self._constraints(values, jacobian)],
            method="SLSQP",
            options={"ftol": self.tolerance, "maxiter": 300},
        ).x[:-1]

    def _constraints(self, values: Any, jacobian: Any) -> list[dict]:
        m, r = self.model.n_obj, self.model.n_obj + self.model.n_ieq
        inequalities = {
            "type": "ineq",
            "fun": lambda z: -values(z)[m:r] - _CLEARANCE,
            "jac": lambda z: -jacobian(z)[m:r],
        }
        equalities = {
            "type": "eq",
            "fun": lambda z: values(z)[r:],
            "jac": lambda z: jacobian(z)[r:],
        }
        return [inequalities] * (r > m) + [equalities] * (self.model.n_eq > 0)
