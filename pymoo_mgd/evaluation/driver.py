"""Stands between an engine and a problem: turns the engine's needs into priced work."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import batches
from ..core.arrays import Floats
from ..core.engine import Engine
from ..core.model import Model, has_own_code
from ..core.needs import Hessians, NeedHessians, NeedValues
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..derivatives.check.schedule import Watch
from ..derivatives.choice import SourceChoice, warn_if_flat
from ..derivatives.failures import Failure
from ..derivatives.hessians import HessianJob, pattern_if_it_may_pay
from ..derivatives.jacobians import JacobianJob
from ..derivatives.noise import NoiseGauge
from ..derivatives.plan import Plan
from ..derivatives.slopes import DEFAULT_STEP
from ..derivatives.sources import EXACT_SOURCES, Exact, NeedExact, NeedProducts, Products, Request
from ..derivatives.sources.products import spread_over_copies
from .prices import Prices

Answer = Points | Exact | Products | Failure


@dataclass
class Exchange:
    """Offers one request at a time, and takes its answer in as many parts as a budget needs.

    The engine never sees the parts, so stopping and resuming cannot change its course.

    Attributes:
        plan: None if the engine gets no Jacobians.
        gauge: None if noise is not measured.
        asker: Who made `request`: "choice", "gauge", "job", "hessians", "engine", or "nobody" for
            one to be dropped.
        n_spare: The points at the end of `request` that the engine has added for idle workers.
        unseen: The values among `parts`, which count in a result although the engine lacks them.
    """

    engine: Engine
    plan: Plan | None
    prices: Prices
    choice: SourceChoice = field(default_factory=SourceChoice)
    watch: Watch = field(default_factory=Watch)
    job: JacobianJob | None = None
    hessians: HessianJob | None = None
    request: Request | None = None
    asker: str = "nobody"
    parts: list[Answer] = field(default_factory=list)
    n_answered: int = 0
    n_jac: int = 0
    in_generation: bool = False
    gauge: NoiseGauge | None = None
    n_spare: int = 0
    unseen: list[Points] = field(default_factory=list)

    @property
    def n_open(self) -> int:
        """The points of `request` that have no answer yet."""
        return len(self.request.X) - self.n_answered if self.request else 0

    @property
    def price(self) -> int:
        """The cost of one point of `request`, as far as it is known beforehand."""
        plan, request = self.plan, self.request
        if isinstance(request, NeedExact) and plan and plan.may_come_sparse(request.source):
            return 1
        return self.prices.of_point(request, plan)

    def outputs(self) -> Outputs:
        if self.unseen:
            return self.engine.outputs_with(Points.join(self.unseen))
        return self.engine.outputs(exact=True)

    def open_points(self, count: int) -> Floats:
        assert self.request is not None
        return self.request.X[self.n_answered : self.n_answered + count]

    def add_part(self, answer: Answer, count: int) -> None:
        self.parts.append(answer)
        self.n_answered += self.n_open if isinstance(answer, Failure) else count
        if isinstance(answer, Points):
            self.unseen.append(answer)

    def compute_exact(self, model: Model, count: int, *, doubled: bool) -> tuple[Answer, int]:
        """The answer for the next `count` open points, or for one twice over; and its cost."""
        request, plan = self.request, self.plan
        assert isinstance(request, NeedExact | NeedProducts) and plan is not None
        source, price = EXACT_SOURCES[request.source], self.prices.of_point(request, plan)
        answer: Answer
        if isinstance(request, NeedProducts):
            multiply, X = partial(source.multiply, model, plan=plan), self.open_points(count)
            if model.problem.elementwise:
                answer = multiply(X, request.left[None], request.right[None])
            else:
                answer = spread_over_copies(multiply, X, request.left, request.right)
        else:
            rows = self.n_answered + np.arange(count).repeat(1 + doubled)
            answer, count = source.compute(model, request.points[rows], plan), len(rows)
        is_unset = isinstance(answer, Exact) and answer.rows is not None and not answer.rows.any()
        if is_unset or getattr(answer, "cause", None) == "unset":  # it was a plain evaluation
            price = int(has_own_code(model.problem))
        elif isinstance(answer, Failure):
            price = int(answer.cause not in ("absent", "version"))
        elif isinstance(answer, Exact) and answer.passes and self.prices.jacobian_cost is None:
            price = min(answer.passes, price)
        if isinstance(answer, Exact) and doubled:
            answer = replace(answer, J=answer.J[:1], values=answer.values[:1])
            self.n_jac += 1
        return answer, count * price

    def proceed(self) -> bool:
        """Pass on a complete answer, and find the next request. True at a generation's end."""
        if self.n_open:
            return False
        if self.request is not None and self._deliver():
            return True
        while True:
            idle = not (self.job or self.hessians)
            if self.plan and idle and self._ask("choice", self.choice.request(self.plan)):
                return False
            if not self.in_generation:
                self._begin()
            if idle and self._ask("gauge", self._measure()):
                return False
            if self._step():
                return not self.in_generation

    def _begin(self) -> None:
        plan = self.plan
        price = self.prices.of_jacobian(plan) if plan and self._has_jacobians(plan) else None
        self.engine.begin(price, differenced=bool(plan and plan.differenced.any()))
        self.in_generation = True

    def _has_jacobians(self, plan: Plan) -> bool:
        """Such as are worth their price."""
        is_rough = plan.is_too_rough or (self.gauge is not None and self.gauge.is_noisy)
        return not (is_rough and plan.differenced.any())

    def _measure(self) -> NeedValues | None:
        """Exact slopes that the usual step has confirmed leave no room for noise."""
        plan = self.plan
        if not self.gauge or (
            plan and not plan.differenced.any() and plan.checking_step == DEFAULT_STEP
        ):
            return None
        return self.gauge.request(self.engine, self.watch.spent)

    def _step(self) -> bool:
        """Go on with the engine's need. True if there is a request, or the generation has ended."""
        if not (self.job or self.hessians):
            need = self.engine.request()
            if isinstance(need, NeedValues):
                if len(need.X):
                    return self._ask("engine", need)
                return self._tell_engine(self.engine.no_points)
            assert self.plan is not None
            if isinstance(need, NeedHessians):
                self.hessians = HessianJob(need)
            elif self.engine.can_forgo_jacobians and not self._has_jacobians(self.plan):
                return self._tell_engine(np.full((len(need.points), *self.plan.shape), np.nan))
            elif self.plan.step is None and self.plan.differenced.any():
                self.choice.needs_step = True
                return False
            else:
                self.job = JacobianJob(need.points, None, self.plan.exact_sources)
        assert self.plan is not None
        if self.hessians:
            return self._step_hessians(self.hessians, self.plan)
        assert self.job is not None
        if self._ask("job", self.job.request(self.plan, self.watch)):
            return True
        job, self.job = self.job, None
        if job.stage == "failed":
            return False
        assert job.J is not None
        warn_if_flat(job.points, job.J, self.plan)
        self.n_jac += len(job.J)
        return self._tell_engine(job.J)

    def _step_hessians(self, job: HessianJob, plan: Plan) -> bool:
        if plan.hessian_pattern is None and plan.has_one_exact_source:
            prices = 1 + self.prices.of_jacobian(plan), self.prices.of_pass(plan.sources[0], plan)
            plan.hessian_pattern = pattern_if_it_may_pay(plan, *prices)
        if self._ask("hessians", job.request(plan)):
            return True
        pattern, self.hessians = plan.hessian_pattern, None
        on_offer = plan.has_one_exact_source and pattern is not None and not pattern.dense
        return self._tell_engine(Hessians(job.matrices, job.cost, on_offer))

    def _ask(self, asker: str, request: Request | None) -> bool:
        if isinstance(request, NeedValues) and asker != "engine":
            spare = self.engine.spare_points(len(request.X))
            if spare is not None and len(spare):
                request, self.n_spare = NeedValues(np.vstack([request.X, spare])), len(spare)
        self.asker, self.request = asker, request
        return request is not None

    def _deliver(self) -> bool:
        answer, cost = _joined(self.parts), self.n_answered * self.price
        self.request, self.parts, self.unseen, self.n_answered = None, [], [], 0
        self.watch.spent += cost
        if self.n_spare:
            cost, self.n_spare = cost - self.n_spare, 0
            self.engine.take_spare(answer[np.arange(cost, len(answer))])
            answer = answer[np.arange(cost)]
        if self.asker == "engine":
            if self.plan:
                self.watch.see(answer, self.plan)
            return self._tell_engine(answer)
        if self.asker == "gauge" and self.gauge:
            self.gauge.tell(answer)
        elif self.asker == "choice" and self.plan:
            self.choice.tell(answer, self.plan)
        elif self.asker == "job" and self.plan and self.job:
            self.watch.spent_on_checks += cost * (self.job.stage == "check")
            self.job.tell(answer, self.plan)
        elif self.asker == "hessians" and self.plan and self.hessians:
            self.hessians.cost += cost
            self.hessians.tell(answer, self.plan)
        return False

    def _tell_engine(self, answer: Points | Floats | Hessians) -> bool:
        self.in_generation = not self.engine.tell(answer)
        return not self.in_generation


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[-1], Failure) or len(parts) == 1:
        return parts[-1]
    if isinstance(parts[0], Points):
        return Points.join(parts)
    names = ("J", "values") if isinstance(parts[0], Exact) else ("values", "left", "right")
    return replace(parts[0], **{k: batches.join([getattr(p, k) for p in parts]) for k in names})
