"""Decides which saved runs a study may take as its own."""

import sys
import warnings
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.starts import draw_starts
from ..core.checks import MGDWarning
from .catalogue import LoadedProblem
from .fingerprint import Fingerprint
from .runs import Key, Run, Task
from .saved_runs import SavedRuns


class Reuse:
    """Names each task's file by all that decides its run."""

    def __init__(self, folder: Path, tasks: dict[Key, Task]) -> None:
        entries = {key[0]: task.loaded for key, task in tasks.items()}
        algorithms = {key[:2]: task.algorithm for key, task in tasks.items()}
        self.saved = SavedRuns(folder)
        problems = {label: _fingerprint(entry) for label, entry in entries.items()}
        self.sources = {label: found.sources for label, found in problems.items()}
        methods = {pair: Fingerprint(algorithm) for pair, algorithm in algorithms.items()}
        labelled = [*problems.items(), *((pair[1], found) for pair, found in methods.items())]
        self.doubts = {label: found.doubt for label, found in labelled if found.doubt}
        self.names = {}
        for key, task in tasks.items():
            digests = problems[key[0]].digest, methods[key[:2]].digest
            self.names[key] = Fingerprint(*digests, task.budget, task.pop_size, task.seed).digest

    def runs(self, verbose: bool) -> dict[Key, Run]:
        present = self.saved.names()
        loaded = {key: self.saved.load(name) for key, name in self.names.items() if name in present}
        runs = {key: run for key, run in loaded.items() if run is not None}
        others = present - {*self.names.values()}
        counts = {
            "reused": len(runs),
            "unreadable and made again": len(loaded) - len(runs),
            "made with other settings or code, and left alone": len(others),
        }
        if verbose and present:
            account = "; ".join(f"{count} {fate}" for fate, count in counts.items() if count)
            print(f"Saved runs in {self.saved.folder}: {account}.", file=sys.stderr)
        for label, doubt in self.doubts.items() if present else ():
            message = f"The runs of {label} are made again, since {doubt}."
            if verbose:
                print(message, file=sys.stderr)
            else:
                warnings.warn(message, MGDWarning, stacklevel=3)
        return runs

    def save(self, key: Key, run: Run) -> None:
        # Code that was edited during the study may have been loaded in either state.
        if not run.error and self.sources[key[0]].are_unchanged:
            self.saved.save(self.names[key], key, run)


def _fingerprint(entry: LoadedProblem) -> Fingerprint:
    """With the values at two points, which show a change in data that the problem reads."""
    with entry.in_use():
        # Before any evaluation, which may change a problem that counts or remembers its calls.
        found = Fingerprint(entry.problem, *entry.modules)
        try:
            first, second = _sample_values(entry.problem), _sample_values(entry.problem)
        except (Exception, SystemExit):  # the runs will meet the same error, and report it
            first, second, found.doubt = "", "", "it could not be evaluated at two test points"
    if first != second:
        found.doubt = "its values do not repeat, as with noise, which could hide a change of data"
    with entry.in_use():
        found.add(first, *entry.modules)  # those that it imports by a computed name show only now
    return found


def _sample_values(problem: Problem) -> str:
    X, variables = draw_starts(problem, None, 2, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        values = problem.evaluate(variables.decode(X), return_values_of=["F", "G", "H"])
    return " ".join(f"{value:.9g}" for value in np.hstack(values).flat)
