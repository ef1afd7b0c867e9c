"""The one way to a problem's values and derivatives, for a run, `polish` and the SciPy sweep."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.caller import Caller, has_own_code
from ..core.checks import give_warning
from ..core.engine import Need, NeedHessians, NeedValues
from ..core.points import Points
from ..core.state import restore, to_plain
from ..derivatives.check import seek_suspect
from ..derivatives.choice import (
    check_again,
    choose_sources,
    is_choice_due,
    prepare_finite_differences,
)
from ..derivatives.exact import SOURCES, multiply_on_copies
from ..derivatives.failures import Failure
from ..derivatives.hessians import hessian_pattern, hessians
from ..derivatives.jacobians import jacobians, note_variation
from ..derivatives.requests import Exact, ExactRequest, Job, ProductsRequest, Request
from ..derivatives.state import DerivativeState
from .batch import Answer, Batch
from .job import OpenJob, Record
from .noise_gauge import NoiseGauge


class BudgetSpent(Exception):
    """The evaluator's budget does not pay for the next batch."""


@dataclass(frozen=True)
class Prices:
    """What derivatives count as. A pass through the problem is one evaluation, by default.

    Attributes:
        jacobian_cost: The user's price of an exact Jacobian, dense or sparse. Other passes then
            cost their share of a dense one, rounded up to whole evaluations for each point. A
            Hessian is many points of one pass each.
    """

    jacobian_cost: int | None = None

    def of_exact(self, source: str, state: DerivativeState) -> int:
        return state.passes(source) if self.jacobian_cost is None else self.jacobian_cost

    def of_jacobian(self, state: DerivativeState) -> int:
        """With all of its rows."""
        price = sum(self.of_exact(source, state) for source in state.exact_sources)
        if state.differenced.any():
            price += state.sparsity.differences.n_passes or int(state.bounds.continuous.sum())
        return price

    def of_pass(self, source: str, state: DerivativeState) -> float:
        if not state.multiplies(source):  # it has to compute a whole Jacobian
            return self.of_exact(source, state)
        return 1.0 if self.jacobian_cost is None else self.jacobian_cost / min(state.shape)

    def of_point(self, request: Request | None, state: DerivativeState | None) -> int:
        """The cost of one of the request's points."""
        if state is None or not isinstance(request, ExactRequest | ProductsRequest):
            return 1
        if isinstance(request, ExactRequest):
            return self.of_exact(request.source, state)
        if request.is_jacobian and self.jacobian_cost is not None:
            return self.jacobian_cost
        return math.ceil(request.n_passes * self.of_pass(request.source, state))


