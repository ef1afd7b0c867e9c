"""Keeps an eye on the exact sources through a run, for a small share of its cost."""

from dataclasses import dataclass

import numpy as np

from ...core import batches
from ...core.arrays import Floats
from ...core.points import Points
from ..failures import Failure
from ..plan import Plan
from .short_steps import SlopeCheck

_SHARE_OF_COST = 0.012
_POINTS_A_CHECK = 2
# A check takes calls of its own, so a long run makes one only when it has grown by this factor.
_LONG_RUN, _GROWTH_BETWEEN_CHECKS = 100_000, 1.01
_FIRST_LONG_STEPS, _GROWTH_BETWEEN_THOSE = 1000, 3  # in evaluations
_MOST_WATCHED, _MOST_TRIALS = 100, 400
_TELLING_STEP = (
    0.01  # beyond it, curvature explains a poor prediction as well as a wrong slope does
)
# Differences that fill in for exact slopes, as a share of what differences alone would cost.
_FILLING_TO_WARN, _FILLING_TO_GIVE_UP, _FEWEST_TO_JUDGE = 0.05, 0.8, 20


@dataclass
class Watch:
    """Chooses when and where to check slopes, and counts the differences behind exact sources.

    Attributes:
        spent, spent_on_checks, spent_at_last_check: In evaluations.
        points, J: The latest of the problem's own Jacobians, which have no values to be held to.
        suspect, suspect_J, suspicion: The one of them that predicted the engine's trials worst.
        n_exact, n_filled: The Jacobians that were exact by plan, and the evaluations filling them.
    """

    spent: int = 0
    spent_on_checks: int = 0
    spent_at_last_check: int = 0
    points: Points | None = None
    J: Floats | None = None
    suspect: Points | None = None
    suspect_J: Floats | None = None
    suspicion: float = 0.0
    n_exact: int = 0
    n_filled: int = 0
    has_warned: bool = False
    long_steps_due: int = _FIRST_LONG_STEPS

    def check(self, points: Points, J: Floats, plan: Plan) -> SlopeCheck | None:
        """Take new exact Jacobians. Returns a check of some, if one is due."""
        if "provided" in plan.exact_sources:
            rows = plan.random.permutation(len(points))[:_MOST_WATCHED]
            self.points, self.J = points[rows].without_derivatives(), J[rows]
        if self.spent_on_checks + _POINTS_A_CHECK > _SHARE_OF_COST * self.spent:
            return None
        if _LONG_RUN < self.spent < _GROWTH_BETWEEN_CHECKS * self.spent_at_last_check:
            return None
        self.spent_at_last_check = self.spent
        rows = np.resize(plan.random.permutation(len(points)), _POINTS_A_CHECK)
        points, J = points[rows], J[rows]
        if self.suspect is not None and self.suspect_J is not None:
            points = points.replaced(np.arange(1), self.suspect)
            J = batches.join([self.suspect_J, J[1:]])
            self.suspect, self.suspicion = None, 0.0
        # A slope of zero needs a long step to confirm it, which here would meet kinks.
        return SlopeCheck.of(
            points, J, ~plan.differenced & batches.nonzero_rows(J).any(axis=0), plan
        )

    def owes_long_steps(self) -> bool:
        """True once each time that the run has grown."""
        is_due = self.spent >= self.long_steps_due
        self.long_steps_due = _GROWTH_BETWEEN_THOSE * self.spent if is_due else self.long_steps_due
        return is_due

    def see(self, trials: Points, plan: Plan) -> None:
        """Hold the watched Jacobians against the nearest of the engine's trials, at no cost."""
        if self.points is None or self.J is None or not trials.valid.any():
            return
        trials = trials[np.flatnonzero(trials.valid)[:: len(trials) // _MOST_TRIALS + 1]]
        Z, T = ((p.X - self.points.X[0]) / plan.box.scale for p in (self.points, trials))
        nearest = trials[((T * T).sum(axis=1) - 2 * Z @ T.T).argmin(axis=1)]
        steps = nearest.X - self.points.X
        terms = batches.finite_part(batches.scaled_columns(self.J, steps))
        change = nearest.values - self.points.values
        error = np.abs(change - batches.row_sums(terms)) * (plan.sources == "provided")
        size = batches.row_sums(batches.mapped(terms, np.abs))
        size += np.abs(change) + 1e-6 * np.abs(nearest.values) + 1e-300
        lengths = np.abs(steps / plan.box.scale).max(axis=1)
        scores = (error / size).max(axis=1) / (1 + lengths / _TELLING_STEP)
        if scores.max() > self.suspicion:
            worst = scores.argmax(keepdims=True)
            self.suspect, self.suspect_J = self.points[worst], self.J[worst]
            self.suspicion = float(scores.max())

    def count_filling(self, n_points: int, n_filled: int, plan: Plan) -> None:
        self.n_exact, self.n_filled = self.n_exact + n_points, self.n_filled + n_filled
        share = self.n_filled / (max(self.n_exact, 1) * plan.box.continuous.sum())
        if self.n_exact < _FEWEST_TO_JUDGE or not n_filled:
            return
        detail = "Many exact slopes are infinite or NaN, as those of sqrt or log are at 0."
        if share > _FILLING_TO_GIVE_UP:
            plan.untried = []
            for kind in plan.exact_sources:
                plan.give_up(kind, Failure("not_finite", detail))
        elif (share > _FILLING_TO_WARN or self.n_filled > self.n_exact / 2) and not self.has_warned:
            self.has_warned = True
            plan.warnings.append(
                f"{detail} Finite differences fill them in, at one evaluation each. To save "
                "those, give such a point a finite slope, as in np.sqrt(x + 1e-12)."
            )
