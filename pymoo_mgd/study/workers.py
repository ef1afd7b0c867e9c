"""Deals tasks out to worker processes, of which any may die without ending the study.

The standard library's pools cannot say whose process has died: one breaks, and the other hangs.
"""

import warnings
from collections.abc import Iterator
from multiprocessing.connection import wait
from typing import Any

from ..core.checks import MGDWarning
from .runs import Run, Task
from .worker import CannotStartError, Load, Worker


class Workers:
    """Starts its processes on entry, before a progress bar starts its thread."""

    def __init__(self, tasks: list[Task], n_jobs: int) -> None:
        self.tasks, self.n_jobs = tasks, min(n_jobs, len(tasks)) if n_jobs > 1 else 0
        self.started: list[Worker] = []
        self.idle: list[Worker] = []
        self.load, self.trouble = Load(tasks), ""

    def __enter__(self) -> "Workers":
        try:
            self._start(self.n_jobs)
        except BaseException:  # Ctrl-C
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: Any) -> None:
        for worker in self.started:
            worker.stop()

    def runs(self) -> Iterator[tuple[int, Run]]:
        """Each task's index and run, as soon as it ends."""
        waiting = list(range(len(self.tasks)))
        busy: dict[Any, tuple[Worker, int]] = {}  # by the connection to each
        while busy or (waiting and self.idle):
            while waiting and self.idle:
                worker, index = self.idle.pop(), waiting.pop(0)
                worker.send(index)
                busy[worker.connection] = worker, index
            for worker, index in map(busy.pop, wait(list(busy))):
                yield index, worker.answer()
                if worker.process.is_alive():
                    self.idle.append(worker)
                elif waiting:
                    self._start(1)
        if waiting and self.trouble:
            warnings.warn(
                f"Worker processes cannot take this study ({self.trouble}), so it runs in one "
                "process. Define problems at the top level of a module, without lambdas, and call "
                "compare under `if __name__ == '__main__':`. Or pip install cloudpickle.",
                MGDWarning,
                stacklevel=3,
            )
        yield from ((index, self.tasks[index].run()) for index in waiting)

    def _start(self, count: int) -> None:
        first = len(self.started)
        try:
            self.started.extend(Worker(self.load) for _ in range(count))
            for worker in self.started[first:]:
                worker.wait_until_ready()
                self.idle.append(worker)
        except CannotStartError as error:
            self.trouble = str(error)
