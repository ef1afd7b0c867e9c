"""FrontMGD on black boxes with few evaluations: against rivals, on workers, and under noise.

Figures are shares of a reference front's hypervolume: a median over the seeds, and then a mean
over the problems. Name parts to run only those: budgets, workers, noise, own_time.
"""

import tracemalloc
from collections.abc import Callable

import numpy as np
from harness.contests import tally, without
from harness.costly_runs import (
    front_run,
    long_runs,
    nsga2_run,
    optuna_run,
    problems,
    share,
    suits_the_trial,
    trial_run,
)
from harness.report import run_parts, say, seconds, show
from harness.runs import gather
from problems.costly import held_out
from pymoo.optimize import minimize

from pymoo_mgd import FrontMGD
from pymoo_mgd.study.comparison import rank_sum

SEEDS, FEWER_SEEDS = range(1, 8), range(1, 3)
BUDGETS, WORKERS, ROUNDS = (100, 200, 300, 500, 1000), (8, 32, 100), (10, 30)
ALL = list(problems())
FOR_THE_TRIAL = [p for p in ALL if suits_the_trial(p)]
FOR_THE_GP = ["kursawe", "welded_beam"]
TIMED = ["zdt1", "carside", "coco_f8", "mixed_disc_brake"]
Shares = dict[str, dict[int, list[float]]]  # for each problem and budget, one a seed


def shares(
    run: Callable, names: list[str], budgets: tuple, *options: object, seeds: range = SEEDS
) -> Shares:
    jobs = [(p, budgets, s, *options) for p in names for s in seeds]
    runs = gather(run, jobs, ours=run is front_run)
    fronts = {job: found[0] if run is front_run else found for job, found in runs.items()}
    return {
        p: {b: [share(p, fronts[(p, budgets, s, *options)][b]) for s in seeds] for b in budgets}
        for p in names
    }


def mean(found: Shares, budget: int, names: list[str]) -> float:
    return float(np.mean([np.median(found[p][budget]) for p in names]))


def cell(found: Shares, budget: int, names: list[str]) -> str:
    """With the figure of the problems kept out of tuning in brackets."""
    unseen = [p for p in names if p in held_out()]
    return f"{mean(found, budget, names):.3f} ({mean(found, budget, unseen):.3f})"


def marks(ours: Shares, theirs: Shares, budget: int) -> list[str]:
    verdicts = [rank_sum(ours[p][budget], theirs[p][budget])[0] for p in ALL]
    return [{"better": "+", "worse": "-"}.get(verdict, "=") for verdict in verdicts]


def budgets() -> dict[str, bool]:
    ours, nsga2 = shares(front_run, ALL, BUDGETS), shares(nsga2_run, ALL, (100, 200, 500, 1000))
    trial = shares(trial_run, FOR_THE_TRIAL, (100, 300))
    tpe = shares(optuna_run, FOR_THE_TRIAL, (100, 300), "TPESampler", seeds=FEWER_SEEDS)
    gp = shares(optuna_run, FOR_THE_GP, (100,), "GPSampler", seeds=FEWER_SEEDS)
    named = {"FrontMGD": ours, "a plain RBF method": trial, "Optuna's TPE": tpe}
    rows = [[name, *(cell(s, b, FOR_THE_TRIAL) for b in (100, 300))] for name, s in named.items()]
    show([f"{len(FOR_THE_TRIAL)} problems", "at 100", "at 300"], rows)
    verdicts = {b: marks(ours, nsga2, b) for b in (100, 200, 500, 1000)}
    rows = [[b, cell(ours, b, ALL), cell(nsga2, b, ALL), tally(m)] for b, m in verdicts.items()]
    show(["evaluations", "FrontMGD", "NSGA2(20)", "better / tied / worse"], rows)
    columns = {"FrontMGD": ours, "RBF": trial, "TPE": tpe, "GP": gp, "NSGA2(20)": nsga2}
    rows = [
        [p + " *" * (p in held_out()), problems()[p].n_var]
        + [f"{mean(s, 100, [p]):.3f}" if p in s else "" for s in columns.values()]
        + [f"{mean(s, 300, [p]):.3f}" if p in s else "" for s in (ours, trial)]
        for p in ALL
    ]
    show(["share at 100", "variables", *columns, "FrontMGD at 300", "RBF at 300"], rows)
    return {
        f"{b}: above the plain RBF method": mean(ours, b, FOR_THE_TRIAL)
        > mean(trial, b, FOR_THE_TRIAL)
        for b in (100, 300)
    } | {f"{b}: behind NSGA2(20) on none": "-" not in m for b, m in verdicts.items()}


