"""A smooth, cheap problem of any size, for timing the interfaces. No search was tuned on it."""

import numpy as np
from pymoo.core.problem import Problem


class Anchors(Problem):
    """Each objective draws a chain of beads toward a wave of its own. They share little room."""

    def __init__(self, n_var: int = 6, n_obj: int = 2) -> None:
        super().__init__(n_var=n_var, n_obj=n_obj, n_ieq_constr=1, xl=-2.0, xu=2.0)
        places = np.linspace(0, 1, n_var)
        self.waves = np.cos(np.pi * np.outer(np.arange(1, n_obj + 1), places + 0.3))
        self.weights = 1 + 2 * places

    def _evaluate(self, X: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        stretch = 0.1 * np.mean((X[:, 1:] - X[:, :-1]) ** 2, axis=1)
        pulls = [np.mean(self.weights * np.sqrt(1 + (X - w) ** 2), axis=1) for w in self.waves]
        out["F"] = np.column_stack([pull + stretch for pull in pulls])
        out["G"] = np.mean(X**2, axis=1) - 0.35
