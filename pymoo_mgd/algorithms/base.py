"""What both algorithms share: pymoo's protocol, generations, the budget and the result.

The state of a run is a `Driver`, which holds arrays. `next()` feeds it the problem's values, and
`ask()` and `tell()` wrap the same requests in Populations. So both ways take the same steps at the
same cost. `pop`, `opt` and `front` are *views* of that state, which are built when they are read.

There are two evaluators. `self.evaluator` is pymoo's, and counts the whole run's `n_eval`. The
driver's, which is `evaluator` here, works on the jobs.
"""

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator as PymoosEvaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.core.termination import Termination

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds, RepairFunction
from ..core.caller import NUDGES, Caller, Evaluation, FailureFilter, has_own_code
from ..core.checks import give_warning, require_between, require_choice, require_integer
from ..core.engine import Engine
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..core.variables import Variables
from ..derivatives.jacobians import note_variation
from ..derivatives.state import JACOBIAN_SOURCES, DerivativeState
from ..evaluation.driver import Driver
from ..evaluation.evaluator import Evaluator, Prices
from ..evaluation.noise_gauge import NoiseGauge
from .ask_and_tell import AskedPointsEvaluator, asked_and_unasked, told_outputs
from .checkpoint import RECORDS, packed, unpack
from .domain import (
    configured_tolerances,
    declared_variables,
    require_room_for_points,
    require_within_limits,
)
from .generations import Generations
from .interrupts import InterruptGuard
from .options import UnusedPart, refuse_unknown, warn_of_unused_code
from .output import DescentOutput, Progress
from .results import DescribedResult, Front, LazyPopulation, describe
from .start import Start
from .termination import (
    counts_generations,
    default_for,
    evaluation_budget,
    generation_limit,
    waits_until_still,
)

STOPPED_BY_THE_USER = "Your code stopped the run, by a call of termination.terminate()."
_NOTE_ON_AN_ERROR = (
    "The result so far is this error's attribute `result`, and `result.algorithm.run()` goes on "
    "from there. At a prompt or in a notebook, read it as sys.last_value.result."
)


