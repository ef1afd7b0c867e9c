"""`scipy_sweep`: what a SciPy user would write for a front, as a rival in a comparison.

`Sweep` is the method: one warm-started solve after another, each at the widest gap of the front.
`ScipySweep` runs it as a pymoo Algorithm, with this package's Jacobians at their usual price.
"""

import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from scipy.optimize import minimize

from ..algorithms.domain import configured_tolerances
from ..algorithms.results import to_population
from ..algorithms.sampling import bounds_for, draw_starts, moved_inside
from ..algorithms.termination import evaluation_budget
from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds
from ..core.caller import Caller, FailureFilter
from ..core.checks import require_between, require_choice
from ..core.engine import NeedJacobians, NeedValues
from ..core.pareto.hypervolume import representatives
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..core.stacks import as_dense
from ..derivatives.state import JACOBIAN_SOURCES, N_PROBES, DerivativeState
from ..evaluation.evaluator import BudgetSpent, Evaluator, Prices

FORMS = ("auto", "weighted_sum", "min_max")

# The ends are solved before the objectives' scales are known, so they get a tighter tolerance.
_TOLERANCE_FACTOR_AT_ENDS = 1e-3
_LEAST_SCALE = 1e-12  # keeps an objective that is equal at all ends from dividing by zero
_SAME_POINT = 1e-3  # solutions that are nearer than this, in scaled objectives, count as one
_SAME_WEIGHTS = 1e-6  # no weights are put between two that are nearer than this
_DIRICHLET_CONCENTRATION = 0.7  # below 1, random weights favour the edges of the front
_CONSTRAINT_MARGIN = 1e-6  # SLSQP ends a little outside its inequalities
_SLSQP_ITERATIONS = 300  # SciPy's 100 would cut hard solves short
# So small a gtol leaves the stop to ftol. SciPy's memory of 10 pairs would take more iterations.
_LBFGSB_OPTIONS = {"gtol": 1e-9, "maxcor": 30}
_PENALTY_VALUE = 1e100  # SciPy's line searches back off from a large value, but not from infinity
_MOST_IDLE_SOLVES = 50  # the run ends after so many solves in a row that evaluate nothing


class ScaledProblem(Protocol):
    """A problem in variables z that span [0, 1] where they are bounded."""

    n_obj: int
    n_ieq: int
    n_eq: int
    bounds: list[tuple[float, float]]

    def values(self, z: Floats) -> Floats:
        """F, G and H of one point, in one vector."""

    def jacobian(self, z: Floats) -> Floats:
        """A row for each entry of `values`."""


