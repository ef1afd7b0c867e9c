"""Stands between an engine and a problem: turns the engine's needs into priced work."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..descent.sequences import Sequences
from ..failures import Failure
from ..front.search import FrontSearch
from ..points import NeedValues, Points
from .choice import SourceChoice
from .jacobians import JacobianJob
from .plan import Plan
from .sources import EXACT_SOURCES, Exact, NeedExact
from .values import Model, has_own_code
from .watch import Watch

# An engine is an optimiser as a state machine of arrays. `begin` starts a generation, `request`
# says what it needs, and `tell` takes the answer and returns True when the generation ends.
Engine = Sequences | FrontSearch
Answer = Points | Exact | Failure


@dataclass
class Exchange:
    """Offers one request at a time, and takes its answer in as many parts as a budget needs.

    The engine never sees the parts, so stopping and resuming cannot change its course.

    Attributes:
        plan: None if the engine gets no Jacobians.
        asker: Who made `request`: "choice", "job", "engine", or "nobody" for one to be dropped.
    """

    engine: Engine
    plan: Plan | None
    exact_price: int
    choice: SourceChoice = field(default_factory=SourceChoice)
    watch: Watch = field(default_factory=Watch)
    job: JacobianJob | None = None
    request: NeedValues | NeedExact | None = None
    asker: str = "nobody"
    parts: list[Answer] = field(default_factory=list)
    n_answered: int = 0
    n_jac: int = 0
    in_generation: bool = False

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
        self.n_answered += self.n_open if isinstance(answer, Failure) else count

    def compute_exact(self, model: Model, count: int, *, doubled: bool) -> tuple[Answer, int]:
        """The answer for the next `count` open points, or for one twice over; and its cost."""
        assert isinstance(self.request, NeedExact) and self.plan is not None
        points = self.request.points[self.n_answered + np.arange(count).repeat(1 + doubled)]
        answer = EXACT_SOURCES[self.request.source].compute(model, points, self.plan)
        price = self.exact_price
        if isinstance(answer, Failure):
            price = int(answer.cause not in ("absent", "version"))
        elif np.isposinf(answer.J).all():  # it was a plain evaluation after all
            price = int(has_own_code(model.problem))
        if isinstance(answer, Exact) and doubled:
            answer = Exact(answer.J[:1], answer.values[:1])
            self.n_jac += 1
        return answer, len(points) * price

    def proceed(self) -> bool:
        """Pass on a complete answer, and find the next request. True at a generation's end."""
        if self.n_open:
            return False
        if self.request is not None and self._deliver():
            return True
        while True:
            if self.plan and not self.job and self._ask("choice", self.choice.request(self.plan)):
                return False
            if not self.in_generation:
                self.engine.begin(self._jacobian_price())
                self.in_generation = True
            if self._step():
                return not self.in_generation

    def _step(self) -> bool:
        """Go on with the engine's need. True if there is a request, or the generation has ended."""
        if self.job is None:
            need = self.engine.request
            if isinstance(need, NeedValues):
                if len(need.X):
                    return self._ask("engine", need)
                return self._tell_engine(self.engine.newcomers[np.arange(0)])
            assert self.plan is not None
            self.job = JacobianJob.of(need.points, self.plan)
        assert self.plan is not None
        if self._ask("job", self.job.request(self.plan, self.watch)):
            return True
        job, self.job = self.job, None
        if job.stage == "failed":
            return False
        self._warn_if_flat(job.J, self.plan)
        self.n_jac += len(job.J)
        return self._tell_engine(job.J)

    def _ask(self, asker: str, request: NeedValues | NeedExact | None) -> bool:
        self.asker, self.request = asker, request
        return request is not None

    def _deliver(self) -> bool:
        answer, cost = _joined(self.parts), self.n_answered * self.price
        self.request, self.parts, self.n_answered = None, [], 0
        self.watch.spent += cost
        if self.asker == "engine":
            if self.plan:
                self.watch.see(answer, self.plan)
            return self._tell_engine(answer)
        if self.asker == "choice" and self.plan:
            self.choice.tell(answer, self.plan)
        elif self.asker == "job" and self.plan and self.job:
            self.watch.spent_on_checks += cost * (self.job.stage == "check")
            self.job.tell(answer, self.plan)
        return False

    def _tell_engine(self, answer: Points | Floats) -> bool:
        self.in_generation = not self.engine.tell(answer)
        return not self.in_generation

    def _warn_if_flat(self, J: Floats, plan: Plan) -> None:
        if not plan.flat.any():
            return
        flat = plan.flat & (((J == 0) | np.isnan(J)).all(axis=2).mean(axis=0) >= 0.8)
        objectives, plan.flat[:] = np.flatnonzero(flat & (plan.keys == "F")), False
        # Beside discrete variables, an objective may well depend on those alone.
        if len(objectives) and plan.box.continuous.any() and not plan.box.discrete.any():
            plan.warnings.append(
                f"The gradient is flat (zero) at nearly all points for objective "
                f"{', '.join(map(str, objectives))}, as with a tree model or rounded outputs. "
                "Descent has nothing to follow: use a smooth model, or FrontMGD(descent=False)."
            )

    def _jacobian_price(self) -> int | None:
        if self.plan is None:
            return None
        n_differences = int(self.plan.differenced.any() * self.plan.box.continuous.sum())
        return len(self.plan.exact_sources) * self.exact_price + n_differences


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[-1], Failure) or len(parts) == 1:
        return parts[-1]
    if isinstance(parts[0], Points):
        return Points.join(parts)
    return Exact(*(np.concatenate([getattr(p, name) for p in parts]) for name in ("J", "values")))
