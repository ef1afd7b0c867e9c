"""The paper's test problems that pymoo lacks. The paper draws its starts within their bounds."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.checks import require_integer
from ..core.pareto.dominance import non_dominated
from ..core.pareto.spread import spread_subset

# Viennet's Pareto set is sought on a polar grid, which is finer than the points that are returned.
_N_ANGLES = 4000
_RADII_PER_POINT = 4


class FonsecaFleming(Problem):
    """Two objectives with a concave front, on [-2, 2]^n_var.

    Example:
        >>> FonsecaFleming(n_var=2).evaluate(np.zeros(2)).round(3).tolist()
        [0.632, 0.632]
    """

    def __init__(self, n_var: int = 3) -> None:
        require_integer("n_var", n_var, 1)
        super().__init__(n_var=n_var, n_obj=2, xl=-2.0, xu=2.0, vtype=float)

    def _evaluate(self, x: Floats, out: dict, *args: Any, **kwargs: Any) -> None:
        centre = self.n_var**-0.5
        distances = [anp.sum((x - c) ** 2, axis=1) for c in (centre, -centre)]
        out["F"] = 1 - anp.exp(-anp.column_stack(distances))

    def _calc_pareto_set(self, n_points: int = 500) -> Floats:
        return np.outer(np.linspace(-1, 1, n_points), np.full(self.n_var, self.n_var**-0.5))

    def _calc_pareto_front(self, n_points: int = 500) -> Floats:
        return self.evaluate(self._calc_pareto_set(n_points))


class Viennet(Problem):
    """Three objectives of two variables, on [-3, 1.5]^2, with whole regions of critical points.

    The second objective has the usual (x1 - x2 + 1), which the paper misprints with a plus.

    Example:
        >>> Viennet().evaluate(np.zeros(2)).round(3).tolist()
        [0.0, 17.037, -0.1]
    """

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=3, xl=-3.0, xu=1.5, vtype=float)

    def _evaluate(self, x: Floats, out: dict, *args: Any, **kwargs: Any) -> None:
        x1 = x[:, 0]
        x2 = x[:, 1]
        r = x1 * x1 + x2 * x2
        f1 = 0.5 * r + anp.sin(r)
        f2 = (3 * x1 - 2 * x2 + 4) ** 2 / 8 + (x1 - x2 + 1) ** 2 / 27 + 15
        f3 = 1 / (r + 1) - 1.1 * anp.exp(-r)
        out["F"] = anp.array([f1, f2, f3]).T

    def _calc_pareto_set(self, n_points: int = 500) -> Floats:
        # f1 and f3 depend on the radius alone, so only a circle's least f2 can be Pareto optimal.
        angles = np.linspace(0, 2 * np.pi, _N_ANGLES)
        unit_circle = np.column_stack([np.cos(angles), np.sin(angles)])
        farthest_corner = np.hypot(3, 3)
        candidates = []
        for radius in np.linspace(0, farthest_corner, _RADII_PER_POINT * n_points, endpoint=False):
            circle = radius * unit_circle
            within_bounds = circle[((self.xl <= circle) & (circle <= self.xu)).all(axis=1)]
            if len(within_bounds):
                f2 = self.evaluate(within_bounds)[:, 1]
                candidates.append(within_bounds[f2.argmin()])
        X = np.array(candidates)
        X = X[non_dominated(self.evaluate(X))]
        return X[spread_subset(self.evaluate(X), n_points)]

    def _calc_pareto_front(self, n_points: int = 500) -> Floats:
        return self.evaluate(self._calc_pareto_set(n_points))
