"""Takes an engine's needs to an evaluator, and the answers back.

The driver never calls the problem. When `proceed` returns False, the algorithm answers the
evaluator's open batch, by `add_values` or by `compute` and `add_part`, and calls `proceed` again.
"""

from dataclasses import dataclass

import numpy as np

from ..core.engine import Engine, NeedJacobians, NeedValues
from ..core.pareto.dominance import non_dominated
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..derivatives.noise import DEFAULT_STEP
from .evaluator import Evaluator


@dataclass
class Driver:
    """Its fields are the whole state of a run.

    Attributes:
        has_begun: Whether the engine is within a round.
    """

    engine: Engine
    evaluator: Evaluator
    has_begun: bool = False

    @property
    def unseen(self) -> list[Points]:
        """Values that count in a result although the engine lacks them.

        Under a solver's error none do, since they have not been compared with their neighbours.
        """
        batch = self.evaluator.batch
        return batch.unseen if batch and not self._is_rough else []

    def outputs(self) -> Outputs:
        if self.unseen:
            return self.engine.outputs_with(Points.join(self.unseen))
        return self.engine.outputs(exact=True)

    def sketch(self) -> Points:
        """Enough of the front for a quick look, with the unseen points that belong to it."""
        if not self.unseen or self.engine.has_sequences:
            return self._front
        points = Points.join([self._front, *self.unseen])
        points = points[points.feasible]
        return points[non_dominated(points.F)]

    def proceed(self) -> bool:
        """Work until a batch is open, or until the engine ends a round. True in the latter case."""
        evaluator = self.evaluator
        if evaluator.n_open:
            return False
        if evaluator.batch and (spare := evaluator.deliver()):
            self.engine.take_spare(spare)
        while True:
            answer = self._advance_job() if evaluator.job else self._begin_job()
            if evaluator.batch:
                return False
            if answer is not None:
                has_ended = self.engine.tell(answer)
                self.has_begun = not has_ended
                if has_ended:
                    return True

    def _advance_job(self) -> object:
        """Returns the answer to the engine's need, if the job ends with that."""
        evaluator, engine, job = self.evaluator, self.engine, self.evaluator.job
        assert job is not None
        result = evaluator.advance()
        if batch := evaluator.batch:
            # The engine's own batches are sized for the workers already.
            is_the_engines = job.name in ("values", "worst_neighbours", "recheck_front")
            if batch.is_of_values and not is_the_engines:
                spare = engine.spare_points(batch.n_open)
                if spare is not None and len(spare):
                    batch.add_spare(spare)
        elif job.name == "measure_roughness" and self._is_rough:
            evaluator.begin("recheck_front", self._front)
        elif job.name == "recheck_front":
            engine.replace_front(result)
            return None
        return result

    def _begin_job(self) -> object:
        """Begin the job that is due. If the engine's need takes no work, return its answer."""
        evaluator, engine, state = self.evaluator, self.engine, self.evaluator.derivatives
        if not engine.has_an_urgent_need:
            self._prepare()
            if evaluator.job:
                return None
        need = engine.next_need()
        if isinstance(need, NeedValues) and not len(need.X):
            return engine.no_points
        may_be_refused = isinstance(need, NeedJacobians) and engine.can_forgo_jacobians
        if state and may_be_refused and not self._are_jacobians_worthwhile:
            return np.full((len(need.X), *state.shape), np.nan)
        if isinstance(need, NeedValues) and self._is_rough and engine.is_proposing:
            evaluator.begin("worst_neighbours", self._front, np.ascontiguousarray(need.X))
        else:
            evaluator.begin_for(need)
        return None

    def _prepare(self) -> None:
        """Begin the engine's round, and any job that must come before its next need."""
        evaluator, engine, state = self.evaluator, self.engine, self.evaluator.derivatives
        if evaluator.must_choose_sources:
            evaluator.begin("choose_sources")
            return
        if not self.has_begun:
            if self._is_roughness_due():
                evaluator.begin("measure_roughness", self._front, evaluator.n_eval)
                return
            if state and state.traces.obstacle and state.traces.obstacle.only_predicts:
                engine.note_fitted_model()
            price = evaluator.jacobian_price if self._are_jacobians_worthwhile else None
            engine.begin(price, differenced=bool(state and state.differenced.any()))
            self.has_begun = True
        if self._is_noise_due():
            spent = max(evaluator.n_eval, len(engine.population))
            evaluator.begin("measure_noise", self._front, spent)

    @property
    def _front(self) -> Points:
        return self.engine.outputs(exact=False).points

    @property
    def _is_rough(self) -> bool:
        gauge = self.evaluator.gauge
        return gauge is not None and gauge.is_rough

    @property
    def _are_jacobians_worthwhile(self) -> bool:
        state, gauge = self.evaluator.derivatives, self.evaluator.gauge
        if state is None:
            return False
        objectives, in_pieces = state.keys == "F", np.asarray(state.accuracy.piecewise_constant)
        if not state.differenced.any():
            # Exact Jacobians are cheap, and still serve one smooth objective or an equality.
            return bool((objectives & ~in_pieces).any()) or "H" in state.sizes
        is_noisy = state.accuracy.is_too_rough or (gauge is not None and gauge.is_noisy)
        return not (is_noisy or (objectives & in_pieces & state.differenced).any())

    def _is_noise_due(self) -> bool:
        state, gauge = self.evaluator.derivatives, self.evaluator.gauge
        # Exact Jacobians that the default step has confirmed leave no room for noise.
        if state and state.accuracy.checking_step == DEFAULT_STEP and not state.differenced.any():
            return False
        return gauge is not None and gauge.is_noise_due(self._front, self.evaluator.n_eval)

    def _is_roughness_due(self) -> bool:
        state, gauge = self.evaluator.derivatives, self.evaluator.gauge
        # Exact Jacobians stay in use under noise, and their solves need the very points they ask.
        if gauge is None or (state and not state.differenced.any()):
            return False
        return gauge.is_roughness_due(self.evaluator.n_eval) and len(self._front) > 0
