"""Makes a study's runs in a pool of joblib's loky, with the same results as in one process.

loky starts each worker as a new interpreter, which does not run the main script again. A fork would
copy the locks of native threads, such as HiGHS's, without the threads that release them.

A worker therefore imports the user's modules afresh. It would miss what the script has assigned to
their variables since, and would draw their random data again. So one worker reports digests of
its variables, and the values that differ from the caller's are sent along with the tasks.
"""

import hashlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing import Pipe
from types import ModuleType
from typing import Any, NamedTuple

from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend.reduction import dumps

from ..core.checks import give_warning
from .catalogue import LoadedProblem
from .problem_files import describe, users_modules
from .runs import Run, Task

# A module of the user's, or a class in one: the module's name, and the class's name or "".
Namespace = tuple[str, str]
Digests = dict[Namespace, dict[str, bytes | None]]


class _Payload(NamedTuple):
    """What a worker needs for any run of the study.

    Attributes:
        tasks: The pickled list of tasks.
        assignments: For each scope, a pickled list of a namespace, a name and the caller's value.
    """

    tasks: bytes
    assignments: tuple[bytes, ...]


# In the calling process


def finished_runs(tasks: list[Task], n_jobs: int) -> Generator[tuple[int, Run], None, None]:
    """Each task's index and run, as soon as it ends. Closing the generator stops the workers."""
    payload = None
    unfinished = list(range(len(tasks)))
    n_workers = min(n_jobs, len(tasks))
    if n_jobs > 1 and tasks:
        with _pool(n_workers) as pool:
            payload = _payload(pool, tasks)
            if payload is not None:
                unfinished = yield from _runs_until_a_worker_dies(pool, payload, unfinished)
    if payload is None:
        for index, task in enumerate(tasks):
            yield index, task.run()
        return

    # A worker's death ends its whole pool, and loky does not say which run caused it. So the first
    # unfinished run is made alone, where a death is its own, and the others get a new pool.
    while unfinished:
        suspect, *others = unfinished
        yield suspect, _run_alone(payload, suspect)
        with _pool(n_workers) as pool:
            unfinished = yield from _runs_until_a_worker_dies(pool, payload, others)


@contextmanager
def _pool(n_workers: int) -> Iterator[Executor]:
    """A pool whose workers end with the block, or with this process if it is killed."""
    reader, writer = Pipe(duplex=False)
    with reader, writer:
        pool = ProcessPoolExecutor(n_workers, initializer=_start_worker, initargs=(reader,))
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _payload(pool: Executor, tasks: list[Task]) -> _Payload | None:
    """None, with a warning, if the tasks cannot be brought into another process."""
    try:
        pickled = bytes(dumps(tasks))
        digests = pool.submit(_digests_in_worker, pickled).result()
        pairs = zip(_scopes(tasks), digests, strict=True)
        payload = _Payload(pickled, tuple(_assignments(scope, each) for scope, each in pairs))
        pool.submit(_assign_in_worker, payload).result()  # shows that a worker can unpickle them
    except Exception as error:
        give_warning(
            f"Worker processes cannot take this study ({describe(error)}), so it runs in one "
            "process. Let the problem open what cannot be pickled, such as a lock, a pool or a "
            "connection, inside _evaluate or at the top level of a module that it imports."
        )
        return None
    return payload


def _assignments(scope: LoadedProblem, in_worker: Digests) -> bytes:
    """A pickle of the variables that have other values here than in a worker."""
    with scope.in_use():
        changed = []
        for namespace, owner in _namespaces().items():
            if namespace not in in_worker:  # the tasks do not import it
                continue
            digests = in_worker[namespace]
            for name, value in _variables(owner).items():
                if name not in digests or _digest(value) != digests[name]:
                    changed.append((namespace, name, value))
        try:
            return bytes(dumps(changed))
        except Exception:
            if scope.file is None:
                raise
            # No script has changed a problem's file, so a worker's own values are as good.
            return pickle.dumps([])


def _runs_until_a_worker_dies(
    pool: Executor, payload: _Payload, indices: list[int]
) -> Generator[tuple[int, Run], None, list[int]]:
    """Yields the runs as they end, and returns the indices of those that did not."""
    futures = {}
    with suppress(BrokenExecutor):
        for index in indices:
            futures[pool.submit(_run_in_worker, payload, index)] = index
    unfinished = set(indices)
    for future in as_completed(futures):
        if not isinstance(future.exception(), BrokenExecutor):
            unfinished.remove(futures[future])
            yield futures[future], future.result()
    return sorted(unfinished)


def _run_alone(payload: _Payload, index: int) -> Run:
    with _pool(1) as pool:
        try:
            return pool.submit(_run_in_worker, payload, index).result()
        except BrokenExecutor as error:
            return Run.failed(f"The worker process died. {' '.join(str(error).split())}")


# In a worker


def _start_worker(pipe: Any) -> None:
    """The pipe closes when the calling process ends. loky's workers would outlive a killed one."""
    # The caller gets Ctrl-C too, and stops the workers. SIG_IGN would pass on to a simulator.
    signal.signal(signal.SIGINT, lambda number, frame: None)

    def exit_with_the_caller() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        os._exit(1)

    threading.Thread(target=exit_with_the_caller, daemon=True).start()


def _digests_in_worker(pickled_tasks: bytes) -> list[Digests]:
    """For each scope, the digests of the user's variables as a fresh import leaves them."""
    digests = []
    for scope in _scopes(_unpickled(pickled_tasks)):
        with scope.in_use():
            digests.append(
                {
                    namespace: {name: _digest(value) for name, value in _variables(owner).items()}
                    for namespace, owner in _namespaces().items()
                }
            )
    return digests


@cache
def _assign_in_worker(payload: _Payload) -> None:
    """Give the user's variables the caller's values, once in each worker."""
    scopes = _scopes(_unpickled(payload.tasks))
    for scope, assignments in zip(scopes, payload.assignments, strict=True):
        with scope.in_use():
            owners = _namespaces()
            for namespace, name, value in pickle.loads(assignments):
                setattr(owners[namespace], name, value)


def _run_in_worker(payload: _Payload, index: int) -> Run:
    try:
        _assign_in_worker(payload)
        return _unpickled(payload.tasks)[index].run()
    except BaseException as error:  # such as a problem's file that does not load in this worker
        return Run.failed(describe(error))
    finally:
        sys.stdout.flush()  # what the problem has printed would be lost if the worker were killed


@cache
def _unpickled(tasks: bytes) -> list[Task]:
    """Once in each worker, since unpickling loads the problems' files."""
    return pickle.loads(tasks)


# The user's variables, in either process


def _scopes(tasks: list[Task]) -> list[LoadedProblem]:
    """A problem for each set of the user's modules: each file has one, and objects share one."""
    return list({task.loaded.file: task.loaded for task in tasks}.values())


def _namespaces() -> dict[Namespace, Any]:
    """The user's imported modules, and the classes that they define."""
    owners: dict[Namespace, Any] = {}
    for module_name, module in users_modules().items():
        owners[module_name, ""] = module
        for name, value in vars(module).items():
            if isinstance(value, type) and value.__module__ == module_name:
                owners[module_name, name] = value
    return owners


def _variables(owner: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(owner).items()
        if not name.startswith("__") and not isinstance(value, ModuleType)
    }


def _digest(value: Any) -> bytes | None:
    """None for what cannot be pickled, such as a lock or a connection."""
    try:
        return hashlib.sha256(dumps(value)).digest()
    except Exception:
        return None
