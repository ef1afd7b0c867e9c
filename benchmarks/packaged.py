"""FrontMGD and NSGA-II on the UF, CF and LIR-CMOP problems, as their libraries are installed.

The odd-numbered ones served in tuning. `--tuning` runs only those, and publishes nothing.
"""

import sys

import numpy as np
from harness.report import conclude, show
from harness.runs import gather, timed_run
from problems.packaged import NAMES, TUNING, packaged
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer

SEEDS, BUDGET, ENOUGH = range(11, 18), 10_000, 0.85


def packaged_run(name: str, is_ours: bool, seed: int) -> np.ndarray:
    algorithm = FrontMGD() if is_ours else NSGA2(100)
    return timed_run(packaged(name), algorithm, BUDGET, seed, [1.0])[0][-1][1]


def median_shares(names: list[str], is_ours: bool) -> dict[str, float]:
    """Of the published front's hypervolume."""
    runs = gather(packaged_run, [(p, is_ours, s) for p in names for s in SEEDS], ours=is_ours)
    shares = {}
    for name in names:
        front = (problem := packaged(name)).reference_front()
        volume = Scorer(problem, [], front).hypervolume
        shares[name] = np.median([volume(runs[name, is_ours, s]) for s in SEEDS]) / volume(front)
    return shares


def main() -> None:
    names = TUNING if "--tuning" in sys.argv else NAMES
    ours, theirs = (median_shares(names, is_ours) for is_ours in (True, False))
    groups = {p + " *" * (p not in TUNING): [p] for p in names}
    groups |= {"mean of the odd": TUNING, "mean of the even *": sorted({*names} - {*TUNING})}
    means = {
        title: [np.mean([side[p] for p in group]) for side in (ours, theirs)]
        for title, group in groups.items()
        if group
    }
    rows = [[title, *(f"{share:.3f}" for share in pair)] for title, pair in means.items()]
    show(["share of the published front", "FrontMGD", "NSGA-II"], rows)
    behind = [p for p in TUNING if ours[p] < theirs[p]]
    if names is NAMES:
        conclude(
            {
                f"a mean of {ENOUGH} on the odd": means["mean of the odd"][0] >= ENOUGH,
                f"none of the odd is behind NSGA-II {behind or ''}": not behind,
            }
        )


if __name__ == "__main__":
    main()