class GradientAlgorithm(Algorithm):
    """Runs an engine under pymoo's protocol. The methods at the end are for subclasses to give.

    A run has a `_start` until its starting points have values, and a `_driver` from then on.
    An entry of the history has neither, and holds only its views.
    """

    _records: ClassVar[dict[str, Any]] = RECORDS  # the attributes that are stored as plain state
    _generations = Generations()
    _has_warned_of_noise = False
    # pymoo leaves these without types.
    problem: Any
    termination: Any
    start_time: Any
    archive: Any
    evaluator: Any
    initialization = UnusedPart("Pass the sampling or the points as sampling=.")
    mating = UnusedPart(
        "Give FrontMGD its operators, as in FrontMGD(mutation=PM(prob=0.3)). Then "
        "algorithm.mutation and algorithm.crossover can be changed during a run."
    )
    survival = UnusedPart("All of its sequences survive. FrontMGD takes one.")

    def __init__(
        self,
        pop_size: int,
        sampling: Any,
        jacobian: str,
        jacobian_cost: int | None,
        store_limit_mb: float,
        **kwargs: Any,
    ) -> None:
        self._start: Start | None = None
        self._driver: Driver | None = None
        self._views: dict[str, Any] = {}
        self._variables = Variables()
        self._bounds: Bounds | None = None
        self._failures: FailureFilter | None = None
        self._off: LazyPopulation | Population | None = None
        self._progress = Progress()
        self._asked: tuple[Floats, int] | None = None  # by ask(), and `n_eval` at that time
        super().__init__(**{"output": DescentOutput(), **self._own_keywords(kwargs)})
        self.pop_size = pop_size
        self.sampling = sampling
        self.jacobian = jacobian
        self.jacobian_cost = jacobian_cost
        self.store_limit_mb = store_limit_mb

    def __repr__(self) -> str:
        return describe(self)

    def __getstate__(self) -> dict[str, Any]:
        return packed(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        unpack(self, state)

    # pymoo's protocol

    def setup(self, problem: Problem, verbose: bool = False, **kwargs: Any) -> "GradientAlgorithm":
        # This is not in _setup, which pymoo's wrappers of algorithms replace.
        progress = kwargs.pop("progress", False)
        self.__dict__.update(self._own_keywords(kwargs))
        self._check_options()
        warn_of_unused_code(self)
        declared_variables(problem)  # it refuses those that no algorithm takes
        is_sampled = self.sampling is None or callable(self.sampling)
        n_to_sample = self.pop_size if is_sampled else 1
        require_within_limits(n_to_sample, problem.n_var, problem.n_obj)
        self._require_room(problem, n_to_sample)

        self._bounds, self._off, self._has_warned_of_noise = None, None, False
        self._failures = FailureFilter.of(problem, configured_tolerances(problem))
        random = self.random_state = np.random.default_rng(self.seed)
        before, self.problem = self.problem, problem
        try:
            start = self._draw_starts()
        finally:
            self.problem = before  # minimize() takes an algorithm with a problem as set up
        self._require_room(problem, start.batch.n_open)
        if not has_own_code(problem):  # values come from outside, where no error can be caught
            assert self._bounds is not None
            continuous = self._bounds.continuous
            self._bounds.move_inward(continuous, continuous, NUDGES[0])
        if self.termination is None:
            self.termination = self._default_termination(problem)

        super().setup(problem, verbose=verbose or self.verbose, progress=progress)
        self.random_state = random
        self._start, self._driver, self._asked = start, None, None
        self._views, self._progress = {}, Progress()
        self.is_initialized, self.start_time = False, None
        return self

    def has_next(self) -> bool:
        return super().has_next() and not self._has_finished

    def run(self) -> Result:
        """An exception or Ctrl-C on the way has the result so far as its attribute `result`."""
        try:
            return super().run()
        except BaseException as error:
            with suppress(Exception):  # no failure here may hide the user's own error
                error.result = self._quiet_result(error)  # type: ignore[attr-defined]
                if _NOTE_ON_AN_ERROR not in getattr(error, "__notes__", ()):
                    error.add_note(_NOTE_ON_AN_ERROR)
            raise

    def next(self) -> None:
        """Run one generation, or as much of it as the evaluation budget allows."""
        if self._is_over:
            return
        # Trial steps land on singularities by design, so the problem's warnings there are no news.
        error_state = {k: "ignore" if mode == "warn" else mode for k, mode in np.geterr().items()}
        with self._working() as guard:
            caller = self._caller
            while (X := self._next_points(guard, caller)) is not None:
                n_eval = self.evaluator.n_eval
                points = self._evaluate(X, caller, guard, error_state)
                if self._take_values(points, n_eval):
                    break
            self._end_generation()

    def infill(self) -> Population:
        """The points whose values are needed next. A generation takes several such requests."""
        X = self._points_to_ask()
        self._asked = (X, self.evaluator.n_eval)
        if type(self.evaluator) is PymoosEvaluator:
            self.evaluator = AskedPointsEvaluator(self.evaluator, self)
        return self._unevaluated(X)

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Population | Result:
        """Take the evaluated points of the last ask(), in any order."""
        if self._asked is None:
            raise RuntimeError("tell() has nothing to answer. Call ask() before each tell().")
        X, n_eval = self._asked
        if len(X):
            asked, others = asked_and_unasked(infills, X, self._variables)
            points = self._caller.failures.points(X, told_outputs(self.problem, asked))
            unasked = self._unasked(others) if len(others) else None
            with self._working():
                if self._take_values(points, n_eval, unasked):
                    self._end_generation()
        self._asked = None
        # Looking ahead lets has_next() know if the run ends before it needs another value.
        if self.has_next():
            self._points_to_ask()
        if len(X):
            self.off = infills
        return self.opt if self.has_next() else self.result()

    def result(self) -> Result:
        result = self._quiet_result()
        best = self._view("opt")
        if best and not result.success:
            give_warning(result.message)
        gauge = self._driver.evaluator.gauge if self._driver else None
        if result.success and gauge and not self._has_warned_of_noise:
            text = gauge.warning(best.points.F)
            if text:
                self._has_warned_of_noise = True
                give_warning(text)
        return result

    # What a user reads

    @property
    def off(self) -> Population | None:
        """The points that the latest generation added. After tell(), those that were told."""
        return self._off.population if isinstance(self._off, LazyPopulation) else self._off

    @off.setter
    def off(self, value: Population | None) -> None:
        self._off = value

    @property
    def pop(self) -> Population | None:
        view = self._view("pop")
        return view.population if view else None

    @pop.setter
    def pop(self, value: Population | None) -> None:
        _refuse_assignment("pop", value)

    @property
    def opt(self) -> Population | None:
        view = self._view("opt")
        return view.population if view else None

    @opt.setter
    def opt(self, value: Population | None) -> None:
        _refuse_assignment("opt", value)

    @property
    def front(self) -> Front:
        """Every feasible non-dominated point, as arrays."""
        if self._driver is None and not self._has_some_starts:
            raise AttributeError(
                "There is no front here. minimize() runs a copy of the algorithm, and history "
                "entries keep only pop and opt: read res.algorithm.front."
            )
        points, sequence = self._view("outputs")
        has_sequences = self._driver is not None and self._driver.engine.has_sequences
        X = self._variables.decode(points.X)
        return Front(X, points.F, sequence if has_sequences else None)

    @property
    def n_jac(self) -> int:
        """The number of Jacobians computed for descent."""
        return self._view("n_jac") or 0

    @property
    def jacobian_source(self) -> str | None:
        """One of "provided", "autograd" and "finite". None until the first step."""
        return self._view("source")

    # From one request for values to the next

    @property
    def _has_finished(self) -> bool:
        """Whether the engine has nothing left to do."""
        return self._driver is not None and self._driver.engine.finished

    @property
    def _is_over(self) -> bool:
        """Whether, beyond that, its last generation has been reported."""
        return self._has_finished and self.termination.has_terminated()

    @property
    def _caller(self) -> Caller:
        assert self._failures is not None
        return Caller(
            self.problem,
            self._variables,
            {"algorithm": self},
            self._failures,
            self._pads_single_rows,
            self._bounds,
            self._repair,
        )

    @contextmanager
    def _working(self) -> Iterator[InterruptGuard]:
        """The setting for all that changes the run's state."""
        if self.problem is None:
            raise RuntimeError("The algorithm has no problem yet. Call setup(problem) first.")
        if self.start_time is None:
            self.start_time, self.n_iter = time.time(), 1
        self._warn_of_changed_views()
        # Failed evaluations are infinite, and the search does arithmetic with them.
        with InterruptGuard() as guard, np.errstate(all="ignore"):
            yield guard
        if self._driver:
            self._driver.evaluator.warn()

    def _points_to_ask(self) -> Floats:
        """Like `_next_points`, but it goes on into the next generation. No rows end the run."""
        with self._working() as guard:
            while (X := self._next_points(guard, self._caller)) is None:
                if not self._is_over:
                    self._end_generation()
                if not self.has_next():
                    return np.zeros((0, self.problem.n_var))
            return X

    def _next_points(self, guard: InterruptGuard, caller: Caller) -> Floats | None:
        """Compute exact Jacobians until values are needed. None if the generation ends first."""
        if self._start:
            batch = self._start.batch
            return caller.padded(batch.open_points(batch.n_open))
        assert self._driver is not None
        driver, evaluator = self._driver, self._driver.evaluator
        while not driver.engine.finished:
            self._views = {}
            if driver.proceed():
                if self._round_ends_generation():
                    break
                continue
            assert evaluator.batch is not None
            count = self._n_affordable(evaluator)
            if counts_generations(self.termination):
                spent, padded = self.evaluator.n_eval, caller.pads_single_rows
                count = min(count, self._generations.n_that_fit(driver, spent, padded=padded))
            if not count:
                break
            if evaluator.batch.is_of_values:
                return caller.padded(evaluator.batch.open_points(count))
            with guard.lowered():
                part, cost = evaluator.compute(caller, count)
            evaluator.add_part(part, count, cost)
            self.evaluator.n_eval += cost
        return None

    def _n_affordable(self, evaluator: Evaluator) -> int:
        """How many of the open points the budget pays for."""
        assert evaluator.batch is not None
        left = evaluation_budget(self.termination) - self.evaluator.n_eval
        if self.termination.has_terminated():  # a user who calls next() again wants to go on
            left = np.inf
        padded = self._pads_single_rows
        return evaluator.batch.affordable(left, evaluator.price, self.pop_size, padded=padded)

    def _evaluate(
        self, X: Floats, caller: Caller, guard: InterruptGuard, error_state: Any
    ) -> Points:
        """The values at X. If the problem raises, those that it had finished are kept."""
        is_usual = type(self.evaluator) in (PymoosEvaluator, AskedPointsEvaluator)
        if is_usual and self.evaluator.callback is None:
            keys = list(dict.fromkeys(["F", "G", "H", *self.evaluator.evaluate_values_of]))
            evaluation = caller.evaluation(X, keys)
        else:
            evaluation = Evaluation(X, self._call_users_evaluator, caller.bounds, caller.repair)
        try:
            with guard.lowered(), np.errstate(**error_state):
                evaluation.run()
        except BaseException:
            if 0 < sum(len(part.rows) for part in evaluation.parts) < len(X):
                self._keep_finished(*caller.gathered(evaluation.parts))
            raise
        _, points = caller.gathered(evaluation.parts)
        return points

    def _call_users_evaluator(self, X: Floats) -> dict[str, Any]:
        infills = self._unevaluated(X)
        self.evaluator.eval(self.problem, infills, algorithm=self)
        in_order, _ = asked_and_unasked(infills, X, self._variables)
        return told_outputs(self.problem, in_order)

    def _unevaluated(self, X: Floats) -> Population:
        infills = Population.new(X=self._variables.decode(X))
        infills.set(n_gen=self.n_iter, n_iter=self.n_iter)
        return infills

    def _keep_finished(self, rows: Indices, points: Points) -> None:
        """Take the values of some rows of a batch that an error has ended. The others stay open."""
        self.evaluator.n_eval += len(rows)
        self._views = {}
        if self._start:
            self._start.batch.bring_forward(rows)
            self._start.batch.add(points, len(rows))
        else:
            assert self._driver is not None and self._driver.evaluator.batch is not None
            self._driver.evaluator.batch.bring_forward(rows)
            self._generations.note(self._driver.evaluator.add_values(points))

    def _take_values(
        self, points: Points, n_eval_before: int, unasked: Points | None = None
    ) -> bool:
        """Take the values of the points that were needed. True if they end the generation."""
        # A user's evaluator may have counted them already.
        self.evaluator.n_eval = max(self.evaluator.n_eval, n_eval_before + len(points))
        self._asked, self._views = None, {}
        if self._start:
            return self._take_starts(self._start, points, unasked)
        assert self._driver is not None
        driver = self._driver
        self._generations.note(driver.evaluator.add_values(points))
        if unasked:
            self._generations.note(unasked)
            driver.engine.take_unasked(unasked)
        has_ended_a_round = driver.proceed()
        if new_starts := driver.engine.new_starts:
            self._launch(new_starts)
        return has_ended_a_round and self._round_ends_generation()

    def _take_starts(self, start: Start, points: Points, unasked: Points | None) -> bool:
        self._generations.note(start.take(points, unasked))
        assert start.evaluated is not None
        if not start.evaluated.valid.any() and len(X := start.take_reserve()):
            start.ask(self._in_whole_batches(X, start.evaluated.X))
            return False
        self._launch(start.evaluated)
        assert self._driver is not None
        return not len(start.reserve) and not self._driver.engine.has_an_urgent_need

    def _launch(self, starts: Points) -> None:
        """Make the driver, from the evaluated starting points."""
        if starts.valid.any():
            # It is drawn whether or not it is used, so that the engine's numbers stay the same.
            random = np.random.default_rng(self.random_state.integers(2**63))
            derivatives = self._derivative_state(starts, random)
            engine = self._new_engine(starts)
            gauge = self._noise_gauge(starts, random)
            self._driver = Driver(engine, Evaluator(Prices(self.jacobian_cost), derivatives, gauge))
        elif self._can_follow_the_constraints(starts):
            self._driver = Driver(self._new_engine(starts), Evaluator(Prices()))
        else:
            raise ValueError(
                f"The problem gave non-finite values (NaN or infinity) at all {len(starts)} "
                "starting points. Check that it sets out['F'], and out['G'] and out['H'] if it "
                "has constraints, or pass points where it is defined as sampling=."
            )
        self._start, self.is_initialized = None, True

    def _derivative_state(self, starts: Points, random: Generator) -> DerivativeState | None:
        flags = self._derivative_flags()
        if flags is None:
            return None
        assert self._bounds is not None
        state = DerivativeState.of(
            self.jacobian, self.problem, starts, self._bounds, self._repair, random, **flags
        )
        note_variation(starts, state)
        return state

    # Generations

    def _round_ends_generation(self) -> bool:
        """Take note that the engine has ended a round."""
        assert self._driver is not None
        is_paid_for = self._generations.end_round(self.evaluator.n_eval)
        return is_paid_for and (self.n_iter > 1 or self._driver.engine.has_its_starts)

    def _end_generation(self) -> None:
        assert self._driver is not None
        engine, evaluator = self._driver.engine, self._driver.evaluator
        try:
            is_spent = evaluator.n_open > 0 and not self._n_affordable(evaluator)
            newcomers = self._generations.close(
                engine,
                self.evaluator.n_eval,
                is_cut_short=is_spent,
                is_counted=counts_generations(self.termination),
            )
            self._show_newcomers(engine.population if self.n_iter == 1 else newcomers)
            self._update_termination(is_spent)
            self.display(self)
            if self.save_history:
                self.history.append(self._history_entry())
            if self.callback is not None:
                self.callback(self)
        finally:
            self.n_iter += 1
        if self.termination.has_terminated():
            self.finalize()

    def _show_newcomers(self, newcomers: Points) -> None:
        if len(newcomers):
            self._off = self._lazy(newcomers)
        if self.archive is not None and newcomers.valid.any():
            self.archive = self.archive.add(self._lazy(newcomers[newcomers.valid]).population)

    def _update_termination(self, is_spent: bool) -> None:
        termination = self.termination
        # Within a long round the front stands still, which a tolerance would take for the end.
        is_paused = self._generations.is_in_a_long_round
        is_last = is_spent or self.n_iter >= generation_limit(termination)
        if not is_paused or is_last or termination.force_termination:
            termination.update(self)
        self._note_progress()
        if self._has_finished or is_spent or self._has_converged:
            termination.perc = max(1.0, termination.perc)
        if termination.has_terminated():  # the last `opt` is chosen from the whole front
            self._views = {"outputs": self._view("outputs")}

    def _note_progress(self) -> None:
        """The gain takes time, so it is measured only where it is shown or decides."""
        if waits_until_still(self.termination) or getattr(self.display, "verbose", False):
            self._progress.update(*self._standing())

    def _standing(self) -> tuple[int, Points, float]:
        """The cost so far, the front, and the least violation if that is empty."""
        assert self._driver is not None
        engine = self._driver.engine
        front = engine.front_for_progress()
        violation = 0.0 if len(front) else float(engine.population.violation.min())
        return self.evaluator.n_eval, front, violation

    def _figures(self) -> dict[str, Any]:
        """The columns of verbose output, after n_gen and n_eval."""
        assert self._driver is not None
        engine = self._driver.engine
        # The sequences' points are too many to sort in every generation.
        n_nds = len(engine.outputs(exact=not engine.has_sequences).points)
        figures = {"n_jac": self.n_jac, "n_nds": n_nds, "gain": np.float64(self._progress.gain)}
        if self.problem.has_constraints():
            # Choosing `opt` takes time only where there is a front, whose violation is known.
            least = 0.0 if n_nds else self._view("opt").points.violation.min()
            figures["cv_min"] = np.float64(least)
        return figures

    def _history_entry(self) -> "GradientAlgorithm":
        """It has pop, opt and the counters. It shares the problem, and holds no other points."""
        entry = object.__new__(type(self))
        entry.__dict__.update(vars(self), history=None, callback=None, display=None, _driver=None)
        entry.__dict__.pop("_generations", None)
        entry._views = {name: self._view(name) for name in ("pop", "opt", "n_jac", "source")}
        entry._progress = Progress(gain=self._progress.gain)
        entry.evaluator = copy.copy(self.evaluator)
        not_copied = {id(self): entry, id(self.problem): self.problem}
        entry.termination = copy.deepcopy(self.termination, not_copied)
        entry.data = copy.deepcopy(self.data)
        return entry

    # Views and the result

    @classmethod
    def _blank_result(cls) -> Result:
        """Pickled results name this method, so it must stay."""
        return DescribedResult()

    @property
    def _has_some_starts(self) -> bool:
        """Whether an error has come when only some of the starting points had values."""
        return self._start is not None and bool(self._start.batch.unseen)

    def _quiet_result(self, error: BaseException | None = None) -> Result:
        """The result without its warnings, of a run that this error may have stopped."""
        if self.start_time is None:
            raise RuntimeError("There is no result yet. Call next(), or ask() and tell(), first.")
        if self._driver is not None and "outputs" not in self._views:
            self._view("outputs")
            self._views.pop("opt", None)  # it is chosen again, from the whole front
        result = DescribedResult()
        result.__dict__.update(vars(super().result()))
        result.algorithm = self
        best = self._view("opt")
        result.success = bool(best and best.points.feasible.any())
        if error is not None:
            result.message = f"The run was stopped by {type(error).__name__}."
        elif self._has_some_starts:
            result.message = "Only some of the starting points have been evaluated."
        elif result.success:
            result.message = self._summary()
            state = self._driver.evaluator.derivatives if self._driver else None
            if state and (n_filled := state.fillings.n_filled):
                result.message += f" {n_filled} evaluations filled in for exact derivatives."
        elif best:
            result.message = (
                f"No feasible point was found; the least violation is {best.points.violation[0]:g}."
                " Check the constraints, or raise the budget. return_least_infeasible=True "
                "returns the closest point in place of None."
            )
        return result

    def _view(self, name: str) -> Any:
        """It is kept until the run goes on. None if there is none yet."""
        if self._driver is not None and name not in self._views:
            self._views[name] = self._build_view(name, self._driver)
        elif self._start and self._has_some_starts and not self._views:
            starts = Points.join(self._start.batch.unseen)
            outputs = Outputs(starts, np.arange(len(starts))).select(starts.feasible).pruned()
            best = self._optimum(outputs.points, starts)
            self._views = {"pop": self._lazy(starts), "opt": best, "outputs": outputs}
        return self._views.get(name)

    def _build_view(self, name: str, driver: Driver) -> Any:
        if name == "n_jac":
            return driver.evaluator.n_jac
        if name == "source":
            state = driver.evaluator.derivatives
            return state.public_source if state and state.has_chosen else None
        if name == "pop":
            return self._population_view(driver.engine)
        if name == "outputs":
            return driver.outputs()
        # "opt" makes do with a sketch of the front, unless the whole one is at hand.
        front = self._views["outputs"].points if "outputs" in self._views else driver.sketch()
        return self._optimum(front, front if len(front) else driver.engine.population)

    def _optimum(self, front: Points, population: Points) -> LazyPopulation:
        """Points that cover the front, or else the population's least infeasible one."""
        if len(front):
            return self._lazy(self._representatives(front))
        return self._lazy(population[np.argmin(population.violation, keepdims=True)])

    def _lazy(self, points: Points, **columns: Any) -> LazyPopulation:
        if not self._variables.are_plain:
            columns["X"] = self._variables.decode(points.X)
        return LazyPopulation(points.without_derivatives(), columns)

    def _warn_of_changed_views(self) -> None:
        for name in ("pop", "opt"):
            view = self._views.get(name)
            if view and view.has_been_changed():
                del self._views[name]
                give_warning(
                    f"The change to algorithm.{name} has no effect, since that is a view of the "
                    "run. Change points with repair=, or start anew from them with sampling=."
                )

    # What a subclass must give

    def _draw_starts(self) -> Start:
        """It also sets `_variables` and `_bounds`."""
        raise NotImplementedError

    def _supplied(self) -> dict[str, Any]:
        """What the driver's parts are handed and never store: their fields marked SUPPLIED."""
        raise NotImplementedError

    def _derivative_flags(self) -> dict[str, bool] | None:
        """Fields for the `DerivativeState`. None if the run uses no derivatives."""
        raise NotImplementedError

    def _new_engine(self, starts: Points) -> Engine:
        raise NotImplementedError

    def _population_view(self, engine: Engine) -> LazyPopulation:
        raise NotImplementedError

    def _representatives(self, front: Points) -> Points:
        """At most pop_size distinct points that cover the front."""
        raise NotImplementedError

    def _summary(self) -> str:
        """The message of a result that has feasible points."""
        raise NotImplementedError

    # What a subclass may change

    @property
    def _repair(self) -> RepairFunction | None:
        return None

    @property
    def _pads_single_rows(self) -> bool:
        return False

    @property
    def _has_converged(self) -> bool:
        return False

    def _own_keywords(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Those that go on to pymoo's Algorithm."""
        refuse_unknown(type(self), keywords)
        return keywords

    def _check_options(self) -> None:
        require_integer("pop_size", self.pop_size, 1)
        require_choice("jacobian", self.jacobian, JACOBIAN_SOURCES)
        if self.jacobian_cost is not None:
            require_integer("jacobian_cost", self.jacobian_cost, 0)
        if self.store_limit_mb != np.inf:
            require_between("store_limit_mb", self.store_limit_mb, 0, np.inf)

    def _require_room(self, problem: Problem, count: int) -> None:
        """Refuse a run from so many starting points that would take too much memory."""
        require_room_for_points(problem, count, "Lower pop_size, or combine constraints.")

    def _default_termination(self, problem: Problem) -> Termination:
        assert self._bounds is not None
        return default_for(problem, self._bounds.is_finite and self._variables.are_plain)

    def _in_whole_batches(self, X: Floats, known: Floats) -> Floats:
        """These starting points, and more for any workers that they would leave idle."""
        return X

    def _noise_gauge(self, starts: Points, random: Generator) -> NoiseGauge | None:
        return None

    def _can_follow_the_constraints(self, starts: Points) -> bool:
        """Whether it can look for a point with objectives, where no starting point has any."""
        return False

    def _unasked(self, others: Population) -> Points:
        """The points that tell() got beside the asked ones."""
        raise ValueError(
            f"tell() got {len(others)} more points than ask() returned. {type(self).__name__} has "
            "no place for them: pass them as sampling=, or use FrontMGD."
        )


def _refuse_assignment(name: str, value: Population | None) -> None:
    if value is not None:  # pymoo's Algorithm.__init__ assigns None
        raise AttributeError(f"{name} is a view of the run. To start anew from it, use sampling=.")
