"""Reference points against R-NSGA-II, and reference directions against NSGA-III and RVEA.

Name parts to run only those: points, directions.
"""

import warnings

import numpy as np
from harness.contests import tally
from harness.report import run_parts, show
from harness.runs import gather
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from pymoo_mgd import FrontMGD
from pymoo_mgd.study.catalogue import named_problem
from pymoo_mgd.study.comparison import rank_sum

SEEDS = range(11, 16)
# The reference point and the front's width. A star marks a problem that was kept out of tuning.
WISHES = {
    "zdt1": ([0.4, 0.1], 1),
    "zdt3": ([0.4, 0.0], [0.85, 1.77]),
    "welded_beam": ([10, 0.002], [35, 0.015]),
    "dtlz1:n_obj=3,n_var=7": ([0.1, 0.1, 0.1], 0.5),
    "dtlz2:n_obj=5,n_var=14": ([0.1, 0.3, 0.2, 0.4, 0.2], 1),
    "dtlz2:n_obj=8,n_var=17": ([0.25] * 4 + [0.4] * 4, 1),
    "dtlz4:n_obj=6,n_var=15": ([0.5, 0.2, 0.3, 0.2, 0.4, 0.3], 1),
    "wfg6:n_obj=5,n_var=14 *": ([0.5, 2.0, 2.0, 3.0, 5.0], [2, 4, 6, 8, 10]),
    "zdt6 *": ([0.5, 0.5], [0.72, 0.92]),
    "bnh *": ([40, 10], [136, 46]),
    "wfg4:n_obj=3,n_var=12 *": ([0.6, 2.4, 2.0], [2, 4, 6]),
    "convex_dtlz2:n_obj=4,n_var=13 *": ([0.1, 0.3, 0.05, 0.3], 1),
}
LAYERS = {5: [(5, 1.0)], 8: [(3, 1.0), (2, 0.5)], 10: [(2, 1.0), (2, 0.5)]}  # partitions, scaling
MANY = {"dtlz1": 4, "dtlz2": 9, "dtlz4": 9, "convex_dtlz2 *": 9}  # variables beyond the objectives


def front_of(name: str, algorithm: object, budget: int, seed: int) -> np.ndarray:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return minimize(named_problem(name), algorithm, ("n_eval", budget), seed=seed).F


def point_run(name: str, ours: bool, seed: int) -> tuple[float, float, float]:
    """The best achievement, the least distance, and the share of results near the best point."""
    wish, width = map(np.array, WISHES[name])
    algorithm = FrontMGD(ref_points=wish[None]) if ours else RNSGA2(wish[None], pop_size=100)
    U = (front_of(name.removesuffix(" *"), algorithm, 5000, seed) - wish) / width
    near = np.linalg.norm(U - U[U.max(axis=1).argmin()], axis=1) <= 0.2
    return U.max(axis=1).min(), np.linalg.norm(np.maximum(U, 0), axis=1).min(), near.mean()


def points() -> dict[str, bool]:
    rows, behind, scattered, runs = [], [], [], {}
    for side in (True, False):
        runs |= gather(point_run, [(name, side, s) for name in WISHES for s in SEEDS], ours=side)
    for name in WISHES:
        ours, theirs = (np.median([runs[name, o, s] for s in SEEDS], axis=0) for o in (True, False))
        pairs = (f"{a:.4f} / {b:.4f}" for a, b in zip(ours[:2], theirs[:2], strict=True))
        rows.append([name, *pairs, f"{ours[2]:.0%} / {theirs[2]:.0%}"])
        behind += [name] * bool(ours[0] > theirs[0])
        scattered += [name] * bool(ours[2] <= 0.5)
    show(["FrontMGD / R-NSGA-II", "achievement", "distance", "results near the best"], rows)
    return {
        f"behind R-NSGA-II on at most 2 {behind}": len(behind) <= 2,
        f"most results near the best on all but one {scattered}": len(scattered) <= 1,
    }


def directions_run(family: str, m: int, way: str, seed: int) -> float:
    name = f"{family.removesuffix(' *')}:n_obj={m},n_var={m + MANY[family]}"
    layers = [
        get_reference_directions("das-dennis", m, n_partitions=p, scaling=s) for p, s in LAYERS[m]
    ]
    rays = np.vstack(layers)
    makers = {"ref_dirs": lambda: FrontMGD(ref_dirs=rays), "plain": FrontMGD}
    makers |= {"NSGA-III": lambda: NSGA3(rays), "RVEA": lambda: RVEA(rays)}
    F = front_of(name, makers[way](), 10_000, seed)
    return IGDPlus(named_problem(name).pareto_front(rays))(F)


def directions() -> dict[str, bool]:
    ways = {"ref_dirs": True, "plain": True, "NSGA-III": False, "RVEA": False}
    cases, found = [(family, m) for family in MANY for m in LAYERS], {}
    for way, ours in ways.items():
        found |= gather(directions_run, [(*c, way, s) for c in cases for s in SEEDS], ours=ours)
    rows, marks = [], {"NSGA-III": [], "RVEA": []}
    for case in cases:
        igd = {way: np.array([found[(*case, way, s)] for s in SEEDS]) for way in ways}
        for rival, column in marks.items():
            verdict = rank_sum(list(-igd["ref_dirs"]), list(-igd[rival]))[0]
            column.append({"better": "+", "worse": "-"}.get(verdict, "="))
        ends = {rival: " " + column[-1] for rival, column in marks.items()}
        rows.append([*case, *(f"{np.median(igd[w]):.3f}{ends.get(w, '')}" for w in ways)])
    rows.append(["+ / = / -", "", "", "", *map(tally, marks.values())])
    show(["IGD+", "objectives", "FrontMGD, ref_dirs", "FrontMGD", *marks], rows)
    return {f"worse than {rival} on at most 6": c.count("-") <= 6 for rival, c in marks.items()}


if __name__ == "__main__":
    run_parts(points, directions)
