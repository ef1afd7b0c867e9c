"""The study itself: every algorithm on every problem with every seed."""

import os
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from ..core.checks import require_integer
from .comparison import Comparison, Key
from .entries import (
    common_pop_size,
    labelled_algorithms,
    labelled_problems,
    require_matching_objectives,
    seed_list,
    sized_algorithm,
)
from .reference_fronts import labelled_fronts
from .reuse import Reuse
from .runs import Task
from .workers import finished_runs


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
            By default the one that the objects share, or else 100. The tables give the true
            size of an algorithm that sets its own, as MOEA/D does.
        n_jobs: The number of worker processes. -1 uses every core.
        out: A folder for tables, pictures and each finished run. Runs that it already holds
            from the same settings and code are not made again.
        verbose: Count the finished runs on standard error, and print the table.
        reference_fronts: For some of the problems' labels, the front to score by: an array
            (K, n_obj), or the path of a file with a point a line.

    After Ctrl-C or any other exception, `error.result` is the study of the runs that had finished,
    or None if none had.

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
            require_matching_objectives(label, algorithm, problem_label, problem.problem.n_obj)
            for seed in seeds:
                tasks[problem_label, label, seed] = Task(problem, algorithm, budget, pop_size, seed)

    reuse = None if out is None else Reuse(Path(out) / "runs", tasks)
    runs = reuse.runs(verbose) if reuse else {}
    comparison = None

    def summarise() -> Comparison:
        return Comparison(problems, {key: runs.get(key) for key in tasks}, budget, pop_size, fronts)

    try:
        missing = [key for key in tasks if key not in runs]
        if verbose and missing:
            _show_progress(len(runs), len(tasks))
        with closing(finished_runs([tasks[key] for key in missing], n_jobs)) as finished:
            for index, run in finished:
                runs[missing[index]] = run
                if reuse:
                    reuse.save(missing[index], run)
                if verbose:
                    _show_progress(len(runs), len(tasks))
        comparison = summarise()
        if out is not None:
            comparison.save(out)
    except BaseException as error:
        if runs:
            comparison = comparison or summarise()
            error.add_note(f"error.result is the study of the {len(runs)} runs that had finished.")
        error.result = comparison  # type: ignore[attr-defined]
        raise
    finally:
        if verbose and comparison:
            print(comparison)
    return comparison


def _show_progress(count: int, total: int) -> None:
    """A plain line, since progress bars replace `sys.stdout` and the streams of logging."""
    end = "\n" if count == total else "\r"
    print(f"{count} of {total} runs finished", end=end, file=sys.stderr, flush=True)
