"""The method that covers the whole front, as a pymoo Algorithm."""

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pymoo.core.duplicate import DuplicateElimination, NoDuplicateElimination
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import Termination

from ..core.arrays import Floats
from ..core.caller import Caller, has_own_code
from ..core.checks import require_flag, require_integer
from ..core.engine import Engine
from ..core.pareto.dominance import non_dominated
from ..core.pareto.hypervolume import representatives
from ..core.pareto.scales import typical_spread
from ..core.pareto.store import Store
from ..core.points import Points
from ..core.variables import Variables
from ..evaluation.noise_gauge import NoiseGauge
from ..front.given_values import GivenValues
from ..front.memo import Memo, hashes
from ..front.search import FrontSearch
from ..front.surrogate.problem import MOST_CONSTRAINTS
from ..solver.interior_qp import require_piqp
from .ask_and_tell import inside_the_bounds, told_outputs
from .base import STOPPED_BY_THE_USER, GradientAlgorithm
from .checkpoint import RECORDS
from .domain import require_room_for_points
from .generations import CostedGenerations
from .options import (
    check_operator,
    check_selector,
    checked_references,
    is_pymoos_mating,
    require_room_for_references,
)
from .results import LazyPopulation
from .sampling import bounds_for, draw_starts, moved_inside
from .start import Start
from .termination import until_still, waits_until_still
from .user_operators import UserRepair, UserVariation, snapped, with_reservations
from .user_selection import UserSelection, eliminations, without_duplicates
from .warm_start import given_points, n_to_check

_POINTS_TO_TRY_A_REPAIR = 20  # a variable that none of them can move is taken to lie on a grid
_BESIDE_A_PROPOSAL = 3000  # numbers in memory, for its comparison with the archive
_DRAWS_PER_NEW_POINT = 10  # with integer variables, some draws are known already
_STARTS_PER_VARIABLE, _FEWEST_STARTS = 1.5, 4  # for a surrogate: a few more than a linear fit needs
_MOST_VARIABLES_TO_MODEL = 64  # beyond them, a surrogate's fits take too long for what it gains
# Beside real variables and constraints, more of them gain faster from mixed-integer steps.
_MOST_INTEGERS_TO_MODEL = 16
# A front may stand still for so many evaluations, or so many Jacobians' worth, and then go on.
_FEWEST_TO_STOP_AT, _FEWEST_STEPS_TO_STOP_AT = 2500, 500


