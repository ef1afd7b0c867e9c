"""FrontMGD against a SciPy sweep on smooth problems: cost and time to hold 99.9% of the front."""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from harness.charts import draw, save
from harness.report import conclude, geometric_mean, say, show
from harness.runs import gather
from harness.smooth_race import (
    TOLERANCES,
    Found,
    Reference,
    front_run,
    long_sweep,
    sweep_run,
    usual_price,
)
from matplotlib.figure import Figure
from problems.smooth import Smooth, held_out, tuning_problems

SEEDS = range(1, 8)
BUDGETS = (2500, 10_000, 40_000)  # each is tried if the last fell short
COSTS = np.geomspace(150, 15_000, 16)


@cache
def problems() -> dict[str, Smooth]:
    return tuning_problems() | held_out()


def swept_front(name: str) -> np.ndarray:
    return long_sweep(problems()[name])


def best_known(name: str) -> tuple:
    """From a long, tight sweep and a long run of FrontMGD, with a seed that is not raced."""
    swept = gather(swept_front, [(name,)], ours=False)[name,]
    return tuple(Reference.of(np.vstack([swept, front_run(problems()[name], 20_000, 0).F])))


def references(names: list[str]) -> dict[str, Reference]:
    jobs = [(name,) for name in names]
    gather(swept_front, jobs, ours=False)
    return {job[0]: Reference(*found) for job, found in gather(best_known, jobs, ours=True).items()}


def reach(run: Callable[[int], Found], reference: Reference, share: float) -> tuple[float, float]:
    for budget in BUDGETS:
        found = run(budget)
        cost, seconds = reference.reached(found, share)
        if np.isfinite(cost) or found.spent < 0.9 * budget:  # or the sweep has made all its solves
            break
    return cost, seconds


def race(name: str, seed: int, price_factor: int, share: float, tolerances: tuple) -> list[tuple]:
    """The cost and the seconds of FrontMGD, and of the sweep at each tolerance."""
    problem, settings = problems()[name], {"seed": seed, "price_factor": price_factor}
    sweeps = [partial(sweep_run, problem, tolerance=t, **settings) for t in tolerances]
    runs = partial(front_run, problem, **settings), *sweeps
    return [reach(run, references([name])[name], share) for run in runs]


def medians(
    tolerances: dict[str, tuple], price_factor: int = 1, share: float = 0.999
) -> tuple[dict[str, np.ndarray], dict[str, tuple]]:
    """The costs and seconds (2, 2) of FrontMGD and the sweep; and the sweep's better tolerance."""
    jobs = {
        p: [(p, s, price_factor, share, tried) for s in SEEDS] for p, tried in tolerances.items()
    }
    races = gather(race, [job for group in jobs.values() for job in group], ours=True)
    found = {p: np.median([races[job] for job in group], axis=0) for p, group in jobs.items()}
    # Where no tolerance gets there, take the tightest: a loose one may never become feasible.
    best = {p: len(rows) - 2 - int(rows[:0:-1, 0].argmin()) for p, rows in found.items()}
    return {p: found[p][[0, 1 + i]] for p, i in best.items()}, {
        p: (tolerances[p][i],) for p, i in best.items()
    }


def shortfalls(name: str, tolerance: float) -> np.ndarray:
    """What one run of each lacks of the front's hypervolume, at each of COSTS."""
    problem, reference, budget = problems()[name], references([name])[name], int(COSTS[-1])
    runs = front_run(problem, budget, 1), sweep_run(problem, budget, 1, tolerance)
    return 1 - np.array([[reference.share(run, cost) for cost in COSTS] for run in runs])


def final_shares(name: str, seed: int) -> list[float]:
    problem, reference, budget = problems()[name], references([name])[name], int(COSTS[-1])
    sweeps = (sweep_run(problem, budget, seed, tolerance) for tolerance in TOLERANCES)
    return [reference.share(run) for run in (front_run(problem, budget, seed), *sweeps)]


def chain_shares() -> tuple[float, float]:
    """The median shares of FrontMGD, and of the sweep at its better tolerance."""
    found = gather(final_shares, [("hanging_chain", seed) for seed in SEEDS], ours=True)
    ours, *sweeps = np.median([*found.values()], axis=0)
    return ours, max(sweeps)


def chart(tolerances: dict[str, tuple]) -> None:
    figure = Figure((15, 8.5), layout="constrained")
    panels = figure.subplots(4, 6, sharex=True, sharey=True).ravel()
    found = gather(shortfalls, [(name, *t) for name, t in tolerances.items()], ours=True)
    for axes, ((name, _), both) in zip(panels, found.items(), strict=False):
        for algorithm, lacks in zip(("front_mgd", "sweep"), both, strict=True):
            draw(axes, algorithm, COSTS, np.maximum(lacks, 1e-4))
        axes.axhline(1e-3, color="grey", linestyle=":", label="99.9% of the front")
        axes.set(title=name + " *" * (name in held_out()), xscale="log", yscale="log")
    for axes in panels[len(found) :]:
        axes.axis("off")
    panels[-1].legend(
        *panels[0].get_legend_handles_labels(), loc="center", title="* kept out of tuning"
    )
    figure.supxlabel("evaluations")
    figure.supylabel("share of the front's hypervolume still missing")
    save(figure, "smooth")


def main() -> None:
    names, unseen = list(problems()), list(held_out())
    references(names)
    usual, better = medians(dict.fromkeys(names, TOLERANCES))
    tripled, _ = medians(better, price_factor=3)
    with np.errstate(invalid="ignore"):  # where neither gets there
        ratios = {
            p: [*(usual[p][0] / usual[p][1]), tripled[p][0, 0] / tripled[p][1, 0]] for p in names
        }
    rows = [
        [p + " *" * (p in unseen), problems()[p].n_var, usual_price(problems()[p])]
        + [f"{cost:,.0f}" if np.isfinite(cost) else "never" for cost in usual[p][:, 0]]
        + [f"{ratio:.2f}" if ratio > 0 else "" for ratio in ratios[p]]
        for p in names
    ]
    means = {}
    for title, group in (("geometric mean", names), ("of those kept out of tuning", unseen)):
        # Where the sweep never gets there, a ratio of 0 would decide the mean alone.
        columns = np.array([ratios[p] for p in group]).T
        means[title] = [geometric_mean(column[column > 0]) for column in columns]
        rows.append([title, "", "", "", "", *(f"{mean:.2f}" for mean in means[title])])
    header = ["problem", "variables", "Jacobian's price", "FrontMGD", "sweep"]
    show([*header, "cost ratio", "time ratio", "cost ratio at 3 times the price"], rows)
    concave = medians({"concave": TOLERANCES}, share=0.99)[0]["concave"][:, 0]
    say("concave, the cost of 99%: {:,.0f} against the sweep's {:,.0f}".format(*concave))
    chain = chain_shares()
    say("hanging_chain at 15,000: {:.2%} against the sweep's {:.2%}".format(*chain))
    chart(better)
    cost, seconds, _ = means["geometric mean"]
    conclude(
        {
            "at most 0.6 of the sweep's cost": cost <= 0.6,
            "at most 0.75 of it on those kept out of tuning": means["of those kept out of tuning"][
                0
            ]
            <= 0.75,
            "at most 1.4 times its cost on each": not any(ratios[p][0] > 1.4 for p in names),
            "hanging_chain: the sweep's hypervolume at 15,000": chain[0] >= chain[1],
            "at most the sweep's time": seconds <= 1,
            "concave: 99% within 1,200 evaluations": concave[0] <= 1200,
        }
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No feasible point")  # a longer run follows
    main()
