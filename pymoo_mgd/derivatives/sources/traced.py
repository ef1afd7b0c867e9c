"""Jacobians by tracing. A trace must reproduce the values that are known at its points."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Indices, Mask
from ...core.code_origin import raise_if_from_a_signal
from ...core.model import Model
from ...core.needs import NeedValues
from ...core.points import Points
from ..failures import Failure
from ..plan import Plan
from .base import Exact, ExactSource, Request
from .products import Products

_MOST_RETRIED = 2  # points at a time: the noise that they show may excuse the others
_NOISE_MARGIN = 300  # three draws of noise seldom lie this much closer together than a fourth
_SINGLE_PRECISION = 1e-6
_HUGE = np.finfo(float).max


@cache
def tracer_class() -> Any:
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
class Traced(ExactSource):
    """Where the traced values differ, plain evaluations tell noise from a fault of the trace.

    Attributes:
        doubted: The points at which the trace's values are not yet accounted for.
    """

    kind: ClassVar[str] = "autograd"
    doubted: Indices | None = None

    @classmethod
    def compute(cls, model: Model, points: Points, plan: Plan) -> Exact | Failure:
        result = cls._trace(model, points.X, None, plan)
        return result if isinstance(result, Failure) else Exact(result[1], result[0])

    @classmethod
    def multiply(
        cls, model: Model, X: Floats, left: Floats, right: Floats, plan: Plan
    ) -> Products | Failure:
        result = cls._trace(model, X, (left, right), plan)
        return result if isinstance(result, Failure) else Products(*result)

    @classmethod
    def _trace(cls, model: Model, X: Floats, seeds: tuple | None, plan: Plan) -> Any:
        if isinstance(tracer := tracer_class(), Failure):
            return tracer
        problem = model.problem
        # Until the pattern is known, the trace may save nearly all of the differences.
        n_passes = (
            plan.passes(cls.kind)
            if plan.sparsity.exact.dense or plan.sparsity.exact.n_passes
            else 0
        )
        n_saved = max(int(plan.bounds.continuous.sum()) - n_passes, 0)
        tracing = tracer(
            problem,
            model.variables,
            model.kwargs if problem.requires_kwargs else {},
            fills=cls is TracedWithFilling,
            n_saved=n_saved if plan.wanted == "auto" else None,
            seeds=seeds,
            bytes_a_point=plan.traces.bytes_a_point,
            is_watched=plan.is_on_trial(cls.kind),
            reach=plan.traces.reaches.get(cls.kind),
        )
        result = tracing.jacobians(plan.bounds.just_inside(X))
        plan.traces.bytes_a_point, plan.traces.reaches[cls.kind] = (
            tracing.bytes_a_point,
            tracing.reach,
        )
        return result

    @classmethod
    def blame(cls, rows: Mask, plan: Plan) -> tuple[Failure, Mask | None]:
        detail = f"The traced gradient of {plan.names(rows)} disagrees with finite differences: "
        return Failure("wrong_slope", detail + "a step escapes the trace, or mixes rows."), None

    def request(self, plan: Plan) -> Request | None:
        self.failure = self.failure or plan.traces.obstacle
        if self.doubted is None or not len(self.doubted) or self.failure:
            return super().request(plan)
        X = plan.bounds.just_inside(self.points.X[self.doubted[:_MOST_RETRIED]])
        return NeedValues(np.vstack([X, X]))

    def tell(self, answer: Any, plan: Plan) -> None:
        if isinstance(answer, Points):
            self._settle(answer.values.reshape(2, len(answer) // 2, -1), plan)
        else:
            super().tell(answer, plan)

    def _take(self, exact: Exact, plan: Plan) -> None:
        super()._take(exact, plan)
        if plan.is_checked and not np.array_equal(exact.values, self.points.values):
            self._doubt(np.arange(len(self.points)), plan)

    def _doubt(self, rows: Indices, plan: Plan) -> None:
        assert self.values is not None and self.J is not None
        if not len(rows):
            self.doubted = rows
            return
        X = self.points.X[rows]
        # The trace was made a hair inside the bounds, where x ** 0.01 has risen 100 slopes' worth.
        shifts = 100 * np.abs(plan.bounds.just_inside(X) - X)
        allowed = 1e-9 * self._sizes(rows, plan) + 10 * plan.accuracy.noise
        slopes = batches.mapped(self.J[rows], lambda J: np.minimum(np.fmax(np.abs(J), 0), _HUGE))
        allowed += batches.times(slopes, shifts)
        agreed = np.abs(self.values[rows] - self.points.values[rows]) <= allowed
        self.doubted = rows[~agreed.all(axis=1)]

    def _settle(self, again: Floats, plan: Plan) -> None:
        """Take two more plain evaluations (2, K, rows) of the first K doubted points."""
        assert self.values is not None and self.doubted is not None
        rows, rest = np.split(self.doubted, [again.shape[1]])
        X, known = self.points.X[rows], self.points.values[rows]
        unmoved = (plan.bounds.just_inside(X) == X).all(axis=1, keepdims=True)
        spread = np.ptp([*again, np.where(unmoved, known, again[0])], axis=0)
        gap, sizes = np.abs(self.values[rows] - again[0]), self._sizes(rows, plan)
        if not plan.settled:  # at the probes, where the slopes are checked as well
            spread = np.where(gap < _SINGLE_PRECISION * sizes, np.maximum(gap, spread), spread)
        plan.accuracy.noise = np.maximum(
            plan.accuracy.noise, np.where(np.isfinite(spread), spread, 0).max(axis=0)
        )
        agreed = gap <= 1e-9 * sizes + np.maximum(_NOISE_MARGIN * spread, 10 * plan.accuracy.noise)
        wrong = (~agreed & np.isfinite(spread)).any(axis=0)
        if wrong.any():
            self.failure = Failure(
                "wrong_value",
                f"Tracing changes the value of {plan.names(wrong)}: the code updates a plain "
                "array in place, catches an error that tracing causes, or mixes rows.",
            )
        self._doubt(rest, plan)

    def _sizes(self, rows: Indices, plan: Plan) -> Floats:
        """What rounding errors are in proportion to (K, rows)."""
        assert self.J is not None
        slopes = batches.mapped(batches.finite_part(self.J[rows]), np.abs)
        terms = batches.times(slopes, np.abs(self.points.X[rows]))
        values = np.abs(self.points.values[rows]) + np.abs(plan.starts.values).min(axis=0)
        return np.minimum(terms, 1e3 * values) + 1e-3 * values


@dataclass
class TracedWithFilling(Traced):
    """The second try, in which the arrays of `np.zeros` and the like can be filled."""

    kind: ClassVar[str] = "stand_ins"
