"""Automatic differentiation of the problem and of the user's repair, as a source of Jacobians."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np
from pymoo.core.problem import Problem

from ..core import stacks
from ..core.arrays import Floats, Indices, Mask
from ..core.caller import Caller
from ..core.code_origin import raise_if_from_a_signal
from ..core.engine import NeedValues
from ..core.points import Points
from ..core.variables import Variables
from .failures import Failure, SourceFailed
from .requests import Exact, Job, Products
from .state import DerivativeState

_MOST_RETRIED = 2  # points at a time: the noise that they show may excuse the others
_ROUNDING = 1e-9  # of the terms of a value, which a trace may sum in another order
_SINGLE_PRECISION = 1e-6  # the same, where the problem computes in float32
_OVER_KNOWN_NOISE = 10  # the largest difference so far, times this, is not yet a fault
_OVER_FRESH_NOISE = 300  # three draws of noise seldom lie this much closer together than a fourth
_RISE_AT_A_ROOT = 100  # just inside a bound, x ** 0.01 has risen by so many times its derivative
_MOST_CANCELLATION = 1e3  # the terms of a value are taken to be at most so much larger than it


@cache
def _tracer_class() -> Any:
    """The class that traces, or a Failure. Only this loads autograd's internals."""
    try:
        module = import_module("pymoo_mgd.derivatives.tracing.trace")
        module.check_fit()
    except Exception as error:
        raise_if_from_a_signal(error)
        cause = f"{type(error).__name__}: {error}"
        return Failure("version", f"Tracing does not fit autograd {version('autograd')} ({cause}).")
    return module.Tracer


@dataclass
class Traced:
    """One way to trace the problem.

    Attributes:
        traces_new_arrays: Whether those of `np.zeros` and the like are traced too, so that the
            problem can write into them. That is slower, and so the second try.
    """

    adjective: ClassVar[str] = "traced"
    name: str
    traces_new_arrays: bool = False

    def compute(self, caller: Caller, points: Points, state: DerivativeState) -> Exact | Failure:
        replayed = self._replay(points, state)
        to_trace = [row for row in range(len(points)) if row not in replayed]
        if not to_trace:
            return _joined(replayed)
        found = self._trace(caller, points.X[to_trace], None, state)
        if isinstance(found, Failure):
            return found
        values, J = found
        if not replayed:
            return Exact(J, values)
        return _joined(replayed | dict(zip(to_trace, zip(values, J, strict=True), strict=True)))

    def multiply(
        self, caller: Caller, X: Floats, left: Floats, right: Floats, state: DerivativeState
    ) -> Products | Failure:
        """The products with seeds of shapes (1 or N, k, rows) and (1 or N, l, n)."""
        found = self._trace(caller, X, (left, right), state)
        return found if isinstance(found, Failure) else Products(*found)

    def offered_rows(self, exact: Exact, state: DerivativeState) -> Mask:
        return state.differenced

    def rows_lost_with(self, rows: Mask, state: DerivativeState) -> Mask:
        """A trace that gets one row wrong is trusted with none."""
        return state.sources == self.name

    def failure_for(self, wrong_rows: Mask, state: DerivativeState) -> Failure:
        return Failure(
            "wrong_gradient",
            f"The traced gradient of {state.names(wrong_rows)} disagrees with finite differences: "
            "a step escapes the trace, or mixes rows.",
        )

    def _replay(self, points: Points, state: DerivativeState) -> dict[int, tuple]:
        """By their rows, the values and Jacobians of the points that need no new trace."""
        tree = state.traces.trees.get(self.name)
        if tree is None:
            return {}
        replayed = tree.replay_all(state.bounds.just_inside(points.X))
        if not replayed:
            return {}
        known = points[np.array(list(replayed))]
        if not (known.valid.all() and _agree(known, _joined(replayed), state, noise=0.0).all()):
            tree.clear()  # The problem may have changed, so no replay is to be trusted.
            return {}
        # The known values take the place of the replayed ones, which spares them a second check.
        rows = zip(replayed.items(), known.values, strict=True)
        return {row: (values, J) for (row, (_, J)), values in rows}

    def _trace(self, caller: Caller, X: Floats, seeds: tuple | None, state: DerivativeState) -> Any:
        tracer_class = _tracer_class()
        if isinstance(tracer_class, Failure):
            return tracer_class
        tracer = tracer_class(
            caller.problem,
            caller.variables,
            caller.kwargs if caller.problem.requires_kwargs else {},
            traces_new_arrays=self.traces_new_arrays,
            n_saved=self._evaluations_saved(state) if state.option == "auto" else None,
            seeds=seeds,
            bytes_per_point=state.traces.bytes_per_point,
            is_watched=state.is_on_trial(self.name),
            reach=state.traces.reaches.get(self.name),
            tree=state.traces.trees.get(self.name),
        )
        found = tracer.jacobians(state.bounds.just_inside(X))
        state.traces.bytes_per_point = tracer.bytes_per_point
        state.traces.reaches[self.name] = tracer.reach
        state.traces.trees[self.name] = tracer.tree
        return found

    def _evaluations_saved(self, state: DerivativeState) -> int:
        """By one Jacobian, against finite differences. With an unknown pattern, it may be all."""
        pattern = state.sparsity.exact
        n_passes = state.passes(self.name) if pattern.dense or pattern.n_passes else 0
        return max(int(state.bounds.continuous.sum()) - n_passes, 0)


