"""Deals tasks out to loky's worker processes, of which any may die without ending the study.

loky starts each worker as a new interpreter, which does not run the main script again. A fork would
copy the locks of native threads, such as HiGHS's, without the threads that release them.
"""

import warnings
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import Pipe
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend.reduction import dumps

from ..core.checks import MGDWarning
from . import worker
from .problem_files import describe
from .runs import Run, Task

Runs = Generator[tuple[int, Run], None, None]


def finished_runs(tasks: list[Task], n_jobs: int) -> Runs:
    """Each task's index and run, as soon as it ends. Closing the generator stops the workers."""
    if n_jobs > 1 and tasks:
        with _Workers() as workers:
            try:
                workers.load(tasks, min(n_jobs, len(tasks)))
            except Exception as error:
                trouble = describe(error)
            else:
                yield from workers.runs(len(tasks))
                return
        warnings.warn(
            f"Worker processes cannot take this study ({trouble}), so it runs in one process. "
            "Let the problem open what cannot be pickled, such as a lock, a pool or a connection, "
            "inside _evaluate or at the top level of a module that it imports.",
            MGDWarning,
            stacklevel=4,
        )
    for index, task in enumerate(tasks):
        yield index, task.run()


class _Workers:
    """Each worker has an executor of its own, since a death fails all the tasks of an executor."""

    def __enter__(self) -> "_Workers":
        self.executors: list[Any] = []
        self.lifeline = Pipe(duplex=False)
        return self

    def __exit__(self, interruption: type | None, *_: Any) -> None:
        with self.lifeline[0], self.lifeline[1]:
            for executor in self.executors:
                executor.shutdown(kill_workers=interruption is not None)

    def load(self, tasks: list[Task], count: int) -> None:
        """Start the workers. It raises if the tasks cannot be brought into another process."""
        pickled = bytes(dumps(tasks))
        answers = [self._new_executor().submit(worker.fresh_digests, pickled) for _ in range(count)]
        fresh = [answer.result() for answer in answers]
        self.study = pickled, worker.changed_variables(tasks, fresh[0])
        self.executors[0].submit(worker.assign, *self.study).result()

    def runs(self, count: int) -> Runs:
        waiting, idle = list(range(count)), list(self.executors)
        busy: dict[Future, tuple[Any, int]] = {}
        while waiting or busy:
            while waiting and idle:
                executor = idle.pop()
                try:
                    answer = executor.submit(worker.run, *self.study, waiting[0])
                except BrokenExecutor:  # its worker has died
                    idle.append(self._new_executor())
                else:
                    busy[answer] = executor, waiting.pop(0)
            for answer in wait(busy, return_when=FIRST_COMPLETED).done:
                executor, index = busy.pop(answer)
                idle.append(executor)
                error = answer.exception()
                yield index, answer.result() if error is None else Run.failed(_explain(error))

    def _new_executor(self) -> Any:
        executor = ProcessPoolExecutor(1, initializer=worker.start, initargs=(self.lifeline[0],))
        self.executors.append(executor)
        return executor


def _explain(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return f"The worker process died. {' '.join(str(error).split())}"
    return describe(error)
