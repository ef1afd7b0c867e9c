"""FrontMGD on a truss of sparse finite elements: against SLSQP, and ten times as large."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness.report import conclude, peak_memory, say, show
from harness.runs import gather, timed_run
from problems.truss import Truss
from rivals.truss_sweep import truss_sweep

from pymoo_mgd import FrontMGD

SEEDS, BUDGET, BAYS, MOST_EXCESS = range(11, 16), 5000, 16, 0.02


def swept_truss(bays: int) -> np.ndarray:
    return truss_sweep(Truss(bays))


def truss_run(bays: int, seed: int) -> tuple[np.ndarray, float, float, str]:
    """The budget grows with the bars, as the price of a Jacobian does."""
    algorithm = FrontMGD()
    stages, seconds = timed_run(Truss(bays), algorithm, BUDGET * bays // BAYS, seed, [1.0])
    return stages[-1][1], seconds, peak_memory(), algorithm.jacobian_source


def mass_at(deflections: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Between the points of F. Beyond them it is that of their end."""
    mass, sag = np.log(F[F[:, 1].argsort()].T)
    return np.exp(np.interp(np.log(deflections), sag, mass))


def main() -> None:
    sizes = []
    for bays in (BAYS, 10 * BAYS):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            sizes.append((bays, *fresh.submit(truss_run, bays, SEEDS[0]).result()))
    front = gather(swept_truss, [(BAYS,)], ours=False)[BAYS,]
    excess = [
        (
            np.median(own := F[:, 0] / mass_at(F[:, 1], front) - 1),
            own.max(),
            (mass_at(front[:, 1], F) / front[:, 0] - 1).max(),
        )
        for F, *_ in gather(truss_run, [(BAYS, seed) for seed in SEEDS], ours=True).values()
    ]
    typical, worst = np.median(excess, axis=0), np.max(excess, axis=0)
    titles = "the median design", "the worst design", "the worst of SLSQP's deflections"
    rows = [[t, f"{a:.2%}", f"{b:.2%}"] for t, a, b in zip(titles, typical, worst, strict=True)]
    show(["mass over SLSQP's at equal deflection", "median seed", "worst seed"], rows)
    say(f"SLSQP's front runs from {front[:, 0].min():,.0f} to {front[:, 0].max():,.0f} kg.")
    rows = [
        [5 * bays, f"{BUDGET * bays // BAYS:,}", len(F), f"{seconds:.1f}", f"{memory:.0f}"]
        for bays, F, seconds, memory, _ in sizes
    ]
    show(["bars", "evaluations", "designs", "seconds", "MB"], rows)
    conclude(
        {
            "within 2% of SLSQP's mass all along the front": typical.max() <= MOST_EXCESS,
            "both sizes are traced": all(size[-1] == "autograd" for size in sizes),
        }
    )


if __name__ == "__main__":
    main()
