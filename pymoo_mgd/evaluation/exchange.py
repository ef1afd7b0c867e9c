"""Stands between an engine and a problem: turns the engine's needs into priced work."""

from typing import Protocol

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Floats
from ..box import Box
from ..pareto.store import Outputs
from ..points import NeedJacobians, NeedValues, Points
from .jacobians import JacobianJob
from .source import NeedExact, Plan, SourceChoice
from .tracing import is_tracing_failure, traced_jacobians
from .values import has_own_code, output_sizes, provided_jacobians

Answer = Points | Floats | str


class Engine(Protocol):
    """An optimiser as a state machine of arrays."""

    @property
    def finished(self) -> bool: ...

    @property
    def population(self) -> Points: ...

    @property
    def newcomers(self) -> Points:
        """The points that the latest generation added, for a user's archive."""

    @property
    def request(self) -> NeedValues | NeedJacobians: ...

    def begin(self, jacobian_price: int) -> None:
        """Start a generation."""

    def tell(self, answer: Points | Floats) -> bool:
        """Take the answer to `request`. True when that ends the generation."""

    def outputs(self, *, exact: bool) -> Outputs:
        """The feasible non-dominated points. Unless `exact`, a thinned set will do."""


class Exchange:
    """Offers one request at a time, and takes its answer in as many parts as a budget needs.

    The engine never sees the parts, so stopping and resuming cannot change its course.
    """

    def __init__(
        self, engine: Engine, choice: SourceChoice | None, box: Box, exact_price: int
    ) -> None:
        self.engine, self.choice, self.box, self.exact_price = engine, choice, box, exact_price
        self.plan: Plan | None = None
        self.job: JacobianJob | None = None
        self.request: NeedValues | NeedExact | None = None
        self.parts: list[Answer] = []
        self.n_answered = 0
        self.n_jac = 0
        self.in_generation = False

    @property
    def n_open(self) -> int:
        """The points of `request` that have no answer yet."""
        return len(self.request.X) - self.n_answered if self.request else 0

    @property
    def price(self) -> int:
        """The cost of one point of `request`."""
        return self.exact_price if isinstance(self.request, NeedExact) else 1

    def open_points(self, count: int) -> Floats:
        assert self.request is not None
        return self.request.X[self.n_answered : self.n_answered + count]

    def add_part(self, answer: Answer, count: int) -> None:
        self.parts.append(answer)
        self.n_answered += self.n_open if isinstance(answer, str) else count

    def compute_exact(self, problem: Problem, count: int, kwargs: dict) -> tuple[Answer, int]:
        """The Jacobians of the next `count` open points, or why there are none; and the cost."""
        assert isinstance(self.request, NeedExact)
        points = self.request.points[self.n_answered + np.arange(count)]
        if self.request.source == "provided":
            return self._provided(problem, points, kwargs)
        may_fall_back = self.choice is not None and self.choice.wanted == "auto"
        patient = self.plan is not None or not may_fall_back
        try:
            J = traced_jacobians(problem, self.box.just_inside(points.X), kwargs, patient=patient)
        except Exception as error:
            # The probes have just been evaluated, so there any error is the trace's doing.
            if self.plan is None or (may_fall_back and is_tracing_failure(error)):
                return f"{type(error).__name__}: {str(error)[:200]}", count
            raise
        return J, count * self.exact_price

    def proceed(self) -> bool:
        """Pass on a complete answer, and find the next request. True at a generation's end."""
        if self.n_open:
            return False
        if self.request is not None and self._deliver():
            return True
        if self.choice is not None and self.plan is None:
            decision = self.choice.decide()
            if not isinstance(decision, Plan):
                self.request = decision
                return False
            self.plan = decision
        if not self.in_generation:
            self.engine.begin(self._jacobian_price())
            self.in_generation = True
        while True:
            if self.job is None:
                need = self.engine.request
                if isinstance(need, NeedValues) and not len(need.X):
                    self.in_generation = not self.engine.tell(self.engine.reserve[np.arange(0)])
                    if not self.in_generation:
                        return True
                    continue
                if isinstance(need, NeedValues):
                    self.request = need
                    return False
                assert self.plan is not None
                self.job = JacobianJob(need.points, self.plan, self.box)
            self.request = self.job.request
            if self.request is not None:
                return False
            if self._deliver_jacobians(self.job.J):
                return True

    def _deliver(self) -> bool:
        assert self.request is not None
        answer = _joined(self.parts)
        if self.choice is not None and self.plan is None:
            self.choice.tell(self.request, answer)
        elif self.job is not None:
            self.job.tell(answer)
        else:
            assert isinstance(answer, Points)
            self.in_generation = not self.engine.tell(answer)
        self.request, self.parts, self.n_answered = None, [], 0
        return not self.in_generation and (self.plan is not None or self.choice is None)

    def _deliver_jacobians(self, J: Floats) -> bool:
        assert self.plan is not None
        self.in_generation = not self.engine.tell(J)
        if not self.n_jac:
            self._warn_if_flat(J, self.plan)
        self.job, self.n_jac = None, self.n_jac + len(J)
        return not self.in_generation

    def _warn_if_flat(self, J: Floats, plan: Plan) -> None:
        flat = plan.flat & (((J == 0) | np.isnan(J)).all(axis=2).mean(axis=0) >= 0.8)
        objectives = np.flatnonzero(flat[: self.engine.population.F.shape[1]])
        if len(objectives) and not self.box.fixed.all():
            plan.warnings.append(
                f"The gradient is flat (zero) at nearly all points for objective "
                f"{', '.join(map(str, objectives))}, as with a tree model or rounded outputs. "
                "Descent has nothing to follow: use a smooth model, or NSGA-II."
            )

    def _jacobian_price(self) -> int:
        if self.plan is None:
            return None
        n_exact_sources = int(self.plan.provided.any()) + int(self.plan.traced.any())
        n_differences = int(self.plan.differenced.any() * np.count_nonzero(~self.box.fixed))
        return n_exact_sources * self.exact_price + n_differences

    def _provided(self, problem: Problem, points: Points, kwargs: dict) -> tuple[Answer, int]:
        assert self.choice is not None
        keys = self.choice.keys[self.plan.provided] if self.plan else output_sizes(problem)
        J = provided_jacobians(problem, points, [f"d{k}" for k in dict.fromkeys(keys)], kwargs)
        price = int(has_own_code(problem)) if np.isposinf(J).all() else self.exact_price
        return J, len(points) * price


def _joined(parts: list) -> Answer:
    if isinstance(parts[-1], str) or len(parts) == 1:
        return parts[-1]
    return Points.join(parts) if isinstance(parts[0], Points) else np.concatenate(parts)
