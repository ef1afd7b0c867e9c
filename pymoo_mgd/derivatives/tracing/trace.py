"""Jacobians of a pymoo problem by tracing, with the values that the trace computed."""

import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ...core.arrays import Floats
from ...core.code_origin import is_from_a_signal, raise_if_from_a_signal
from ...core.variables import Variables, output_sizes
from ..failures import Failure
from ..watch import Stopped, Watch
from .backward import differentiate, multiply
from .bridge import close_tape, open_tape
from .internals import node_of
from .leaks import clean_up
from .stand_ins import Reach, begin_swapping, end_swapping
from .tape import Tape

Traced = tuple[Floats, ...] | Failure  # values (N, rows), then the Jacobians or their products

# A traced step takes as long as ten plain ones, or dozens. These many steps and bytes are allowed,
# and so many more for each evaluation that a trace saves over differences.
_STEPS_A_POINT, _STEPS_A_BATCH = (400, 25), (300, 100)
_BYTES_A_POINT, _MOST_BYTES = (4e6, 2.5e5), (120e6, 1e5)
_BYTES_A_BATCH = 60e6  # a batch that would take more is traced in parts
_SMALLEST_BATCH = 3
_ONE_TRACE_AT_A_TIME = threading.RLock()
_TOLERATED_BY_NAME = ("text", "leak")
_LEAK = Failure(
    "leak",
    "The problem keeps x or its values outside itself, as in a global list, where they cannot be "
    "kept free of traced values.",
)


