"""One line search of many sequences at once, in few and wide rounds of trials."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.state import SUPPLIED
from .feasibility import constraint_units, restoring_step, scaled_violation
from .line_searches import FixedStep, LineSearch, is_armijo
from .lp import Solver

_MOST_CORRECTIONS = 4
_SPARE_TRIALS = 0.05  # the share of its trials that a search risks to save stragglers a round
_SHORT_ROW = 8
_MOST_NUMBERS_IN_A_ROUND = 4_000_000


def _empty() -> Floats:
    return np.zeros(0, int)


@dataclass
class Backtracking:
    """Finds, for each origin, the first step of the ladder that its line search accepts.

    A round tries several rungs of each ladder, as many as the last search suggests will be
    needed. That changes the number of evaluations a little, and the accepted step never.

    A feasible origin accepts feasible trials only: a promising trial that has left a curved
    constraint is first pulled back. An infeasible origin accepts any that lowers its violation.
    A fixed step is pulled back too, and then taken wherever it has led.

    Attributes:
        slopes, dC: The objectives' slopes along p, and the constraints' gradients.
        searching, next_rung: The origins that have found no step, and where each ladder stands.
        counts, offsets: How many trials each searching origin has in this round, and their start.
        rung, eta: Each trial's place on the ladder, and its step.
        trials, correcting: The round's points, while those at these rows are pulled back.
    """

    line_search: LineSearch = field(metadata=SUPPLIED)
    bounds: Bounds = field(metadata=SUPPLIED)
    solve: Solver = field(metadata=SUPPLIED)
    steps: Floats
    origins: Points
    p: Floats
    slopes: Floats = field(default_factory=_empty)
    dC: Floats = field(default_factory=_empty)
    searching: Indices = field(default_factory=_empty)
    next_rung: Indices = field(default_factory=_empty)
    counts: Indices = field(default_factory=_empty)
    offsets: Indices = field(default_factory=_empty)
    rung: Indices = field(default_factory=_empty)
    eta: Floats = field(default_factory=_empty)
    request: NeedValues = field(default_factory=lambda: NeedValues(_empty()))
    trials: Points | None = None
    correcting: Indices = field(default_factory=_empty)
    n_corrections: int = 0

    def start(self, J: Floats, last_rung: Indices) -> None:
        origins, steps = self.origins, self.steps
        dF, self.dC = origins.split_jacobian(J)
        self.slopes = np.einsum("pmn,pn->pm", dF, self.p)
        self.searching = np.arange(len(origins))
        self.next_rung = np.zeros(len(origins), int)
        exhausted = last_rung == len(steps) - 1
        self._plan(np.where(exhausted, len(steps), np.maximum(1, last_rung * 3 // 4)))

    def tell(self, answer: Points) -> tuple[Indices, Points, Indices, Indices]:
        """Take the values of `request`.

        Returns:
            The origins that moved, their new points, their rungs, and the origins that gave up.
        """
        trials = answer if self.trials is None else self.trials.replaced(self.correcting, answer)
        good = self._accepted(trials)
        if self.dC.shape[1]:
            promising, good = good, self._within_constraints(trials, good)
            if self._correct(trials, promising, good):
                nobody = self.searching[:0]
                return nobody, trials[nobody], nobody, nobody
            good = promising if isinstance(self.line_search, FixedStep) else good

        first = self._first(good)
        found = first < len(good)
        moved, chosen = self.searching[found], first[found]
        outcome = moved, trials[chosen], self.rung[chosen]
        self.next_rung[self.searching] += self.counts
        spent = self.next_rung[self.searching] == len(self.steps)
        gave_up = self.searching[spent & ~found]
        self.searching = self.searching[~spent & ~found]
        if len(self.searching):
            spare = int(_SPARE_TRIALS * self.next_rung.sum() / len(self.searching))
            self._plan(1 + np.maximum(self.next_rung[self.searching] // 4, spare))
        return *outcome, gave_up

    def _accepted(self, trials: Points) -> Mask:
        search, origins, good = self.line_search, self.origins, trials.valid
        if is_armijo(search):  # most trials of a long ladder raise an objective
            for before, after in zip(origins.F[self.searching].T, trials.F.T, strict=True):
                good &= after <= before.repeat(self.counts)
        if len(rows := good.nonzero()[0]):
            owners = self.searching[self.offsets.searchsorted(rows, "right") - 1]
            predicted = self.slopes[owners] * self.eta[rows]
            good[rows] = search.accepts(origins.F[owners], trials.F[rows], predicted)
        ends = self.offsets + self.counts - 1
        is_last = (self.rung[ends] == len(self.steps) - 1) & trials.valid[ends]
        last, owners = ends[is_last], self.searching[is_last]
        good[last] |= search.accepts_last(origins.F[owners], trials.F[last])
        return good

    def _plan(self, wanted: Indices) -> None:
        """Ask for the next `wanted` rungs of each searching origin."""
        start = self.next_rung[self.searching]
        widest = max(1, _MOST_NUMBERS_IN_A_ROUND // self.p.size)
        self.counts = np.minimum(np.minimum(wanted, widest), len(self.steps) - start)
        self.offsets = self.counts.cumsum() - self.counts
        self.rung = np.arange(self.counts.sum()) + np.repeat(start - self.offsets, self.counts)
        self.eta = self.steps.take(self.rung)[:, None]
        X = self._for_each_trial(self.p)
        X *= self.eta
        X += self._for_each_trial(self.origins.X)
        bounded = np.isfinite(self.bounds.lower).any() or np.isfinite(self.bounds.upper).any()
        self.request = NeedValues(self.bounds.clip(X) if bounded else X)
        self.trials = None
        self.n_corrections = 0

    def _for_each_trial(self, rows: Floats) -> Floats:
        """Each searching origin's row, repeated. NumPy is slow along short rows, so these are
        laid out column by column."""
        rows = rows.take(self.searching, axis=0)
        if rows.shape[1] > _SHORT_ROW:
            return rows.repeat(self.counts, axis=0)
        return rows.T.repeat(self.counts, axis=1).T

    def _first(self, good: Mask) -> Indices:
        """Each searching origin's first good trial, or the number of trials if it has none."""
        rows = np.append(good.nonzero()[0], len(good))
        first = rows[rows.searchsorted(self.offsets)]
        return np.where(first < self.offsets + self.counts, first, len(good))

    def _within_constraints(self, trials: Points, good: Mask) -> Mask:
        owner = np.repeat(self.searching, self.counts)
        units = constraint_units(self.dC, self.bounds.lengths(self.origins.X))
        before = scaled_violation(self.origins.C, units)[owner]
        after = scaled_violation(trials.C, units[owner])
        closer = trials.valid & (after < (1 - 1e-3 * self.eta[:, 0] / self.steps[0]) * before)
        return np.where(self.origins.feasible[owner], good & trials.feasible, closer)

    def _correct(self, trials: Points, promising: Mask, good: Mask) -> bool:
        """Ask for corrections of the trials that could still come first. False if none could."""
        owner = np.repeat(self.searching, self.counts)
        ahead = np.arange(len(good)) < np.repeat(self._first(good), self.counts)
        worth = promising & ahead & self.origins.feasible[owner]
        if self.trials is not None:
            worth &= trials.violation < 0.5 * self.trials.violation
        if self.n_corrections == _MOST_CORRECTIONS or not worth.any():
            return False
        self.trials, self.correcting = trials, np.flatnonzero(worth)
        self.n_corrections += 1
        strays = trials[self.correcting]
        move = restoring_step(strays, self.dC[owner[self.correcting]], self.bounds, self.solve)
        self.request = NeedValues(self.bounds.clip(strays.X + np.nan_to_num(move)))
        return True
