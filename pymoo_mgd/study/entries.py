"""Turns what a user passes to `compare` into labelled problems, algorithms and seeds."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.domain import require_within_limits
from ..core.checks import require_integer
from .catalogue import SUITES, named_algorithm, named_entry
from .problem_files import Entry

_DEFAULT_POP_SIZE = 100


def labelled_problems(given: Any) -> dict[str, Entry]:
    if not isinstance(given, Mapping):
        suites = (SUITES.get(p, [p]) if isinstance(p, str) else [p] for p in _as_list(given))
        given = [problem for suite in suites for problem in suite]
    entries = _labelled("problems", given, Problem)
    return {
        label: named_entry(p) if isinstance(p, str) else Entry(p) for label, p in entries.items()
    }


def labelled_algorithms(given: Any) -> dict[str, str | Algorithm]:
    entries = _labelled("algorithms", given, Algorithm)
    for label, algorithm in entries.items():
        if getattr(algorithm, "problem", None) is not None:
            raise ValueError(f"{label} has already been set up or run. Pass a new object.")
    return entries


def common_pop_size(algorithms: dict[str, Any], pop_size: int | None) -> int:
    if pop_size is not None:
        require_integer("pop_size", pop_size, 1)
        return pop_size
    sizes = {label: a.pop_size for label, a in algorithms.items() if getattr(a, "pop_size", None)}
    if len(set(sizes.values())) > 1:
        raise ValueError(
            f"A fair comparison needs one population size, but these differ: {sizes}. "
            "Pass pop_size= to set it for all."
        )
    return next(iter(sizes.values()), _DEFAULT_POP_SIZE)


def sized_algorithm(entry: str | Algorithm, problem: Problem, pop_size: int) -> Algorithm:
    if isinstance(entry, str):
        return named_algorithm(entry, problem, pop_size)
    require_within_limits(pop_size, problem.n_var, problem.n_obj)
    algorithm, own_size = copy.copy(entry), getattr(entry, "pop_size", None)
    if own_size is not None:
        algorithm.pop_size = pop_size
        if getattr(algorithm, "n_offsprings", None) == own_size:  # pymoo's default
            algorithm.n_offsprings = pop_size
    return algorithm


def require_matching_objectives(label: str, algorithm: Algorithm, problem: str, n_obj: int) -> None:
    """With too few columns, some of pymoo's algorithms run on and ignore the other objectives."""
    for holder in (algorithm, getattr(algorithm, "survival", None)):
        for name in ("ref_points", "ref_dirs"):
            rows: Any = getattr(holder, name, None)
            if (shape := np.shape(rows)) and shape[-1] != n_obj:
                raise ValueError(
                    f"The {name} of {label} have {shape[-1]} columns, but {problem} has {n_obj} "
                    "objectives. Give a column for each objective, and compare problems with "
                    "other numbers of objectives in a study of their own."
                )


def seed_list(seeds: Any) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_integer("seeds", seeds, 1)
        return list(range(1, seeds + 1))
    seeds = list(seeds)
    for seed in seeds:
        require_integer("Each seed", seed, 0)
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be a count, or a list of distinct seeds, not {seeds}.")
    return [int(seed) for seed in seeds]


def _as_list(given: Any) -> list:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _labelled(option: str, given: Any, kind: type) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if isinstance(given, Mapping):
        entries = {str(label): entry for label, entry in given.items()}
    else:
        for entry in _as_list(given):
            label = name = entry if isinstance(entry, str) else type(entry).__name__
            count = 1
            while label in entries and entries[label] != entry:
                count += 1
                label = f"{name} ({count})"
            entries[label] = entry
    for entry in entries.values():
        if not isinstance(entry, str | kind):
            raise TypeError(f"{option} takes names and {kind.__name__} objects, not {entry!r}.")
    if not entries:
        raise ValueError(f"{option} is empty. Give at least one name or {kind.__name__} object.")
    return entries
