"""`compare`: every algorithm on every problem with every seed, and the checks of its arguments."""

import copy
import inspect
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.domain import require_within_limits
from ..core.checks import require_integer
from .catalogue import SUITES, LoadedProblem, UnsuitableAlgorithm, load_problem, named_algorithm
from .comparison import Comparison
from .problem_files import UserCodeError, describe
from .reference_fronts import labelled_fronts
from .runs import Key, Run, Task
from .saved_runs import RunCache
from .workers import finished_runs

_DEFAULT_POP_SIZE = 100  # as in pymoo

# A name or an object, for each pair of a problem's and an algorithm's labels.
Entries = dict[tuple[str, str], str | Algorithm]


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
        algorithms: Names or pymoo Algorithm objects, in the same forms. An entry may also be a
            function, which is called once with each problem and returns an Algorithm for it.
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
    started = time.time()
    require_integer("budget", budget, 1)
    if n_jobs == -1:
        n_jobs = joblib.cpu_count()
    require_integer("n_jobs", n_jobs, 1)
    problems = _labelled_problems(problems)
    algorithms = _labelled_algorithms(algorithms)
    fronts = labelled_fronts(reference_fronts, problems)
    seeds = _seed_list(seeds)
    entries = _entries(problems, algorithms)
    pop_size = _common_pop_size(entries, pop_size)
    tasks, refused = _tasks(problems, entries, seeds, budget, pop_size)

    cache = None if out is None else RunCache(Path(out) / "runs", tasks, started)
    runs = {} if cache is None else cache.reusable_runs(verbose)

    def summarise() -> Comparison:
        planned = dict.fromkeys(product(problems, algorithms, seeds)) | refused | runs
        return Comparison(problems, planned, budget, pop_size, fronts)

    comparison = None
    try:
        _add_missing_runs(runs, tasks, n_jobs, cache, verbose)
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
        if verbose and comparison is not None:
            print(comparison)
    return comparison


def _add_missing_runs(
    runs: dict[Key, Run], tasks: dict[Key, Task], n_jobs: int, cache: RunCache | None, verbose: bool
) -> None:
    """Each run goes into `runs` and the cache as soon as it ends, so no interruption loses it."""
    missing = [key for key in tasks if key not in runs]
    if verbose and missing:
        _show_progress(len(runs), len(tasks))
    with closing(finished_runs([tasks[key] for key in missing], n_jobs)) as finished:
        for index, run in finished:
            key = missing[index]
            runs[key] = run
            if cache is not None:
                cache.save(key, run)
            if verbose:
                _show_progress(len(runs), len(tasks))


def _show_progress(count: int, total: int) -> None:
    """A plain line, since progress bars replace `sys.stdout` and the streams of logging.

    A terminal overwrites it. A log file cannot, and so gets it only at each tenth of the runs.
    """
    is_terminal = sys.stderr.isatty()
    has_passed_a_tenth = 10 * count // total > 10 * (count - 1) // total
    if is_terminal or has_passed_a_tenth:
        end = "\r" if is_terminal and count < total else "\n"
        print(f"{count} of {total} runs finished", end=end, file=sys.stderr, flush=True)


def _entries(problems: dict[str, LoadedProblem], algorithms: dict[str, Any]) -> Entries:
    """Functions are called here, so workers and saved runs see only the objects that they made."""
    entries: Entries = {}
    for problem_label, label in product(problems, algorithms):
        entry = algorithms[label]
        if not isinstance(entry, str | Algorithm):
            subject = f"The function of {label}, called with {problem_label},"
            entry = _made_by(entry, problems[problem_label], subject)
        if getattr(entry, "problem", None) is not None:
            raise ValueError(f"{label} has already been set up or run. Pass a new object.")
        entries[problem_label, label] = entry
    return entries


def _made_by(function: Callable[[Problem], Any], loaded: LoadedProblem, subject: str) -> Algorithm:
    example = "as in `lambda problem: NSGA2()`"
    try:
        with loaded.in_use():
            algorithm = function(loaded.problem)
    except (Exception, SystemExit) as error:
        raise UserCodeError(
            f"{subject} failed. It must take a problem and return an Algorithm, {example}. "
            f"{describe(error)}"
        ) from error
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"{subject} returned {algorithm!r}. Return an Algorithm object, {example}.")
    return algorithm


def _tasks(
    problems: dict[str, LoadedProblem],
    entries: Entries,
    seeds: list[int],
    budget: int,
    pop_size: int,
) -> tuple[dict[Key, Task], dict[Key, Run]]:
    """The runs to make; and failed runs for each algorithm that cannot take a problem."""
    if budget < pop_size:
        raise ValueError(f"A budget of {budget} does not pay for {pop_size} starts. Raise it.")
    tasks = {}
    refused: dict[Key, Run] = {}
    for (problem_label, label), entry in entries.items():
        loaded = problems[problem_label]
        try:
            algorithm = _algorithm_for(loaded.problem, entry, pop_size)
        except UnsuitableAlgorithm as reason:
            refused |= {(problem_label, label, seed): Run.failed(str(reason)) for seed in seeds}
            continue
        _require_matching_objectives(label, algorithm, problem_label, loaded.problem.n_obj)
        for seed in seeds:
            tasks[problem_label, label, seed] = Task(loaded, algorithm, budget, pop_size, seed)
    return tasks, refused


