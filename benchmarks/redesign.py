"""FrontMGD against a sweep of SLSQP on 37 of CUTEst's small problems, at the sweep's cost."""

import warnings

import moocore
import numpy as np
from harness.report import conclude, show
from harness.runs import gather
from harness.smooth_race import usual_price
from problems.redesign import NAMES, Redesign
from pymoo.optimize import minimize
from rivals.slsqp_sweep import slsqp_sweep

from pymoo_mgd import FrontMGD

SEEDS = range(11, 14)
LEAST_BUDGET, ENOUGH = 1000, 0.99
# Whether it has the sweep's start; its budget in the sweep's costs; and the problems to solve.
RACES = {"the same start": (True, 1, 35), "its own starts, three times the cost": (False, 3, 33)}


def swept(name: str) -> tuple[np.ndarray, int]:
    return slsqp_sweep(Redesign(name))


def share(name: str, same_start: bool, multiple: int, seed: int) -> float:
    """Of the sweep's hypervolume."""
    problem, (F, cost) = Redesign(name), gather(swept, [(name,)], ours=False)[name,]
    algorithm = FrontMGD(
        sampling=problem.x0 if same_start else None, jacobian_cost=usual_price(problem)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours = minimize(
            problem, algorithm, ("n_eval", multiple * max(cost, LEAST_BUDGET)), seed=seed
        ).F
    volumes = [
        0
        if A is None
        else moocore.hypervolume((A - F.min(axis=0)) / np.ptp(F, axis=0), ref=[1.1, 1.1])
        for A in (ours, F)
    ]
    return volumes[0] / volumes[1]


def main() -> None:
    gather(swept, [(name,) for name in NAMES], ours=False)
    rows, targets = [], {}
    for title, (same_start, multiple, least) in RACES.items():
        jobs = [(name, same_start, multiple, seed) for name in NAMES for seed in SEEDS]
        shares = np.reshape([*gather(share, jobs, ours=True).values()], (len(NAMES), -1))
        medians = dict(zip(NAMES, np.median(shares, axis=1), strict=True))
        short = [f"{name} ({median:.2f})" for name, median in medians.items() if median < ENOUGH]
        n_solved = len(NAMES) - len(short)
        rows.append([title, n_solved, f"{(shares >= ENOUGH).mean():.0%}", ", ".join(short)])
        targets[f"{title}: 99% of SLSQP's hypervolume on {least}"] = n_solved >= least
    show(["from", "problems at 99%", "runs at 99%", "the others, with their median shares"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
