"""Traces a pymoo problem, and returns its values and Jacobians or the reason why it cannot."""

import os
import threading
import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem

from ...core.arrays import Floats, Indices
from ...core.code_origin import is_from_a_signal, raise_if_from_a_signal
from ...core.variables import Variables, output_sizes
from ..failures import Failure
from ..watch import Stopped, Watch
from .backward import values_and_jacobians, values_and_products
from .code_swap import restore_code, swap_code
from .culprit import summary_of
from .internals import node_of
from .leaks import replace_kept_values
from .reach import Reach
from .replay import Recording, TraceTree
from .tape import Tape
from .traced_value import close_tape, open_tape

# The values (N, rows) and then the Jacobians, or their products from the left and from the right.
Traced = tuple[Floats, ...] | Failure
Seeds = tuple[Floats, Floats]


class _Limit(NamedTuple):
    """A limit that grows with the evaluations that a trace saves over finite differences."""

    base: float
    per_saved_evaluation: float

    def at(self, n_saved: int) -> float:
        return self.base + self.per_saved_evaluation * n_saved


# A traced step takes from ten to some dozen times as long as a plain one. Beyond these limits,
# finite differences are much the cheaper way. `benchmarks/tracing_cost.py` compares the two.
_STEPS_PER_POINT = _Limit(400, 25)
_EXTRA_STEPS_PER_BATCH = _Limit(300, 100)
_BYTES_PER_POINT = _Limit(4e6, 2.5e5)
_BYTES_PER_TRACE = _Limit(120e6, 1e5)
# A batch takes as many steps for one point as for many, so a small one gets the limits of three.
_MIN_POINTS_COUNTED = 3
# A batch that is expected to take more memory is traced in parts. This is half of the limit.
_BYTES_PER_PART = 60e6

# Under `jacobian="autograd"` the problem may print traced values, and keep them in global lists.
_IGNORED_ON_REQUEST = ("text", "leak")
_LEAK = Failure(
    "leak",
    "The problem keeps x or its values outside itself, as in a global list, where they cannot be "
    "kept free of traced values.",
)

# A trace changes autograd's classes and the code of the problem's functions, and leaves traced
# values in the problem until it ends. So threads take turns. A trace may start another within it.
_TRACE_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):  # Windows does not fork
    # A fork waits its turn too. The child would else inherit a trace that no thread of its ends.
    os.register_at_fork(
        before=_TRACE_LOCK.acquire,
        after_in_parent=_TRACE_LOCK.release,
        after_in_child=_TRACE_LOCK.release,
    )


