"""Jacobians of a pymoo problem by tracing, with the values that the trace computed."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Floats
from ..failures import Failure
from ..variables import Variables, output_sizes
from .backward import differentiate, multiply
from .bridge import opened
from .internals import node_of
from .leaks import clean_up
from .stand_ins import StandIns
from .tape import Tape, TooLong

Traced = tuple[Floats, ...] | Failure  # values (N, rows), then the Jacobians or their products

# A traced step takes as long as dozens of plain ones. These many steps are allowed, and so many
# more for each evaluation that a trace saves over differences.
_STEPS_A_POINT, _STEPS_A_BATCH = (400, 25), (300, 100)
_SMALLEST_BATCH = 3
_TOLERATED_BY_NAME = ("text", "leak")


@dataclass
class Tracer:
    """Traces one problem. An elementwise runner's workers call it for one point each.

    Attributes:
        n_saved: The evaluations that a traced Jacobian saves. None if the user asked for tracing
            by name, and so accepts that it is slow, prints, or reaches global state.
        seeds: Vectors to multiply the Jacobians with, from the left and from the right, if those
            products are wanted in their place.
        failure: Once set, no more points are traced.
    """

    problem: Problem
    variables: Variables
    kwargs: dict[str, Any]
    with_stand_ins: bool
    n_saved: int | None
    seeds: tuple[Floats, Floats] | None = None
    failure: Failure | None = None

    def jacobians(self, X: Floats) -> Traced:
        problem = self.problem
        # Wrappers do their work in `do`, so a problem that overrides it is traced as a whole.
        if not (problem.elementwise and type(problem).do is Problem.do):
            return self._trace(X, self._batch, max(len(X), _SMALLEST_BATCH), 1)
        # Last point first: a solver that starts from its last answer then takes no step, and
        # the check of the slopes sees what that does to them.
        parts = list(problem.elementwise_runner(self, X[::-1].copy()))[::-1]
        failures = [part for part in parts if isinstance(part, Failure)]
        if failures:
            return failures[-1]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, x: Floats) -> Traced:
        result = self.failure or self._trace(np.array(x)[None], self._point, 1, 0)
        self.failure = result if isinstance(result, Failure) else None
        return result

    def _batch(self, problem: Problem, tape: Tape, X: Floats) -> tuple[Any, dict]:
        box = tape.input(X.copy())
        root = node_of(box)
        return root, problem.do(self.variables.traced(box, X), ["F", "G", "H"], **self.kwargs)

    def _point(self, problem: Problem, tape: Tape, X: Floats) -> tuple[Any, dict]:
        box = tape.input(X[0].copy())
        root = node_of(box)
        evaluate = problem.elementwise_func(problem, (), self.kwargs)
        return root, evaluate(self.variables.traced(box, X[0]))

    def _trace(self, X: Floats, call: Callable, n_points: int, n_batches: int) -> Traced:
        tape, result = Tape(np.inf), None
        if self.n_saved is not None:
            steps = n_points * np.array(_STEPS_A_POINT) + n_batches * np.array(_STEPS_A_BATCH)
            tape.most_steps = steps[0] + steps[1] * self.n_saved
        interrupted = True
        try:
            with opened(tape), np.errstate(all="ignore"):
                result = self._run_traced(tape, X, call)
            interrupted = False
        finally:
            if not clean_up(tape, self.problem, interrupted=interrupted) and tape.failure is None:
                detail = (
                    "The problem keeps x or its values outside itself, as in a global list, "
                    "where they cannot be kept free of traced values."
                )
                tape.failure = Failure("leak", detail)
        tolerated = (
            tape.failure and self.n_saved is None and tape.failure.cause in _TOLERATED_BY_NAME
        )
        return result if result and (tolerated or not tape.failure) else tape.failure  # type: ignore[return-value]

    def _run_traced(self, tape: Tape, X: Floats, call: Callable) -> tuple[Floats, ...] | None:
        try:
            problem = self.problem
            if self.with_stand_ins:
                problem = StandIns(tape, _package(problem)).twin(problem)
            root, out = call(problem, tape, X)
            tape.most_steps = np.inf
            sizes = output_sizes(self.problem).items()
            if self.seeds is not None:
                outputs = [(out[key], size) for key, size in sizes]
                return multiply(outputs, root, tape, len(X), *self.seeds)
            parts = [differentiate(out[k], root, (len(X), size, X.shape[1])) for k, size in sizes]
            return np.hstack([p[0] for p in parts]), np.concatenate([p[1] for p in parts], axis=1)
        except (Exception, TooLong, SystemExit) as error:
            cause, what = "error", f"{type(error).__name__}: {str(error)[:200]}"
            if isinstance(error, TooLong):
                cause, what = "slow", "it would go number by number, far slower than differences"
            if tape.failure and tape.failure.cause in _TOLERATED_BY_NAME and self.n_saved is None:
                tape.failure = None
            tape.fail(cause, what, traceback.extract_tb(error.__traceback__))
            return None


def _package(problem: Problem) -> str:
    """The start of the names of the modules that count as the problem's own, installed or not."""
    parts = type(problem).__module__.split(".")
    return "pymoo.problems" if parts[0].startswith("pymoo") else parts[0]


def check_fit() -> None:
    """Raises if the installed autograd's internals do not act as this package expects."""
    tape = Tape(np.inf)
    with opened(tape):
        x = tape.input(np.array([[3.0]]))
        root = node_of(x)
        x *= x
        values, J = differentiate(x, root, (1, 1, 1))
    if (values.item(), J.item()) != (9.0, 6.0) or len(tape.boxes) < 2:
        raise RuntimeError("it does not differentiate x * x as expected")
