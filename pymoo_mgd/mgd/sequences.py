"""N sequences of multiple-gradient descent, Algorithms 1 to 3, as a state machine."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.batches import as_dense
from ..core.box import Box
from ..core.engine import Engine
from ..core.needs import NeedJacobians, NeedValues
from ..core.pareto.dominance import dominates
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..core.state import SUPPLIED
from .backtracking import Backtracking
from .directions import Direction, DirectionProblem, norms
from .feasibility import restoring_step, sliding_limits
from .line_searches import LineSearch
from .lp import Solver

STATUSES = (
    "running",
    "null_direction",
    "no_acceptable_step",
    "zero_gradient",
    "infeasible",
    "non_finite_value",
    "non_finite_gradient",
    "solver_failed",
)
_ZERO_GRADIENT = 1e-14  # the threshold in the code that the paper cites


@dataclass
class Sequences(Engine):
    """Says in `request` what it needs next, and takes the answer in `tell`.

    Attributes:
        status: Each sequence's place in STATUSES.
        last_rung: The step that its last line search accepted.
        searchers, moved: The sequences of the current line search, and those that it has moved.
    """

    kind: ClassVar[str] = "sequences"
    box: Box = field(metadata=SUPPLIED)
    direction: Direction = field(metadata=SUPPLIED)
    line_search: LineSearch = field(metadata=SUPPLIED)
    solve: Solver = field(metadata=SUPPLIED)
    population: Points
    store: Store
    steps: Floats
    status: Indices
    last_rung: Indices
    searchers: Indices
    moved: Indices
    search: Backtracking | None = None

    @classmethod
    def start(cls, starts: Points, store: Store, **parts: Any) -> "Sequences":
        """`parts` are the box, the direction, the line search and the LP solver."""
        status = np.where(starts.valid, 0, STATUSES.index("non_finite_value")).astype(np.int8)
        return cls(
            **parts,
            population=starts,
            store=store,
            steps=np.asarray(parts["line_search"].steps(), float),
            status=status,
            last_rung=np.zeros(len(starts), int),
            searchers=np.arange(0),
            moved=np.arange(0),
        )

    @property
    def running(self) -> Indices:
        return np.flatnonzero(self.status == 0)

    @property
    def finished(self) -> bool:
        return bool(self.status.all())

    @property
    def newcomers(self) -> Points:
        """The points that the latest generation reached."""
        return self.population[self.moved]

    def request(self) -> NeedValues | NeedJacobians:
        return self.search.request if self.search else NeedJacobians(self.population[self.running])

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        self.moved = self.moved[:0]

    def tell(self, answer: Points | Floats) -> bool:
        """Take the answer to `request`. True when that ends a step of every running sequence."""
        if isinstance(answer, Points):
            self._take_trials(answer)
        else:
            self._start_search(as_dense(answer))
        return self.search is None

    def outputs(self, *, exact: bool) -> Outputs:
        """The non-dominated points among the feasible current and stored ones."""
        feasible = np.flatnonzero(self.population.feasible)
        current = Outputs(self.population[feasible].without_derivatives(), feasible)
        return self.store.front(current) if exact else self.store.sketch(current)

    def _stop(self, sequences: Indices, status: str) -> None:
        self.status[sequences] = STATUSES.index(status)

    def _start_search(self, J: Floats) -> None:
        running = self.running
        points = self.population[running]
        feasible = points.feasible
        dF, dC = points.split_jacobian(J)
        finite = np.isfinite(norms(J.reshape(len(J), -1)))
        flat = feasible & (norms(dF).T.copy() < _ZERO_GRADIENT).any(axis=0)

        p = np.zeros(points.X.shape)
        descending = np.flatnonzero(feasible & finite & ~flat)
        if len(descending):
            p[descending] = self._directions(points[descending], dF[descending], dC[descending])
        restoring = np.flatnonzero(~feasible & finite)
        if len(restoring):
            move = restoring_step(points[restoring], dC[restoring], self.box, self.solve)
            p[restoring] = move / self.steps[0]

        move = norms((points.X + self.steps[0] * p) - points.X)
        # Later causes explain the earlier ones, and replace them.
        self._stop(running[move == 0], "null_direction")
        self._stop(running[(move == 0) & ~feasible], "infeasible")
        self._stop(running[~np.isfinite(move)], "solver_failed")
        self._stop(running[flat], "zero_gradient")
        self._stop(running[~finite], "non_finite_gradient")

        going = np.flatnonzero(self.status[running] == 0)
        self.searchers = running[going]
        if len(going):
            parts = self.line_search, self.box, self.solve, self.steps
            self.search = Backtracking(*parts, points[going], p[going])
            self.search.start(J[going], self.last_rung[self.searchers])

    def _directions(self, points: Points, dF: Floats, dC: Floats) -> Floats:
        longest = self.steps[0]
        lower, upper = (self.box.lower - points.X) / longest, (self.box.upper - points.X) / longest
        b = sliding_limits(points, dC, self.box) / longest if dC.shape[1] else points.C
        p = np.asarray(self.direction(DirectionProblem(dF, lower, upper, dC, b, self.solve)), float)
        if p.shape != lower.shape:
            raise ValueError(
                f"The direction returned shape {p.shape}. It must return one row for each "
                f"point and one column for each variable: {lower.shape}."
            )
        return p

    def _take_trials(self, trials: Points) -> None:
        assert self.search is not None
        moved, reached, rungs, gave_up = self.search.tell(trials)
        origins = self.search.origins
        if len(gave_up):
            self._stop(self.searchers[gave_up], "no_acceptable_step")
            self._stop(self.searchers[gave_up[~origins.feasible[gave_up]]], "infeasible")
        if len(moved):
            sequences, left = self.searchers[moved], origins[moved]
            if self.line_search.store:  # Algorithm 2, line 18
                kept = np.flatnonzero(left.feasible & ~dominates(reached.F, left.F))
                self.store.add(left[kept], sequences[kept])
            # A step lost in rounding would be repeated for ever.
            self._stop(sequences[norms(reached.X - left.X) == 0], "no_acceptable_step")
            self.population = self.population.replaced(sequences, reached)
            self.last_rung[sequences] = rungs
            self.moved = np.concatenate([self.moved, sequences])
        if not len(self.search.searching):
            self.search = None
