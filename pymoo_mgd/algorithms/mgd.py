"""The paper's method as a pymoo Algorithm."""

from collections import Counter
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.result import Result

from ..core.arrays import Floats
from ..core.checks import give_warning, require_choice, require_flag, require_room
from ..core.engine import Engine
from ..core.pareto.dominance import non_dominated
from ..core.pareto.spread import spread_subset
from ..core.pareto.store import Store
from ..core.points import Points
from ..core.variables import Variables
from ..mgd.directions import Direction, LPBase, LPNew
from ..mgd.line_searches import BTBase, BTNew, FixedStep, LineSearch
from ..mgd.lp import SOLVERS
from ..mgd.min_norm import MinNorm
from ..mgd.sequences import STATUSES, Sequences
from .base import STOPPED_BY_THE_USER, GradientAlgorithm
from .domain import declared_variables
from .results import LazyPopulation
from .sampling import bounds_for, draw_starts, moved_inside
from .start import Start

DIRECTIONS = {"lp_new": LPNew, "lp_base": LPBase, "min_norm": MinNorm}
LINE_SEARCHES = {"bt_new": BTNew, "bt_base": BTBase}

_COPIES_OF_A_PROGRAM = 4  # the least that a step holds at once: Jacobian, program, scaled, tableau
# The warning of a collapse: at least so many sequences have ended in at most so many places.
_FEWEST_TO_COLLAPSE, _FEW_PLACES = 10, 3
_SAME_PLACE = 0.02  # of the objectives' spread at the starting points
_STEPS_TO_SPREAD = 10  # before them, one lucky sequence may dominate all others