def _algorithm_for(problem: Problem, given: str | Algorithm, pop_size: int) -> Algorithm:
    """The algorithm with the study's population size. The user's object stays as it is."""
    if isinstance(given, str):
        return named_algorithm(given, problem, pop_size)
    require_within_limits(pop_size, problem.n_var, problem.n_obj)
    algorithm = copy.copy(given)
    own_size = getattr(given, "pop_size", None)
    if own_size is not None:
        algorithm.pop_size = pop_size
        if getattr(algorithm, "n_offsprings", None) == own_size:  # as pymoo sets it by default
            algorithm.n_offsprings = pop_size
    return algorithm


def _require_matching_objectives(
    label: str, algorithm: Algorithm, problem_label: str, n_obj: int
) -> None:
    """With too few columns, some of pymoo's algorithms run on and ignore the other objectives."""
    for holder in (algorithm, getattr(algorithm, "survival", None)):
        for name in ("ref_points", "ref_dirs"):
            rows: Any = getattr(holder, name, None)
            shape = np.shape(rows)
            if shape and shape[-1] != n_obj:
                raise ValueError(
                    f"The {name} of {label} have {shape[-1]} columns, but {problem_label} has "
                    f"{n_obj} objectives. Give a column for each objective, or a function that "
                    "makes the algorithm for each problem."
                )


def _labelled_problems(given: Any) -> dict[str, LoadedProblem]:
    if not isinstance(given, Mapping):
        given = _with_suites_expanded(_as_list(given))
    problems = {}
    for label, problem in _labelled("problems", given).items():
        if not isinstance(problem, str | Problem):
            raise TypeError(f"problems takes names and Problem objects, not {problem!r}.")
        is_name = isinstance(problem, str)
        problems[label] = load_problem(problem) if is_name else LoadedProblem(problem)
    return problems


def _with_suites_expanded(problems: list) -> list:
    expanded = []
    for problem in problems:
        if isinstance(problem, str) and problem in SUITES:
            expanded += SUITES[problem]
        else:
            expanded.append(problem)
    return expanded


def _labelled_algorithms(given: Any) -> dict[str, Any]:
    algorithms = _labelled("algorithms", given)
    for entry in algorithms.values():
        # A class is callable too, but would take the problem for its first option.
        is_function = callable(entry) and not isinstance(entry, type)
        if not (is_function or isinstance(entry, str | Algorithm)):
            raise TypeError(
                "algorithms takes names, Algorithm objects, and functions that make one for a "
                f"problem, not {entry!r}."
            )
    return algorithms


def _labelled(option: str, given: Any) -> dict[str, Any]:
    """The items by their labels, from one item, a list or a dictionary."""
    if isinstance(given, Mapping):
        labelled = {str(label): item for label, item in given.items()}
    else:
        labelled = _with_default_labels(_as_list(given))
    if not labelled:
        raise ValueError(f"{option} is empty. Give at least one name or object.")
    return labelled


def _with_default_labels(items: list) -> dict[str, Any]:
    """A name labels itself, and objects get NSGA2, NSGA2 (2), ... A repeated item counts once."""
    labelled: dict[str, Any] = {}
    for item in items:
        name = item if isinstance(item, str) else type(item).__name__
        if inspect.isroutine(item):
            name = item.__name__
        label = name
        count = 1
        while label in labelled and labelled[label] != item:
            count += 1
            label = f"{name} ({count})"
        labelled[label] = item
    return labelled


def _as_list(given: Any) -> list:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def _common_pop_size(entries: Entries, pop_size: int | None) -> int:
    if pop_size is not None:
        require_integer("pop_size", pop_size, 1)
        return pop_size
    examples: dict[int, str] = {}  # one entry of each size
    for (problem_label, label), entry in entries.items():
        if size := getattr(entry, "pop_size", None):
            examples.setdefault(size, f"{label} has {size} on {problem_label}")
    if len(examples) > 1:
        raise ValueError(
            f"A fair comparison needs one population size, but {' and '.join(examples.values())}. "
            "Pass pop_size= to set it for all."
        )
    return next(iter(examples), _DEFAULT_POP_SIZE)


def _seed_list(seeds: Any) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_integer("seeds", seeds, 1)
        return list(range(1, seeds + 1))
    seeds = list(seeds)
    for seed in seeds:
        require_integer("Each seed", seed, 0)
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be a count, or a list of distinct seeds, not {seeds}.")
    return [int(seed) for seed in seeds]
