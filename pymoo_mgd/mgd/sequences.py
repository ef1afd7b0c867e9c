"""N sequences of multiple-gradient descent, Algorithms 1 to 3.

In each step, every running sequence gets its Jacobian, finds a direction p, and moves to x + eta p,
eq. (5), with eta from its line search. An infeasible point heads for the constraints instead.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.engine import Engine, NeedJacobians, NeedValues
from ..core.pareto.dominance import dominates
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..core.stacks import as_dense
from ..core.state import SUPPLIED
from .backtracking import Backtracking
from .directions import Direction, DirectionProblem, norms
from .feasibility import allowed_rises, restoring_step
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
_RUNNING = STATUSES.index("running")
_ZERO_GRADIENT = 1e-14  # the threshold in the code that the paper cites


@dataclass
class Sequences(Engine):
    """Says in `next_need` what it needs next, and takes the answer in `tell`.

    Attributes:
        is_stochastic: Whether the next mini-batch may offer a direction where this one has none.
        population: The current point of each sequence.
        steps: The line search's trial steps, longest first.
        status: Each sequence's place in STATUSES.
        last_index: The backtracking index of the step that each sequence last accepted.
        searchers, moved: The sequences of the current line search, and those that it has moved.
        search: That line search. It is None while the next need is for Jacobians.
        n_reported: How many of `moved` were reported when a budget cut their step in two.
        step: The paper's k.
        p, beta: Each sequence's last direction, and its beta. None until there is one.
    """

    kind: ClassVar[str] = "sequences"
    has_sequences: ClassVar[bool] = True
    bounds: Bounds = field(metadata=SUPPLIED)
    direction: Direction = field(metadata=SUPPLIED)
    line_search: LineSearch = field(metadata=SUPPLIED)
    solve: Solver = field(metadata=SUPPLIED)
    is_stochastic: bool = field(metadata=SUPPLIED)
    population: Points
    store: Store
    steps: Floats
    status: Indices
    last_index: Indices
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
        status = np.where(starts.valid, _RUNNING, STATUSES.index("non_finite_value"))
        return cls(
            **parts,
            population=starts,
            store=store,
            steps=np.asarray(parts["line_search"].steps(), float),
            status=status.astype(np.int8),
            last_index=np.zeros(len(starts), int),
            searchers=np.arange(0),
            moved=np.arange(0),
        )

    @property
    def running(self) -> Indices:
        return np.flatnonzero(self.status == _RUNNING)

    @property
    def finished(self) -> bool:
        return not len(self.running)

    @property
    def newcomers(self) -> Points:
        """The points that the latest generation reached."""
        return self.population[self.moved]

    def report_steps(self) -> dict[str, Floats]:
        """Each sequence's last direction and beta; and the length of its step, if it just moved."""
        p, beta = self._last_directions()
        moved = self.moved[self.n_reported :]
        self.n_reported = len(self.moved)
        length = np.zeros(len(self.status))
        length[moved] = self.steps[self.last_index[moved]]
        return {"direction": p, "step_length": length, "beta": beta}

    def next_need(self) -> NeedValues | NeedJacobians:
        return self.search.request if self.search else NeedJacobians(self.population[self.running])

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        self.moved = np.arange(0)
        self.n_reported = 0

    def tell(self, answer: Points | Floats) -> bool:
        """Take the answer to `next_need`. True when that ends a step of every running sequence."""
        if isinstance(answer, Points):
            self._take_trials(answer)
        else:
            self._start_search(as_dense(answer))
        if self.search is not None:
            return False
        self.step += 1
        return True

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
        """They go into new arrays, since the history holds the old ones."""
        self.p, self.beta = (array.copy() for array in self._last_directions())
        self.p[sequences] = p
        if beta is not None:
            self.beta[sequences] = beta

    def _start_search(self, J: Floats) -> None:
        """Find each running sequence's direction, and stop it or begin its line search."""
        if isinstance(self.line_search, FixedStep):
            self.steps = self.line_search.steps(self.step)
        longest = self.steps[0] or 1.0  # A schedule may give a step of 0.
        running = self.running
        points = self.population[running]
        feasible = points.feasible
        dF, dC = points.split_jacobian(J)
        is_finite = np.isfinite(norms(J.reshape(len(J), -1)))
        # The copy makes the rows long, along which NumPy is faster.
        has_zero_gradient = feasible & (norms(dF).T.copy() < _ZERO_GRADIENT).any(axis=0)

        p = np.zeros(points.X.shape)
        beta = np.full(len(points), np.nan)
        descending = np.flatnonzero(feasible & is_finite & ~has_zero_gradient)
        if len(descending):
            p[descending], beta[descending] = self._descent_directions(
                running[descending], dF[descending], dC[descending], longest
            )
        restoring = np.flatnonzero(~feasible & is_finite)
        if len(restoring):
            move = restoring_step(points[restoring], dC[restoring], self.bounds, self.solve)
            p[restoring] = move / longest
        self._note_directions(running, p, beta)

        # How far the longest step really moves x, in floating point. A later status replaces an
        # earlier one, so the most specific comes last.
        distance = norms((points.X + longest * p) - points.X)
        if not self.is_stochastic:
            self._stop(running[distance == 0], "null_direction")
            self._stop(running[(distance == 0) & ~feasible], "infeasible")
            self._stop(running[has_zero_gradient], "zero_gradient")
        self._stop(running[~np.isfinite(distance)], "solver_failed")
        self._stop(running[~is_finite], "non_finite_gradient")

        rows = np.flatnonzero(self.status[running] == _RUNNING)
        self.searchers = running[rows]
        if len(rows):
            self.search = Backtracking(
                self.line_search, self.bounds, self.solve, self.steps, points[rows], p[rows]
            )
            self.search.start(J[rows], self.last_index[self.searchers])

    def _descent_directions(
        self, sequences: Indices, dF: Floats, dC: Floats, longest: float
    ) -> tuple[Floats, Floats]:
        """p and beta. If the direction notes no beta, it is the largest directional derivative."""
        points = self.population[sequences]
        betas = np.full(len(self.status), np.nan)
        b = allowed_rises(points, dC, self.bounds) if dC.shape[1] else points.C
        # A user's direction may write to its arrays, so it gets none that are used again.
        problem = DirectionProblem(
            dF=dF.copy(),
            lower=(self.bounds.lower - points.X) / longest,
            upper=(self.bounds.upper - points.X) / longest,
            A=dC,
            b=b / longest,
            solve=self.solve,
            X=points.X,
            F=points.F,
            sequence=sequences.copy(),
            step=self.step,
            betas=betas,
        )
        p = np.asarray(self.direction(problem), float)
        if p.shape != points.X.shape:
            raise ValueError(
                f"The direction returned shape {p.shape}. It must return one row for each "
                f"point and one column for each variable: {points.X.shape}."
            )
        beta = betas[sequences]
        if np.isnan(beta).any():
            beta = np.where(np.isnan(beta), np.einsum("pmn,pn->pm", dF, p).max(axis=1), beta)
        return p, beta

    def _take_trials(self, trials: Points) -> None:
        """Move the sequences that have found a step, and stop those that have none."""
        assert self.search is not None
        moved, reached, indices, failed = self.search.tell(trials)
        origins = self.search.origins
        if len(failed):
            self._stop_without_step(self.searchers[failed], origins.feasible[failed])
        if len(moved):
            sequences, left = self.searchers[moved], origins[moved]
            if self.line_search.store:  # Algorithm 2, line 18
                kept = np.flatnonzero(left.feasible & ~dominates(reached.F, left.F))
                self.store.add(left[kept], sequences[kept])
            self._move(sequences, left, reached, indices)
        if not len(self.search.searching):
            self.search = None

    def _stop_without_step(self, sequences: Indices, feasible: Mask) -> None:
        if isinstance(self.line_search, FixedStep):  # It refuses only a failed evaluation.
            self._stop(sequences, "non_finite_value")
        else:
            self._stop(sequences[feasible], "no_acceptable_step")
            self._stop(sequences[~feasible], "infeasible")

    def _move(self, sequences: Indices, left: Points, reached: Points, indices: Indices) -> None:
        has_stayed = norms(reached.X - left.X) == 0
        if not isinstance(self.line_search, FixedStep):
            # A step that is lost in rounding would be repeated for ever.
            self._stop(sequences[has_stayed], "no_acceptable_step")
        if left.C.shape[1]:
            self._note_corrections(sequences, left.X, reached.X, self.steps[indices, None])
        self.population = self.population.replaced(sequences, reached)
        self.last_index[sequences] = indices
        self.moved = np.concatenate([self.moved, sequences[~has_stayed]])

    def _note_corrections(self, sequences: Indices, X: Floats, ends: Floats, eta: Floats) -> None:
        """A step that was corrected onto a constraint has gone in another direction than p."""
        p, _ = self._last_directions()
        uncorrected = self.bounds.clip(p[sequences] * eta + X)
        corrected = (ends != uncorrected).any(axis=1) & (eta[:, 0] > 0)
        if corrected.any():
            self._note_directions(sequences[corrected], (ends - X)[corrected] / eta[corrected])
