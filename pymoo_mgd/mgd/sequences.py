"""N sequences of multiple-gradient descent, Algorithms 1 to 3, as a state machine."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.batches import as_dense
from ..core.bounds import Bounds
from ..core.engine import Engine
from ..core.needs import NeedJacobians, NeedValues
from ..core.pareto.dominance import dominates
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..core.state import SUPPLIED
from .backtracking import Backtracking
from .directions import Direction, DirectionProblem, norms
from .feasibility import restoring_step, sliding_limits
from .line_searches import FixedStep, LineSearch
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
        n_reported: How many of `moved` were reported when a budget cut their step in two.
        is_stochastic: Whether the next batch may offer a direction where this one has none.
        step: The paper's k.
        p, beta: Each sequence's last direction, and its beta. None until there is one.
    """

    kind: ClassVar[str] = "sequences"
    bounds: Bounds = field(metadata=SUPPLIED)
    direction: Direction = field(metadata=SUPPLIED)
    line_search: LineSearch = field(metadata=SUPPLIED)
    solve: Solver = field(metadata=SUPPLIED)
    is_stochastic: bool = field(metadata=SUPPLIED)
    population: Points
    store: Store
    steps: Floats
    status: Indices
    last_rung: Indices
    searchers: Indices
    moved: Indices
    search: Backtracking | None = None
    n_reported: int = 0
    step: int = 0
    p: Floats | None = None
    beta: Floats | None = None

    @classmethod
    def start(cls, starts: Points, store: Store, **parts: Any) -> "Sequences":
        """`parts` are the fields that are marked as supplied."""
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

    def report_steps(self) -> dict[str, Floats]:
        """Each sequence's last direction and beta; and the length of its step, if it just moved."""
        (p, beta), length = self._last_directions(), np.zeros(len(self.status))
        moved, self.n_reported = self.moved[self.n_reported :], len(self.moved)
        length[moved] = self.steps[self.last_rung[moved]]
        return {"direction": p, "step_length": length, "beta": beta}

    def request(self) -> NeedValues | NeedJacobians:
        return self.search.request if self.search else NeedJacobians(self.population[self.running])

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        self.moved, self.n_reported = self.moved[:0], 0

    def tell(self, answer: Points | Floats) -> bool:
        """Take the answer to `request`. True when that ends a step of every running sequence."""
        if isinstance(answer, Points):
            self._take_trials(answer)
        else:
            self._start_search(as_dense(answer))
        self.step += self.search is None
        return self.search is None

    def outputs(self, *, exact: bool) -> Outputs:
        """The non-dominated points among the feasible current and stored ones."""
        feasible = np.flatnonzero(self.population.feasible)
        current = Outputs(self.population[feasible].without_derivatives(), feasible)
        return self.store.front(current) if exact else self.store.sketch(current)

    def _stop(self, sequences: Indices, status: str) -> None:
        self.status[sequences] = STATUSES.index(status)

    def _last_directions(self) -> tuple[Floats, Floats]:
        if self.p is None or self.beta is None:
            return np.zeros(self.population.X.shape), np.full(len(self.status), np.nan)
        return self.p, self.beta

    def _note_directions(self, sequences: Indices, p: Floats, beta: Floats | None = None) -> None:
        """In new arrays, since the history holds the old ones."""
        self.p, self.beta = (array.copy() for array in self._last_directions())
        self.p[sequences] = p
        if beta is not None:
            self.beta[sequences] = beta

    def _start_search(self, J: Floats) -> None:
        if isinstance(self.line_search, FixedStep):
            self.steps = self.line_search.steps(self.step)
        longest = self.steps[0] or 1.0  # a schedule may pause
        running = self.running
        points = self.population[running]
        feasible = points.feasible
        dF, dC = points.split_jacobian(J)
        finite = np.isfinite(norms(J.reshape(len(J), -1)))
        flat = feasible & (norms(dF).T.copy() < _ZERO_GRADIENT).any(axis=0)

        p, beta = np.zeros(points.X.shape), np.full(len(points), np.nan)
        descending = np.flatnonzero(feasible & finite & ~flat)
        if len(descending):
            p[descending], beta[descending] = self._directions(
                running[descending], dF[descending], dC[descending], longest
            )
        restoring = np.flatnonzero(~feasible & finite)
        if len(restoring):
            move = restoring_step(points[restoring], dC[restoring], self.bounds, self.solve)
            p[restoring] = move / longest
        self._note_directions(running, p, beta)

        move = norms((points.X + longest * p) - points.X)
        if not self.is_stochastic:
            # Later causes explain the earlier ones, and replace them.
            self._stop(running[move == 0], "null_direction")
            self._stop(running[(move == 0) & ~feasible], "infeasible")
            self._stop(running[flat], "zero_gradient")
        self._stop(running[~np.isfinite(move)], "solver_failed")
        self._stop(running[~finite], "non_finite_gradient")

        going = np.flatnonzero(self.status[running] == 0)
        self.searchers = running[going]
        if len(going):
            parts = self.line_search, self.bounds, self.solve, self.steps
            self.search = Backtracking(*parts, points[going], p[going])
            self.search.start(J[going], self.last_rung[self.searchers])

    def _directions(
        self, sequences: Indices, dF: Floats, dC: Floats, longest: float
    ) -> tuple[Floats, Floats]:
        """p and beta. That of a direction which solves no program is the largest slope along p."""
        points, betas = self.population[sequences], np.full(len(self.status), np.nan)
        lower, upper = (
            (self.bounds.lower - points.X) / longest,
            (self.bounds.upper - points.X) / longest,
        )
        b = sliding_limits(points, dC, self.bounds) / longest if dC.shape[1] else points.C
        place = points.X, points.F, sequences.copy(), self.step, betas
        problem = DirectionProblem(dF.copy(), lower, upper, dC, b, self.solve, *place)
        p = np.asarray(self.direction(problem), float)
        if p.shape != lower.shape:
            raise ValueError(
                f"The direction returned shape {p.shape}. It must return one row for each "
                f"point and one column for each variable: {lower.shape}."
            )
        if np.isnan(beta := betas[sequences]).any():
            beta = np.where(np.isnan(beta), np.einsum("pmn,pn->pm", dF, p).max(axis=1), beta)
        return p, beta

    def _take_trials(self, trials: Points) -> None:
        assert self.search is not None
        moved, reached, rungs, gave_up = self.search.tell(trials)
        origins = self.search.origins
        is_fixed = isinstance(self.line_search, FixedStep)
        if len(gave_up) and is_fixed:
            self._stop(self.searchers[gave_up], "non_finite_value")
        elif len(gave_up):
            self._stop(self.searchers[gave_up], "no_acceptable_step")
            self._stop(self.searchers[gave_up[~origins.feasible[gave_up]]], "infeasible")
        if len(moved):
            sequences, left = self.searchers[moved], origins[moved]
            if self.line_search.store:  # Algorithm 2, line 18
                kept = np.flatnonzero(left.feasible & ~dominates(reached.F, left.F))
                self.store.add(left[kept], sequences[kept])
            has_stayed = norms(reached.X - left.X) == 0
            if not is_fixed:  # a step lost in rounding would be repeated for ever
                self._stop(sequences[has_stayed], "no_acceptable_step")
            if left.C.shape[1]:
                self._note_corrections(sequences, left.X, reached.X, self.steps[rungs, None])
            self.population = self.population.replaced(sequences, reached)
            self.last_rung[sequences] = rungs
            self.moved = np.concatenate([self.moved, sequences[~has_stayed]])
        if not len(self.search.searching):
            self.search = None

    def _note_corrections(self, sequences: Indices, X: Floats, ends: Floats, eta: Floats) -> None:
        """A step that was pulled back onto a constraint has gone in another direction than p."""
        straight = self.bounds.clip(self._last_directions()[0][sequences] * eta + X)
        if (bent := (ends != straight).any(axis=1) & (eta[:, 0] > 0)).any():
            self._note_directions(sequences[bent], (ends - X)[bent] / eta[bent])
