"""FrontMGD with each of its operators switched off in turn, on hard problems of every suite.

A cell counts the problems that get significantly worse / better without the operator, and gives
the mean change in hypervolume. On the smooth suite it is the factor by which 99.9% of the front
gets dearer. It is empty where the operator takes no part.
"""

import costly_runs
import numpy as np
import smooth
from contests import WITHOUT, Contest, without
from report import conclude, geometric_mean, show
from runs import gather
from smooth_problems import tuning_problems
from smooth_race import front_run

from pymoo_mgd.front.operators import OPERATORS
from pymoo_mgd.study.comparison import rank_sum

SEEDS = range(1, 8)
KINDS = [operator.kind for operator in OPERATORS]
WITH_EXACT_JACOBIANS = [kind for kind in KINDS if kind not in ("surrogate", "screening")]
STANDARD = ["zdt4", "dtlz1", "dtlz3", "wfg1", "wfg2", "kursawe", "osy", "ctp2", "mw1", "c2dtlz2"]
IRREGULAR = ["rotated_zdt3", "shifted_rastrigin", "rotated_rastrigin"]
SUITES = {
    "standard": ("standard", 5000, STANDARD, WITH_EXACT_JACOBIANS),
    "irregular": ("own", 5000, IRREGULAR, WITH_EXACT_JACOBIANS),
    "mixed": ("mixed", 5000, ["cantilever", "dispatch"], [*WITH_EXACT_JACOBIANS, "screening"]),
    "rugged": ("coco2", 10_000, ["f7", "f16", "f46"], [*WITH_EXACT_JACOBIANS, "surrogate"]),
}
COSTLY, COSTLY_BUDGET = ["osy", "kursawe", "zdt1", "coco_f8", "mixed_cantilever"], 300
SMOOTH_BUDGET = 4000  # a run that falls short counts as this
Pairs = list[tuple[list[float], list[float]]]  # for each problem: with the operator, and without


def smooth_cost(name: str, kind: str) -> float:
    reference = smooth.references([name])[name]
    with without(kind):
        cost = reference.reached(front_run(smooth.problems()[name], SMOOTH_BUDGET, 1), 0.999)[0]
    return min(cost, SMOOTH_BUDGET)


def costly_share(name: str, kind: str, seed: int) -> float:
    with without(kind):
        fronts = costly_runs.front_run(name, (COSTLY_BUDGET,), seed)[0]
    return costly_runs.share(name, fronts[COSTLY_BUDGET])


def pairs_of(suite: str, budget: int, only: list[str], kinds: list[str]) -> dict[str, Pairs]:
    algorithms = ["front_mgd", *(WITHOUT + kind for kind in kinds)]
    volumes = Contest(suite, dict.fromkeys(algorithms, SEEDS), budget, only).hv.values()
    return {
        kind: [
            (hv["front_mgd"][:, -1].tolist(), hv[WITHOUT + kind][:, -1].tolist()) for hv in volumes
        ]
        for kind in kinds
    }


def costly_pairs() -> dict[str, Pairs]:
    """The model has most of so short a run, so the others are not switched off."""
    costly_runs.long_runs(COSTLY)
    jobs = [(p, kind, s) for p in COSTLY for kind in ("", "surrogate") for s in SEEDS]
    found = gather(costly_share, jobs, ours=True)
    return {
        "surrogate": [
            ([found[p, "", s] for s in SEEDS], [found[p, "surrogate", s] for s in SEEDS])
            for p in COSTLY
        ]
    }


def main() -> None:
    columns = {name: pairs_of(*suite) for name, suite in SUITES.items()}
    columns["costly"] = costly_pairs()
    cells, needed = {kind: [] for kind in KINDS}, dict.fromkeys(KINDS, False)
    for column in columns.values():
        for kind in KINDS:
            if kind not in column:
                cells[kind].append("")
                continue
            verdicts = [rank_sum(*pair)[0] for pair in column[kind]]
            falls, rises = verdicts.count("better"), verdicts.count("worse")
            change = np.mean([np.mean(off) - np.mean(on) for on, off in column[kind]])
            cells[kind].append(f"{falls} / {rises} ({change:+.3f})")
            needed[kind] |= falls > rises
    problems = list(tuning_problems())
    smooth.references(problems)
    descents = ["continuation", "linear_descent"]  # the others hardly get a turn there
    costs = gather(smooth_cost, [(p, k) for p in problems for k in ["", *descents]], ours=True)
    for kind in KINDS:
        factor = kind in descents and geometric_mean(
            costs[p, kind] / costs[p, ""] for p in problems
        )
        cells[kind].append(f"{factor:.2f}" if factor else "")
        needed[kind] |= factor > 1.1
    show(["without", *columns, "smooth"], [[kind, *row] for kind, row in cells.items()])
    conclude({f"{kind} earns its place on some suite": met for kind, met in needed.items()})


if __name__ == "__main__":
    main()