class Sweep:
    """Finds the ends of a front, and then fills it by one scalarised solve after another.

    A weighted sum cannot reach a concave part of a front, and the min-max form can. The form
    "auto" turns to the latter once a weighted sum has led back to a known point.

    Attributes:
        weights, Z, F: The weights, solution and objectives of each solve so far. The first n_obj
            are the ends of the front.
    """

    def __init__(
        self, problem: ScaledProblem, start: Floats, tolerance: float, form: str, random: Generator
    ) -> None:
        self.problem = problem
        self.start = start
        self.tolerance = tolerance
        self.form = form
        self.random = random
        self.weights: list[Floats] = []
        self.Z: list[Floats] = []
        self.F: list[Floats] = []

    def solve_next(self) -> None:
        if len(self.Z) < self.problem.n_obj:
            self._solve_for_an_end()
        else:
            self._solve_between_the_ends()

    def _solve_for_an_end(self) -> None:
        """Minimise the next objective alone, in units of its size at the start."""
        if not self.Z:
            size = np.abs(self._objectives(self.start))
            self._size_at_start = np.where((size > 0) & np.isfinite(size), size, 1.0)
        weights = np.eye(self.problem.n_obj)[len(self.Z)]
        start = self.Z[-1] if self.Z else self.start
        tolerance = self.tolerance * _TOLERANCE_FACTOR_AT_ENDS
        z = self._weighted_sum(weights / self._size_at_start, start, tolerance)
        self._record(weights, z)

    def _solve_between_the_ends(self) -> None:
        ends = np.array(self.F[: self.problem.n_obj])
        scale = np.ptp(ends, axis=0) + _LEAST_SCALE
        if self.problem.n_obj == 2:
            weights, neighbours = self._weights_at_widest_gap(scale)
        else:
            weights, neighbours = self._random_weights()
        start = np.mean([self.Z[i] for i in neighbours], axis=0)

        if self.form == "min_max":
            z = self._min_max(weights @ ends, scale, start)
        else:
            z = self._weighted_sum(weights / scale, start, self.tolerance)

        distances = np.abs((np.array(self.F) - self._objectives(z)) / scale).max(axis=1)
        if self.form == "auto" and distances.min() < _SAME_POINT:
            self.form = "min_max"
        else:
            self._record(weights, z)

    def _record(self, weights: Floats, z: Floats) -> None:
        self.F.append(self._objectives(z))
        self.weights.append(weights)
        self.Z.append(z)

    def _objectives(self, z: Floats) -> Floats:
        return self.problem.values(z)[: self.problem.n_obj]

    def _weights_at_widest_gap(self, scale: Floats) -> tuple[Floats, Indices]:
        """For two objectives: the mean weights of two neighbouring solves, and their indices.

        The gap between neighbours is the area of the rectangle that they span.
        """
        known = np.array(self.weights)
        order = np.argsort(known[:, 0])
        weight_gaps = np.diff(known[order, 0])
        areas = np.abs(np.diff(np.array(self.F)[order] / scale, axis=0)).prod(axis=1)
        if self.form == "min_max":
            # A hole in the front never closes, so the weights' own distance limits a gap.
            areas = np.minimum(areas, weight_gaps**2)
        else:
            areas = np.where(weight_gaps > _SAME_WEIGHTS, areas, 0.0)
        widest = areas.argmax()
        neighbours = order[widest : widest + 2]
        return known[neighbours].mean(axis=0), neighbours

    def _random_weights(self) -> tuple[Floats, Indices]:
        """Random weights, and the indices of the n_obj solves with the nearest weights."""
        n_obj = self.problem.n_obj
        weights = self.random.dirichlet(np.full(n_obj, _DIRICHLET_CONCENTRATION))
        distances = np.linalg.norm(np.array(self.weights) - weights, axis=1)
        return weights, np.argsort(distances)[:n_obj]

    def _weighted_sum(self, weights: Floats, start: Floats, tolerance: float) -> Floats:
        """Minimise weights @ F(z), by L-BFGS-B, or by SLSQP if there are constraints."""
        problem = self.problem
        constraints = self._constraints(problem.values, problem.jacobian)
        if constraints:
            method = "SLSQP"
            options = {"ftol": tolerance, "maxiter": _SLSQP_ITERATIONS}
        else:
            method = "L-BFGS-B"
            options = {"ftol": tolerance, **_LBFGSB_OPTIONS}
        return minimize(
            lambda z: self._objectives(z) @ weights,
            start,
            jac=lambda z: weights @ problem.jacobian(z)[: problem.n_obj],
            bounds=problem.bounds,
            constraints=constraints,
            method=method,
            options=options,
        ).x

    def _min_max(self, reference_point: Floats, scale: Floats, start: Floats) -> Floats:
        """The Pascoletti-Serafini scalarisation, solved by SLSQP in the variables v = (z, t):

            minimise t  subject to  (F(z) - reference_point) / scale <= t

        Pascoletti and Serafini, "Scalarizing vector optimization problems", JOTA 42, 1984.
        """
        problem = self.problem

        def offsets(z: Floats) -> Floats:
            return (self._objectives(z) - reference_point) / scale

        def values(v: Floats) -> Floats:
            return problem.values(v[:-1])

        def jacobian(v: Floats) -> Floats:
            return np.pad(problem.jacobian(v[:-1]), ((0, 0), (0, 1)))

        gradient_of_t = np.append(np.zeros(len(start)), 1.0)
        offsets_below_t = {
            "type": "ineq",
            "fun": lambda v: v[-1] - offsets(v[:-1]),
            "jac": lambda v: gradient_of_t - jacobian(v)[: problem.n_obj] / scale[:, None],
        }
        return minimize(
            lambda v: v[-1],
            np.append(start, offsets(start).max()),
            jac=lambda v: gradient_of_t,
            bounds=[*problem.bounds, (-np.inf, np.inf)],
            constraints=[offsets_below_t, *self._constraints(values, jacobian)],
            method="SLSQP",
            options={"ftol": self.tolerance, "maxiter": _SLSQP_ITERATIONS},
        ).x[:-1]

    def _constraints(self, values: Callable, jacobian: Callable) -> list[dict]:
        """The problem's G <= 0 and H = 0 for SciPy, whose inequalities have the other sign."""
        problem = self.problem
        G = slice(problem.n_obj, problem.n_obj + problem.n_ieq)
        H = slice(G.stop, None)
        constraints = []
        if problem.n_ieq:
            constraints.append(
                {
                    "type": "ineq",
                    "fun": lambda z: -values(z)[G] - _CONSTRAINT_MARGIN,
                    "jac": lambda z: -jacobian(z)[G],
                }
            )
        if problem.n_eq:
            constraints.append(
                {"type": "eq", "fun": lambda z: values(z)[H], "jac": lambda z: jacobian(z)[H]}
            )
        return constraints


