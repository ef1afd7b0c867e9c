"""COCO's bbob-biobj functions as black boxes, and COMO-CMA-ES to run on them."""

import numpy as np
from pymoo.core.problem import Problem
from runs import STAGES, Stages

from pymoo_mgd.pareto.dominance import non_dominated, to_unit_box
from pymoo_mgd.pareto.hypervolume import thin

N_VAR, N_FUNCTIONS = 10, 55
_KERNELS = 5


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


def como_run(problem: Coco, budget: int, seed: int) -> Stages:
    """It is given COCO's nadir point as its reference, and scored on the best 100 points it met."""
    import comocma

    np.random.seed(seed)  # it draws from NumPy's global state
    starts = np.random.uniform(-4, 4, (_KERNELS, N_VAR))
    options = {"bounds": [-5, 5], "verbose": -9, "seed": np.nan}
    kernels = comocma.get_cmas(starts, 2.0, inopts=options)
    nadir = list(problem.function.largest_fvalues_of_interest)
    search = comocma.Sofomore(
        kernels, nadir, opts={"archive": False, "verb_log": 0, "verb_disp": 0}
    )
    found, stages = [], []
    for share in STAGES:
        while len(found) < share * budget and not search.stop():
            X = search.ask()
            found += [list(problem.function(x)) for x in X]
            search.tell(X, found[-len(X) :])
        F = np.array(found)[non_dominated(np.array(found))]
        stages.append((len(found), F[thin(to_unit_box(F), 100, haste=0.1)[0]]))
    return stages
