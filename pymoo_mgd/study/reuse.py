"""Decides which saved runs a study may take as its own."""

import secrets
import sys
import warnings
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..algorithms.starts import draw_starts
from ..core.checks import MGDWarning
from .comparison import Key
from .fingerprint import Fingerprint
from .problem_files import Entry
from .runs import Run, Task
from .saved_runs import SavedRuns


class Reuse:
    """Names each task's file by all that decides its run. In doubt, by a name that none has."""

    def __init__(self, folder: Path, tasks: dict[Key, Task]) -> None:
        self.saved, self.names = SavedRuns(folder), {}
        self.doubts: dict[str, str] = {}
        entries = {key[0]: task.entry for key, task in tasks.items()}
        # Before any evaluation, which may change a problem that counts or remembers its calls.
        self.prints = {label: _fingerprint(entry) for label, entry in entries.items()}
        digests = {label: self._problem_digest(label, entry) for label, entry in entries.items()}
        algorithms = {key[:2]: task.algorithm for key, task in tasks.items()}
        methods = {pair: Fingerprint(algorithm) for pair, algorithm in algorithms.items()}
        for key, task in tasks.items():
            method = methods[key[:2]]
            if method.doubt:
                self.doubts[key[1]] = method.doubt
            salt = secrets.token_hex() if method.doubt or key[0] in self.doubts else ""
            settings = task.budget, task.pop_size, task.seed, salt
            self.names[key] = Fingerprint(digests[key[0]], method.digest, *settings).digest

    def runs(self, verbose: bool) -> dict[Key, Run]:
        present = self.saved.names()
        loaded = {key: self.saved.load(name) for key, name in self.names.items() if name in present}
        runs = {key: run for key, run in loaded.items() if run is not None}
        counts = {
            "reused": len(runs),
            "unreadable and made again": len(loaded) - len(runs),
            "made with other settings or code, and left alone": len(
                present - {*self.names.values()}
            ),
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
        if not run.error and self.prints[key[0]].is_current:
            self.saved.save(self.names[key], key, run)

    def _problem_digest(self, label: str, entry: Entry) -> list[str]:
        """With the values at two points, which show a change in data that the problem reads."""
        doubt, before = self.prints[label].doubt, set(entry.file.modules if entry.file else ())
        try:
            with entry.imports():
                first, second = _sample_values(entry.problem), _sample_values(entry.problem)
        except (Exception, SystemExit):  # the runs will meet the same error, and report it
            first, second, doubt = "", "", "it could not be evaluated at two test points"
        if first != second:
            doubt = "its values do not repeat, as with noise, which could hide a change in its data"
        if doubt:
            self.doubts[label] = doubt
        # Those that it imports by a computed name show only now.
        late = [m for n, m in entry.file.modules.items() if n not in before] if entry.file else []
        with entry.imports():
            return [self.prints[label].digest, first, Fingerprint(late).digest]


def _fingerprint(entry: Entry) -> Fingerprint:
    modules = list(entry.file.modules.values()) if entry.file else []
    with entry.imports():
        return Fingerprint(entry.problem, modules)


def _sample_values(problem: Problem) -> str:
    X, variables = draw_starts(problem, None, 2, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        values = problem.evaluate(variables.decode(X), return_values_of=["F", "G", "H"])
    return " ".join(f"{value:.9g}" for value in np.hstack(values).flat)
