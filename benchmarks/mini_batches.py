"""MGD on mini-batches against a sweep of Adam over weights, at equal gradient evaluations.

A step of MGD takes a gradient of each task, so Adam takes twice as many steps. Both start from the
same points, with a step that falls linearly to 0. Each method's first step is the best of one grid,
on the validation data of seeds that are not published.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import torch
from harness.charts import save
from harness.report import conclude, show
from harness.runs import gather
from matplotlib.figure import Figure
from problems.two_tasks import TwoTasks, losses
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FixedStep, LPBase
from pymoo_mgd.mgd.directions import DirectionProblem
from pymoo_mgd.problems import TorchProblem

N_STARTS, N_GRADIENTS = 7, 280  # for each start
FIRST_STEPS = tuple(0.01 * 2**k for k in range(10))
TUNING_SEEDS, SEEDS = (101, 102), range(1, 8)
METHODS = {
    "adam": "Adam",
    "lp_base": "LP_base",
    "lp_new": "LP_new",
    "min_norm": "MinNorm",
    "momentum": "LP_base with momentum",
}
RECIPE = "min_norm"  # the direction that does best in tuning
WIDTHS = (16, 163)


class Momentum:
    """LP_base on a fading mean of the gradients."""

    def __init__(self, starts: np.ndarray) -> None:
        self.means = np.zeros((len(starts), 2, starts.shape[1]))

    def __call__(self, problem: DirectionProblem) -> np.ndarray:
        self.means[problem.sequence] = dF = 0.5 * (self.means[problem.sequence] + problem.dF)
        return LPBase()(replace(problem, dF=dF))


def by_adam(tasks: TwoTasks, problem: TorchProblem, starts: np.ndarray, first: float) -> list:
    ends, shares = [], np.linspace(0, 1, len(starts) + 2)[1:-1]
    for start, share in zip(starts, shares, strict=True):
        problem.load(start)
        adam = torch.optim.Adam(tasks.network.parameters())
        for k in range(N_GRADIENTS):
            adam.param_groups[0]["lr"] = first * (1 - k / N_GRADIENTS)
            adam.zero_grad()
            left, right = tasks.on_a_batch(tasks.network)
            (share * left + (1 - share) * right).backward()
            adam.step()
        ends.append(problem.function.weights())
    return ends


def by_mgd(problem: TorchProblem, starts: np.ndarray, method: str, first: float) -> np.ndarray:
    n_steps = N_GRADIENTS // 2 - 1  # one step's worth pays for the first trial of the gradients
    search = FixedStep(lambda k: first * (1 - k / n_steps))
    direction = Momentum(starts) if method == "momentum" else method
    algorithm = MGD(len(starts), starts, direction, search, check_gradients=False)
    return minimize(problem, algorithm, ("n_gen", n_steps + 1), seed=1).pop.get("X")


def trained(method: str, first: float, seed: int, width: int = WIDTHS[0]) -> dict:
    """The losses (N_STARTS, 2) on the validation and the held-out data, and the seconds."""
    torch.set_num_threads(1)
    tasks = TwoTasks(seed, width)
    problem = TorchProblem.from_module(tasks.network, tasks.on_a_batch)
    starts = minimize(problem, MGD(N_STARTS), ("n_gen", 1), seed=seed).pop.get("X")
    began = time.process_time()
    if method == "adam":
        ends = by_adam(tasks, problem, starts, first)
    else:
        ends = by_mgd(problem, starts, method, first)
    found = {"seconds": time.process_time() - began, "n_var": problem.n_var}
    for part in ("validation", "held_out"):
        scored = TorchProblem.from_module(tasks.network, partial(losses, data=getattr(tasks, part)))
        found[part] = np.nan_to_num(scored.evaluate(np.array(ends)), nan=np.inf)
    return found


def best_sum(F: np.ndarray) -> float:
    return np.where(F < 1e9, F, np.inf).sum(axis=1).min()  # a run may diverge


def cost(method: str, first: float, width: int) -> tuple[int, float, float]:
    """In a new process: the weights, the seconds, and the MB that training adds to its peak."""
    torch.optim.Adam(TwoTasks(1, width).network.parameters())  # the first one imports much
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = trained(method, first, 1, width)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return found["n_var"], found["seconds"], added * (1 if sys.platform == "darwin" else 1024) / 1e6


def chosen_steps() -> dict[str, float]:
    runs = gather(trained, product(METHODS, FIRST_STEPS, TUNING_SEEDS), ours=True)
    sums = np.reshape(
        [best_sum(run["validation"]) for run in runs.values()], (len(METHODS), len(FIRST_STEPS), -1)
    ).mean(axis=2)
    rows = [
        [name, *(f"{s:.3g}" for s in row)] for name, row in zip(METHODS.values(), sums, strict=True)
    ]
    show(["best summed loss in tuning, by first step", *map(str, FIRST_STEPS)], rows)
    return {method: FIRST_STEPS[row.argmin()] for method, row in zip(METHODS, sums, strict=True)}


def draw(fronts: dict[str, np.ndarray]) -> None:
    figure = Figure((5.2, 3.8), layout="constrained")
    axes = figure.subplots()
    for (method, F), marker in zip(fronts.items(), "os^vD", strict=True):
        axes.plot(*F.T, marker, label=METHODS[method], alpha=0.8)
    axes.set(title="Held-out data, seed 1", xlabel="loss of task 1", ylabel="loss of task 2")
    axes.grid(visible=True, alpha=0.3)
    axes.legend(fontsize="small")
    save(figure, "mini_batches")


def main() -> None:
    firsts = chosen_steps()
    runs = gather(trained, ((*pair, seed) for pair in firsts.items() for seed in SEEDS), ours=True)
    fronts = {
        m: [runs[m, first, seed]["held_out"] for seed in SEEDS] for m, first in firsts.items()
    }
    sums = {method: np.array(list(map(best_sum, each))) for method, each in fronts.items()}
    ratios = {method: each / sums["adam"] for method, each in sums.items()}
    rows = [
        [
            name,
            firsts[m],
            f"{np.median(sums[m]):.3f}",
            f"{np.median(ratios[m]):.3f}",
            f"{ratios[m].min():.3f} to {ratios[m].max():.3f}",
        ]
        for m, name in METHODS.items()
    ]
    show(
        ["held-out data", "first step", "best summed loss", "over Adam's", "range of the seeds"],
        rows,
    )
    draw({method: each[0] for method, each in fronts.items()})

    rows = []
    for method, width in product(METHODS, WIDTHS):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            n_var, seconds, megabytes = pool.submit(cost, method, firsts[method], width).result()
        rows.append([METHODS[method], f"{n_var:,}", f"{seconds:.1f}", f"{megabytes:.0f}"])
    show(["one run", "weights", "seconds", "MB added to the peak"], rows)
    is_close = np.median(ratios[RECIPE]) <= 1.05
    conclude({f"{METHODS[RECIPE]}'s best summed loss is within 5% of Adam's": is_close})


if __name__ == "__main__":
    main()