@dataclass
class Evaluator:
    """Works on one job at a time, and offers the problem one batch of it at a time.

    Ordinary code calls `obtain`. A run must be able to stop after any part of a batch, so it takes
    the same steps one by one: `begin`, `advance`, `add_values` or `compute`, and `deliver`.

    Attributes:
        derivatives: None where there are none.
        gauge: None if noise is not measured.
        budget: The most that `obtain` lets `n_eval` become.
        n_eval: What its jobs have cost. In a run, that leaves out the starting points.
        n_warned: How many of the derivatives' warnings the user has had.
    """

    prices: Prices
    derivatives: DerivativeState | None = None
    gauge: NoiseGauge | None = None
    budget: float = np.inf
    n_eval: int = 0
    n_jac: int = 0
    n_warned: int = 0
    job: OpenJob | None = None
    batch: Batch | None = None

    @property
    def n_open(self) -> int:
        """The points of the batch that have no answer yet."""
        return self.batch.n_open if self.batch else 0

    @property
    def price(self) -> int:
        """The cost of one of those, as far as it is known beforehand."""
        state, request = self.derivatives, self.batch.request if self.batch else None
        if isinstance(request, ExactRequest) and state and state.price_is_unknown(request.source):
            return 1  # so that the budget lets the trial run. `_price_paid` has the real cost
        return self.prices.of_point(request, state)

    @property
    def jacobian_price(self) -> int:
        return self.prices.of_jacobian(self.derivatives) if self.derivatives else 0

    @property
    def must_choose_sources(self) -> bool:
        return self.derivatives is not None and is_choice_due(self.derivatives)

    def obtain(self, need: Need, caller: Caller, *, backward: bool = False) -> Any:
        """The answer to a need. Raises `BudgetSpent` if the budget does not pay for it."""
        answer = None
        while answer is None:
            if self.must_choose_sources:
                self.begin("choose_sources")
            else:
                self.begin_for(need, backward=backward)
            answer = self.complete(caller)
        return answer

    def complete(self, caller: Caller) -> Any:
        """The result of the job that has been begun."""
        result = self.advance()
        while batch := self.batch:
            count = batch.n_open
            n_rows = max(count, 2) if caller.pads_single_rows else count
            price = self.prices.of_point(batch.request, self.derivatives)
            if self.n_eval + n_rows * price > self.budget:
                raise BudgetSpent
            if batch.is_of_values:
                self.add_values(caller.points(caller.padded(batch.request.X)))
            else:
                part, cost = self.compute(caller, count)
                self.add_part(part, count, cost)
            self.deliver()
            result = self.advance()
        self.warn()
        return result

    def begin_for(self, need: Need, *, backward: bool = False) -> None:
        """Begin the next job on the way to a need's answer. One that only prepares returns None."""
        state = self.derivatives
        if isinstance(need, NeedValues):
            # pymoo's points are contiguous, which `file.write(x)` and compiled code rely on.
            self.begin("values", np.ascontiguousarray(need.X))
            return
        assert state is not None
        if isinstance(need, NeedHessians):
            if state.sparsity.hessian is None and state.has_one_exact_source:
                pass_price = self.prices.of_pass(state.sources[0], state)
                state.sparsity.hessian = hessian_pattern(state, 1 + self.jacobian_price, pass_price)
            self.begin("hessians", need.X, need.multipliers)
        elif state.accuracy.step is None and state.differenced.any():
            self.begin("prepare_finite_differences")
        else:
            self.begin("jacobians", need.points, backward)

    def begin(self, name: str, *arguments: Any) -> None:
        """Open the job of that name. `advance` takes it to its first request."""
        # A job of values changes nothing until its one answer ends it, so it needs no way back.
        start = None if name == "values" else to_plain([self.derivatives, self.gauge])
        self.job, self.batch = OpenJob(name, list(arguments), start), None
        self.job.paused = self.job.play(self._generator(self.job), self._charge)

    def advance(self) -> Any:
        """Open the job's next batch. If it has none, close the job and return its result."""
        job = self.job
        assert job is not None
        # An error kills a generator, so none is left behind unless this call succeeds.
        paused, job.paused = job.paused or self._replay(job), None
        try:
            self.batch = Batch(next(paused))
        except StopIteration as stop:
            self.job = None
            if job.name == "jacobians" and stop.value is not None:
                self.n_jac += len(stop.value)
            return stop.value
        job.paused = paused
        return None

    def add_values(self, points: Points) -> Points:
        """Take those of the next open points. Returns them without the copy of a single row."""
        own = points if len(points) <= self.n_open else points[np.arange(self.n_open)]
        self.add_part(own, len(own), len(points))
        return own

    def add_part(self, part: Answer, count: int, cost: int) -> None:
        assert self.batch is not None
        self.batch.add(part, count)
        self.n_eval += cost

    def compute(self, caller: Caller, count: int) -> tuple[Answer, int]:
        """The exact derivatives at the next `count` open points, and their cost."""
        batch, state = self.batch, self.derivatives
        assert batch is not None and state is not None
        request = batch.request
        assert isinstance(request, ExactRequest | ProductsRequest)
        source, price = SOURCES[request.source], self.prices.of_point(request, state)
        answer: Answer
        if isinstance(request, ProductsRequest):
            multiply, X = partial(source.multiply, caller, state=state), batch.open_points(count)
            if caller.problem.elementwise:
                answer = multiply(X, request.left[None], request.right[None])
            else:
                answer = multiply_on_copies(multiply, X, request.left, request.right)
            return answer, count * self._price_paid(answer, price, caller)
        rows = caller.padded(batch.n_answered + np.arange(count))
        answer = source.compute(caller, request.points[rows], state)
        if isinstance(answer, Exact) and len(rows) > count:
            answer = replace(answer, J=answer.J[:1], values=answer.values[:1])
            self.n_jac += 1  # the copy's Jacobian was computed too
        return answer, len(rows) * self._price_paid(answer, price, caller)

    def deliver(self) -> Points | None:
        """Record a whole batch's answer for its job. Returns the values of its spare points."""
        batch, spare = self.batch, None
        assert batch is not None
        answer, cost = batch.answer(), batch.n_answered * self.price - batch.n_spare
        if batch.n_spare:
            own, others = np.split(np.arange(len(answer)), [-batch.n_spare])
            answer, spare = answer[own], answer[others]
        if self.job:  # a migrated checkpoint may have a batch that no job waits for
            self.job.records.append(Record(self.job.asked, answer, cost))
        self.batch = None
        return spare

    def warn(self) -> None:
        """Give the warnings that the user has not had."""
        warnings = self.derivatives.warnings if self.derivatives else []
        for text in warnings[self.n_warned :]:
            self.n_warned += 1
            give_warning(text)

    def _generator(self, job: OpenJob) -> Job[Any]:
        """A job that only prepares the way returns None, and the engine is then asked again."""
        state: Any = self.derivatives
        gauge: Any = self.gauge
        jobs: dict[str, Any] = {
            "values": self._values,
            "choose_sources": partial(choose_sources, state),
            "prepare_finite_differences": partial(prepare_finite_differences, state),
            "check_again": partial(check_again, state),
            "jacobians": partial(jacobians, state),
            "hessians": partial(hessians, state),
            "measure_noise": partial(NoiseGauge.measure_noise, gauge),
            "measure_roughness": partial(NoiseGauge.measure_roughness, gauge),
            "worst_neighbours": partial(NoiseGauge.worst_neighbours, gauge, self._values),
            "recheck_front": partial(NoiseGauge.worst_neighbours, gauge, self._values, X=None),
        }
        return jobs[job.name](*job.arguments)

    def _values(self, X: Floats) -> Job[Points]:
        points = yield NeedValues(X)
        if self.derivatives:
            seek_suspect(points, self.derivatives)
            note_variation(points, self.derivatives)
        return points

    def _replay(self, job: OpenJob) -> Any:
        """The job from its beginning, with all that it has changed set back."""
        if job.start is not None:
            derivatives_before, gauge_before = job.start
            if self.derivatives:
                traces = self.derivatives.traces
                restore(self.derivatives, derivatives_before)
                self.derivatives.traces = traces
            if self.gauge:
                restore(self.gauge, gauge_before)
        return job.play(self._generator(job), self._charge)

    def _charge(self, cost: int) -> None:
        if self.derivatives:
            self.derivatives.spent += cost

    def _price_paid(self, answer: Answer, price: int, caller: Caller) -> int:
        """For a point. Less than `price` if the call gave no Jacobian, or a sparse one."""
        cost_of_a_plain_call = 1 if has_own_code(caller.problem) else 0
        if isinstance(answer, Failure):
            if answer.cause in ("absent", "version"):  # the problem was not called
                return 0
            return cost_of_a_plain_call if answer.cause == "unset" else 1
        if isinstance(answer, Exact) and answer.rows is not None and not answer.rows.any():
            return cost_of_a_plain_call
        if isinstance(answer, Exact) and answer.passes and self.prices.jacobian_cost is None:
            return min(answer.passes, price)
        return price