def _joined(by_row: dict[int, tuple]) -> Exact:
    values, J = zip(*(by_row[row] for row in sorted(by_row)), strict=True)
    return Exact(np.array(J), np.array(values))


def confirm_traced_values(points: Points, exact: Exact, state: DerivativeState) -> Job[None]:
    """Raise `SourceFailed` unless the trace has reproduced the values that are known at its points.

    Where it has not, two more plain evaluations tell noise from a fault of the trace.
    """
    if np.array_equal(exact.values, points.values):
        return
    accuracy = state.accuracy
    which = _unexplained(np.arange(len(points)), points, exact, state)
    while len(which):
        retried, which = which[:_MOST_RETRIED], which[_MOST_RETRIED:]
        X = state.bounds.just_inside(points.X[retried])
        repeated = yield NeedValues(np.vstack([X, X]))
        first, second = np.split(repeated.values, 2)
        is_same_point = (points.X[retried] == X).all(axis=1, keepdims=True)
        earlier = np.where(is_same_point, points.values[retried], first)
        spread = np.ptp([first, second, earlier], axis=0)

        gap = np.abs(exact.values[retried] - first)
        sizes = _sizes_of_terms(points, exact, state)[retried]
        if not state.has_chosen:  # at the probes, where the derivatives are checked as well
            spread = np.where(gap < _SINGLE_PRECISION * sizes, np.maximum(gap, spread), spread)
        is_measured = np.isfinite(spread)
        accuracy.noise = np.maximum(accuracy.noise, np.where(is_measured, spread, 0).max(axis=0))
        noise = np.maximum(_OVER_FRESH_NOISE * spread, _OVER_KNOWN_NOISE * accuracy.noise)
        agrees = gap <= _ROUNDING * sizes + noise
        if (wrong := (is_measured & ~agrees).any(axis=0)).any():
            detail = (
                f"Tracing changes the value of {state.names(wrong)}: the code updates a plain "
                "array in place, catches an error that tracing causes, or mixes rows."
            )
            raise SourceFailed(Failure("wrong_value", detail))
        if len(which):
            which = _unexplained(which, points, exact, state)


def _unexplained(which: Indices, points: Points, exact: Exact, state: DerivativeState) -> Indices:
    """Those of the points where the traced values are off by more than rounding and known noise."""
    noise = _OVER_KNOWN_NOISE * state.accuracy.noise
    return which[~_agree(points, exact, state, noise=noise)[which]]


