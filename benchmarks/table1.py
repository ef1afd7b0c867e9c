"""The paper's Table 1 at its full settings, over 5 seeds; and the same with few trial steps."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness.report import conclude, show
from problems.paper import EXPERIMENTS
from pymoo.indicators.hv import HV

from pymoo_mgd import BTNew, global_pareto_ratio

SEEDS = range(1, 6)
# P^N in percent and HV: the paper's value, then the range of a plain NumPy implementation.
CELLS = {
    ("Fonseca-Fleming", "lp_base", "bt_base"): ((100, 100, 100), (0.3349, 0.334, 0.337)),
    ("Fonseca-Fleming", "lp_base", "bt_new"): ((100, 100, 100), (0.3349, 0.334, 0.337)),
    ("Fonseca-Fleming", "lp_new", "bt_base"): ((100, 99.8, 100), (0.3395, 0.339, 0.340)),
    ("Fonseca-Fleming", "lp_new", "bt_new"): ((100, 99.8, 100), (0.3395, 0.339, 0.340)),
    ("Kursawe", "lp_base", "bt_base"): ((31.2, 29, 34), (0.4211, 0.412, 0.422)),
    ("Kursawe", "lp_base", "bt_new"): ((66.4, 46, 53), (0.4155, 0.403, 0.417)),
    ("Kursawe", "lp_new", "bt_base"): ((24.0, 26, 30), (0.4221, 0.416, 0.422)),
    ("Kursawe", "lp_new", "bt_new"): ((63.6, 58, 64), (0.4044, 0.398, 0.403)),
    ("Viennet", "lp_base", "bt_base"): ((37.0, 39, 39), (0.7722, 0.772, 0.772)),
    ("Viennet", "lp_base", "bt_new"): ((42.0, 39, 39), (0.7722, 0.772, 0.772)),
    ("Viennet", "lp_new", "bt_base"): ((34.8, 35, 39), (0.7712, 0.760, 0.772)),
    ("Viennet", "lp_new", "bt_new"): ((92.8, 92, 94), (0.7710, 0.771, 0.772)),
}
FEW_TRIAL_STEPS = BTNew(alpha=0.8**8, max_backtracks=5)


def measure(name: str, direction: str, line_search: object, seed: int) -> tuple[float, float, int]:
    """P^N in percent, the hypervolume of the final points, and the cost."""
    warnings.filterwarnings("ignore", ".*collapsed")
    experiment = EXPERIMENTS[name]
    result = experiment.run(seed, direction, line_search)
    ideal, reference = np.array(experiment.ideal), np.array(experiment.reference)
    ends = (result.pop.get("F") - ideal) / (reference - ideal)
    hypervolume = HV(ref_point=np.ones(len(ideal)))(ends)
    return 100 * global_pareto_ratio(result), hypervolume, result.algorithm.evaluator.n_eval


def span(ends: tuple[float, ...], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))


def main() -> None:
    settings = [*CELLS, *((name, "lp_new", FEW_TRIAL_STEPS) for name in EXPERIMENTS)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        jobs = {cell: [pool.submit(measure, *cell, seed) for seed in SEEDS] for cell in settings}
        runs = {cell: np.array([job.result() for job in jobs[cell]]) for cell in settings}
    rows, targets = [], {}
    for cell, (ratios, volumes) in CELLS.items():
        ratio, volume, _ = runs[cell].mean(axis=0)
        spread = runs[cell][:, 0].std(ddof=1)
        rows.append(
            [
                *cell,
                *(f"{ratio:.1f} ± {spread:.1f}", ratios[0], span(ratios[1:], "g")),
                *(f"{volume:.4f}", f"{volumes[0]:.4f}", span(volumes[1:], ".3f")),
            ]
        )
        close = ratios[1] - 4 <= ratio <= ratios[2] + 4
        close &= volumes[1] - 0.01 <= volume <= volumes[2] + 0.01
        targets[f"{', '.join(cell)} within 4 points and 0.01 of the plain range"] = close
    show(["problem", "LP", "BT", "P^N %", "paper", "plain", "HV", "paper", "plain"], rows)

    rows = []
    for name in EXPERIMENTS:
        short, full = (runs[name, "lp_new", bt].mean(axis=0) for bt in (FEW_TRIAL_STEPS, "bt_new"))
        rows.append([name, f"{short[0]:.1f}", f"{short[1]:.4f}", f"{full[2] / short[2]:.1f}"])
    show(["with 6 trial steps", "P^N %", "HV", "times fewer evaluations"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
