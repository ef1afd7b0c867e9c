"""The SciPy sweep as a pymoo Algorithm, with this package's Jacobians and their price."""

import time
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from ..algorithms.populations import configured_tolerances, to_population
from ..algorithms.starts import bounds_for, draw_starts, moved_inside
from ..algorithms.termination import evaluation_budget
from ..core.arrays import Floats
from ..core.batches import as_dense
from ..core.bounds import Bounds
from ..core.checks import give_warning, require_between, require_choice
from ..core.model import FailureFilter, Model
from ..core.needs import NeedJacobians, NeedValues
from ..core.pareto.hypervolume import representatives
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..derivatives.state import JACOBIAN_SOURCES, N_PROBES, DerivativeState
from ..evaluation.evaluator import BudgetSpent, Evaluator, Prices
from .sweep import FORMS, Sweep

_MOST_IDLE_SOLVES = 50  # in a row, that evaluate nothing


class ScipySweep(Algorithm):
    """One solve a generation. Every feasible point that it meets counts, thinned as FrontMGD's are.

    Args:
        tolerance: The solvers' `ftol`, in objectives scaled by the front's extent.
        form: "weighted_sum", "min_max", or "auto" for the first until it skips part of the front.
    """

    # It takes these as well, so that one set of options serves both.
    front_mgds_own = (
        *("descent", "repair", "crossover", "mutation", "n_offsprings", "eliminate_duplicates"),
        *("batch_size", "ref_points", "ref_dirs"),
    )
    problem: Any
    termination: Any
    n_iter: Any
    _sweep: Sweep

    def __init__(
        self,
        pop_size: int = 100,
        tolerance: float = 1e-6,
        form: str = "auto",
        *,
        sampling: Any = None,
        jacobian: str = "auto",
        jacobian_cost: int | None = None,
        store_limit_mb: float = 256,
        **kwargs: Any,
    ) -> None:
        self._view: _View | None = None
        if unused := [name for name in kwargs if name in self.front_mgds_own]:
            message = f"scipy_sweep makes no use of {', '.join(unused)}. Leave that out."
            give_warning(message, stacklevel=2)
        super().__init__(**{name: kwargs[name] for name in kwargs if name not in unused})
        require_between("tolerance", tolerance, 0, 1)
        require_choice("form", form, FORMS)
        require_choice("jacobian", jacobian, JACOBIAN_SOURCES)
        self.pop_size, self.tolerance, self.form = pop_size, tolerance, form
        self.jacobian, self.jacobian_cost = jacobian, jacobian_cost
        self.sampling, self.store_limit_mb = sampling, store_limit_mb
        self._n_idle_solves = 0

    @property
    def opt(self) -> Any:
        if self._view is None:
            return None
        if not len(front := self._view.front()):
            return to_population(self._view.point)
        return to_population(front[representatives(front.F, self.pop_size)])

    @opt.setter
    def opt(self, value: None) -> None:
        """pymoo sets it to None at first."""

    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        random: Any = self.random_state
        X, variables = draw_starts(problem, self.sampling, N_PROBES, random)
        X = X[:N_PROBES]  # one is used, and all serve to check the Jacobians
        self._bounds = bounds_for(problem, variables, X)
        if self._bounds.discrete.any() or not self._bounds.continuous.any():
            raise ValueError("scipy_sweep needs real variables. Compare with nsga2 instead.")
        failures = FailureFilter.of(problem, configured_tolerances(problem))
        self._model = Model(problem, variables, {"algorithm": self}, failures)
        self._starts, self._view = moved_inside(X, self._bounds), None

    @np.errstate(all="ignore")
    def next(self) -> None:
        view, before = self._view or self._start(), self.evaluator.n_eval
        try:
            self._sweep.solve_next()
            self._n_idle_solves = self._n_idle_solves + 1 if view.evaluator.n_eval == before else 0
        except BudgetSpent:
            self._n_idle_solves = _MOST_IDLE_SOLVES
        self.evaluator.n_eval, self.n_iter = view.evaluator.n_eval, (self.n_iter or 0) + 1
        self.termination.update(self)
        if self._n_idle_solves >= _MOST_IDLE_SOLVES:
            self.termination.perc = 1.0

    def _start(self) -> "_View":
        self.start_time, self.n_iter = time.time(), 1
        random: Any = self.random_state
        evaluator = Evaluator(Prices(self.jacobian_cost))
        starts = evaluator.obtain(NeedValues(self._starts), self._model)
        if not starts.valid.any():
            raise ValueError("The problem gave non-finite values at all of the starting points.")
        evaluator.derivatives = DerivativeState.of(
            self.jacobian, self.problem, starts, self._bounds, None, random.spawn(1)[0]
        )
        evaluator.budget = evaluation_budget(self.termination)
        store = Store.of(self.store_limit_mb)
        view = self._view = _View(evaluator, self._model, self._bounds, store, starts[starts.valid])
        self._sweep = Sweep(view, view.start, self.tolerance, self.form, random)
        return view


class _View:
    """The problem as the sweep sees it. It keeps the feasible points that pass through it."""

    def __init__(
        self, evaluator: Evaluator, model: Model, bounds: Bounds, store: Store, starts: Points
    ) -> None:
        self.evaluator, self.model, self.own_bounds, self.store = evaluator, model, bounds, store
        self.n_obj, self.n_ieq, self.n_eq = (a.shape[1] for a in (starts.F, starts.G, starts.H))
        self.point, self.J = starts.row(0), None
        self.origin = np.where(np.isfinite(bounds.lower), bounds.lower, 0.0)
        low, high, self.start = (
            (x - self.origin) / bounds.scale for x in (bounds.lower, bounds.upper, starts.X[0])
        )
        self.bounds = list(zip(low, high, strict=True))
        self._keep(starts)

    def values(self, z: Floats) -> Floats:
        X = self.own_bounds.clip(self.origin + np.nan_to_num(z) * self.own_bounds.scale)[None]
        if not np.array_equal(X, self.point.X):
            self.point, self.J = self.evaluator.obtain(NeedValues(X), self.model), None
            self._keep(self.point)
        return np.minimum(self.point.values[0], 1e100)  # SciPy backs off from a large number only

    def jacobian(self, z: Floats) -> Floats:
        shape = len(self.values(z)), len(z)
        if self.J is None and self.point.valid[0]:
            found = self.evaluator.obtain(NeedJacobians(self.point), self.model)
            self.J = np.nan_to_num(as_dense(found)[0])
        return np.zeros(shape) if self.J is None else self.J * self.own_bounds.scale

    def front(self) -> Points:
        return self.store.front(Outputs(self.point[np.arange(0)], np.arange(0))).points

    def _keep(self, points: Points) -> None:
        self.store.add(points[points.feasible], np.zeros(points.feasible.sum(), int))
