"""What runs in a worker process, and how that process comes to hold the caller's values.

A worker imports the user's modules afresh. It would miss what the script has assigned to their
variables since, and would draw their random data again, so the values that differ are sent to it.
"""

import hashlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

from joblib.externals.loky.backend.reduction import dumps

from ..core.code_origin import is_models, is_users, module_file
from .catalogue import LoadedProblem
from .runs import Run, Task

_MAIN = ("__main__", "__mp_main__")
Owner = tuple[str, str]  # a module's name, and the name of a class in it or ""
Digests = dict[Owner, dict[str, bytes | None]]


def start(lifeline: Any) -> None:
    """`lifeline` is a pipe that closes when the calling process ends, however it ends."""
    # The caller gets Ctrl-C too, and stops the workers. A simulator would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda *_: None)

    def end_with_caller() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_caller, daemon=True).start()


def fresh_digests(tasks: bytes) -> list[Digests]:
    """Of the variables of the user's modules as this process imports them, for each scope."""
    digests = []
    for entry in _scopes(_loaded(tasks)):
        with entry.in_use():
            owners = _owners().items()
            digests.append({key: {n: _digest(v) for n, v in _variables(o)} for key, o in owners})
    return digests


def changed_variables(tasks: list[Task], fresh: list[Digests]) -> tuple[bytes, ...]:
    """For each scope, a pickle of the variables that have other values here than in a worker."""
    changes = []
    for entry, digests in zip(_scopes(tasks), fresh, strict=True):
        with entry.in_use():
            changed = [
                (key, name, value)
                for key, owner in _owners().items()
                if key in digests
                for name, value in _variables(owner)
                if _digest(value) != digests[key].get(name, b"")
            ]
            try:
                changes.append(bytes(dumps(changed)))
            except Exception:
                if entry.file is None:
                    raise
                # No script has prepared a problem's file, so it opens its own handles again.
                changes.append(pickle.dumps([]))
    return tuple(changes)


@cache
def assign(tasks: bytes, changes: tuple[bytes, ...]) -> None:
    """Give the variables of the user's modules the caller's values, once."""
    for entry, changed in zip(_scopes(_loaded(tasks)), changes, strict=True):
        with entry.in_use():
            owners = _owners()
            for key, name, value in pickle.loads(changed):
                setattr(owners[key], name, value)


def run(tasks: bytes, changes: tuple[bytes, ...], index: int) -> Run:
    assign(tasks, changes)  # in case this worker replaces one that has ended
    finished = _loaded(tasks)[index].run()
    sys.stdout.flush()
    return finished


@cache
def _loaded(tasks: bytes) -> list[Task]:
    return pickle.loads(tasks)


def _scopes(tasks: list[Task]) -> list[LoadedProblem]:
    """An entry for each set of modules: that of each problem's file, and the process's own."""
    return list({id(task.loaded.file): task.loaded for task in tasks}.values())


def _owners() -> dict[Owner, Any]:
    """The user's imported modules, and the classes that they define."""
    owners: dict[Owner, Any] = {}
    for name, module in list(sys.modules.items()):
        # The script's own variables travel with its functions, and NumPy's are never the user's.
        may_be_users = isinstance(module, ModuleType) and is_models(name, None)
        if may_be_users and name not in _MAIN and is_users(module_file(module)):
            owners[name, ""] = module
            for attribute, value in vars(module).items():
                if isinstance(value, type) and value.__module__ == name:
                    owners[name, attribute] = value
    return owners


def _variables(owner: Any) -> Iterator[tuple[str, Any]]:
    for name, value in list(vars(owner).items()):
        if not name.startswith("__") and not isinstance(value, ModuleType):
            yield name, value


def _digest(value: Any) -> bytes | None:
    """None for what cannot be pickled, such as a lock or a connection."""
    try:
        return hashlib.sha256(dumps(value)).digest()
    except Exception:
        return None
