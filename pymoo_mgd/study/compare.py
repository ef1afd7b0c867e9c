"""The study itself: every algorithm on every problem with every seed."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from alive_progress import alive_bar

from ..checks import require_integer
from .comparison import Comparison, Key
from .entries import (
    common_pop_size,
    labelled_algorithms,
    labelled_problems,
    seed_list,
    sized_algorithm,
)
from .fingerprint import fingerprint, sample_values
from .runs import Run, Task
from .saved_runs import SavedRuns
from .workers import run_tasks


def compare(
    problems: Any,
    algorithms: Any = ("front_mgd", "nsga2"),
    *,
    budget: int = 5000,
    seeds: int | Iterable[int] = 5,
    pop_size: int | None = None,
    n_jobs: int = 1,
    out: str | Path | None = None,
    verbose: bool = True,
) -> Comparison:
    """Compare algorithms at equal cost. The first is tested against each of the others.

    Args:
        problems: Names of problems or suites, `file.py:Class`, or Problem objects: one, a
            list, or a dictionary whose keys label them.
        algorithms: Names or pymoo Algorithm objects, in the same forms.
        budget: The evaluations that each run may spend.
        seeds: The seeds, or a count S for 1 to S.
        pop_size: The population size of every algorithm, and the most points scored.
            By default the one that the objects share, or else 100.
        n_jobs: The number of worker processes. -1 uses every core.
        out: A folder for tables, pictures and each finished run. Runs that it already holds
            with the same settings are not made again.
        verbose: Show a progress bar, and print the table.
    """
    require_integer("budget", budget, 1)
    n_jobs = (os.cpu_count() or 1) if n_jobs == -1 else n_jobs
    require_integer("n_jobs", n_jobs, 1)
    problems, entries = labelled_problems(problems), labelled_algorithms(algorithms)
    pop_size, seeds = common_pop_size(entries, pop_size), seed_list(seeds)
    if budget < pop_size:
        raise ValueError(f"A budget of {budget} does not pay for {pop_size} starts. Raise it.")
    tasks: dict[Key, Task] = {}
    for problem_label, problem in problems.items():
        for label, entry in entries.items():
            algorithm = sized_algorithm(entry, problem, pop_size)
            for seed in seeds:
                tasks[problem_label, label, seed] = Task(problem, algorithm, budget, pop_size, seed)

    saved = None if out is None else SavedRuns(Path(out) / "runs")
    names = _fingerprints(tasks) if saved else {}
    runs = _reuse(saved, names, verbose) if saved else {}
    missing = [key for key in tasks if key not in runs]
    quiet = not (verbose and missing)
    with alive_bar(len(missing), file=sys.stderr, disable=quiet, enrich_print=False) as bar:
        for index, run in run_tasks([tasks[key] for key in missing], n_jobs):
            key = missing[index]
            runs[key] = run
            if saved and not run.error:
                saved.save(names[key], key, run)
            bar()

    comparison = Comparison(problems, {key: runs[key] for key in tasks}, budget, pop_size)
    try:
        if out is not None:
            comparison.save(out)
    finally:
        if verbose:
            print(comparison)
    return comparison


def _fingerprints(tasks: dict[Key, Task]) -> dict[Key, str]:
    problems = {key[0]: task.problem for key, task in tasks.items()}
    # Before any evaluation, which may change a problem that counts or remembers its calls.
    digests = {label: fingerprint(problem) for label, problem in problems.items()}
    values = {label: sample_values(problem) for label, problem in problems.items()}
    return {
        key: fingerprint(digests[key[0]], values[key[0]], t.algorithm, t.budget, t.pop_size, t.seed)
        for key, t in tasks.items()
    }


def _reuse(saved: SavedRuns, names: dict[Key, str], verbose: bool) -> dict[Key, Run]:
    present = saved.names()
    loaded = {key: saved.load(name) for key, name in names.items() if name in present}
    runs = {key: run for key, run in loaded.items() if run is not None}
    counts = {
        "reused": len(runs),
        "unreadable and made again": len(loaded) - len(runs),
        "made with other settings or code, and left alone": len(present - {*names.values()}),
    }
    if verbose and present:
        account = "; ".join(f"{count} {fate}" for fate, count in counts.items() if count)
        print(f"Saved runs in {saved.folder}: {account}.", file=sys.stderr)
    return runs
