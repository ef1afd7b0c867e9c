"""The study itself: every algorithm on every problem with every seed."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from alive_progress import alive_bar

from ..core.checks import require_integer
from .comparison import Comparison, Key
from .entries import (
    common_pop_size,
    labelled_algorithms,
    labelled_problems,
    seed_list,
    sized_algorithm,
)
from .reference_fronts import labelled_fronts
from .reuse import Reuse
from .runs import Task
from .workers import Workers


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
    reference_fronts: Any = None,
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
            from the same settings and code are not made again.
        verbose: Show a progress bar, and print the table.
        reference_fronts: For some of the problems' labels, the front to score by: an array
            (K, n_obj), or the path of a file with a point a line.

    Example:
        >>> study = compare("zdt1", budget=500, seeds=4, verbose=False)
        >>> study.summary[1]["first_is"]
        'better'
    """
    require_integer("budget", budget, 1)
    n_jobs = (os.cpu_count() or 1) if n_jobs == -1 else n_jobs
    require_integer("n_jobs", n_jobs, 1)
    problems, entries = labelled_problems(problems), labelled_algorithms(algorithms)
    fronts = labelled_fronts(reference_fronts, problems)
    pop_size, seeds = common_pop_size(entries, pop_size), seed_list(seeds)
    if budget < pop_size:
        raise ValueError(f"A budget of {budget} does not pay for {pop_size} starts. Raise it.")
    tasks: dict[Key, Task] = {}
    for problem_label, problem in problems.items():
        for label, entry in entries.items():
            algorithm = sized_algorithm(entry, problem.problem, pop_size)
            for seed in seeds:
                tasks[problem_label, label, seed] = Task(problem, algorithm, budget, pop_size, seed)

    reuse = None if out is None else Reuse(Path(out) / "runs", tasks)
    runs = reuse.runs(verbose) if reuse else {}
    missing = [key for key in tasks if key not in runs]
    quiet = not (verbose and missing)
    with (
        Workers([tasks[key] for key in missing], n_jobs) as workers,
        alive_bar(len(missing), file=sys.stderr, disable=quiet, enrich_print=False) as bar,
    ):
        for index, run in workers.runs():
            runs[missing[index]] = run
            if reuse:
                reuse.save(missing[index], run)
            bar()

    comparison = Comparison(problems, {key: runs[key] for key in tasks}, budget, pop_size, fronts)
    try:
        if out is not None:
            comparison.save(out)
    finally:
        if verbose:
            print(comparison)
    return comparison
