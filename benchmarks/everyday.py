"""FrontMGD against NSGA-II on everyday scripts, with the same keywords and generations.

A figure is a run's hypervolume over that of all runs together. Where a solver's error is part of
the model, the results are evaluated again with tight tolerances, and those values count.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np
from harness.report import conclude, geometric_mean, say, show
from harness.runs import gather
from problems.everyday import tuning_scripts
from problems.held_out_scripts import held_out_scripts
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.study.comparison import rank_sum

SEEDS, MOST_BEHIND, SHARE_AHEAD = range(11, 18), 0.005, 2 / 3
MOST_TIME, MOST_TIME_OF_ANY = 1.0, 2.0  # over NSGA-II's
ALGORITHMS = {"FrontMGD": FrontMGD, "NSGA-II": NSGA2}
HELD_OUT = held_out_scripts()
SCRIPTS = tuning_scripts() | HELD_OUT


class Outcome(NamedTuple):
    claimed: np.ndarray
    true: np.ndarray
    seconds: float


def everyday_run(name: str, algorithm: str, seed: int) -> Outcome:
    script = SCRIPTS[name]
    problem, method = script.make(), ALGORITHMS[algorithm](**script.options())
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = minimize(problem, method, ("n_gen", script.n_gen), seed=seed)
    seconds = time.process_time() - start
    if result.F is None:
        return Outcome(*np.zeros((2, 0, problem.n_obj)), seconds)
    if script.truth is None:
        return Outcome(result.F, result.F, seconds)
    return Outcome(result.F, script.truth().evaluate(result.X, return_values_of=["F"]), seconds)


def shares(name: str, sides: list[list[Outcome]]) -> tuple[np.ndarray, np.ndarray]:
    """The true and the claimed figures, each (sides, seeds)."""
    scorer = Scorer(SCRIPTS[name].make(), [run.true for side in sides for run in side])
    volume, whole = scorer.hypervolume, scorer.hypervolume(scorer.front)
    true = [[volume(run.true) / whole for run in side] for side in sides]
    claimed = [[volume(run.claimed) / whole for run in side] for side in sides]
    return np.array(true), np.array(claimed)


def main() -> None:
    runs = {}
    for algorithm in ALGORITHMS:
        jobs = [(name, algorithm, seed) for name in SCRIPTS for seed in SEEDS]
        runs |= gather(everyday_run, jobs, ours=algorithm == "FrontMGD")
    rows, overstated, guards, ahead, times = [], [], {}, set(), []
    for name, script in SCRIPTS.items():
        sides = [[runs[name, algorithm, seed] for seed in SEEDS] for algorithm in ALGORITHMS]
        true, claimed = shares(name, sides)
        ours, theirs = np.median(true, axis=1)
        verdict = rank_sum(*true.tolist())[0]
        if verdict == "better":
            ahead.add(name)
        seconds = [sum(run.seconds for run in side) for side in sides]
        times.append(seconds[0] / seconds[1])
        title = name + " *" * (name in HELD_OUT)
        figures = [f"{np.median(side):.3f} ({side.min():.3f})" for side in true]
        rows.append([title, *figures, verdict, f"{times[-1]:.1f}"])
        guards[f"{name}: at most {MOST_BEHIND:.1%} behind"] = ours >= (1 - MOST_BEHIND) * theirs
        is_feasible = [all(len(run.true) for run in side) for side in sides]
        guards[f"{name}: as surely feasible"] = is_feasible[0] or not is_feasible[1]
        if script.truth:
            excess = np.median(claimed - true, axis=1)
            overstated.append([title, *(f"{each:.3f}" for each in excess)])
            guards[f"{name}: overstates its front no more"] = excess[0] <= excess[1]
    say("The median of 7 seeds, and the worst. A star marks the scripts kept out of tuning.")
    show(["script", *ALGORITHMS, "FrontMGD is", "time over NSGA-II's"], rows)
    say(
        f"FrontMGD is significantly ahead on {len(ahead)} of {len(SCRIPTS)} scripts, and on "
        f"{len(ahead & HELD_OUT.keys())} of the {len(HELD_OUT)} with a star. It takes "
        f"{geometric_mean(times):.1f} times NSGA-II's processor time, as a geometric mean."
    )
    show(["hypervolume overstated by", *ALGORITHMS], overstated)
    guards["significantly ahead on two thirds"] = len(ahead) >= SHARE_AHEAD * len(SCRIPTS)
    guards[f"at most {MOST_TIME} times NSGA-II's time"] = geometric_mean(times) <= MOST_TIME
    guards[f"no script takes over {MOST_TIME_OF_ANY} times"] = max(times) <= MOST_TIME_OF_ANY
    conclude(guards)


if __name__ == "__main__":
    main()
