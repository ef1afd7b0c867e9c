"""The SciPy sweep as a pymoo Algorithm, with this package's Jacobians and their price."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..algorithms.front_mgd import FrontMGD
from ..algorithms.initial_design import Opening
from ..algorithms.relay import BudgetSpent, Relay, obtain
from ..core.arrays import Floats
from ..core.batches import as_dense
from ..core.checks import require_between, require_choice
from ..core.engine import Engine
from ..core.needs import NeedJacobians, NeedValues
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from .sweep import FORMS, Sweep

_N_STARTS = 3  # one is used, and all serve to check the Jacobians
_MOST_IDLE_SOLVES = 50  # in a row, that evaluate nothing


@dataclass
class _Keeping(Relay):
    """Keeps the feasible points that pass through it."""

    kind: ClassVar[str] = "relay"
    store: Store = field(kw_only=True)

    def tell(self, answer: Any) -> bool:
        if isinstance(answer, Points) and answer.valid.all():
            self.population = answer
            self.store.add(answer[answer.feasible], np.zeros(answer.feasible.sum(), int))
        return super().tell(answer)

    def outputs(self, *, exact: bool) -> Outputs:
        return self.store.front(Outputs(self.population[np.arange(0)], np.arange(0)))


class ScipySweep(FrontMGD):
    """One solve a generation. Every feasible point that it meets counts, thinned as FrontMGD's are.

    Args:
        tolerance: The solvers' `ftol`, in objectives scaled by the front's extent.
        form: "weighted_sum", "min_max", or "auto" for the first until it skips part of the front.
    """

    def __init__(
        self, pop_size: int = 100, tolerance: float = 1e-6, form: str = "auto", **kwargs: Any
    ) -> None:
        super().__init__(pop_size, **kwargs)
        require_between("tolerance", tolerance, 0, 1)
        require_choice("form", form, FORMS)
        self.tolerance, self.form = tolerance, form
        self._sweep: Sweep | None = None
        self._n_idle_solves = 0

    def next(self) -> None:
        if self._exchange is None:
            return super().next()
        relay: Any = self._exchange.engine
        if self._sweep is None:
            model = _Model(self, relay.population)
            self._sweep = Sweep(model, model.start, self.tolerance, self.form, self.random_state)
        before = self.evaluator.n_eval
        with suppress(BudgetSpent):
            self._sweep.solve_next()
        self._n_idle_solves = self._n_idle_solves + 1 if self.evaluator.n_eval == before else 0
        relay.finished, self._views = self._n_idle_solves > _MOST_IDLE_SOLVES, {}
        self._end_generation()

    def _draw_starts(self) -> None:
        super()._draw_starts()
        assert self._box is not None
        if self._box.discrete.any() or not self._needs_jacobians():
            raise ValueError("scipy_sweep needs real variables. Compare with nsga2 instead.")
        self._starts, self._opening = self._starts[:_N_STARTS], Opening(self._starts[:0])

    @property
    def _may_model(self) -> bool:
        return False

    @property
    def _schedule(self) -> None:
        return None

    def _gauge(self, random: Any) -> None:
        return None

    def _avoids_single_rows(self) -> bool:
        return False  # SciPy asks for one point at a time, and must not pay for two

    def _new_engine(self, starts: Points) -> Engine:
        relay = _Keeping(starts, store=Store.of(self.store_limit_mb))
        relay.tell(starts[starts.valid])
        return relay


class _Model:
    """The sweep's view of the problem."""

    def __init__(self, algorithm: ScipySweep, starts: Points) -> None:
        assert algorithm._box is not None
        self.algorithm, self.box = algorithm, algorithm._box
        self.n_obj, self.n_ieq, self.n_eq = (a.shape[1] for a in (starts.F, starts.G, starts.H))
        self.point, self.J = starts[np.arange(1)], None
        self.origin = np.where(np.isfinite(self.box.lower), self.box.lower, 0.0)
        low, high, self.start = (
            (x - self.origin) / self.box.scale
            for x in (self.box.lower, self.box.upper, starts.X[0])
        )
        self.bounds = list(zip(low, high, strict=True))

    def values(self, z: Floats) -> Floats:
        X = self.box.clip(self.origin + np.nan_to_num(z) * self.box.scale)[None]
        if not np.array_equal(X, self.point.X):
            self.point, self.J = obtain(self.algorithm, NeedValues(X)), None
        return np.minimum(self.point.values[0], 1e100)  # SciPy backs off from a large number only

    def jacobian(self, z: Floats) -> Floats:
        shape = len(self.values(z)), len(z)
        if self.J is None and self.point.valid[0]:
            self.J = np.nan_to_num(as_dense(obtain(self.algorithm, NeedJacobians(self.point)))[0])
        return np.zeros(shape) if self.J is None else self.J * self.box.scale