class MGD(GradientAlgorithm):
    """Della Santa's multiple-gradient descent, from `pop_size` starting points.

    It is the method of "A linear programming framework and an improved backtracking strategy for
    multiple-gradient descent" (doi:10.1016/j.cam.2025.117324). One generation is one step of every
    running sequence. Each goes downhill to a point that no small step improves, which need not be
    on the front, and nothing spreads them along it: to cover the front, use `FrontMGD`.

    Args:
        pop_size: The number of sequences, unless `sampling` holds the points; and the most
            points in `res.F`.
        sampling: A pymoo Sampling, an array of starting points, or a Population.
            Uniform within the bounds by default.
        direction: "lp_new", "lp_base", "min_norm", or an object such as `LPNew(...)`.
        line_search: "bt_new", "bt_base", or an object such as `BTNew(...)` or `FixedStep(...)`.
        jacobian: "auto", "provided", "autograd" or "finite".
        lp_solver: "batched", or "highs" for the paper's block-diagonal LP.
        enforce_bounds: False makes xl and xu say only where to start, as in the paper.
        jacobian_cost: The evaluations that an exact Jacobian counts as.
            By default min(n_obj + n_constr, n_var), or the passes that a sparse one takes.
        store_limit_mb: The size at which the stored points are thinned.
        check_gradients: False uses exact Jacobians as they are, as mini-batches need.
        **kwargs: The options of pymoo's `Algorithm`.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo_mgd.problems import FonsecaFleming
        >>> res = minimize(FonsecaFleming(), MGD(pop_size=20), ("n_gen", 50), seed=1)
        >>> res.pop.get("X").shape
        (20, 3)
    """

    # Checkpoints of earlier releases lack these.
    check_gradients = True
    _last_steps: dict[str, Floats] | None = None

    def __init__(
        self,
        pop_size: int = 100,
        sampling: Any = None,
        direction: str | Direction = "lp_new",
        line_search: str | LineSearch = "bt_new",
        jacobian: str = "auto",
        lp_solver: str = "batched",
        enforce_bounds: bool = True,
        *,
        jacobian_cost: int | None = None,
        store_limit_mb: float = 256,
        check_gradients: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, sampling, jacobian, jacobian_cost, store_limit_mb, **kwargs)
        self.direction, self.line_search, self.lp_solver = direction, line_search, lp_solver
        self.enforce_bounds, self.check_gradients = enforce_bounds, check_gradients
        self._start_spread = np.zeros(0)
        self._check_options()

    def result(self) -> Result:
        result = super().result()
        if self._driver is not None and not self.has_next() and self._has_collapsed():
            give_warning(
                "MGD's sequences have collapsed to a few points of the front, since every step "
                "must lower all objectives. Use FrontMGD to cover the whole front."
            )
        return result

    @property
    def _sequences(self) -> Sequences:
        assert self._driver is not None and isinstance(self._driver.engine, Sequences)
        return self._driver.engine

    def _check_options(self) -> None:
        super()._check_options()
        require_choice("lp_solver", self.lp_solver, SOLVERS)
        require_flag("enforce_bounds", self.enforce_bounds)
        require_flag("check_gradients", self.check_gradients)
        line_search = self._operators()[1]
        steps = np.asarray(line_search.steps(), float)
        if isinstance(line_search, FixedStep):  # it checks its own, which may be 0
            return
        if steps.ndim != 1 or not len(steps) or not 0 < steps[0] == steps.max() < np.inf:
            raise ValueError("line_search.steps() must give positive lengths, the longest first.")

    def _require_room(self, problem: Problem, count: int) -> None:
        super()._require_room(problem, count)
        n, rows = problem.n_var, problem.n_ieq_constr + 2 * problem.n_eq_constr
        require_room(
            _COPIES_OF_A_PROGRAM * count * (problem.n_obj + rows) * (n + rows),
            f"MGD's dense linear programs for {count:,} points with {n:,} variables and "
            f"{problem.n_constr:,} constraints",
            "Lower pop_size, or use FrontMGD, which keeps such problems sparse.",
        )

    def _operators(self) -> tuple[Direction, LineSearch]:
        members = ("steps", "accepts", "accepts_last", "store")
        return (
            _operator("direction", self.direction, DIRECTIONS, ("__call__",)),
            _operator("line_search", self.line_search, LINE_SEARCHES, members),
        )

    def _draw_starts(self) -> Start:
        declared = declared_variables(self.problem)
        if not declared.are_plain:
            form = "integer or binary variables"
            if declared.names:
                form = "dictionary variables (vars=...)"
            raise ValueError(
                f"The problem has {form}. MGD needs continuous variables in an array: declare "
                "them so, or use FrontMGD, which takes these."
            )
        X, sampled = draw_starts(self.problem, self.sampling, self.pop_size, self.random_state)
        if not sampled.are_plain:
            give_warning(
                f"The sampling is {sampled.kinds[0]}, but MGD treats every variable as real, so "
                "its results will be fractional. FrontMGD keeps them integer."
            )
        bounds = bounds_for(self.problem, Variables(), X)
        self._bounds = bounds if self.enforce_bounds else bounds.without_bounds()
        return Start.at(moved_inside(X, self._bounds))

    def _supplied(self) -> dict[str, Any]:
        direction, line_search = self._operators()
        return {
            "bounds": self._bounds,
            "repair": None,
            "direction": direction,
            "line_search": line_search,
            "solve": SOLVERS[self.lp_solver],
            "is_stochastic": isinstance(line_search, FixedStep) and not self.check_gradients,
        }

    def _new_engine(self, starts: Points) -> Sequences:
        lower_quartile, upper_quartile = np.percentile(starts.F[starts.valid], [25, 75], axis=0)
        self._start_spread = upper_quartile - lower_quartile
        supplied = {name: part for name, part in self._supplied().items() if name != "repair"}
        return Sequences.start(starts, Store.of(self.store_limit_mb), **supplied)

    def _end_generation(self) -> None:
        # Noted now, since tell() looks ahead into the next step.
        self._last_steps = self._sequences.report_steps()
        self._views.pop("pop", None)
        super()._end_generation()

    def _derivative_flags(self) -> dict[str, bool]:
        return {"is_checked": self.check_gradients}

    def _representatives(self, front: Points) -> Points:
        chosen = front[spread_subset(front.F, self.pop_size)]
        return chosen[non_dominated(chosen.F)]

    def _population_view(self, engine: Engine) -> LazyPopulation:
        population = engine.population
        columns: dict[str, Any] = {"status": [STATUSES[code] for code in engine.status]}
        for key, column in (self._last_steps or {}).items():
            if key not in population.extras:  # a problem's own outputs keep their names
                columns[key] = column
        return self._lazy(population, **columns)

    def _figures(self) -> dict[str, Any]:
        return {"running": len(self._sequences.running), **super()._figures()}

    def _summary(self) -> str:
        counts = Counter(self._view("pop").columns["status"]).most_common()
        summary = "Sequences: " + ", ".join(f"{count} {status}" for status, count in counts) + "."
        if self._driver is not None and self._sequences.store.thinned:
            summary += " The stored points were thinned to fit store_limit_mb."
        return f"{STOPPED_BY_THE_USER} {summary}" if self.termination.force_termination else summary

    def _has_collapsed(self) -> bool:
        """Whether many sequences, from starts that differed, ended in very few places."""
        population = self._sequences.population
        ends = population.F[population.feasible]
        if self._sequences.is_stochastic:  # then the front is that of one batch
            return False
        if len(ends) < _FEWEST_TO_COLLAPSE or ends.shape[1] < 2 or not self._start_spread.all():
            return False
        places = np.round(self._view("opt").points.F / (_SAME_PLACE * self._start_spread))
        most_have_stopped = len(self._sequences.running) < len(ends) / 2
        has_had_time = most_have_stopped or self.n_gen > _STEPS_TO_SPREAD
        return has_had_time and len(np.unique(places, axis=0)) <= _FEW_PLACES


def _operator(option: str, value: Any, named: dict[str, Any], members: tuple[str, ...]) -> Any:
    if isinstance(value, str):
        require_choice(option, value, named)
        return named[value]()
    if isinstance(value, type):
        raise TypeError(f"{option} is a class. Pass an instance: {value.__name__}().")
    if not all(hasattr(value, member) for member in members):
        raise TypeError(
            f"{option} must be one of {', '.join(named)}, or an object with "
            f"{', '.join(members)}, not {value!r}."
        )
    return value


def global_pareto_ratio(result: Result | MGD) -> float:
    """The paper's P^N, eq. (31): the share of sequences with an output that no output dominates.

    Args:
        result: What `minimize()` returned for an `MGD`, or that algorithm itself.
    """
    algorithm = getattr(result, "algorithm", result)
    if not isinstance(algorithm, MGD):
        raise TypeError(
            "global_pareto_ratio needs the result of minimize() with MGD, or the MGD object that "
            "ran. Other algorithms, FrontMGD too, have no sequences."
        )
    sequence = algorithm.front.sequence
    assert sequence is not None
    if algorithm._sequences.store.thinned:
        message = "The stored points were thinned, so P^N is approximate. Raise store_limit_mb."
        give_warning(message)
    return len(np.unique(sequence)) / len(algorithm._sequences.status)
