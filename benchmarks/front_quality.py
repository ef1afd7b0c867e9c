"""FrontMGD against NSGA-II, NSGA-III and SMS-EMOA, and without its gradients.

Runs are saved in benchmarks/output, so the benchmark resumes where it was stopped.
"""

import sys
from collections import Counter

import numpy as np
from own_problems import own_problems
from report import conclude, saved_runs, show
from unseen_problems import unseen_problems

from pymoo_mgd.study.comparison import rank_sum

OURS = ("front_mgd", "front_mgd:descent=False", "front_mgd:jacobian=finite")
RIVALS = ("nsga2", "nsga3", "sms_emoa")
MARKS = {"better": "+", "tied": "=", "worse": "-"}


def study(problems: object, algorithms: tuple[str, ...], budget: int) -> dict[str, Counter]:
    """Print a table of median hypervolumes. Returns the tallies of its marked columns."""
    scores: dict[str, dict[str, list[float]]] = {}
    for run in saved_runs(problems, algorithms, budget):
        assert not run["error"], run["error"]
        scores.setdefault(run["problem"], {}).setdefault(run["algorithm"], []).append(run["hv"])
    rows, tallies = [], {}
    for problem, hv in scores.items():
        columns = {name: (name, name, "nsga2") for name in OURS if name in hv}
        if "sms_emoa" in hv:
            best = max(RIVALS, key=lambda name, hv=hv: np.median(hv[name]))
            columns["best rival"] = (best, "front_mgd", best)
        rows.append([problem, f"{np.median(hv['nsga2']):.4f}"])
        for column, (shown, first, other) in columns.items():
            verdict = rank_sum(hv[first], hv[other])[0]
            tallies.setdefault(column, Counter())[verdict] += 1
            rows[-1].append(f"{np.median(hv[shown]):.4f} {MARKS[verdict]}")
    totals = [" / ".join(str(tally[verdict]) for verdict in MARKS) for tally in tallies.values()]
    show([f"{budget} evaluations", "nsga2", *tallies], [*rows, ["+ / = / -", "", *totals]])
    return tallies


def standard() -> dict[str, bool]:
    short = study("standard", (*OURS, *RIVALS), 5000)
    long = study("standard", (*OURS, "nsga2"), 25_000)
    targets = {"5000: not worse than the best rival on 26": short["best rival"]["worse"] <= 31 - 26}
    for budget, tally in ((5000, short["front_mgd"]), (25_000, long["front_mgd"])):
        met = tally["better"] >= 26 and tally["worse"] <= 2
        targets[f"{budget}: better than NSGA-II on 26, worse on at most 2"] = met
    return targets


def others(name: str) -> dict[str, bool]:
    problems = {"own": own_problems, "unseen": unseen_problems}[name]()
    tally = study(problems, (*OURS[:2], "nsga2"), 5000)["front_mgd"]
    return {
        f"{name}: better than NSGA-II on three in four": tally["better"] >= 0.75 * len(problems)
    }


if __name__ == "__main__":
    results: dict[str, bool] = {}
    for part in sys.argv[1:] or ["standard", "own", "unseen"]:
        results |= standard() if part == "standard" else others(part)
    conclude(results)
