"""The method that covers the whole front, as a pymoo Algorithm."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pymoo.core.duplicate import DuplicateElimination, NoDuplicateElimination
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import Termination

from ..core.arrays import Floats
from ..core.checks import require_flag, require_integer
from ..core.engine import Engine
from ..core.model import has_own_code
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
from ..front.surrogate.forecast import MOST_CONSTRAINTS
from ..solver.interior_qp import require_piqp
from .base import GradientAlgorithm
from .checkpoint import RECORDS
from .costed_generations import CostedGenerations
from .domain import require_room_for_points
from .duplicates import eliminations, without_duplicates
from .initial_design import InitialDesign, n_to_check, stored_points
from .keywords import is_pymoos_mating
from .populations import told_outputs
from .starts import bounds_for, draw_starts, moved_inside
from .termination import until_still
from .told_points import inside_the_bounds
from .user_operators import UserRepair, UserVariation, check_operator, snapped, with_reservations
from .user_selection import UserSelection, check_part
from .wishes import checked_wishes, require_room_for_wishes

_POINTS_TO_TRY_A_REPAIR = 20
_BESIDE_A_PROPOSAL = 3000  # numbers, half of those measured: it is held against the archive
_DRAWS_A_NEW_POINT = 10  # among whole numbers, some are known already
_MOST_VARIABLES_TO_MODEL = 64  # beyond them, its fits take too long for what it gains
# Beside real variables and constraints, more of them gain faster from mixed-integer steps.
_MOST_INTEGERS_TO_MODEL = 16
# A front may stand still for so many evaluations, or so many Jacobians' worth, and then go on.
_FEWEST_TO_STOP_AT, _FEWEST_STEPS_TO_STOP_AT = 2500, 500


class FrontMGD(GradientAlgorithm):
    """Covers the Pareto front: it follows gradients, or a model of a black box, and breeds.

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
        descent: False uses no gradients and no model, which shows what they are worth.
        repair: A pymoo Repair, applied to every point before it is evaluated.
        crossover, mutation: pymoo operators that make the population's children. If you wrote
            one, only these move discrete variables, and without a repair real ones too.
        selection, survival: pymoo's, to choose the population's parents and survivors. With a
            survival other than NSGA-II's, `res.F` is the non-dominated part of `res.pop`.
        n_offsprings: About what a generation costs, in evaluations. By default `pop_size`.
        eliminate_duplicates: False lets a point be evaluated again. A DuplicateElimination says
            which results are too much alike.
        batch_size: How many evaluations can run at once. Batches are multiples of it.
        ref_points: Rows of wished-for objective values. The search and the result gather around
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

    _reports_progress = True
    _mating: Any = None
    selection: Any = None
    survival: Any = None
    tournament_type = "comp_by_dom_and_crowding"  # NSGA-II's `binary_tournament` reads it
    _records: ClassVar = {**RECORDS, "_design": InitialDesign, "_generations": CostedGenerations}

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
        self.descent, self.repair, self.crossover, self.mutation = (
            descent,
            repair,
            crossover,
            mutation,
        )
        self.selection, self.survival = selection, survival
        self.n_offsprings, self.eliminate_duplicates = n_offsprings, eliminate_duplicates
        self.batch_size, self.ref_points, self.ref_dirs = batch_size, ref_points, ref_dirs
        self._design: InitialDesign | None = None
        self._check_options()

    @property
    def _eliminates(self) -> bool:
        option = self.eliminate_duplicates
        return bool(option) and not isinstance(option, NoDuplicateElimination)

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
        checked_wishes(self.ref_points, self.ref_dirs)
        for option in ("repair", "crossover", "mutation"):
            of_mating = getattr(self._mating, option, None)
            by_type = of_mating.values() if isinstance(of_mating, dict) else [of_mating]
            for operator in (getattr(self, option), *by_type):
                check_operator(option, operator)
        for option in ("selection", "survival"):
            check_part(option, getattr(self, option))
        if self.n_offsprings is not None:
            require_integer("n_offsprings", self.n_offsprings, 1)
        if not isinstance(self.eliminate_duplicates, DuplicateElimination | None):
            require_flag("eliminate_duplicates", self.eliminate_duplicates)

    def _require_room(self, problem: Problem, count: int) -> None:
        super()._require_room(problem, count)
        require_room_for_points(problem, self.batch_size, "Lower batch_size.", _BESIDE_A_PROPOSAL)
        require_room_for_points(problem, self.n_offsprings or 1, "Lower n_offsprings.")
        require_room_for_wishes(checked_wishes(self.ref_points, self.ref_dirs), self.pop_size)

    def _needs_jacobians(self) -> bool:
        assert self._bounds is not None
        return self.descent and bool(self._bounds.continuous.any())

    @property
    def _pairs_lone_points(self) -> bool:
        return self.pop_size > 1 and not self.problem.elementwise

    @property
    def _may_use_surrogate(self) -> bool:
        if (bounds := self._bounds) is not None:
            is_mixed = bounds.continuous.any() and bounds.integer.sum() > _MOST_INTEGERS_TO_MODEL
            if bounds.are_reals_reserved or (is_mixed and self.problem.n_constr):
                return False
        is_small = self.problem.n_var <= _MOST_VARIABLES_TO_MODEL
        return self.descent and is_small and self.problem.n_eq_constr <= MOST_CONSTRAINTS

    def _draw_starts(self) -> None:
        problem, random, sampling = self.problem, self.random_state, self.sampling
        checked_wishes(self.ref_points, self.ref_dirs, problem.n_obj)
        count = n_first = self._in_whole_batches(self.pop_size)
        if sampling is None and self._may_use_surrogate and self.jacobian in ("auto", "finite"):
            n_first = min(count, self._in_whole_batches(3 * problem.n_var // 2 + 4))
        draw = partial(draw_starts, problem, sampling, count, random, n_first, with_centre=True)
        given, self._variables = draw()
        if sampling is None and self._variables.names and not self._takes_dictionaries(given[:2]):
            self._variables = Variables(self._variables.kinds)
            given = draw(self._variables)[0]
        bounds = self._bounds = bounds_for(problem, self._variables, given)
        X = moved_inside(given, bounds)
        n_given = self.pop_size if sampling is None or callable(sampling) else len(X)
        if repair := self._repair:
            # Points all over the box, since the starts may be few, or repaired already.
            spread = self._random_points(_POINTS_TO_TRY_A_REPAIR)
            on_grid = snapped(repair, spread, bounds, random) & bounds.continuous
            values = np.vstack([repair(spread), bounds.lower, bounds.upper])
            whole = on_grid & (values == np.round(values)).all(axis=0)
            bounds = self._bounds = replace(bounds, integer=bounds.integer | whole, snapped=on_grid)
            X = repair(X)
            if whole.all() and self._variables.are_plain and repair.is_of_operators:
                self._variables = Variables(["integer"])  # as their children are in NSGA-II
        bounds = self._bounds = with_reservations(self)
        design = self._design = InitialDesign(X[:0])
        if isinstance(sampling, Population):
            stored, rows = stored_points(sampling, given, X, bounds, problem)
            if len(rows):
                design.stored, design.n_checked = stored, n_to_check(stored)
                X, n_given = np.delete(X, rows, axis=0), n_given - len(rows)
        self._generations = CostedGenerations(
            n_given, self.n_offsprings or self.pop_size, self.batch_size
        )
        X = X[Memo().new(hashes(X))] if bounds.discrete.any() and self._eliminates else X
        if n_first < count:
            X, design.waiting = X[:n_first], self._filled(X[n_first:], X[:n_first])
        if design.stored:
            X = np.vstack([design.stored.X[: design.n_checked], X])
        self._starts = self._filled(X, design.waiting)

    def _takes_dictionaries(self, X: Floats) -> bool:
        """Beside bounds that are arrays, `vars` may only say what a matrix's columns are."""
        if isinstance(self.problem.xl, dict) or not has_own_code(self.problem):
            return True
        try:
            self._model.evaluate(X, ["F", "G", "H"])
        except (IndexError, KeyError, TypeError, ValueError, AttributeError):
            return False
        self.evaluator.n_eval += len(X)
        return True

    def _in_whole_batches(self, count: int) -> int:
        return count + -count % self.batch_size

    def _random_points(self, count: int) -> Floats:
        assert self._bounds is not None
        drawn = draw_starts(self.problem, None, count, self.random_state, form=self._variables)
        return self._bounds.nearest(drawn[0])

    def _filled(self, X: Floats, known: Floats) -> Floats:
        """X, with random points for the workers that it would leave idle."""
        if not (short := self._in_whole_batches(len(X)) - len(X)):
            return X
        parts, random, X = self._parts(), self.random_state, X.copy()
        for _ in range(_DRAWS_A_NEW_POINT):
            more = self._random_points(short)
            if parts["bounds"].is_reserved:
                parents = X[random.integers(len(X), size=short)]
                more = parts["bounds"].nearest(
                    parts["variation"].mutated(parents, parts["bounds"], random)
                )
            more = parts["repair"](more) if parts["repair"] else more
            new = Memo().new(hashes(np.vstack([known, X, more])))[-short:] | (not self._eliminates)
            X, short = np.vstack([X, more[new]]), short - int(new.sum())
            if not short:
                break
        return X

    def _open(self, starts: Points) -> bool:
        assert self._design is not None
        outcome = self._design.take(starts)
        if not isinstance(outcome, Points):
            self._starts = self._filled(outcome, starts.X)
            return False
        is_complete = not len(self._design.waiting)
        self._start(outcome)
        self._design = None
        assert self._driver is not None
        return is_complete and not self._driver.engine.has_an_urgent_need

    @property
    def _repair(self) -> UserRepair | None:
        repair = UserRepair(self)
        return repair if repair.repairs else None

    def _parts(self) -> dict[str, Any]:
        return {
            "bounds": self._bounds,
            "random": self.random_state,
            "variation": UserVariation(self),
            "selection": UserSelection(self),
            "repair": self._repair,
            "workers": self.batch_size,
            "pairs_lone_points": self._pairs_lone_points,
        }

    def _new_engine(self, starts: Points) -> Engine:
        design, given = self._design, None
        waiting = design.waiting if design else ()
        if design and design.stored:
            assert self._bounds is not None
            given = GivenValues.of(design.stored, starts, design.n_checked, self._bounds)
        return FrontSearch.start(
            starts,
            self._parts(),
            store=Store.of(self.store_limit_mb),
            size=self.pop_size,
            n_offsprings=self.n_offsprings or self.pop_size,
            memo=Memo() if self._eliminates else None,
            may_use_surrogate=self._may_use_surrogate and bool(starts.valid.any()),
            **checked_wishes(self.ref_points, self.ref_dirs),
            waiting=waiting if len(waiting) else None,
            given=given,
        )

    def _derivative_flags(self) -> dict[str, bool]:
        return {"has_surrogate": self._may_use_surrogate, "can_forgo_jacobians": True}

    def _gauge(self, starts: Points, random: Generator) -> NoiseGauge | None:
        parts = self._parts()
        if not parts["bounds"].continuous.any():
            return None
        known = Points.join([starts, self._design.stored or starts]) if self._design else starts
        spread = np.ptp(known.F[known.valid], axis=0)
        return NoiseGauge(
            parts["bounds"], parts["repair"], self.batch_size, random.spawn(1)[0], spread
        )

    def _can_follow_the_constraints(self, starts: Points) -> bool:
        return bool(starts.C.size and np.isfinite(starts.violation).any())

    def _unasked(self, others: Population) -> Points:
        assert self._bounds is not None
        X = inside_the_bounds(others, self._variables, self._bounds)
        return self._model.failures.points(X, told_outputs(self.problem, others))

    def _default_termination(self, problem: Problem) -> Termination:
        return until_still()

    def _patience(self) -> float:
        assert self._driver is not None
        price = self._driver.evaluator.jacobian_price
        return max(_FEWEST_TO_STOP_AT, _FEWEST_STEPS_TO_STOP_AT * price)

    def _summary(self) -> str:
        engine: Any = self._driver and self._driver.engine
        if engine and engine.finished:
            return "No new point was left to try."
        summary = super()._summary()
        given = getattr(engine, "given", None)
        if given and (count := given.are_unchecked(self._view("opt").points).sum()):
            summary += f" {count} results still have the values that came with `sampling`."
        return summary

    def _representatives(self, front: Points) -> Points:
        assert self._bounds is not None
        engine: Any = self._driver and self._driver.engine
        is_searching = isinstance(engine, FrontSearch)
        if is_searching and (archive := engine.aimed_archive):
            return without_duplicates(front[archive.chosen(front.F)], self)
        if is_searching and engine.context.selection.has_own_survival:
            survivors = engine.population[engine.population.feasible]
            front = survivors[non_dominated(survivors.F)] if len(survivors) else front
        is_whole = bool(self._bounds.integer.all())
        typical = engine.context.archive.typical if is_searching else typical_spread(front.F)
        chosen = front[representatives(front.F, self.pop_size, typical, keeps_tails=is_whole)]
        return without_duplicates(chosen, self, first=chosen.F.argmin(axis=0))

    def _population(self, engine: Engine) -> Points:
        if not (isinstance(engine, FrontSearch) and eliminations(self)):
            return engine.population
        candidates = Points.join([engine.population, engine.context.starts])
        return without_duplicates(candidates, self, most=self.pop_size)
