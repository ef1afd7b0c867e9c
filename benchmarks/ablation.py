"""FrontMGD with each of its operators switched off in turn, on a problem set from every suite.

A cell counts the problems whose median hypervolume falls / rises by over 1% without the operator.
On the smooth suite it is the factor by which 99.9% of the front gets dearer.
With the argument `quick` it takes two seeds in place of four.
"""

import sys

import smooth
from contests import WITHOUT, Contest, names, without
from report import conclude, geometric_mean, show
from runs import gather
from smooth_problems import tuning_problems
from smooth_race import front_run

from pymoo_mgd.front.operators import OPERATORS

SEEDS = range(1, 3 if sys.argv[1:] == ["quick"] else 5)
KINDS = [operator.kind for operator in OPERATORS]
SUITES = {
    "standard": ("standard", 5000, None),
    "irregular": ("own", 5000, None),
    "mixed": ("mixed", 5000, names("mixed")[1::2]),
    "rugged": ("coco2", 10_000, names("coco2")[6::6]),
}
SMOOTH_BUDGET = 4000  # a run that falls short counts as this


def smooth_cost(name: str, kind: str) -> float:
    reference = smooth.references([name])[name]
    with without(kind):
        cost = reference.reached(front_run(smooth.problems()[name], SMOOTH_BUDGET, 1), 0.999)[0]
    return min(cost, SMOOTH_BUDGET)


def main() -> None:
    cells = {kind: [] for kind in KINDS}
    needed = dict.fromkeys(KINDS, False)
    for suite, budget, only in SUITES.values():
        algorithms = ["front_mgd", *(WITHOUT + kind for kind in KINDS)]
        result = Contest(suite, dict.fromkeys(algorithms, SEEDS), budget, only)
        for kind in KINDS:
            pairs = [
                [result.median(p, a) for a in ("front_mgd", WITHOUT + kind)] for p in result.hv
            ]
            falls, rises = sum(b < 0.99 * a for a, b in pairs), sum(a < 0.99 * b for a, b in pairs)
            cells[kind].append(f"{falls} / {rises}")
            needed[kind] |= falls > rises
    problems = list(tuning_problems())
    smooth.references(problems)
    costs = gather(smooth_cost, [(p, k) for p in problems for k in ["", *KINDS]], ours=True)
    for kind in KINDS:
        factor = geometric_mean(costs[p, kind] / costs[p, ""] for p in problems)
        cells[kind].append(f"{factor:.2f}")
        needed[kind] |= factor > 1.1
    show(["without", *SUITES, "smooth"], [[kind, *row] for kind, row in cells.items()])
    conclude({f"{kind} earns its place on some suite": met for kind, met in needed.items()})


if __name__ == "__main__":
    main()
