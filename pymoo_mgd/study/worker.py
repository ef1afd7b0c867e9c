"""One worker process: how it gets the study's tasks, and what it does with them."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

from .errors import describe
from .runs import Run, Task

# Forked workers inherit the tasks, so lambdas and classes from a prompt work there.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_LIBRARIES_WITH_THREADS = ("jax", "torch", "tensorflow", "numba", "polars")


class CannotStartError(Exception):
    """The tasks cannot be brought into another process."""


@dataclass
class Load:
    """The tasks, which are pickled once for all the workers that cannot inherit them."""

    tasks: list[Task]

    @cached_property
    def pickled(self) -> tuple[bytes, bool]:
        """And whether a worker must run the main script again, to find a class that it names."""
        try:
            from cloudpickle import dumps
        except ImportError:
            from pickle import dumps
        try:
            pickled = dumps(self.tasks)
        except Exception as error:
            raise CannotStartError(describe(error)) from error
        return pickled, dumps is pickle.dumps and b"__main__" in pickled


class Worker:
    """It is sent a task's number, and answers with its run."""

    def __init__(self, load: Load) -> None:
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            os._exit(1)  # this is a worker, which is importing a script with no __main__ guard
        forks = _can_fork()
        pickled, needs_main = (None, True) if forks else load.pickled
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, load.tasks if forks else None))
        main = sys.modules["__main__"]
        sys.modules["__main__"] = main if needs_main else ModuleType("__main__")
        try:
            self.process.start()
        finally:
            sys.modules["__main__"] = main
        theirs.close()
        self.send(pickled)

    def wait_until_ready(self) -> None:
        if trouble := self._received("they ended as they started"):
            raise CannotStartError(trouble)

    def send(self, message: bytes | int | None) -> None:
        with suppress(OSError):  # its death shows in its answer
            self.connection.send(message)

    def answer(self) -> Run:
        run = self._received(None)
        return run or Run.failed(f"The worker process died, with exit code {self.stop()}.")

    def stop(self) -> int:
        self.connection.close()
        self.process.kill()
        self.process.join()
        return self.process.exitcode

    def _received(self, if_dead: Any) -> Any:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            return if_dead


def _can_fork() -> bool:
    """A fork copies the locks that other threads hold, but not the threads that would free them."""
    wanted = multiprocessing.get_start_method(allow_none=True) or _START_METHOD
    has_threads = threading.active_count() > 1 or any(map(sys.modules.get, _LIBRARIES_WITH_THREADS))
    return wanted == _START_METHOD == "fork" and not has_threads


def _serve(connection: Any, inherited: list[Task] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and stops the workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        pickled = connection.recv()
        try:
            tasks = inherited or pickle.loads(pickled)
        except Exception as error:
            return connection.send(describe(error))
        connection.send("")
        while True:
            run = tasks[connection.recv()].run()
            sys.stdout.flush()
            connection.send(run)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
