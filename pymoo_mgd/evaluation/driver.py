"""Takes an engine's needs to an evaluator, and the answers back."""

from dataclasses import dataclass

import numpy as np

from ..core.engine import Engine
from ..core.needs import NeedJacobians, NeedValues
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..derivatives.job import Job
from ..derivatives.records import DEFAULT_STEP
from .evaluator import Evaluator, ValuesJob
from .noise_at_the_front import NoiseGauge, RoughnessJob
from .worst_neighbour import WorstNeighbourJob


@dataclass
class Driver:
    """Its fields are the whole state of a run.

    Attributes:
        gauge: None if noise is not measured.
        has_begun: Whether the engine is within a step or a round.
    """

    engine: Engine
    evaluator: Evaluator
    gauge: NoiseGauge | None = None
    has_begun: bool = False

    @property
    def unseen(self) -> list[Points]:
        """Values that count in a result although the engine lacks them. Lucky ones must not."""
        return self.evaluator.batch.unseen if self.evaluator.batch and not self._is_rough else []

    def outputs(self) -> Outputs:
        if unseen := self.unseen:
            return self.engine.outputs_with(Points.join(unseen))
        return self.engine.outputs(exact=True)

    def proceed(self) -> bool:
        """Pass on a whole answer, and open the next batch. True at the end of a step or a round."""
        evaluator, engine = self.evaluator, self.engine
        if evaluator.n_open:
            return False
        if evaluator.batch and (spare := evaluator.deliver()):
            engine.take_spare(spare)
        while True:
            if evaluator.job is None and self._find_job():
                return True
            if evaluator.job is None:
                continue
            if batch := evaluator.ask():
                is_idling = batch.is_of_values and not isinstance(evaluator.job, ValuesJob)
                if is_idling and (X := engine.spare_points(batch.n_open)) is not None and len(X):
                    batch.add_spare(X)
                return False
            if self._finish_job():
                return True

    def _finish_job(self) -> bool:
        """Pass on what it has found. True if that ends the round."""
        evaluator, gauge, job = self.evaluator, self.gauge, self.evaluator.job
        assert job is not None
        answer = evaluator.finish()
        if gauge:
            gauge.take(job)
        if gauge and gauge.is_rough and isinstance(job, RoughnessJob):
            evaluator.job = gauge.comparison(self.engine)
        elif isinstance(job, WorstNeighbourJob) and job.front is None:
            self.engine.replace_front(answer)
        elif answer is not None:
            return self._tell(answer)
        return False

    def _find_job(self) -> bool:
        """A need that takes no work is answered at once. True if that ends the round."""
        evaluator, engine, plan = self.evaluator, self.engine, self.evaluator.plan
        if engine.has_an_urgent_need:
            evaluator.job = evaluator.job_for(engine.request())
            return False
        if plan:
            plan.can_forgo_jacobians = engine.can_forgo_jacobians
        if job := evaluator.due_choice():
            evaluator.job = job
            return False
        if not self.has_begun and (job := self._due_look_for_roughness()):
            evaluator.job = job
            return False
        if not self.has_begun:
            price = evaluator.prices.of_jacobian(plan) if plan and self._has_jacobians else None
            engine.begin(price, differenced=bool(plan and plan.differenced.any()))
            self.has_begun = True
        if job := self._due_measurement():
            evaluator.job = job
            return False
        need = engine.request()
        if isinstance(need, NeedValues) and not len(need.X):
            return self._tell(engine.no_points)
        is_forgone = isinstance(need, NeedJacobians) and engine.can_forgo_jacobians
        if plan and is_forgone and not self._has_jacobians:
            return self._tell(np.full((len(need.X), *plan.shape), np.nan))
        if self.gauge and self._is_rough and isinstance(need, NeedValues) and engine.is_proposing:
            evaluator.job = self.gauge.comparison(engine, need.X)
        else:
            evaluator.job = evaluator.job_for(need)
        return False

    @property
    def _is_rough(self) -> bool:
        return self.gauge is not None and self.gauge.is_rough

    @property
    def _has_jacobians(self) -> bool:
        """Such as are worth their price."""
        plan = self.evaluator.plan
        assert plan is not None
        objectives, in_pieces = plan.keys == "F", plan.accuracy.piecewise_constant
        if not plan.differenced.any():
            # Exact Jacobians are cheap, and still serve a smooth objective or an equality.
            return bool((objectives & ~np.asarray(in_pieces)).any()) or "H" in plan.sizes
        is_rough = plan.accuracy.is_too_rough or (self.gauge is not None and self.gauge.is_noisy)
        return not (is_rough or (objectives & in_pieces & plan.differenced).any())

    def _due_measurement(self) -> Job | None:
        """Exact slopes that the usual step has confirmed leave no room for noise."""
        plan = self.evaluator.plan
        if plan and plan.accuracy.checking_step == DEFAULT_STEP and not plan.differenced.any():
            return None
        return self.gauge.due_job(self.engine, self.evaluator.n_eval) if self.gauge else None

    def _due_look_for_roughness(self) -> Job | None:
        """Exact Jacobians stay in use under noise, and their solves need the very points asked."""
        plan = self.evaluator.plan
        if self.gauge is None or (plan and not plan.differenced.any()):
            return None
        return self.gauge.due_roughness_job(self.engine, self.evaluator.n_eval)

    def _tell(self, answer: object) -> bool:
        self.has_begun = not self.engine.tell(answer)
        return not self.has_begun
