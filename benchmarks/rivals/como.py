"""COMO-CMA-ES on COCO's functions."""

import numpy as np
from harness.runs import STAGES, Stages
from problems.rugged import N_VAR, Coco

from pymoo_mgd.core.pareto.dominance import non_dominated, normalised
from pymoo_mgd.core.pareto.hypervolume import thin

_KERNELS = 5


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
        stages.append((len(found), F[thin(normalised(F), 100, at_once=0.1)[0]]))
    return stages