@dataclass
class Tracer:
    """Traces one problem. An elementwise runner's workers call it for one point each.

    Attributes:
        fills: Whether the arrays of `np.zeros` and the like are traced from the start.
        n_saved: The evaluations that a traced Jacobian saves. None if the user asked for tracing
            by name, and so accepts that it is slow, prints, or reaches global state.
        seeds: Vectors to multiply the Jacobians with, from the left and from the right, if those
            products are wanted in their place.
        bytes_a_point: The most that the trace of a batch has taken.
        is_watched: Whether to stop the first call before its first effect, such as a write to a
            file. A plain call does not show those if it finds its answer in a cache.
        failure: Once set, no more points are traced.
    """

    problem: Problem
    variables: Variables
    kwargs: dict[str, Any]
    fills: bool
    n_saved: int | None
    seeds: tuple[Floats, Floats] | None = None
    bytes_a_point: float = 0.0
    is_watched: bool = False
    failure: Failure | None = None
    reach: Reach | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "reach": None}  # another process has its own functions

    def jacobians(self, X: Floats) -> Traced:
        """A `reach` that an earlier batch has left is searched anew if the trace fails with it."""
        kept, found = self.reach, self._jacobians(X)
        if kept and self.failure:
            self.reach = Reach.of(self.problem, fills=self.fills)
            if self.reach.functions != kept.functions:
                self.failure = None
                return self._jacobians(X)
        return found

    def _jacobians(self, X: Floats) -> Traced:
        problem = self.problem
        # Wrappers do their work in `do`, so a problem that overrides it is traced as a whole.
        if problem.elementwise and type(problem).do is Problem.do:
            # Last point first: a solver that starts from its last answer then takes no step, and
            # the check of the slopes sees what that does to them.
            parts = list(problem.elementwise_runner(self, X[::-1].copy()))[::-1]
        else:
            count = min(int(len(X) * self.bytes_a_point / _BYTES_A_BATCH) + 1, max(len(X) // 2, 1))
            parts = [self._rows(X, rows) for rows in _in_parts(len(X), count)]
        if failures := [part for part in parts if isinstance(part, Failure)]:
            return failures[-1]
        return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, x: Floats) -> Traced:
        return self.failure or self._trace(np.array(x)[None], self.seeds, self._point, 1, 0)

    def _rows(self, X: Floats, rows: Any) -> Traced:
        seeds = self.seeds and tuple(side if len(side) == 1 else side[rows] for side in self.seeds)
        n_points = max(len(rows), _SMALLEST_BATCH)
        return self.failure or self._trace(X[rows], seeds, self._batch, n_points, 1)

    def _batch(self, tape: Tape, X: Floats) -> tuple[Any, dict]:
        box = tape.input(X.copy())
        root = node_of(box)
        return root, self.problem.do(self.variables.traced(box, X), ["F", "G", "H"], **self.kwargs)

    def _point(self, tape: Tape, X: Floats) -> tuple[Any, dict]:
        box = tape.input(X[0].copy())
        root = node_of(box)
        evaluate = self.problem.elementwise_func(self.problem, (), self.kwargs)
        return root, evaluate(self.variables.traced(box, X[0]))

    def _trace(
        self, X: Floats, seeds: Any, call: Callable, n_points: int, n_batches: int
    ) -> Traced:
        with _ONE_TRACE_AT_A_TIME:
            return self.failure or self._trace_alone(X, seeds, call, n_points, n_batches)

    def _trace_alone(
        self, X: Floats, seeds: Any, call: Callable, n_points: int, n_batches: int
    ) -> Traced:
        reach = self.reach = self.reach or Reach.of(self.problem, fills=self.fills)
        tape = Tape(tolerated=_TOLERATED_BY_NAME)
        if self.n_saved is not None:
            limits = _STEPS_A_POINT, _STEPS_A_BATCH, _BYTES_A_POINT, _MOST_BYTES
            steps, batch_steps, n_bytes, most_bytes = (a + b * self.n_saved for a, b in limits)
            most_steps = n_points * steps + n_batches * batch_steps
            tape = Tape(most_steps, int(min(n_points * n_bytes, most_bytes)))
        tape.excused, interrupted = reach.is_partial, True
        try:
            open_tape(tape)
            begin_swapping(reach.functions, tape, fills=self.fills)
            with np.errstate(all="ignore"):
                result = self._run_traced(tape, X, seeds, call)
            self.bytes_a_point, interrupted = max(self.bytes_a_point, tape.n_bytes / len(X)), False
        except BaseException as error:
            # Its frames hold traced values, which would start a long search for who keeps them.
            traceback.clear_frames(error.__traceback__)
            raise
        finally:
            is_clean = _finish(tape, self.problem, interrupted)
        failure = tape.failure or (None if is_clean or "leak" in tape.tolerated else _LEAK)
        self.failure = self.failure or failure
        return failure or result

    def _run_traced(self, tape: Tape, X: Floats, seeds: Any, call: Callable) -> tuple[Floats, ...]:
        watch = Watch(stops=True)
        try:
            root, out = watch.run(call, tape, X) if self.is_watched else call(tape, X)
            tape.settle_update()
            tape.refuse_moved_entries()
            tape.is_finished, self.is_watched = True, False  # the watch is too slow for every call
            tape.most_steps, sizes = np.inf, output_sizes(self.problem).items()
            if tape.failure:
                return ()
            if seeds is not None:
                return multiply([(out[k], size) for k, size in sizes], root, tape, len(X), *seeds)
            shapes = {key: (len(X), size, X.shape[1]) for key, size in sizes if size}
            parts = [differentiate(out[key], root, tape, shape) for key, shape in shapes.items()]
            return tuple(np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        except Stopped:
            return ()
        except (Exception, SystemExit) as error:  # a model may exit if x is not an array
            raise_if_from_a_signal(error)
            what = f"{type(error).__name__}: {str(error)[:200]}"
            tape.fail("error" if tape.is_finished else "rejected", what, error=error)
            return ()
        finally:
            tape.failure = watch.finding or tape.failure


def _in_parts(n_rows: int, count: int) -> list[Any]:
    return np.array_split(np.arange(n_rows), count) if count > 1 else [np.arange(n_rows)]


def _finish(tape: Tape, problem: Problem, interrupted: bool) -> bool:
    """Undo all that tracing has changed. An error from a signal takes effect after that."""
    interrupt = None
    while True:
        try:
            end_swapping(tape)
            close_tape(tape)
            is_clean = clean_up(tape, problem, interrupted=interrupted or interrupt is not None)
            break
        except BaseException as error:
            if not (isinstance(error, KeyboardInterrupt) or is_from_a_signal(error)):
                raise
            interrupt = error.with_traceback(None)
    if interrupt is not None:
        raise interrupt
    return is_clean


def check_fit() -> None:
    """Raises if the installed autograd's internals do not act as this package expects."""
    tape = Tape()
    with _ONE_TRACE_AT_A_TIME:
        try:
            open_tape(tape)
            x = tape.input(np.array([[3.0]]))
            root = node_of(x)
            x *= np.hypot(1.0 * x, 0.0)  # a short cut, autograd's own step, and an update
            values, J = differentiate(x, root, tape, (1, 1, 1))
        finally:
            close_tape(tape)
    if (values.item(), J.item()) != (9.0, 6.0) or len(tape.boxes) < 2:
        raise RuntimeError("it does not differentiate x * x as expected")
