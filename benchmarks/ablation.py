"""FrontMGD with each of its operators switched off in turn, on hard problems of every suite.

A cell counts the problems that get significantly worse / better without the operator, and gives
the mean change in hypervolume. An operator that serves one kind of problem is tried on that kind
alone.
"""

import numpy as np
from harness import costly_runs
from harness.contests import WITHOUT, Contest, without
from harness.report import conclude, show
from harness.runs import gather

from pymoo_mgd.front.operators import OPERATORS
from pymoo_mgd.study.comparison import rank_sum

SEEDS = range(1, 8)
# steering.py, switches.py, structures.py and packaged.py show what the others are for.
ELSEWHERE = ("aimed_solves", "aimed_blends", "mixed_integer", "sizing", "walk")
KINDS = [operator.kind for operator in OPERATORS if operator.kind not in ELSEWHERE]
FOR_USERS_OPERATORS = ("mutation", "recombination")  # they stay, whatever they gain
WITH_EXACT_JACOBIANS = [kind for kind in KINDS if kind not in ("surrogate", "screening")]
STANDARD = ["zdt4", "dtlz1", "dtlz3", "wfg1", "kursawe", "osy", "ctp2", "mw1"]
SUITES = {
    "standard": ("standard", 5000, STANDARD, WITH_EXACT_JACOBIANS),
    "irregular": ("own", 5000, ["rotated_zdt3", "rotated_rastrigin"], WITH_EXACT_JACOBIANS),
    "smooth": ("own", 5000, ["ellipsoids", "two_valleys", "stepped_beam"], ["continuation"]),
    "mixed": ("mixed", 5000, ["cantilever", "dispatch", "knapsack"], ["screening"]),
    "rugged": ("coco2", 10_000, ["f7", "f16", "f32", "f46"], ["covariance_adaptation"]),
}
COSTLY, COSTLY_BUDGET = ["osy", "kursawe", "zdt1", "coco_f8", "mixed_cantilever"], 300
Pairs = list[tuple[list[float], list[float]]]  # for each problem: with the operator, and without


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
    show(["without", *columns], [[kind, *row] for kind, row in cells.items()])
    judged = [kind for kind in KINDS if kind not in FOR_USERS_OPERATORS]
    conclude({f"{kind} earns its place on some suite": needed[kind] for kind in judged})


if __name__ == "__main__":
    main()
