"""The reading side of an algorithm: pop, opt, front, history, the Result and the pickled state."""

import copy
import inspect
from typing import Any, ClassVar

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..core.bounds import Bounds
from ..core.checks import give_warning
from ..core.engine import Engine
from ..core.model import FailureFilter
from ..core.pareto.store import Outputs
from ..core.points import Points
from ..core.variables import Variables
from ..evaluation.batch import Batch
from ..evaluation.driver import Driver
from .checkpoint import RECORDS, packed, unpack
from .progress import Progress
from .results import DescribedResult, Front, LazyPopulation, brief
from .unused_hooks import UnusedPart

STOPPED_BY_THE_USER = "Your code stopped the run, by a call of termination.terminate()."


class ReportingAlgorithm(Algorithm):
    """An Algorithm whose state is an engine's arrays, and whose Populations are views of them."""

    pop_size: int
    _records: ClassVar[dict[str, Any]] = RECORDS  # the attributes that are stored as plain state
    _first_batch: Batch | None = None  # the starts, if an error came when only some had values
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

    def __init__(self, **kwargs: Any) -> None:
        self._driver: Driver | None = None
        self._views: dict[str, Any] = {}
        self._variables = Variables()
        self._bounds: Bounds | None = None
        self._failures: FailureFilter | None = None
        self._off: LazyPopulation | Population | None = None
        self._progress = Progress()
        super().__init__(**kwargs)

    def __repr__(self) -> str:
        options = inspect.signature(type(self).__init__).parameters
        given = {name: vars(self)[name] for name in options if name in vars(self)}
        shown = [
            f"{k}={brief(v)}" for k, v in given.items() if brief(v) != brief(options[k].default)
        ]
        call = f"{type(self).__name__}({', '.join(shown)})"
        if self.start_time is None:
            return call
        return (
            f"<{call} on {type(self.problem).__name__}, {self.evaluator.n_eval:,} evaluations in>"
        )

    @classmethod
    def _blank_result(cls) -> Result:
        """Pickled results name this method, so it must stay."""
        return DescribedResult()

    @property
    def off(self) -> Population | None:
        """The points that the latest generation added; after tell(), those that were told."""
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
        if self._driver is None and self._first_batch is None:
            raise AttributeError(
                "There is no front here. minimize() runs a copy of the algorithm, and history "
                "entries keep only pop and opt: read res.algorithm.front."
            )
        points, sequence = self._view("outputs")
        has_sequences = self._driver is not None and self._driver.engine.kind == "sequences"
        return Front(
            self._variables.decode(points.X), points.F, sequence if has_sequences else None
        )

    @property
    def n_jac(self) -> int:
        """The number of Jacobians computed for descent."""
        return self._view("n_jac") or 0

    @property
    def jacobian_source(self) -> str | None:
        """One of "provided", "autograd" and "finite". None until the first step."""
        return self._view("source")

    def result(self) -> Result:
        result = self._quiet_result()
        if not result.success and self._view("opt"):
            give_warning(result.message, stacklevel=5)
        gauge = self._driver.evaluator.gauge if self._driver and result.success else None
        text = gauge.warning(self._view("opt").points.F) if gauge else None
        if text and not self._has_warned_of_noise:
            self._has_warned_of_noise = True
            give_warning(text, stacklevel=5)
        return result

    def _quiet_result(self, error: BaseException | None = None) -> Result:
        """The result without its warnings, of a run that this error may have stopped."""
        if self.start_time is None:
            raise RuntimeError("There is no result yet. Call next(), or ask() and tell(), first.")
        if self._driver is not None and "outputs" not in self._views:
            self._view("outputs")
            self._views.pop("opt", None)
        result = DescribedResult()
        result.__dict__.update(vars(super().result()))
        result.algorithm = self
        best = self._view("opt")
        result.success = bool(best and best.points.feasible.any())
        if error is not None:
            result.message = f"The run was stopped by {type(error).__name__}."
        elif self._first_batch:
            result.message = "Only some of the starting points have been evaluated."
        elif result.success:
            result.message = self._summary()
            plan = self._driver.evaluator.derivatives if self._driver else None
            if plan and (n_filled := plan.fillings.n_filled):
                result.message += f" {n_filled} evaluations filled in for exact derivatives."
        elif best:
            result.message = (
                f"No feasible point was found; the least violation is {best.points.violation[0]:g}."
                " Check the constraints, or raise the budget. return_least_infeasible=True "
                "returns the closest point in place of None."
            )
        return result

    def __getstate__(self) -> dict[str, Any]:
        return packed(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        unpack(self, state)

    def _snapshot(self) -> "ReportingAlgorithm":
        """A history entry: pop, opt and counters. It shares the problem and holds no store."""
        entry = object.__new__(type(self))
        entry.__dict__.update(vars(self), history=None, callback=None, display=None, _driver=None)
        entry.__dict__.pop("_generations", None)
        entry._views = {name: self._view(name) for name in ("pop", "opt", "n_jac", "source")}
        entry.evaluator, entry._progress = (
            copy.copy(self.evaluator),
            Progress(gain=self._progress.gain),
        )
        shared = {id(self): entry, id(self.problem): self.problem}
        entry.termination = copy.deepcopy(self.termination, shared)
        entry.data = copy.deepcopy(self.data)
        return entry

    def _view(self, name: str) -> Any:
        if name not in self._views and self._driver is not None:
            self._views[name] = self._build_view(name, self._driver)
        elif not self._views and self._first_batch:
            self._views = self._views_of_starts(Points.join(self._first_batch.unseen))
        return self._views.get(name)

    def _views_of_starts(self, starts: Points) -> dict[str, Any]:
        outputs = Outputs(starts, np.arange(len(starts))).select(starts.feasible).pruned()
        best = self._optimum(outputs.points, starts)
        return {"pop": self._lazy(starts), "opt": best, "outputs": outputs}

    def _build_view(self, name: str, driver: Driver) -> Any:
        if name == "n_jac":
            return driver.evaluator.n_jac
        if name == "source":
            plan = driver.evaluator.derivatives
            return plan.public_source if plan and plan.has_chosen else None
        if name == "pop":
            return self._lazy(self._population(driver.engine), **self._pop_columns())
        if name == "outputs":
            return driver.outputs()
        outputs = self._view("outputs") if driver.unseen else self._views.get("outputs")
        best = (outputs or driver.engine.outputs(exact=False)).points
        return self._optimum(best, best if len(best) else driver.engine.population)

    def _optimum(self, front: Points, population: Points) -> LazyPopulation:
        """Points that cover the front, or else the population's least infeasible one."""
        if len(front):
            return self._lazy(self._representatives(front))
        return self._lazy(population[np.argmin(population.violation, keepdims=True)])

    def _lazy(self, points: Points, **columns: Any) -> LazyPopulation:
        if not self._variables.are_plain:
            columns["X"] = self._variables.decode(points.X)
        return LazyPopulation(points.without_derivatives(), columns)

    def _population(self, engine: Engine) -> Points:
        return engine.population

    def _pop_columns(self) -> dict[str, Any]:
        return {}

    def _warn_of_changed_views(self) -> None:
        for name in ("pop", "opt"):
            if (view := self._views.get(name)) and view.has_been_changed():
                del self._views[name]
                give_warning(
                    f"The change to algorithm.{name} has no effect, since that is a view of the "
                    "run. Change points with repair=, or start anew from them with sampling=.",
                    stacklevel=8,
                )

    def _summary(self) -> str:
        if not self.termination.has_terminated():
            return "The run has not ended."
        if self.termination.force_termination:
            return STOPPED_BY_THE_USER
        return "The termination criterion was met."

    def _representatives(self, front: Points) -> Points:
        """At most pop_size distinct points that cover the front."""
        raise NotImplementedError


def _refuse_assignment(name: str, value: Population | None) -> None:
    # Algorithm.__init__ assigns None.
    if value is not None:
        raise AttributeError(f"{name} is a view of the run. To start anew from it, use sampling=.")
