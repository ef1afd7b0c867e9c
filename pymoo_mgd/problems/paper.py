"""The paper's test problems that pymoo lacks. Their boxes are where the paper draws its starts."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.checks import require_integer
from ..core.pareto.dominance import non_dominated
from ..core.pareto.spread import spread_subset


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
        x1, x2 = x[:, 0], x[:, 1]
        r = x1 * x1 + x2 * x2
        f1 = 0.5 * r + anp.sin(r)
        f2 = (3 * x1 - 2 * x2 + 4) ** 2 / 8 + (x1 - x2 + 1) ** 2 / 27 + 15
        f3 = 1 / (r + 1) - 1.1 * anp.exp(-r)
        out["F"] = anp.array([f1, f2, f3]).T

    def _calc_pareto_set(self, n_points: int = 500) -> Floats:
        # f1 and f3 depend on the radius alone, so each circle offers its least f2.
        angle = np.linspace(0, 2 * np.pi, 4000)
        circle = np.column_stack([np.cos(angle), np.sin(angle)])
        best = []
        for radius in np.linspace(0, np.hypot(3, 3), 4 * n_points, endpoint=False):
            X = radius * circle
            X = X[((self.xl <= X) & (self.xu >= X)).all(axis=1)]
            if len(X):
                best.append(X[self.evaluate(X)[:, 1].argmin()])
        X = np.array(best)
        X = X[non_dominated(self.evaluate(X))]
        return X[spread_subset(self.evaluate(X), n_points)]

    def _calc_pareto_front(self, n_points: int = 500) -> Floats:
        return self.evaluate(self._calc_pareto_set(n_points))
