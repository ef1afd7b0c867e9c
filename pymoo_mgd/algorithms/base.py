"""The driving side of an algorithm: setup, next(), ask() and tell(), and the budget."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.constraints.adaptive import AdaptiveConstraintHandling
from pymoo.core.evaluator import Evaluator as PymoosEvaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.core.termination import Termination

from ..core.arrays import Floats, Indices
from ..core.bounds import RepairFunction
from ..core.checks import give_warning, require_between, require_choice, require_integer
from ..core.engine import Engine
from ..core.evaluation import HAIRS, Evaluation
from ..core.model import FailureFilter, Model, has_own_code
from ..core.needs import NeedValues
from ..core.points import Points
from ..derivatives.jacobians import note_variation
from ..derivatives.state import JACOBIAN_SOURCES, DerivativeState
from ..evaluation.batch import Batch
from ..evaluation.driver import Driver
from ..evaluation.evaluator import Evaluator, Prices
from ..evaluation.noise_gauge import NoiseGauge
from .asked_points import AskedPointsEvaluator
from .domain import declared_variables, require_room_for_points, require_within_limits
from .generations import Generations
from .interrupts import InterruptGuard
from .keywords import refuse_unknown
from .measuring import MeasuredAlgorithm
from .output import DescentOutput
from .populations import configured_tolerances, told_outputs
from .progress import Progress
from .termination import counts_generations, default_for, evaluation_budget, generation_limit
from .told_points import sorted_out
from .unused_hooks import warn_of_overridden_hooks

_NOTE = (
    "The result so far is this error's attribute `result`, and `result.algorithm.run()` goes on "
    "from there. At a prompt or in a notebook, read it as sys.last_value.result."
)


class GradientAlgorithm(MeasuredAlgorithm):
    """Runs an engine under pymoo's protocol.

    next() feeds the engine arrays. ask() and tell() wrap the same requests in Populations,
    so both ways take the same steps at the same cost.
    """

    _generations = Generations()

    def __init__(
        self,
        pop_size: int,
        sampling: Any,
        jacobian: str,
        jacobian_cost: int | None,
        store_limit_mb: float,
        **kwargs: Any,
    ) -> None:
        kwargs = self._own_keywords(kwargs)
        super().__init__(**{"output": DescentOutput(), **kwargs})
        self.pop_size, self.sampling, self.store_limit_mb = pop_size, sampling, store_limit_mb
        self.jacobian, self.jacobian_cost = jacobian, jacobian_cost
        self._starts: Floats = np.zeros((0, 0))
        self._asked: tuple[Floats, int] | None = None

    def setup(self, problem: Problem, verbose: bool = False, **kwargs: Any) -> "GradientAlgorithm":
        # Not in _setup, which pymoo's algorithm wrappers replace.
        progress = kwargs.pop("progress", False)
        self.__dict__.update(self._own_keywords(kwargs))
        self._check_options()
        warn_of_overridden_hooks(self)
        declared_variables(problem)
        count = self.pop_size if self.sampling is None or callable(self.sampling) else 1
        require_within_limits(count, problem.n_var, problem.n_obj)
        self._require_room(problem, count)
        if isinstance(self, AdaptiveConstraintHandling):
            give_warning(
                f"{type(self).__name__} has no effect here: this algorithm keeps to the "
                "constraints in its own way. Pass it without the wrapper.",
                stacklevel=3,
            )
        self._failures = FailureFilter.of(problem, configured_tolerances(problem))
        random = self.random_state = np.random.default_rng(self.seed)
        before, self.problem = self.problem, problem
        try:
            self._draw_starts()
        finally:
            self.problem = before  # minimize() takes an algorithm with a problem as set up
        self._require_room(problem, len(self._starts))
        if not has_own_code(problem):  # values come from outside, where we cannot catch an error
            assert self._bounds is not None
            self._bounds.move_bounds_inward(
                self._bounds.continuous, self._bounds.continuous, HAIRS[0]
            )
        if self.termination is None:
            self.termination = self._default_termination(problem)
        super().setup(problem, verbose=verbose or self.verbose, progress=progress)
        self.random_state = random
        self._driver, self._views, self._asked, self.is_initialized = None, {}, None, False
        self.start_time, self._progress, self._first_batch = None, Progress(), None
        return self

    def has_next(self) -> bool:
        return super().has_next() and not (self._driver and self._driver.engine.finished)

    def run(self) -> Result:
        """An exception or Ctrl-C on the way has the result so far as its attribute `result`."""
        try:
            return super().run()
        except BaseException as error:
            with suppress(Exception):  # no failure here may hide the user's own error
                error.result = self._quiet_result(error)  # type: ignore[attr-defined]
                if _NOTE not in getattr(error, "__notes__", ()):
                    error.add_note(_NOTE)
            raise

    def next(self) -> None:
        """Run one generation, or as much of it as the evaluation budget allows."""
        if self._over:
            return
        # Trial steps land on singularities by design, so the problem's warnings there are no news.
        error_state = {k: "ignore" if mode == "warn" else mode for k, mode in np.geterr().items()}
        with self._working() as guard:
            self._feed(guard, error_state)
            self._end_generation()

    def infill(self) -> Population:
        """The points whose values are needed next. A generation takes several such rounds."""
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
            asked, others = sorted_out(infills, X, self._variables)
            points = self._model.failures.points(X, told_outputs(self.problem, asked))
            unasked = self._unasked(others) if len(others) else None
            with self._working():
                if self._take_values(points, n_eval, unasked):
                    self._end_generation()
        self._asked = None
        # Looking ahead lets has_next() know if the run ends before it needs another value.
        if self.has_next():
            self._points_to_ask()
        self.off = infills if len(X) else self.off
        return self.opt if self.has_next() else self.result()

    @property
    def _over(self) -> bool:
        """Whether the engine has nothing left to do, and its last generation is reported."""
        finished = self._driver is not None and self._driver.engine.finished
        return finished and self.termination.has_terminated()

    def _feed(self, guard: InterruptGuard, error_state: Any) -> None:
        """Evaluate what the engine needs, until its generation or the budget ends."""
        model = self._model
        while (X := self._next_points(guard, model)) is not None:
            n_eval, evaluation = self.evaluator.n_eval, self._evaluation(model, X)
            try:
                with guard.lowered(), np.errstate(**error_state):
                    evaluation.run()
            except BaseException:
                if 0 < sum(len(part.rows) for part in evaluation.parts) < len(X):
                    self._keep_finished(*model.gathered(evaluation.parts))
                raise
            if self._take_values(model.gathered(evaluation.parts)[1], n_eval):
                break

    def _points_to_ask(self) -> Floats:
        with self._working() as guard:
            while (X := self._next_points(guard, self._model)) is None:
                if not self._over:
                    self._end_generation()
                if not self.has_next():
                    return self._starts[:0]
            return X

    @contextmanager
    def _working(self) -> Iterator[InterruptGuard]:
        if self.problem is None:
            raise RuntimeError("The algorithm has no problem yet. Call setup(problem) first.")
        if self.start_time is None:
            self.start_time, self.n_iter = time.time(), 1
        self._warn_of_changed_views()
        # Failed evaluations are infinite, and the search does arithmetic with them.
        with InterruptGuard() as guard, np.errstate(all="ignore"):
            yield guard
        if self._driver:
            self._driver.evaluator.warn(stacklevel=7)

    def _next_points(self, guard: InterruptGuard, model: Model) -> Floats | None:
        """Compute exact Jacobians until values are needed. None if the generation ends first."""
        driver = self._driver
        if driver is None:
            first = self._first_batch
            return first.open_points(first.n_open) if first else model.paired(self._starts)
        evaluator = driver.evaluator
        while not driver.engine.finished:
            self._views = {}
            if driver.proceed():
                if self._ends_generation():
                    break
                continue
            assert evaluator.batch is not None
            count = self._affordable(evaluator)
            if counts_generations(self.termination):
                spent, paired = self.evaluator.n_eval, model.pairs_lone_points
                count = min(count, self._generations.count(driver, spent, paired=paired))
            if not count:
                break
            if evaluator.batch.is_of_values:
                return model.paired(evaluator.batch.open_points(count))
            with guard.lowered():
                part, cost = evaluator.compute(model, count)
            evaluator.add_part(part, count, cost)
            self.evaluator.n_eval += cost
        return None

    def _ends_generation(self) -> bool:
        """Take note that the engine has ended a step or a round."""
        assert self._driver is not None
        is_paid_for = self._generations.end_round(self.evaluator.n_eval)
        return is_paid_for and (self.n_iter > 1 or self._driver.engine.has_its_starts)

    def _affordable(self, evaluator: Evaluator) -> int:
        """How many of the open points the budget pays for."""
        assert evaluator.batch is not None
        left = evaluation_budget(self.termination) - self.evaluator.n_eval
        left = np.inf if self.termination.has_terminated() else left
        paired = self._pairs_lone_points
        return evaluator.batch.affordable(left, evaluator.price, self.pop_size, paired=paired)

    @property
    def _model(self) -> Model:
        assert self._failures is not None
        parts = self.problem, self._variables, {"algorithm": self}, self._failures
        return Model(*parts, self._pairs_lone_points, self._bounds, self._repair)

    @property
    def _repair(self) -> RepairFunction | None:
        return None

    def _evaluation(self, model: Model, X: Floats) -> Evaluation:
        is_usual = type(self.evaluator) in (PymoosEvaluator, AskedPointsEvaluator)
        if is_usual and self.evaluator.callback is None:
            keys = list(dict.fromkeys(["F", "G", "H", *self.evaluator.evaluate_values_of]))
            return model.evaluation(X, keys)
        return Evaluation(X, self._call_users_evaluator, model.bounds, model.repair)

    def _call_users_evaluator(self, X: Floats) -> dict[str, Any]:
        infills = self._unevaluated(X)
        self.evaluator.eval(self.problem, infills, algorithm=self)
        return told_outputs(self.problem, sorted_out(infills, X, self._variables)[0])

    def _unevaluated(self, X: Floats) -> Population:
        infills = Population.new(X=self._variables.decode(X))
        infills.set(n_gen=self.n_iter, n_iter=self.n_iter)
        return infills

    def _keep_finished(self, rows: Indices, points: Points) -> None:
        """Take the values of some rows of a batch that an error has ended. The others stay open."""
        self.evaluator.n_eval += len(rows)
        self._views = {}
        if self._driver is None:
            first = self._first_batch = self._first_batch or Batch(NeedValues(self._starts))
            first.bring_forward(rows)
            first.add(points, len(rows))
        else:
            assert self._driver.evaluator.batch is not None
            self._driver.evaluator.batch.bring_forward(rows)
            self._generations.note(self._driver.evaluator.add_values(points))

    def _take_values(
        self, points: Points, n_eval_before: int, unasked: Points | None = None
    ) -> bool:
        """True when these values end the generation."""
        # A user's evaluator may or may not have counted them.
        self.evaluator.n_eval = max(self.evaluator.n_eval, n_eval_before + len(points))
        self._asked, self._views = None, {}
        if self._driver is None:
            if first := self._first_batch:
                first.add(points, len(points))
                points, self._first_batch = first.answer(), None
            points = points[np.arange(len(self._starts))]
            points = Points.join([points, unasked]) if unasked else points
            self._generations.note(points)
            return self._open(points)
        evaluator = self._driver.evaluator
        self._generations.note(evaluator.add_values(points))
        if unasked:
            self._generations.note(unasked)
            self._driver.engine.take_unasked(unasked)
        ended = self._driver.proceed()
        if starts := self._driver.engine.new_starts:
            self._start(starts)
        return ended and self._ends_generation()

    def _open(self, starts: Points) -> bool:
        """Take the values of `_starts`. True if that ends the first generation."""
        self._start(starts)
        return True

    def _start(self, starts: Points) -> None:
        if not starts.valid.any():
            if self._can_follow_the_constraints(starts):
                self._driver = Driver(self._new_engine(starts), Evaluator(Prices()))
                self.is_initialized = True
                return
            raise ValueError(
                f"The problem gave non-finite values (NaN or infinity) at all {len(starts)} "
                "starting points. Check that it sets out['F'], and out['G'] and out['H'] if it "
                "has constraints, or pass points where it is defined as sampling=."
            )
        # Drawn whether or not it is used, so that the engine's numbers do not depend on it.
        probing = np.random.default_rng(self.random_state.integers(2**63))
        derivatives = None
        if self._needs_jacobians():
            assert self._bounds is not None
            derivatives = DerivativeState.of(
                self.jacobian,
                self.problem,
                starts,
                self._bounds,
                self._repair,
                probing,
                **self._derivative_flags(),
            )
            note_variation(starts, derivatives)
        engine = self._new_engine(starts)
        evaluator = Evaluator(Prices(self.jacobian_cost), derivatives, self._gauge(starts, probing))
        self._driver = Driver(engine, evaluator)
        self.is_initialized = True

    def _end_generation(self) -> None:
        assert self._driver is not None
        driver, engine = self._driver, self._driver.engine
        try:
            is_spent = bool(driver.evaluator.n_open) and not self._affordable(driver.evaluator)
            is_counted, spent = counts_generations(self.termination), self.evaluator.n_eval
            newcomers = self._generations.close(engine, spent, is_spent, is_counted=is_counted)
            newcomers = engine.population if self.n_iter == 1 else newcomers
            if len(newcomers):
                self._off = self._lazy(newcomers)
            if self.archive is not None and newcomers.valid.any():
                self.archive = self.archive.add(self._lazy(newcomers[newcomers.valid]).population)
            # Within a long round the front stands still, which a tolerance takes for the end.
            is_paused = self._generations.is_in_a_long_round
            is_last = is_spent or self.n_iter >= generation_limit(self.termination)
            if not is_paused or is_last or self.termination.force_termination:
                self.termination.update(self)
            self._note_progress()
            if engine.finished or is_spent or self._is_still:
                self.termination.perc = max(1.0, self.termination.perc)
            if self.termination.has_terminated():
                self._views = {"outputs": self._view("outputs")}
            self.display(self)
            if self.save_history:
                self.history.append(self._snapshot())
            if self.callback is not None:
                self.callback(self)
        finally:
            self.n_iter += 1
        if self.termination.has_terminated():
            self.finalize()

    def _own_keywords(self, keywords: dict[str, Any]) -> dict[str, Any]:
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
        """Refuse a run from so many starts that cannot fit in memory."""
        require_room_for_points(problem, count, "Lower pop_size, or combine constraints.")

    def _default_termination(self, problem: Problem) -> Termination:
        assert self._bounds is not None
        return default_for(problem, self._bounds.is_finite and self._variables.are_plain)

    def _needs_jacobians(self) -> bool:
        return True

    def _derivative_flags(self) -> dict[str, bool]:
        raise NotImplementedError

    def _gauge(self, starts: Points, random: Generator) -> NoiseGauge | None:
        return None

    def _can_follow_the_constraints(self, starts: Points) -> bool:
        """Whether it can look for a point with objectives, where no start has any."""
        return False

    def _unasked(self, others: Population) -> Points:
        """The points that tell() got beside the asked ones."""
        raise ValueError(
            f"tell() got {len(others)} more points than ask() returned. {type(self).__name__} has "
            "no place for them: pass them as sampling=, or use FrontMGD."
        )

    @property
    def _pairs_lone_points(self) -> bool:
        return False

    def _draw_starts(self) -> None:
        """Set `_starts`, `_variables` and `_bounds`."""
        raise NotImplementedError

    def _parts(self) -> dict[str, Any]:
        """What the engine is handed rather than stores: the fields that are marked SUPPLIED."""
        raise NotImplementedError

    def _new_engine(self, starts: Points) -> Engine:
        raise NotImplementedError
