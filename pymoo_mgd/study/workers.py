"""Runs tasks in worker processes, of which any may die without ending the study."""

import multiprocessing
import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from .runs import Run, Task

# Forked workers inherit the tasks, so lambdas and classes from a notebook work there.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_worker_tasks: list[Task] = []


def run_tasks(tasks: list[Task], n_jobs: int) -> Iterator[tuple[int, Run]]:
    """Each task's index and run, as soon as it ends."""
    if n_jobs == 1:
        yield from ((index, task.run()) for index, task in enumerate(tasks))
        return
    if _START_METHOD == "spawn":
        _require_picklable(tasks)
    waiting = list(range(len(tasks)))
    while waiting:
        suspects = []
        for index, run in _run_until_broken(tasks, waiting, n_jobs):
            if run is None:
                suspects.append(index)
            else:
                yield index, run
        # A dead worker takes the whole pool down, so each of its runs gets a try alone.
        for suspect in suspects:
            for index, run in _run_until_broken(tasks, [suspect], 1):
                yield index, run or Run.failed("The worker process died.")


def _run_until_broken(
    tasks: list[Task], waiting: list[int], n_jobs: int
) -> Iterator[tuple[int, Run | None]]:
    """Takes indices off `waiting`. Gives None for those under way when a worker died."""
    context = multiprocessing.get_context(_START_METHOD)
    running: dict[Future, int] = {}
    broken = False
    with ProcessPoolExecutor(min(n_jobs, len(waiting)), context, _adopt, (tasks,)) as pool:
        while running or (waiting and not broken):
            try:
                while waiting and len(running) < n_jobs:
                    future = pool.submit(_run, waiting[0])
                    running[future] = waiting.pop(0)
            except BrokenProcessPool:
                broken = True
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), None if future.exception() else future.result()


def _adopt(tasks: list[Task]) -> None:
    _worker_tasks[:] = tasks
    # A progress bar may have wrapped these in the parent, and held their lock during the fork.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__


def _run(index: int) -> Run:
    return _worker_tasks[index].run()


def _require_picklable(tasks: list[Task]) -> None:
    try:
        pickle.dumps(tasks)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"Worker processes need problems and algorithms that pickle ({error}). Define them "
            "at the top level of a module, without lambdas, or use n_jobs=1."
        ) from None
