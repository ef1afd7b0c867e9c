"""Finished runs on disk, and which of them a study may reuse.

A run's file is named by the fingerprint of its problem, algorithm and settings. A fingerprint
cannot know what a problem will import in the middle of a run. So the file also lists the user's
modules that were imported when the run ended, and is reused only while their bytes are the same.
"""

import hashlib
import secrets
import sys
import time
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..core.checks import give_warning
from .fingerprint import NoFingerprint, fingerprint, problem_fingerprint
from .runs import Key, Run, Task

FORMAT_VERSION = 1


class SavedRuns:
    """A folder with an .npz file for each run. docs/development.md gives the format."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def names(self) -> set[str]:
        return {path.stem for path in self.folder.glob("*.npz")}

    def save(self, name: str, key: Key, run: Run) -> None:
        # A file appears whole or not at all, whenever the study is cut off, and however many
        # studies share the folder.
        unfinished = self.folder / f"{name}.{secrets.token_hex(8)}.part"
        with unfinished.open("wb") as file:
            np.savez(
                file,
                format_version=FORMAT_VERSION,
                labels=np.array(key, str),  # only for people who open the file
                X=run.X,
                F=run.F,
                n_eval=run.n_eval,
                seconds=run.seconds,
                stage_n_eval=[cost for cost, _ in run.stages],
                stage_size=[len(F) for _, F in run.stages],
                stage_F=np.vstack([F for _, F in run.stages]),
                notes=np.array(run.notes, str),
                pop_size=run.pop_size,
                global_pareto_ratio=run.global_pareto_ratio,
                module_digests=np.array(list(run.module_digests.items()), str),
            )
        unfinished.replace(self.folder / f"{name}.npz")

    def load(self, name: str) -> Run | None:
        """None if the file is damaged, or of a later format."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file) as saved:
                return _read_run(saved) if saved["format_version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None


def _read_run(saved: Any) -> Run:
    stage_fronts = np.split(saved["stage_F"], saved["stage_size"].cumsum()[:-1])
    return Run(
        X=saved["X"],
        F=saved["F"],
        n_eval=int(saved["n_eval"]),
        seconds=float(saved["seconds"]),
        stages=list(zip(saved["stage_n_eval"].tolist(), stage_fronts, strict=True)),
        notes=saved["notes"].tolist(),
        # These three are optional in the format.
        pop_size=int(saved.get("pop_size", 0)),
        global_pareto_ratio=float(saved.get("global_pareto_ratio", np.nan)),
        module_digests={str(name): str(digest) for name, digest in saved.get("module_digests", [])},
    )


class RunCache:
    """The saved runs of one study's tasks.

    Args:
        started: The `time.time()` before the study loaded its problems.
    """

    def __init__(self, folder: Path, tasks: dict[Key, Task], started: float) -> None:
        self._saved = SavedRuns(folder)
        self._tasks = tasks
        self._started = started
        self._why_not_reused: dict[str, str] = {}  # by the label of a problem or an algorithm
        self._names = self._file_names()

    def reusable_runs(self, verbose: bool) -> dict[Key, Run]:
        present = self._saved.names()
        runs = {}
        counts: Counter[str] = Counter()
        for key, name in self._names.items():
            if name not in present:
                continue
            run = self._saved.load(name)
            if run is None:
                counts["unreadable and made again"] += 1
            elif changed := self._changed_module(key, run):
                counts[f"made again, since the module {changed} has changed"] += 1
            else:
                counts["reused"] += 1
                runs[key] = run
        others = present - set(self._names.values())
        counts["made with other settings or code, and left alone"] = len(others)
        if present:
            self._report(counts, verbose)
        return runs

    def save(self, key: Key, run: Run) -> None:
        if run.error:
            return
        digests = {name: self._digest_as_run(file) for name, file in run.module_files.items()}
        self._saved.save(self._names[key], key, replace(run, module_digests=digests))

    def _digest_as_run(self, file: Path) -> str:
        """Its digest, or "" after an edit during the study, when a run may have either text."""
        try:
            digest = _file_digest(file)
            was_edited = self._started < file.stat().st_mtime <= time.time()
        except OSError:
            return ""
        return "" if was_edited else digest

    def _file_names(self) -> dict[Key, str]:
        problems = {}
        algorithms = {}
        names = {}
        for key, task in self._tasks.items():
            problem, algorithm, seed = key
            if problem not in problems:
                problems[problem] = self._identify(problem, problem_fingerprint, task.loaded)
            if (problem, algorithm) not in algorithms:
                algorithms[problem, algorithm] = self._identify(
                    algorithm, fingerprint, task.algorithm
                )
            settings = [task.budget, task.pop_size, seed]
            names[key] = fingerprint(problems[problem], algorithms[problem, algorithm], settings)
        return names

    def _identify(self, label: str, fingerprint_of: Callable[[Any], str], subject: Any) -> str:
        """Its fingerprint. Without one, a random digest, so that runs are saved but not reused."""
        try:
            return fingerprint_of(subject)
        except NoFingerprint as reason:
            self._why_not_reused[label] = str(reason)
            return secrets.token_hex(16)

    def _changed_module(self, key: Key, run: Run) -> str | None:
        """The name of a module of the user's whose file is not what the run used."""
        with self._tasks[key].loaded.in_use():
            for name, digest in run.module_digests.items():
                if _module_digest(name) != digest:
                    return name
        return None

    def _report(self, counts: Counter[str], verbose: bool) -> None:
        if verbose:
            account = "; ".join(f"{count} {fate}" for fate, count in counts.items() if count)
            print(f"Saved runs in {self._saved.folder}: {account}.", file=sys.stderr)
        for label, reason in self._why_not_reused.items():
            message = f"The runs of {label} are made again, since {reason}."
            if verbose:
                print(message, file=sys.stderr)
            else:
                give_warning(message)


def _module_digest(name: str) -> str | None:
    """Of the file that `import name` would use, or None if there is none."""
    try:
        if name in sys.modules:
            file = sys.modules[name].__file__
        else:
            spec = find_spec(name)
            file = spec.origin if spec else None
        return _file_digest(Path(file)) if file else None
    except Exception:  # looking for a submodule imports its package, which may raise anything
        return None


def _file_digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
