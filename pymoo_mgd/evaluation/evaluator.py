"""The one way to a problem's values and derivatives, for a run, `polish` and the SciPy sweep."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats
from ..core.checks import give_warning
from ..core.model import Model, has_own_code
from ..core.needs import Need, NeedHessians, NeedValues
from ..core.points import Points
from ..derivatives.check.schedule import seek_suspect
from ..derivatives.choice import SourceChoice
from ..derivatives.failures import Failure
from ..derivatives.hessians import HessianJob, pattern_if_it_may_pay
from ..derivatives.jacobians import JacobianJob
from ..derivatives.job import Job
from ..derivatives.plan import Plan
from ..derivatives.sources import EXACT_SOURCES, Exact, NeedExact, NeedProducts
from ..derivatives.sources.products import spread_over_copies
from ..derivatives.symptoms import note_variation
from .batch import Answer, Batch
from .prices import Prices


class BudgetSpent(Exception):
    pass


@dataclass
class ValuesJob(Job):
    """If the values are not `wanted` any more, they are only taken."""

    kind: ClassVar[str] = "values"
    X: Floats
    points: Points | None = None
    wanted: bool = True

    def request(self, plan: Any) -> NeedValues | None:
        return NeedValues(self.X) if self.points is None else None

    def tell(self, answer: Points, plan: Any) -> None:
        self.points = answer
        if plan:
            seek_suspect(answer, plan)
            note_variation(answer, plan)

    def finish(self, plan: Any) -> Points | None:
        return self.points if self.wanted else None


@dataclass
class Evaluator:
    """Works on one job at a time, and offers the problem one batch of it at a time.

    Ordinary code calls `obtain`. A run, which must be able to stop after any part of a batch,
    takes the same steps one by one: `ask`, `add_values` or `compute`, `deliver` and `finish`.

    Attributes:
        plan: None where there are no derivatives.
        budget: The most that `obtain` lets `n_eval` become.
    """

    prices: Prices
    plan: Plan | None = None
    budget: float = np.inf
    n_eval: int = 0
    n_jac: int = 0
    job: Job | None = None
    batch: Batch | None = None

    @property
    def n_open(self) -> int:
        """The points of the batch that have no answer yet."""
        return self.batch.n_open if self.batch else 0

    @property
    def price(self) -> int:
        """The cost of one of those, as far as it is known beforehand."""
        plan, request = self.plan, self.batch.request if self.batch else None
        if isinstance(request, NeedExact) and plan and plan.may_come_sparse(request.source):
            return 1
        return self.prices.of_point(request, plan)

    def obtain(self, need: Need, model: Model, *, backward: bool = False) -> Any:
        """The answer, or else `BudgetSpent`."""
        while True:
            job = self.due_choice() or self.job_for(need, backward=backward)
            if (answer := self.complete(job, model)) is not None:
                return answer

    def complete(self, job: Job, model: Model) -> Any:
        self.job = job
        while batch := self.ask():
            count, price = batch.n_open, self.prices.of_point(batch.request, self.plan)
            if self.n_eval + max(count, 1 + model.pairs_lone_points) * price > self.budget:
                raise BudgetSpent
            if batch.is_of_values:
                self.add_values(model.points(model.paired(batch.request.X)))
            else:
                part, cost = self.compute(model, count)
                self.add_part(part, count, cost)
            self.deliver()
        answer = self.finish()
        self.warn(stacklevel=2)
        return answer

    def due_choice(self) -> Job | None:
        """The job that must come before any need, while some rows have no source."""
        return SourceChoice() if self.plan and SourceChoice.is_due(self.plan) else None

    def job_for(self, need: Need, *, backward: bool = False) -> Job:
        """The next one on the way to its answer."""
        if isinstance(need, NeedValues):
            # pymoo's points are contiguous, which `file.write(x)` and compiled code rely on.
            return ValuesJob(np.ascontiguousarray(need.X))
        plan, prices = self.plan, self.prices
        assert plan is not None
        if isinstance(need, NeedHessians):
            if plan.sparsity.hessian is None and plan.has_one_exact_source:
                costs = 1 + prices.of_jacobian(plan), prices.of_pass(plan.sources[0], plan)
                plan.sparsity.hessian = pattern_if_it_may_pay(plan, *costs)
            return HessianJob(need)
        if plan.accuracy.step is None and plan.differenced.any():
            return SourceChoice(needs_step=True)
        return JacobianJob(need.points, None, plan.exact_sources, backward=backward)

    def ask(self) -> Batch | None:
        """The job's next batch. None once `finish` is due."""
        assert self.job is not None
        request = self.job.request(self.plan)  # type: ignore[arg-type]
        self.batch = None if request is None else Batch(request)
        return self.batch

    def add_values(self, points: Points) -> Points:
        """Those of the next open points. Returns them without the twin of a lone one."""
        own = points if len(points) <= self.n_open else points[np.arange(self.n_open)]
        self.add_part(own, len(own), len(points))
        return own

    def add_part(self, part: Answer, count: int, cost: int) -> None:
        assert self.batch is not None
        self.batch.add(part, count)
        self.n_eval += cost

    def compute(self, model: Model, count: int) -> tuple[Answer, int]:
        """The exact derivatives at the next `count` open points, and their cost."""
        batch, plan = self.batch, self.plan
        assert batch is not None and plan is not None
        request = batch.request
        assert isinstance(request, NeedExact | NeedProducts)
        source, price = EXACT_SOURCES[request.source], self.prices.of_point(request, plan)
        plan.has_surrogate = getattr(model.kwargs.get("algorithm"), "_may_use_surrogate", False)
        answer: Answer
        n_rows = count
        if isinstance(request, NeedProducts):
            multiply, X = partial(source.multiply, model, plan=plan), batch.open_points(count)
            if model.problem.elementwise:
                answer = multiply(X, request.left[None], request.right[None])
            else:
                answer = spread_over_copies(multiply, X, request.left, request.right)
        else:
            rows = model.paired(batch.n_answered + np.arange(count))
            answer, n_rows = source.compute(model, request.points[rows], plan), len(rows)
        is_unset = isinstance(answer, Exact) and answer.rows is not None and not answer.rows.any()
        if is_unset or getattr(answer, "cause", None) == "unset":  # it was a plain evaluation
            price = int(has_own_code(model.problem))
        elif isinstance(answer, Failure):
            price = int(answer.cause not in ("absent", "version"))
        elif isinstance(answer, Exact) and answer.passes and self.prices.jacobian_cost is None:
            price = min(answer.passes, price)
        if isinstance(answer, Exact) and n_rows > count:
            answer = replace(answer, J=answer.J[:1], values=answer.values[:1])
            self.n_jac += 1
        return answer, n_rows * price

    def deliver(self) -> Points | None:
        """Hand a whole batch's answer to its job. Returns the values of the spare points."""
        batch, job, spare = self.batch, self.job, None
        assert batch and job
        answer, cost, self.batch = batch.answer(), batch.n_answered * self.price, None
        if batch.n_spare:
            own, others = np.split(np.arange(len(answer)), [-batch.n_spare])
            answer, spare = answer[own], answer[others]
        job.cost += cost - batch.n_spare
        if self.plan:
            self.plan.checks.spent += cost - batch.n_spare
            self.plan.checks.spent_on_checks += (cost - batch.n_spare) * job.is_checking
        job.tell(answer, self.plan)  # type: ignore[arg-type]
        return spare

    def finish(self) -> Any:
        job, self.job = self.job, None
        assert job is not None
        answer = job.finish(self.plan)  # type: ignore[arg-type]
        self.n_jac += len(answer) if isinstance(job, JacobianJob) and answer is not None else 0
        return answer

    def warn(self, stacklevel: int) -> None:
        while self.plan and self.plan.warnings:
            give_warning(self.plan.warnings.pop(0), stacklevel=stacklevel + 1)