class FrontMGD(GradientAlgorithm):
    """Covers the Pareto front: by gradients or a surrogate, beside crossover and mutation.

    It takes NSGA2's place, with real, integer, binary and Choice variables.

    Args:
        pop_size: The number of starting points, unless `sampling` holds them; and the most
            points in `res.F`.
        sampling: A pymoo Sampling, an array of starting points, or a Population.
            By default, random points, one of them near the centre of the bounds.
            A Population's values are checked, and then used.
        jacobian: "auto", "provided", "autograd" or "finite".
        jacobian_cost: The evaluations that an exact Jacobian counts as.
            By default min(n_obj + n_constr, n_var), or the passes that a sparse one takes.
        store_limit_mb: The size at which the points behind `front` are thinned.
        descent: False uses no gradients and no surrogate, which shows what they are worth.
        repair: A pymoo Repair, applied to every point before it is evaluated.
        crossover, mutation: pymoo operators that make the population's offspring. If you wrote
            one, only these move discrete variables, and without a repair real ones too.
        selection, survival: pymoo's, to choose the population's parents and survivors. With a
            survival other than NSGA-II's, `res.F` is the non-dominated part of `res.pop`.
        n_offsprings: About what a generation costs, in evaluations. By default `pop_size`.
        eliminate_duplicates: False lets a point be evaluated again. A DuplicateElimination says
            which results are too much alike.
        batch_size: How many evaluations can run at once. Batches are multiples of it.
        ref_points: Rows of desired objective values. The search and the result gather around
            the part of the front that best meets each.
        ref_dirs: Reference directions, as for NSGA3. The result has a point for each.
        **kwargs: The options of pymoo's `Algorithm`, and one of its matings as `mating`.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems import get_problem
        >>> res = minimize(get_problem("zdt1"), FrontMGD(pop_size=50), ("n_eval", 1000), seed=1)
        >>> res.F.shape
        (50, 2)
    """

    _mating: Any = None
    selection: Any = None
    survival: Any = None
    tournament_type = "comp_by_dom_and_crowding"  # NSGA-II's `binary_tournament` reads it
    _records: ClassVar = {**RECORDS, "_generations": CostedGenerations}

    def __init__(
        self,
        pop_size: int = 100,
        sampling: Any = None,
        jacobian: str = "auto",
        *,
        jacobian_cost: int | None = None,
        store_limit_mb: float = 256,
        descent: bool = True,
        repair: Any = None,
        crossover: Any = None,
        mutation: Any = None,
        selection: Any = None,
        survival: Any = None,
        n_offsprings: int | None = None,
        eliminate_duplicates: Any = True,
        batch_size: int = 1,
        ref_points: Any = None,
        ref_dirs: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, sampling, jacobian, jacobian_cost, store_limit_mb, **kwargs)
        self.descent = descent
        self.repair = repair
        self.crossover = crossover
        self.mutation = mutation
        self.selection = selection
        self.survival = survival
        self.n_offsprings = n_offsprings
        self.eliminate_duplicates = eliminate_duplicates
        self.batch_size = batch_size
        self.ref_points = ref_points
        self.ref_dirs = ref_dirs
        self._check_options()

    # Options

    def _own_keywords(self, keywords: dict[str, Any]) -> dict[str, Any]:
        if is_pymoos_mating(keywords.get("mating")):
            keywords = dict(keywords)
            self._mating = self.__dict__["mating"] = keywords.pop("mating")
        return super()._own_keywords(keywords)

    def _check_options(self) -> None:
        super()._check_options()
        require_flag("descent", self.descent)
        if self.descent:
            require_piqp()
        require_integer("batch_size", self.batch_size, 1)
        checked_references(self.ref_points, self.ref_dirs)
        for option in ("repair", "crossover", "mutation"):
            of_mating = getattr(self._mating, option, None)
            by_type = of_mating.values() if isinstance(of_mating, dict) else [of_mating]
            for operator in (getattr(self, option), *by_type):
                check_operator(option, operator)
        for option in ("selection", "survival"):
            check_selector(option, getattr(self, option))
        if self.n_offsprings is not None:
            require_integer("n_offsprings", self.n_offsprings, 1)
        if not isinstance(self.eliminate_duplicates, DuplicateElimination | None):
            require_flag("eliminate_duplicates", self.eliminate_duplicates)

    def _require_room(self, problem: Problem, count: int) -> None:
        super()._require_room(problem, count)
        require_room_for_points(problem, self.batch_size, "Lower batch_size.", _BESIDE_A_PROPOSAL)
        require_room_for_points(problem, self.n_offsprings or 1, "Lower n_offsprings.")
        references = checked_references(self.ref_points, self.ref_dirs)
        require_room_for_references(references, self.pop_size)

    @property
    def _eliminates_duplicates(self) -> bool:
        option = self.eliminate_duplicates
        return bool(option) and not isinstance(option, NoDuplicateElimination)

    @property
    def _pads_single_rows(self) -> bool:
        return self.pop_size > 1 and not self.problem.elementwise

    @property
    def _repair(self) -> UserRepair | None:
        repair = UserRepair(self)
        return repair if repair.repairs else None

    @property
    def _may_use_surrogate(self) -> bool:
        bounds, problem = self._bounds, self.problem
        if bounds is not None:
            is_mixed = bounds.continuous.any() and bounds.integer.sum() > _MOST_INTEGERS_TO_MODEL
            if bounds.are_reals_reserved or (is_mixed and problem.n_constr):
                return False
        is_small = problem.n_var <= _MOST_VARIABLES_TO_MODEL
        return self.descent and is_small and problem.n_eq_constr <= MOST_CONSTRAINTS

    # The starting points

    def _draw_starts(self) -> Start:
        problem, sampling = self.problem, self.sampling
        checked_references(self.ref_points, self.ref_dirs, problem.n_obj)
        count = n_at_once = self._rounded_up_to_batches(self.pop_size)
        if sampling is None and self._may_use_surrogate and self.jacobian in ("auto", "finite"):
            # A surrogate needs only a small design, and then chooses better points than chance.
            n_for_a_surrogate = int(_STARTS_PER_VARIABLE * problem.n_var) + _FEWEST_STARTS
            n_at_once = min(count, self._rounded_up_to_batches(n_for_a_surrogate))

        as_given = self._sample(count, n_at_once)
        self._bounds = bounds_for(problem, self._variables, as_given)
        X = moved_inside(as_given, self._bounds)
        if repair := self._repair:
            self._learn_the_repairs_grid(repair)
            X = repair(X)
        bounds = self._bounds = with_reservations(self)

        start = Start.at(X)
        first_cost = self.pop_size if sampling is None or callable(sampling) else len(X)
        if isinstance(sampling, Population):
            start.given, rows = given_points(sampling, as_given, X, bounds, problem)
            X, first_cost = np.delete(X, rows, axis=0), first_cost - len(rows)
        later_cost = self.n_offsprings or self.pop_size
        self._generations = CostedGenerations(first_cost, later_cost, self.batch_size)

        if bounds.discrete.any() and self._eliminates_duplicates:
            X = X[Memo().new(hashes(X))]
        if n_at_once < count:
            X, start.reserve = X[:n_at_once], self._in_whole_batches(X[n_at_once:], X[:n_at_once])
        if start.given:
            start.n_checked = n_to_check(start.given)
            X = np.vstack([start.given.X[: start.n_checked], X])
        start.ask(self._in_whole_batches(X, start.reserve))
        return start

    def _sample(self, count: int, n_at_once: int) -> Floats:
        """The points of `sampling`. It also sets `_variables`."""
        setting = self.problem, self.sampling, count, self.random_state
        X, self._variables = draw_starts(*setting, n_at_once, with_centre=True)
        if self.sampling is None and self._variables.names and not self._takes_dictionaries(X[:2]):
            self._variables = Variables(self._variables.kinds)
            X, _ = draw_starts(*setting, n_at_once, self._variables, with_centre=True)
        return X

    def _takes_dictionaries(self, X: Floats) -> bool:
        """Beside bounds that are arrays, `vars` may only say what a matrix's columns are."""
        if isinstance(self.problem.xl, dict) or not has_own_code(self.problem):
            return True
        assert self._failures is not None
        # `_caller` needs the bounds, which are not known until the form of the variables is.
        caller = Caller(self.problem, self._variables, {"algorithm": self}, self._failures)
        try:
            caller.evaluate(X, ["F", "G", "H"])
        except (IndexError, KeyError, TypeError, ValueError, AttributeError):
            return False
        self.evaluator.n_eval += len(X)
        return True

    def _learn_the_repairs_grid(self, repair: UserRepair) -> None:
        """Mark the variables that the repair rounds as discrete, since no gradient moves them."""
        bounds = self._bounds
        assert bounds is not None
        # New random points, since the starting points may be few, or repaired already.
        X = self._random_points(_POINTS_TO_TRY_A_REPAIR)
        on_a_grid = snapped(repair, X, bounds, self.random_state) & bounds.continuous
        values = np.vstack([repair(X), bounds.lower, bounds.upper])
        integer = on_a_grid & (values == np.round(values)).all(axis=0)
        self._bounds = replace(bounds, integer=bounds.integer | integer, snapped=on_a_grid)
        if integer.all() and self._variables.are_plain and repair.is_of_operators:
            self._variables = Variables(["integer"])  # as those operators' offspring are in NSGA-II

    def _rounded_up_to_batches(self, count: int) -> int:
        return count + -count % self.batch_size

    def _random_points(self, count: int) -> Floats:
        assert self._bounds is not None
        X, _ = draw_starts(self.problem, None, count, self.random_state, form=self._variables)
        return self._bounds.nearest(X)

    def _in_whole_batches(self, X: Floats, known: Floats) -> Floats:
        bounds, repair, random = self._bounds, self._repair, self.random_state
        assert bounds is not None
        wanted = self._rounded_up_to_batches(len(X))
        for _ in range(_DRAWS_PER_NEW_POINT):
            n_lacking = wanted - len(X)
            if not n_lacking:
                break
            more = self._random_points(n_lacking)
            if bounds.is_reserved:  # a random point may break the rule of the user's operators
                parents = X[random.integers(len(X), size=n_lacking)]
                more = bounds.nearest(UserVariation(self).mutated(parents, bounds, random))
            if repair:
                more = repair(more)
            if self._eliminates_duplicates:
                more = more[Memo().new(hashes(np.vstack([known, X, more])))[-n_lacking:]]
            X = np.vstack([X, more])
        return X

    # The engine

    def _supplied(self) -> dict[str, Any]:
        return {
            "bounds": self._bounds,
            "random": self.random_state,
            "variation": UserVariation(self),
            "selection": UserSelection(self),
            "repair": self._repair,
            "workers": self.batch_size,
            "pads_single_rows": self._pads_single_rows,
        }

    def _derivative_flags(self) -> dict[str, bool] | None:
        assert self._bounds is not None
        if not (self.descent and self._bounds.continuous.any()):
            return None
        return {"has_surrogate": self._may_use_surrogate, "can_forgo_jacobians": True}

    def _new_engine(self, starts: Points) -> Engine:
        assert self._bounds is not None
        start, given = self._start, None
        if start and start.given:
            given = GivenValues.of(start.given, starts, start.n_checked, self._bounds)
        return FrontSearch.start(
            starts,
            self._supplied(),
            store=Store.of(self.store_limit_mb),
            size=self.pop_size,
            n_offsprings=self.n_offsprings or self.pop_size,
            memo=Memo() if self._eliminates_duplicates else None,
            may_use_surrogate=self._may_use_surrogate and bool(starts.valid.any()),
            waiting=start.reserve if start and len(start.reserve) else None,
            given=given,
            **checked_references(self.ref_points, self.ref_dirs),
        )

    def _noise_gauge(self, starts: Points, random: Generator) -> NoiseGauge | None:
        assert self._bounds is not None
        if not self._bounds.continuous.any():
            return None
        if self._start and self._start.given:
            starts = Points.join([starts, self._start.given])
        spread = np.ptp(starts.F[starts.valid], axis=0)
        return NoiseGauge(self._bounds, self._repair, self.batch_size, random.spawn(1)[0], spread)

    def _can_follow_the_constraints(self, starts: Points) -> bool:
        return bool(starts.C.size and np.isfinite(starts.violation).any())

    def _unasked(self, others: Population) -> Points:
        assert self._bounds is not None
        X = inside_the_bounds(others, self._variables, self._bounds)
        return self._caller.failures.points(X, told_outputs(self.problem, others))

    # The end of a run, and its result

    def _default_termination(self, problem: Problem) -> Termination:
        return until_still()

    def _note_progress(self) -> None:
        """The result's message needs the earlier fronts, whatever the termination is."""
        super()._note_progress()
        if self._progress.is_due(self.evaluator.n_eval):
            self._progress.record(*self._standing())

    @property
    def _is_too_short_to_stop(self) -> bool:
        assert self._driver is not None
        steps_worth = _FEWEST_STEPS_TO_STOP_AT * self._driver.evaluator.jacobian_price
        return self.evaluator.n_eval < max(_FEWEST_TO_STOP_AT, steps_worth)

    @property
    def _has_converged(self) -> bool:
        if not waits_until_still(self.termination) or self._is_too_short_to_stop:
            return False
        return self._progress.is_still(self.evaluator.n_eval)

    def _summary(self) -> str:
        termination = self.termination
        if self._has_finished:
            return "No new point was left to try."
        if not termination.has_terminated():
            reason = "The run has not ended."
        elif termination.force_termination:
            reason = STOPPED_BY_THE_USER
        elif self._driver is None or not waits_until_still(termination):
            reason = "The termination criterion was met."
        elif self._has_converged:
            reason = ""
        else:
            reason = "The default limit of 100,000 evaluations or 1,000 generations was reached."
        if self._driver is None:  # an entry of the history
            return reason

        progress = copy.deepcopy(self._progress)  # a look at the result must not change the run
        progress.update(*self._standing())
        summary = f"{reason} {progress.verdict(is_short=self._is_too_short_to_stop)}".lstrip()
        given = self._driver.engine.given
        if given and (count := given.are_unchecked(self._view("opt").points).sum()):
            summary += f" {count} results still have the values that came with `sampling`."
        return summary

    def _representatives(self, front: Points) -> Points:
        assert self._bounds is not None
        if self._driver is None:  # only some of the starting points have values
            typical = typical_spread(front.F)
        else:
            search = self._driver.engine
            if archive := search.reference_archive:
                return without_duplicates(front[archive.chosen(front.F)], self)
            if search.context.selection.has_user_survival:
                survivors = search.population[search.population.feasible]
                front = survivors[non_dominated(survivors.F)] if len(survivors) else front
            typical = search.context.archive.typical
        all_integer = bool(self._bounds.integer.all())
        chosen = front[representatives(front.F, self.pop_size, typical, keeps_tails=all_integer)]
        return without_duplicates(chosen, self, first=chosen.F.argmin(axis=0))

    def _population_view(self, engine: Engine) -> LazyPopulation:
        population = engine.population
        if eliminations(self):  # the starting points fill the room that those leave
            candidates = Points.join([population, engine.context.starts])
            population = without_duplicates(candidates, self, most=self.pop_size)
        return self._lazy(population)
