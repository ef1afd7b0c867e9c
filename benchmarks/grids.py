"""FrontMGD on its defaults against 25 solves of IPOPT, on five power networks of PGLib-OPF.

Give the folder that holds PGLib-OPF v23.07's files, such as pglib_opf_case118_ieee.m.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness.report import conclude, geometric_mean, peak_memory, show
from harness.runs import gather
from problems.grids import LEAST_COST, Grid, file_of
from sparse import SEEDS, run_to


def alone(folder: str, name: str, front: np.ndarray, seed: int) -> tuple[float, int, float]:
    """Seconds, evaluations and MB, in a process that has done nothing else."""
    algorithm, seconds = run_to(Grid(folder, name), front, seed)
    return seconds, algorithm.evaluator.n_eval, peak_memory()


def swept(folder: str, name: str) -> tuple[np.ndarray, float, float]:
    from rivals.ipopt_sweep import ipopt_sweep

    return *ipopt_sweep(Grid(folder, name), exact=True), peak_memory()


def grid_race(folder: str, name: str) -> tuple[float, float, float, np.ndarray]:
    """IPOPT's least cost, seconds and MB, and a row of `alone` for each seed."""

    def in_a_new_process(*call: object) -> tuple:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return fresh.submit(*call).result()

    front, seconds, memory = in_a_new_process(swept, folder, name)
    ours = [in_a_new_process(alone, folder, name, front, seed) for seed in SEEDS]
    return front[:, 0].min(), seconds, memory, np.array(ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    folder = parser.parse_args().folder
    if missing := [str(f) for name in LEAST_COST if not (f := file_of(folder, name)).is_file()]:
        parser.error(f"{missing[0]} is missing. Get it from github.com/power-grid-lib/pglib-opf.")
    races = gather(grid_race, [(folder, name) for name in reversed(LEAST_COST)], ours=True)
    rows, ratios, guards = [], [], {}
    for name, published in LEAST_COST.items():
        problem, (least, seconds, memory, ours) = Grid(folder, name), races[folder, name]
        taken, cost, peak = np.median(ours, axis=0)
        ratios.append(taken / seconds)
        sizes, n_reached = (
            f"{problem.n_var:,} / {problem.n_constr:,}",
            np.isfinite(ours[:, 0]).sum(),
        )
        times = f"{taken:.1f}", f"{ratios[-1]:.2f}", f"{peak:.0f} / {memory:.0f}"
        rows.append([name, sizes, f"{n_reached} of {len(SEEDS)}", f"{cost:,.0f}", *times])
        guards[f"{name}: IPOPT finds the published least cost"] = abs(least / published - 1) < 1e-4
        guards[f"{name}: 100% on every seed"] = n_reached == len(SEEDS)
    header = ["network", "variables / constraints", "seeds at 100%", "evaluations", "seconds"]
    mean = ["geometric mean", "", "", "", "", f"{geometric_mean(ratios):.2f}", ""]
    show([*header, "over IPOPT's", "MB: FrontMGD / IPOPT"], [*rows, mean])
    conclude(guards | {"at most 1.5 times IPOPT's time": geometric_mean(ratios) <= 1.5})


if __name__ == "__main__":
    main()
