"""The driving side of an algorithm: setup, next(), ask() and tell(), and the budget."""

import inspect
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result

from ..arrays import Floats
from ..box import Box
from ..checks import MGDWarning, require_between, require_choice, require_integer, suggestion
from ..evaluation.exchange import Engine, Exchange
from ..evaluation.source import NeedExact, SourceChoice
from ..evaluation.values import FailureFilter, evaluate, has_own_code
from ..points import Points
from .interrupts import InterruptGuard
from .output import DescentOutput
from .populations import to_population, told_outputs
from .reporting import ReportingAlgorithm
from .starts import draw_starts, problem_bounds
from .termination import default_for, evaluation_budget

JACOBIAN_SOURCES = ("auto", "provided", "autograd", "finite")


class GradientAlgorithm(ReportingAlgorithm):
    """Runs an engine under pymoo's protocol.

    next() feeds the engine arrays. ask() and tell() wrap the same requests in Populations,
    so both ways take the same steps at the same cost.
    """

    def __init__(
        self,
        pop_size: int,
        sampling: Any,
        jacobian: str,
        jacobian_cost: int | None,
        store_limit_mb: float,
        **kwargs: Any,
    ) -> None:
        self._refuse_unknown(kwargs)
        super().__init__(**{"output": DescentOutput(), **kwargs})
        self.pop_size, self.sampling, self.store_limit_mb = pop_size, sampling, store_limit_mb
        self.jacobian, self.jacobian_cost = jacobian, jacobian_cost
        self._asked: tuple[Floats, int] | None = None

    def setup(self, problem: Problem, verbose: bool = False, **kwargs: Any) -> "GradientAlgorithm":
        # Not in _setup, which pymoo's algorithm wrappers replace.
        progress = kwargs.pop("progress", False)
        self._refuse_unknown(kwargs.keys() - {"pf"})  # older pymoo examples pass pf=
        self.__dict__.update(kwargs)
        self._check_options()
        lower, upper = problem_bounds(problem)
        random = np.random.default_rng(self.seed)
        self._starts, self._box = draw_starts(
            problem, self.sampling, self.pop_size, self._keeps_to_bounds(), random
        )
        if self.termination is None:
            self.termination = default_for(problem, bool(np.isfinite(upper - lower).all()))
        super().setup(problem, verbose=verbose or self.verbose, progress=progress)
        self.random_state = random
        self._failures = FailureFilter(problem)
        self._exchange, self._views, self._asked, self.is_initialized = None, {}, None, False
        return self

    def has_next(self) -> bool:
        return super().has_next() and not (self._exchange and self._exchange.engine.finished)

    def next(self) -> None:
        """Run one generation, or as much of it as the evaluation budget allows."""
        if self._over:
            return
        with self._working() as guard:
            while (X := self._next_points(guard)) is not None:
                n_eval = self.evaluator.n_eval
                with guard.lowered():
                    out = self._evaluate(X)
                if self._take_values(X, out, n_eval):
                    break
            self._end_generation()

    def infill(self) -> Population:
        """The points whose values are needed next. A generation takes several such rounds."""
        X = self._points_to_ask()
        self._asked = (X, self.evaluator.n_eval)
        return self._unevaluated(X)

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Population | Result:
        """Take the evaluated points of the last ask()."""
        if self._asked is None:
            raise RuntimeError("tell() has nothing to answer. Call ask() before each tell().")
        X, n_eval = self._asked
        if len(X):
            out = told_outputs(self.problem, X, infills)
            with self._working():
                self.off = infills
                if self._take_values(X, out, n_eval):
                    self._end_generation()
        self._asked = None
        # Looking ahead lets has_next() know if the run ends before it needs another value.
        if self.has_next():
            self._points_to_ask()
        return self.opt if self.has_next() else self.result()

    @property
    def _over(self) -> bool:
        """Whether the engine has nothing left to do, and its last generation is reported."""
        finished = self._exchange is not None and self._exchange.engine.finished
        return finished and self.termination.has_terminated()

    def _points_to_ask(self) -> Floats:
        with self._working() as guard:
            while (X := self._next_points(guard)) is None:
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
        # Trial steps land on bounds and singularities by design; failures are handled as values.
        quiet: Any = {k: "ignore" if mode == "warn" else mode for k, mode in np.geterr().items()}
        with InterruptGuard() as guard, np.errstate(**quiet):
            yield guard
        plan = self._exchange.plan if self._exchange else None
        while plan and plan.warnings:
            warnings.warn(plan.warnings.pop(0), MGDWarning, stacklevel=6)

    def _next_points(self, guard: InterruptGuard) -> Floats | None:
        """Compute exact Jacobians until values are needed. None if the generation ends first."""
        exchange = self._exchange
        if exchange is None:
            return self._starts
        while not exchange.engine.finished:
            self._views = {}
            if exchange.proceed() or not (count := self._affordable(exchange)):
                break
            if not isinstance(exchange.request, NeedExact):
                return exchange.open_points(count)
            with guard.lowered():
                answer, cost = exchange.compute_exact(self.problem, count, {"algorithm": self})
            self.evaluator.n_eval += cost
            exchange.add_part(answer, count)
        return None

    def _affordable(self, exchange: Exchange) -> int:
        """How many of the open points the budget pays for."""
        left = evaluation_budget(self.termination) - self.evaluator.n_eval
        if max(left, 0) >= exchange.n_open * exchange.price or self.termination.has_terminated():
            return exchange.n_open
        count = max(0, math.ceil(left / exchange.price))
        return count - (count > 0 and count * exchange.price - left >= self.pop_size)

    def _evaluate(self, X: Floats) -> dict[str, Any]:
        if type(self.evaluator) is Evaluator and self.evaluator.callback is None:
            keys = list(dict.fromkeys(["F", "G", "H", *self.evaluator.evaluate_values_of]))
            return evaluate(self.problem, X, keys, {"algorithm": self})
        infills = self._unevaluated(X)
        self.evaluator.eval(self.problem, infills, algorithm=self)
        return told_outputs(self.problem, X, infills)

    def _unevaluated(self, X: Floats) -> Population:
        infills = Population.new(X=X.copy())
        infills.set(n_gen=self.n_iter, n_iter=self.n_iter)
        return infills

    def _take_values(self, X: Floats, out: dict[str, Any], n_eval_before: int) -> bool:
        """True when these values end the generation."""
        # Whether or not the evaluator that made them has counted them.
        self.evaluator.n_eval = max(self.evaluator.n_eval, n_eval_before + len(X))
        points = self._failures.points(X, out)
        self._asked, self._views = None, {}
        if self._exchange is None:
            self._start(points)
            return True
        self._exchange.add_part(points, len(X))
        return self._exchange.proceed()

    def _start(self, starts: Points) -> None:
        if not starts.valid.any():
            raise ValueError(
                f"The problem gave non-finite values (NaN or infinity) at all {len(starts)} "
                "starting points. Check that it sets out['F'], and out['G'] and out['H'] if it "
                "has constraints, or pass points where it is defined as sampling=."
            )
        problem, choice = self.problem, None
        # Drawn whether or not it is used, so that the engine's numbers do not depend on it.
        probing = np.random.default_rng(self.random_state.integers(2**63))
        if self._needs_jacobians():
            choice = SourceChoice(self.jacobian, starts, self._box, has_own_code(problem), probing)
        usual_price = min(problem.n_obj + problem.n_constr, problem.n_var)
        price = usual_price if self.jacobian_cost is None else self.jacobian_cost
        self._exchange = Exchange(self._new_engine(starts, self._box), choice, self._box, price)
        self.is_initialized = True

    def _end_generation(self) -> None:
        assert self._exchange is not None
        exchange, engine = self._exchange, self._exchange.engine
        try:
            if self.archive is not None:
                newcomers = engine.population if self.n_iter == 1 else engine.newcomers
                if newcomers.valid.any():
                    self.archive = self.archive.add(to_population(newcomers[newcomers.valid]))
            self.termination.update(self)
            if engine.finished or exchange.n_open:  # open points: the budget has run out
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

    def _refuse_unknown(self, names: Any) -> None:
        classes: list[Any] = [c for c in type(self).__mro__ if issubclass(c, Algorithm)]
        parameters = (inspect.signature(c.__init__).parameters for c in classes)
        known = sorted({name for names in parameters for name in names} - {"self", "kwargs"})
        for name in names:
            if name not in known:
                owner = type(self).__name__
                raise TypeError(f"{owner} has no option {name!r}. {suggestion(name, known)}")

    def _check_options(self) -> None:
        require_integer("pop_size", self.pop_size, 1)
        require_choice("jacobian", self.jacobian, JACOBIAN_SOURCES)
        if self.jacobian_cost is not None:
            require_integer("jacobian_cost", self.jacobian_cost, 0)
        if self.store_limit_mb != np.inf:
            require_between("store_limit_mb", self.store_limit_mb, 0, np.inf)

    def _keeps_to_bounds(self) -> bool:
        return True

    def _needs_jacobians(self) -> bool:
        return True

    def _new_engine(self, starts: Points, box: Box) -> Engine:
        raise NotImplementedError