@dataclass
class Tracer:
    """Traces one problem.

    Attributes:
        kwargs: The keyword arguments for the problem's evaluation.
        traces_new_arrays: Whether `np.zeros` and the like return traced arrays, which can be filled
            with traced values. That is slower, and so is the second attempt.
        n_saved: The evaluations that a traced Jacobian saves over finite differences. None if the
            user has asked for tracing, which then has no limits of time or memory.
        seeds: Vectors to multiply the Jacobians with, from the left and from the right, if those
            products are wanted in the place of the Jacobians.
        bytes_per_point: The most memory per point that a trace of this problem has taken.
        is_watched: Whether to stop the first call before any side effect, such as a write to a
            file. An earlier plain call may have missed it, if it found its answer in a cache.
        failure: Once it is set, no more points are traced.
        reach: The problem's functions that need replacement functions, if they are known.
        tree: The traces of an elementwise problem that can be replayed, once there are any.
    """

    problem: Problem
    variables: Variables
    kwargs: dict[str, Any]
    traces_new_arrays: bool
    n_saved: int | None
    seeds: Seeds | None = None
    bytes_per_point: float = 0.0
    is_watched: bool = False
    failure: Failure | None = None
    reach: Reach | None = None
    tree: TraceTree | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A worker process must find its own functions, and has no use for the tree.
        return {**vars(self), "reach": None, "tree": None}

    def jacobians(self, X: Floats) -> Traced:
        earlier_reach = self.reach
        result = self._trace_all(X)
        if earlier_reach and self.failure:
            # The problem may have been given other functions since they were last searched for.
            self.reach = Reach.of(self.problem, traces_new_arrays=self.traces_new_arrays)
            if self.reach.functions != earlier_reach.functions:
                self.failure = None
                return self._trace_all(X)
        return result

    def __call__(self, x: Floats) -> Traced:
        """Trace one point of an elementwise problem. The problem's runner calls this."""
        return self._trace(np.array(x)[None], self.seeds)

    @property
    def _is_elementwise(self) -> bool:
        # pymoo's wrappers do their work in `do`, so a problem that overrides it is traced whole.
        return self.problem.elementwise and type(self.problem).do is Problem.do

    def _trace_all(self, X: Floats) -> Traced:
        if self._is_elementwise:
            # The point that was evaluated last goes first. A solver that starts from its previous
            # answer then takes no step, and the check of the Jacobian sees the lost derivative.
            parts = list(self.problem.elementwise_runner(self, X[::-1].copy()))[::-1]
        else:
            parts = [self._trace(X[rows], self._seeds_at(rows)) for rows in self._split(len(X))]
        failures = [part for part in parts if isinstance(part, Failure)]
        if failures:
            return failures[-1]
        if len(parts) == 1:
            return parts[0]
        return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def _split(self, n_points: int) -> list[Indices]:
        """The rows of each part of a batch. Some code fails on a single row, so parts have two."""
        n_parts = int(n_points * self.bytes_per_point / _BYTES_PER_PART) + 1
        n_parts = min(n_parts, n_points // 2)
        rows = np.arange(n_points)
        return np.array_split(rows, n_parts) if n_parts > 1 else [rows]

    def _seeds_at(self, rows: Indices) -> Seeds | None:
        if self.seeds is None:
            return None
        left, right = (side if len(side) == 1 else side[rows] for side in self.seeds)
        return left, right

    def _new_tape(self, n_points: int) -> Tape:
        if self.n_saved is None:
            return Tape(ignored_causes=_IGNORED_ON_REQUEST)
        extra_steps = 0.0
        if not self._is_elementwise:
            n_points = max(n_points, _MIN_POINTS_COUNTED)
            extra_steps = _EXTRA_STEPS_PER_BATCH.at(self.n_saved)
        max_steps = n_points * _STEPS_PER_POINT.at(self.n_saved) + extra_steps
        max_bytes = n_points * _BYTES_PER_POINT.at(self.n_saved)
        return Tape(max_steps, min(max_bytes, _BYTES_PER_TRACE.at(self.n_saved)))

    def _trace(self, X: Floats, seeds: Seeds | None) -> Traced:
        """Trace one call of the problem, and leave all as a plain call would have left it."""
        with _TRACE_LOCK:
            if self.failure:
                return self.failure
            if self.reach is None:
                self.reach = Reach.of(self.problem, traces_new_arrays=self.traces_new_arrays)
            tape = self._new_tape(len(X))
            tape.excused = self.reach.is_partial
            is_interrupted = True
            try:
                open_tape(tape)
                swap_code(self.reach.functions, tape, traces_new_arrays=self.traces_new_arrays)
                with np.errstate(all="ignore"):
                    result = self._evaluate_and_differentiate(tape, X, seeds)
                self.bytes_per_point = max(self.bytes_per_point, tape.n_bytes / len(X))
                is_interrupted = False
            except BaseException as error:
                # Its frames hold traced values, which would start a long search for their keeper.
                traceback.clear_frames(error.__traceback__)
                raise
            finally:
                has_leaked = _end_trace(tape, self.problem, is_interrupted=is_interrupted)
            self.failure = tape.failure
            if self.failure is None and has_leaked and "leak" not in tape.ignored_causes:
                self.failure = _LEAK
            if tape.recording and not self.failure:
                self.tree = self.tree or TraceTree.of(self.variables)
                self.tree.add(tape.recording, X[0])
            return self.failure or result

    def _evaluate_and_differentiate(
        self, tape: Tape, X: Floats, seeds: Seeds | None
    ) -> tuple[Floats, ...]:
        """The forward pass and the backward passes. The result is empty if the tape fails."""
        watch = Watch(stops=True)
        try:
            if self.is_watched:
                input_node, out = watch.run(self._evaluate, tape, X)
            else:
                input_node, out = self._evaluate(tape, X)
            tape.resolve_pending_update()
            tape.fail_if_sparse_data_moved()
            tape.is_finished = True
            tape.max_steps = np.inf  # The limit is for the problem's steps, not for forward mode's.
            self.is_watched = False  # The watch is too slow to run at every call.
            if tape.failure:
                return ()
            outputs = [(out[key], size) for key, size in output_sizes(self.problem).items()]
            if tape.recording and (replayed := tape.recording.finish(outputs, X[0])):
                values, J = replayed
                return np.array([values]), np.array([J])
            tape.recording = None
            if seeds is None:
                return values_and_jacobians(outputs, input_node, tape, X.shape)
            left, right = seeds
            return values_and_products(outputs, input_node, tape, len(X), left, right)
        except Stopped:
            return ()
        except (Exception, SystemExit) as error:  # A problem may exit if x is not an array.
            raise_if_from_a_signal(error)
            cause = "error" if tape.is_finished else "rejected"
            tape.fail(cause, summary_of(error), error=error)
            return ()
        finally:
            tape.failure = watch.finding or tape.failure

    def _evaluate(self, tape: Tape, X: Floats) -> tuple[Any, dict]:
        """The step that stands for the input, and the problem's traced outputs."""
        points = X[0] if self._is_elementwise else X
        traced = tape.new_input(points.copy())
        input_node = node_of(traced)  # A write into x would give it another step.
        if self._is_elementwise and self.seeds is None:
            tape.recording = Recording(traced)
        x = self.variables.traced(traced, points)
        if self._is_elementwise:
            return input_node, self.problem.elementwise_func(self.problem, (), self.kwargs)(x)
        return input_node, self.problem.do(x, ["F", "G", "H"], **self.kwargs)


def _end_trace(tape: Tape, problem: Problem, *, is_interrupted: bool) -> bool:
    """Undo all that the trace has changed. True if it has left values outside the problem.

    Ctrl-C, or an error from another signal, starts this work again and is raised after it.
    """
    interrupt = None
    while True:
        try:
            restore_code(tape)
            close_tape(tape)
            has_leaked = replace_kept_values(tape, problem, is_interrupted=is_interrupted)
            break
        except BaseException as error:
            if not (isinstance(error, KeyboardInterrupt) or is_from_a_signal(error)):
                raise
            interrupt = error.with_traceback(None)
            is_interrupted = True
    if interrupt is not None:
        raise interrupt
    return has_leaked


def check_fit() -> None:
    """Raise an error if the installed autograd's internals do not act as this package expects."""
    tape = Tape()
    with _TRACE_LOCK:
        try:
            open_tape(tape)
            x = tape.new_input(np.array([[3.0]]))
            input_node = node_of(x)
            # This is x * x, by a short cut, one of autograd's own steps, and an update in place.
            x *= np.fmax(1.0 * x, 0.0)
            values, J = values_and_jacobians([(x, 1)], input_node, tape, (1, 1))
        finally:
            close_tape(tape)
    has_recorded_steps = len(tape.traced_values) > 1
    if values.item() != 9.0 or J.item() != 6.0 or not has_recorded_steps:
        raise RuntimeError("it does not differentiate x * x as expected")
