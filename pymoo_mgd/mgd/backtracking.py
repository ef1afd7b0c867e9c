"""The backtracking loop of Algorithms 1 to 3, for many sequences at once.

The paper tries the steps eta_t for t = 0, 1, ... one after another. Here one batch holds several
trial steps of every sequence, about as many as its last search needed. That costs a
few more evaluations, and the accepted step is the same. The number t is the backtracking index.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.engine import NeedValues
from ..core.points import Points
from ..core.state import SUPPLIED
from .feasibility import constraint_units, restoring_step, scaled_violation
from .line_searches import FixedStep, LineSearch, is_armijo
from .lp import Solver

# Trials beyond the accepted step are wasted, and each batch has a fixed cost. So the first round
# stops short of the index that was last accepted, and each later one adds a share of those tried.
_FIRST_ROUND_SHARE = 0.75
_LATER_ROUND_SHARE = 0.25
# To save batches, a search may risk this part of its trials: on the last few origins, or on trying
# all steps that are left.
_SPARE_TRIALS = 0.05
# This limits the memory of a batch's points.
_MOST_NUMBERS_IN_A_ROUND = 4_000_000

# A trial is corrected again only while each correction at least halves its violation.
_MOST_CORRECTIONS = 4
_CORRECTION_PROGRESS = 0.5
# Armijo's constant for the violation, which the longest step is predicted to remove.
_SUFFICIENT_DECREASE = 1e-3


def _empty() -> Floats:
    return np.zeros(0, int)


class BatchResult(NamedTuple):
    """The origins whose searches have ended in a batch.

    Attributes:
        moved: Those that have accepted a step.
        reached, indices: Their new points, and the backtracking indices of their steps.
        failed: Those that have refused every step.
    """

    moved: Indices
    reached: Points
    indices: Indices
    failed: Indices


@dataclass
class Backtracking:
    """Finds, for each origin, the first of the trial `steps` along p that its line search accepts.

    A feasible origin accepts feasible trials only: an acceptable trial that has left a curved
    constraint is first corrected back onto it. An infeasible origin accepts any trial that lowers
    its violation. A fixed step is corrected too, and then taken wherever it has led.

    Attributes:
        slopes, dC: The objectives' directional derivatives along p, and the constraints' gradients.
        searching: The origins that have neither found a step nor run out of them.
        next_index: For each origin, the first backtracking index that no finished batch has tried.
        counts, offsets: For each searching origin, its number of trials and the row of the first.
        trial_index, eta: Each trial's backtracking index, and its step length.
        trials, correcting: The batch's points, while those at these rows are being corrected.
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
    next_index: Indices = field(default_factory=_empty)
    counts: Indices = field(default_factory=_empty)
    offsets: Indices = field(default_factory=_empty)
    trial_index: Indices = field(default_factory=_empty)
    eta: Floats = field(default_factory=_empty)
    request: NeedValues = field(default_factory=lambda: NeedValues(_empty()))
    trials: Points | None = None
    correcting: Indices = field(default_factory=_empty)
    n_corrections: int = 0

    def start(self, J: Floats, last_index: Indices) -> None:
        """Plan the first batch, from the origins' Jacobians and the indices last accepted."""
        dF, self.dC = self.origins.split_jacobian(J)
        self.slopes = np.einsum("pmn,pn->pm", dF, self.p)
        self.searching = np.arange(len(self.origins))
        self.next_index = np.zeros(len(self.origins), int)
        wanted = np.maximum(1, (_FIRST_ROUND_SHARE * last_index).astype(int))
        # A sequence that needed every step is likely to need them all again.
        needed_all = last_index == len(self.steps) - 1
        self._plan_round(np.where(needed_all, len(self.steps), wanted))

    def tell(self, answer: Points) -> BatchResult:
        """Take the values of `request`, and plan the next one if any origin is still searching."""
        trials = answer if self.trials is None else self.trials.replaced(self.correcting, answer)
        accepted = self._accepted_by_line_search(trials)
        if self.dC.shape[1]:
            allowed = self._allowed_by_constraints(trials, accepted)
            rows = self._worth_correcting(trials, accepted, allowed)
            if len(rows):
                self._plan_corrections(trials, rows)
                none = np.arange(0)
                return BatchResult(none, trials[none], none, none)
            if not isinstance(self.line_search, FixedStep):
                accepted = allowed
        return self._end_round(trials, accepted)

    def _end_round(self, trials: Points, accepted: Mask) -> BatchResult:
        first = self._first_rows(accepted)
        has_found = first < len(accepted)
        self.next_index[self.searching] += self.counts
        has_tried_all = self.next_index[self.searching] == len(self.steps)
        result = BatchResult(
            moved=self.searching[has_found],
            reached=trials[first[has_found]],
            indices=self.trial_index[first[has_found]],
            failed=self.searching[has_tried_all & ~has_found],
        )
        self.searching = self.searching[~has_tried_all & ~has_found]
        if len(self.searching):
            more = (_LATER_ROUND_SHARE * self.next_index[self.searching]).astype(int)
            spare = int(_SPARE_TRIALS * self.next_index.sum() / len(self.searching))
            self._plan_round(1 + np.maximum(more, spare))
        return result

    def _plan_round(self, wanted: Indices) -> None:
        """Ask for the next `wanted` steps of each searching origin, or for all if few are left."""
        start = self.next_index[self.searching]
        untried = len(self.steps) - start
        wanted = np.minimum(wanted, untried)
        if (untried - wanted).sum() <= _SPARE_TRIALS * (self.next_index.sum() + wanted.sum()):
            wanted = untried
        most = max(1, _MOST_NUMBERS_IN_A_ROUND // self.p.size)
        self.counts = np.minimum(wanted, most)
        self.offsets = self.counts.cumsum() - self.counts
        rows = np.arange(self.counts.sum())
        self.trial_index = rows + np.repeat(start - self.offsets, self.counts)
        self.eta = self.steps.take(self.trial_index)[:, None]
        X = self._for_each_trial(self.p)
        X *= self.eta
        X += self._for_each_trial(self.origins.X)
        is_bounded = np.isfinite(self.bounds.lower).any() or np.isfinite(self.bounds.upper).any()
        self.request = NeedValues(self.bounds.clip(X) if is_bounded else X)
        self.trials = None
        self.n_corrections = 0

    def _accepted_by_line_search(self, trials: Points) -> Mask:
        line_search, F = self.line_search, self.origins.F
        accepted = trials.valid
        if is_armijo(line_search):
            # Most trials of a long search raise an objective, and this rules them out quickly.
            for before, after in zip(F[self.searching].T, trials.F.T, strict=True):
                accepted &= after <= before.repeat(self.counts)
        rows = np.flatnonzero(accepted)
        if len(rows):
            origins = self.searching[self.offsets.searchsorted(rows, "right") - 1]
            predicted = self.slopes[origins] * self.eta[rows]
            accepted[rows] = line_search.accepts(F[origins], trials.F[rows], predicted)

        # The shortest step has a test of its own, which is where BT_new differs from BT_base.
        last_rows = self.offsets + self.counts - 1
        is_shortest = self.trial_index[last_rows] == len(self.steps) - 1
        is_shortest &= trials.valid[last_rows]
        rows, origins = last_rows[is_shortest], self.searching[is_shortest]
        accepted[rows] |= line_search.accepts_last(F[origins], trials.F[rows])
        return accepted

    def _allowed_by_constraints(self, trials: Points, accepted: Mask) -> Mask:
        """From a feasible origin, the accepted feasible trials. Else those with less violation."""
        origins = self._origin_of_each_trial()
        units = constraint_units(self.dC, self.bounds.lengths(self.origins.X))
        before = scaled_violation(self.origins.C, units)[origins]
        after = scaled_violation(trials.C, units[origins])
        least_decrease = _SUFFICIENT_DECREASE * self.eta[:, 0] / self.steps[0]
        is_closer = trials.valid & (after < (1 - least_decrease) * before)
        return np.where(self.origins.feasible[origins], accepted & trials.feasible, is_closer)

    def _worth_correcting(self, trials: Points, accepted: Mask, allowed: Mask) -> Indices:
        """The accepted but infeasible trials that come before their origin's first allowed one."""
        if self.n_corrections == _MOST_CORRECTIONS:
            return np.arange(0)
        is_earlier = np.arange(len(trials)) < np.repeat(self._first_rows(allowed), self.counts)
        is_worth_it = accepted & is_earlier & self.origins.feasible[self._origin_of_each_trial()]
        if self.trials is not None:
            is_worth_it &= trials.violation < _CORRECTION_PROGRESS * self.trials.violation
        return np.flatnonzero(is_worth_it)

    def _plan_corrections(self, trials: Points, rows: Indices) -> None:
        """Ask for second-order corrections, which use the constraints' gradients at the origins."""
        self.trials = trials
        self.correcting = rows
        self.n_corrections += 1
        infeasible, dC = trials[rows], self.dC[self._origin_of_each_trial()[rows]]
        move = restoring_step(infeasible, dC, self.bounds, self.solve)
        self.request = NeedValues(self.bounds.clip(infeasible.X + np.nan_to_num(move)))

    def _first_rows(self, chosen: Mask) -> Indices:
        """Each searching origin's first chosen trial, or the number of trials if it has none."""
        rows = np.append(np.flatnonzero(chosen), len(chosen))
        first = rows[rows.searchsorted(self.offsets)]
        return np.where(first < self.offsets + self.counts, first, len(chosen))

    def _origin_of_each_trial(self) -> Indices:
        return np.repeat(self.searching, self.counts)

    def _for_each_trial(self, rows: Floats) -> Floats:
        """Each searching origin's row, repeated."""
        return rows.take(self.searching, axis=0).repeat(self.counts, axis=0)
