"""COCO's bbob-biobj functions as black boxes."""

import numpy as np
from pymoo.core.problem import Problem

N_VAR, N_FUNCTIONS = 10, 55


class Coco(Problem):
    """One function and instance, on the box [-5, 5] that holds both objectives' optima."""

    def __init__(self, function: int, instance: int) -> None:
        import cocoex

        super().__init__(n_var=N_VAR, n_obj=2, xl=-5.0, xu=5.0)
        self.suite = cocoex.Suite(
            "bbob-biobj",
            f"instances: {instance}",
            f"dimensions: {N_VAR} function_indices: {function}",
        )
        self.function = self.suite[0]

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.array([self.function(row) for row in np.asarray(x, float)])
