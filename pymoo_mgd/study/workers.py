"""Runs tasks in worker processes, of which any may die without ending the study."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from ..core.checks import MGDWarning
from .errors import describe
from .runs import Run, Task

# Forked workers inherit the tasks, so lambdas and classes from a prompt work there.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_LIBRARIES_WITH_THREADS = ("jax", "torch", "tensorflow", "numba", "polars")
_READY = "ready"


class Workers:
    """Starts its processes on entry, before a progress bar starts its thread."""

    def __init__(self, tasks: list[Task], n_jobs: int) -> None:
        self.tasks, self.n_jobs = tasks, min(n_jobs, len(tasks)) if n_jobs > 1 else 0
        self.processes: dict[Any, Any] = {}  # by the connection to each
        self.pickled: bytes | None = None
        self.trouble = ""

    def __enter__(self) -> "Workers":
        if self.n_jobs and getattr(multiprocessing.current_process(), "_inheriting", False):
            os._exit(1)  # a worker that is importing a script which has no __main__ guard
        for _ in range(self.n_jobs):
            self._start()
        return self

    def __exit__(self, *_: Any) -> None:
        for connection in list(self.processes):
            self._stop(connection)

    def runs(self) -> Iterator[tuple[int, Run]]:
        """Each task's index and run, as soon as it ends."""
        waiting = list(range(len(self.tasks)))
        running: dict[Any, int] = {}
        while self.processes and (waiting or running):
            for connection in wait(list(self.processes)):
                index, message = running.pop(connection, None), _received(connection)
                if isinstance(message, Run) or message == _READY:
                    if waiting:
                        running[connection] = waiting.pop(0)
                        with suppress(OSError):  # its death shows in the next round
                            connection.send(running[connection])  # type: ignore[union-attr, arg-type]
                else:
                    code = self._stop(connection)
                    if index is None:
                        self.trouble = message or "they ended as they started"
                    elif waiting:
                        self._start()
                    message = Run.failed(f"The worker process died, with exit code {code}.")
                if index is not None:
                    yield index, message
        if waiting and self.trouble:
            warnings.warn(
                f"Worker processes cannot take this study ({self.trouble}), so it runs in one "
                "process. Define problems at the top level of a module, without lambdas, and call "
                "compare under `if __name__ == '__main__':`. Or pip install cloudpickle.",
                MGDWarning,
                stacklevel=3,
            )
        yield from ((index, self.tasks[index].run()) for index in waiting)

    def _start(self) -> None:
        forks = _can_fork()
        try:
            self.pickled = self.pickled or (None if forks else _pickler().dumps(self.tasks))
        except Exception as error:
            self.trouble = describe(error)
            return
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self.tasks if forks else None))
        # A spawned process runs the main script again, which only a plain pickle may need.
        needs_main = forks or (_pickler() is pickle and b"__main__" in (self.pickled or b""))
        main = sys.modules["__main__"]
        sys.modules["__main__"] = main if needs_main else ModuleType("__main__")
        try:
            process.start()
        finally:
            sys.modules["__main__"] = main
        theirs.close()
        self.processes[ours] = process
        if not forks:
            with suppress(OSError):
                ours.send_bytes(self.pickled)

    def _stop(self, connection: Any) -> int:
        process = self.processes.pop(connection)
        connection.close()
        process.kill()
        process.join()
        return process.exitcode


def _can_fork() -> bool:
    """A fork copies the locks that other threads hold, but not the threads that would free them."""
    wanted = multiprocessing.get_start_method(allow_none=True) or _START_METHOD
    has_threads = threading.active_count() > 1 or any(map(sys.modules.get, _LIBRARIES_WITH_THREADS))
    return wanted == _START_METHOD == "fork" and not has_threads


def _pickler() -> Any:
    try:
        import cloudpickle
    except ImportError:
        return pickle
    return cloudpickle


def _received(connection: Any) -> Any:
    try:
        return connection.recv()
    except (EOFError, OSError):
        return None


def _serve(connection: Any, tasks: list[Task] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and stops the workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        tasks = tasks or pickle.loads(connection.recv_bytes())
    except Exception as error:
        connection.send(describe(error))
        return
    with suppress(EOFError, OSError):
        connection.send(_READY)
        while tasks:
            run = tasks[connection.recv()].run()
            sys.stdout.flush()
            connection.send(run)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
