"""FrontMGD on models with on/off variables, against a sweep of 100 mixed-integer programs."""

import numpy as np
from harness.report import conclude, show
from harness.runs import gather, timed_run
from problems.switches import held_out_problems, switched_problems
from rivals.milp_sweep import milp_sweep

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer

SEEDS, BUDGET, ENOUGH = range(11, 16), 5000, 0.97
PROBLEMS = switched_problems() | held_out_problems()


def swept_switches(name: str) -> np.ndarray:
    return milp_sweep(PROBLEMS[name])


def switches_run(name: str, seed: int) -> tuple[np.ndarray, float]:
    stages, seconds = timed_run(PROBLEMS[name], FrontMGD(), BUDGET, seed, [1.0])
    return stages[-1][1], seconds


def main() -> None:
    fronts = gather(swept_switches, [(name,) for name in PROBLEMS], ours=False)
    runs = gather(switches_run, [(name, seed) for name in PROBLEMS for seed in SEEDS], ours=True)
    rows, guards = [], {}
    for name, problem in PROBLEMS.items():
        volume = Scorer(problem, [], fronts[name,]).hypervolume
        found, seconds = zip(*(runs[name, seed] for seed in SEEDS), strict=True)
        shares = [volume(F) / volume(fronts[name,]) for F in found]
        title = name + " *" * (name in held_out_problems())
        sizes = f"{len(problem.most)} / {problem.n_var - len(problem.most)}"
        figures = f"{np.median(shares):.3f}", f"{min(shares):.3f}", f"{np.median(seconds):.1f}"
        rows.append([title, sizes, *figures])
        guards[f"{name}: {ENOUGH:.0%} of the sweep's hypervolume"] = np.median(shares) >= ENOUGH
    show(["model", "continuous / binary variables", "share: median", "worst seed", "seconds"], rows)
    conclude(guards)


if __name__ == "__main__":
    main()