def _agree(points: Points, exact: Exact, state: DerivativeState, *, noise: Floats | float) -> Mask:
    """The points where the traced values are the known ones, to rounding and that noise."""
    gaps = np.abs(exact.values - points.values)
    allowed = _ROUNDING * _sizes_of_terms(points, exact, state) + noise
    if not (gaps <= allowed).all():
        # The trace was made just inside the bounds.
        shifts = _RISE_AT_A_ROOT * np.abs(state.bounds.just_inside(points.X) - points.X)
        steepness = stacks.mapped(exact.J, lambda J: np.nan_to_num(np.abs(J)))
        allowed += stacks.times(steepness, shifts)
    return np.all(gaps <= allowed, axis=1)


def _sizes_of_terms(points: Points, exact: Exact, state: DerivativeState) -> Floats:
    """What the rounding errors (N, rows) are in proportion to."""
    steepness = stacks.mapped(stacks.finite_part(exact.J), np.abs)
    terms = stacks.times(steepness, np.abs(points.X))
    values = np.abs(points.values) + np.abs(state.starts.values).min(axis=0)
    return np.minimum(terms, _MOST_CANCELLATION * values) + values / _MOST_CANCELLATION


class _RepairAsAProblem(Problem):
    """Its objectives are the repaired variables."""

    def __init__(self, repair: Any, X: Floats) -> None:
        super().__init__(X.shape[1], X.shape[1])
        self.repair, self.X = repair, X
        self.operators = repair.operators  # where the tracer finds the user's code

    def do(self, traced_X: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {"F": self.repair.traced(traced_X, self.X)}


def through_the_repair(J: Floats, state: DerivativeState, X: Floats) -> Floats:
    """The Jacobians of repairing and then evaluating, from those (N, rows, n) of evaluating.

    A trace of the repair takes one of its rows for a Jacobian. Finite differences would take one
    for each variable, and a repair can be far more expensive than its problem. If it cannot be
    traced, J stays as it is: steps are repaired all the same.
    """
    composed = _times_the_repairs_jacobian(J, X, state) if state.traces.passes_repair else None
    if composed is None:
        return J
    continuous = state.bounds.continuous
    composed = np.where(np.isfinite(composed), composed, J)
    # A variable that the repair sets back, as one below a threshold, can come free by a long step.
    # It keeps the problem's own derivative, shifted as those of the free ones are on average.
    is_free = composed.any(axis=1, keepdims=True) & continuous
    n_free = np.maximum(is_free.sum(axis=2, keepdims=True), 1)
    mean_shift = ((composed - J) * is_free).sum(axis=2, keepdims=True) / n_free
    return np.where(is_free, composed, J + mean_shift) * continuous


def _times_the_repairs_jacobian(J: Floats, X: Floats, state: DerivativeState) -> Floats | None:
    tracer_class, traces = _tracer_class(), state.traces
    if isinstance(tracer_class, Failure):
        return None
    count, n = X.shape
    if count == 1:  # some code fails on a single-row batch
        X, J = X.repeat(2, axis=0), J.repeat(2, axis=0)
    for traces_new_arrays in (False, True):
        tracer = tracer_class(
            _RepairAsAProblem(state.repair, X.copy()),
            Variables(),
            {},
            traces_new_arrays=traces_new_arrays,
            n_saved=n,
            seeds=(J, np.zeros((1, 0, n))),
            is_watched=state.option != "autograd" and not traces.has_traced_repair,
        )
        found = tracer.jacobians(state.bounds.just_inside(X.copy()))
        if not (isinstance(found, Failure) and found.tracing_arrays_may_help):
            break
    traces.has_traced_repair = True
    if isinstance(found, Failure):
        traces.passes_repair = False
        return None
    return found[1][:count]