def workers() -> dict[str, bool]:
    """NSGA-II's population is the number of workers."""
    rows, targets = [], {}
    for k in WORKERS:
        costs = tuple(k * rounds for rounds in ROUNDS)
        ours, nsga2 = shares(front_run, ALL, costs, k), shares(nsga2_run, ALL, costs, k)
        for rounds, cost in zip(ROUNDS, costs, strict=True):
            verdicts = tally(marks(ours, nsga2, cost))
            rows.append([k, rounds, cell(ours, cost, ALL), cell(nsga2, cost, ALL), verdicts])
            ahead = mean(ours, cost, ALL) > mean(nsga2, cost, ALL)
            targets[f"{rounds} rounds on {k} workers: ahead of NSGA-II"] = ahead
        if k == 32:
            pair = ours, shares(trial_run, FOR_THE_TRIAL, (320,), 32)
            cells = (cell(s, 320, FOR_THE_TRIAL) for s in pair)
            say(
                "After 10 rounds on 32 workers: {}, against the plain RBF method's {}.".format(
                    *cells
                )
            )
            us, trial = (mean(s, 320, FOR_THE_TRIAL) for s in pair)
            targets["10 rounds on 32 workers: level with the plain RBF method"] = us >= trial
    show(["workers", "rounds", "FrontMGD", "NSGA-II", "better / tied / worse"], rows)
    return targets


def noise() -> dict[str, bool]:
    clean = shares(front_run, ALL, BUDGETS)
    rows, targets = [["exact", cell(clean, 300, ALL), ""]], {}
    for kind, label, most in (("digits", "4 digits", 0.02), ("noise", "2% noise", 0.1)):
        found = shares(front_run, ALL, (300,), 1, kind)
        loss = mean(clean, 300, ALL) - mean(found, 300, ALL)
        rows.append([label, cell(found, 300, ALL), f"{loss:.3f}"])
        targets[f"{label}: loses at most {most}"] = loss <= most
    show(["outputs", "share at 300", "loss"], rows)
    return targets


def own_time() -> dict[str, bool]:
    """The surrogate's part is the difference from a run without it."""

    def run(name: str, budget: int = 10_000) -> None:
        minimize(problems()[name], FrontMGD(jacobian="finite"), ("n_eval", budget), seed=1)

    runs = gather(front_run, [(p, BUDGETS, s) for p in ALL for s in SEEDS], ours=True)
    slowest = max((np.median([runs[p, BUDGETS, s][1] for s in SEEDS]), p) for p in ALL)
    say(f"The most own time an evaluation, up to 100: {1e3 * slowest[0]:.1f} ms ({slowest[1]})")
    rows, targets = [], {"at most 10 ms an evaluation": slowest[0] <= 0.01}
    for name in TIMED:
        modelled = seconds(run, name)
        with without("surrogate"):
            plain = seconds(run, name)
        rows.append([name, f"{modelled:.1f}", f"{plain:.1f}", f"{modelled / plain:.1f}"])
        targets[f"{name}: the surrogate adds at most 5 s to 10,000"] = modelled - plain <= 5
    show(["10,000 evaluations", "seconds", "without the surrogate", "ratio"], rows)

    def megabytes(budget: int) -> float:
        tracemalloc.start()
        run("zdt1", budget)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return peak

    short, long = megabytes(2000), megabytes(20_000)
    with without("surrogate"):
        plain_short, plain_long = megabytes(2000), megabytes(20_000)
    rows = [
        ["2,000", f"{short:.0f}", f"{plain_short:.0f}"],
        ["20,000", f"{long:.0f}", f"{plain_long:.0f}"],
    ]
    show(["evaluations of zdt1", "peak MB", "without the surrogate"], rows)
    bounded = long - plain_long <= 2 * (short - plain_short)
    return targets | {"the surrogate's memory at most doubles in ten times the run": bounded}


if __name__ == "__main__":
    long_runs(ALL)
    run_parts(budgets, workers, noise, own_time)