class ScipySweep(Algorithm):
    """One solve a generation. Every feasible point that it meets counts, thinned as FrontMGD's are.

    Args:
        tolerance: The solvers' `ftol`, in objectives scaled by the front's extent.
        form: "weighted_sum", "min_max", or "auto" for the first until it skips part of the front.
        sampling, jacobian, jacobian_cost, store_limit_mb: As for `FrontMGD`.
    """

    problem: Any
    termination: Any
    random_state: Any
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
        super().__init__(**kwargs)
        require_between("tolerance", tolerance, 0, 1)
        require_choice("form", form, FORMS)
        require_choice("jacobian", jacobian, JACOBIAN_SOURCES)
        self.pop_size = pop_size
        self.tolerance = tolerance
        self.form = form
        self.sampling = sampling
        self.jacobian = jacobian
        self.jacobian_cost = jacobian_cost
        self.store_limit_mb = store_limit_mb
        self._metered: _MeteredProblem | None = None
        self._n_idle_solves = 0

    @property
    def opt(self) -> Any:
        """The front so far, or the latest point if none has been feasible."""
        if self._metered is None:
            return None
        front = self._metered.front()
        if not len(front):
            return to_population(self._metered.latest)
        return to_population(front[representatives(front.F, self.pop_size)])

    @opt.setter
    def opt(self, value: None) -> None:
        """pymoo's constructor assigns None, which is what `opt` gives until the run starts."""

    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        # The sweep begins at the first start. All of them serve to check the Jacobians.
        X, variables = draw_starts(problem, self.sampling, N_PROBES, self.random_state)
        X = X[:N_PROBES]
        self._bounds = bounds_for(problem, variables, X)
        if self._bounds.discrete.any() or not self._bounds.continuous.any():
            raise ValueError("scipy_sweep needs real variables. Compare with nsga2 instead.")
        failures = FailureFilter.of(problem, configured_tolerances(problem))
        self._caller = Caller(problem, variables, {"algorithm": self}, failures)
        self._starts = moved_inside(X, self._bounds)
        self._metered = None

    @np.errstate(all="ignore")
    def next(self) -> None:
        metered = self._metered or self._start()
        is_budget_spent = False
        try:
            self._sweep.solve_next()
        except BudgetSpent:
            is_budget_spent = True

        if metered.evaluator.n_eval == self.evaluator.n_eval:
            self._n_idle_solves += 1
        else:
            self._n_idle_solves = 0
        self.evaluator.n_eval = metered.evaluator.n_eval
        self.n_iter += 1
        self.termination.update(self)
        if is_budget_spent or self._n_idle_solves >= _MOST_IDLE_SOLVES:
            self.termination.perc = 1.0

    def _start(self) -> "_MeteredProblem":
        self.start_time = time.time()
        self.n_iter = 1
        evaluator = Evaluator(Prices(self.jacobian_cost))
        starts = evaluator.obtain(NeedValues(self._starts), self._caller)
        if not starts.valid.any():
            raise ValueError("The problem gave non-finite values at all of the starting points.")
        evaluator.derivatives = DerivativeState.of(
            self.jacobian, self.problem, starts, self._bounds, None, self.random_state.spawn(1)[0]
        )
        evaluator.budget = evaluation_budget(self.termination)

        store = Store.of(self.store_limit_mb)
        metered = _MeteredProblem(
            evaluator, self._caller, self._bounds, store, starts[starts.valid]
        )
        self._metered = metered
        self._sweep = Sweep(metered, metered.start, self.tolerance, self.form, self.random_state)
        return metered


class _MeteredProblem:
    """A `ScaledProblem` that pays the evaluator for each answer, and stores the feasible points.

    Attributes:
        latest: The point that was evaluated last. SciPy asks for it once for the objective and
            once for each kind of constraint, and pays only the first time.
    """

    def __init__(
        self, evaluator: Evaluator, caller: Caller, bounds: Bounds, store: Store, starts: Points
    ) -> None:
        self.evaluator = evaluator
        self._caller = caller
        self._x_bounds = bounds
        self._store = store
        self._origin = np.where(np.isfinite(bounds.lower), bounds.lower, 0.0)

        self.n_obj = starts.F.shape[1]
        self.n_ieq = starts.G.shape[1]
        self.n_eq = starts.H.shape[1]
        self.bounds = list(zip(self._to_z(bounds.lower), self._to_z(bounds.upper), strict=True))
        self.start = self._to_z(starts.X[0])
        self.latest = starts.row(0)
        self._latest_jacobian: Floats | None = None
        self._store_feasible(starts)

    def values(self, z: Floats) -> Floats:
        X = self._to_x(z)[None]
        if not np.array_equal(X, self.latest.X):
            self.latest = self.evaluator.obtain(NeedValues(X), self._caller)
            self._latest_jacobian = None
            self._store_feasible(self.latest)
        return np.minimum(self.latest.values[0], _PENALTY_VALUE)

    def jacobian(self, z: Floats) -> Floats:
        values = self.values(z)
        if not self.latest.valid[0]:
            return np.zeros((len(values), len(z)))
        if self._latest_jacobian is None:
            jacobians = self.evaluator.obtain(NeedJacobians(self.latest), self._caller)
            self._latest_jacobian = np.nan_to_num(as_dense(jacobians)[0])
        return self._latest_jacobian * self._x_bounds.scale

    def front(self) -> Points:
        no_rows = np.arange(0)
        return self._store.front(Outputs(self.latest[no_rows], no_rows)).points

    def _to_z(self, x: Floats) -> Floats:
        return (x - self._origin) / self._x_bounds.scale

    def _to_x(self, z: Floats) -> Floats:
        return self._x_bounds.clip(self._origin + np.nan_to_num(z) * self._x_bounds.scale)

    def _store_feasible(self, points: Points) -> None:
        feasible = points[points.feasible]
        self._store.add(feasible, np.zeros(len(feasible), int))
