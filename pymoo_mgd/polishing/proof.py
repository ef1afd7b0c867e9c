"""One point's way to its verdict: rounds of descent, each in units measured where it begins.

A poll around the last point follows, and the rounds begin again at any better point that it finds.
Only the first round leans on other points, for their curvature. No certificate does.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Indices, Mask, Matrix
from ..core.bounds import Bounds
from ..core.points import Points
from ..solver import Linearisation, Pool, Scalarisation, Secants, Solve
from ..solver.certificate import Claim, Standard, slope_sizes
from ..solver.linearisation import row_lengths
from ..solver.scalarisation import SUM_WEIGHT
from .confirmation import confirmed
from .descent import Descent
from .diagnosis import diagnosis
from .lengths import first_guess, implausible, measured
from .needs import Needs, NeedSlopes
from .oracle import Oracle
from .poll import Poll
from .poll_directions import PollDirections

_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 12, 3
_MOST_POLLS = 20  # and one a variable. Where only polls move it, each halves the distance left
_MOST_UNPROVED_POLLS = 2  # rounding can deny a ridge its certificate, but each restart is expensive
_PROGRESS = 1e-4  # of a round's scale, that is worth another round
_JUMP = 1e-3  # in the residual: more than curvature or rounding explain
_NEARLY = 1e-4  # so that no slope is both slight enough to pass and too steep for a plateau
_LEAST_SCALE = 1e-2  # of an objective's change over the lengths
_MOST_MEASURED = 100  # variables, after a round that has failed
_MOST_TRIES = 3  # steps along the front, to come back under the start
_LIGHTENING = 1e-2  # of the sum in the goal, which holds a solve back from the front's very end
_NEAR, _TRIFLE = 30.0, 1e-3  # in tolerances: see `_settle_at_the_end`


@dataclass
class Neighbours:
    """What each point leaves to the next. Curvature serves only those with the same lengths."""

    secants: dict[bytes, Secants] = field(default_factory=dict)
    last: Solve | None = None


@dataclass
class Proof:
    """`best` may be returned at any time, with the `claim` for it. `status` is None until the end.

    Attributes:
        here, J: Where it stands; and the Jacobian there, in the variables' own units.
        residual: That of the point beside it, if `best` is an end of the front.
        latest: The claim for `here`.
        proving_solve: The last that reached a KKT point. Other points get it after the poll.
        n_overshoots: The optimal points so far that were worse than the start, in this round.
        largest: The size of each objective, where it was greatest on the way.
    """

    start: Points
    best: Points
    oracle: Oracle
    neighbours: Neighbours
    tolerance: float
    status: str | None = None
    claim: Claim | None = None
    residual: float | None = None
    latest: Claim = field(init=False)
    proving_solve: Solve = field(init=False)
    n_overshoots: int = 0
    largest: Floats | float = 0.0
    standard: Standard = field(init=False)
    first_box: Bounds = field(init=False)
    here: Linearisation = field(init=False)
    J: Matrix = field(init=False)

    def run(self) -> Needs:
        bounds = self.first_box = first_guess(self.start.X[0], self.oracle.bounds)
        self.standard = Standard(bounds, self.tolerance)
        yield from self._linearise(self.start)
        is_objective = np.arange(self.start.values.shape[1]) < len(self.here.dF)
        self.latest = Claim(self.here, 1.0 * is_objective, self.standard)
        if self.here.valid and len(variables := implausible(self.here, bounds)):
            yield from self._measure(variables)
        if not self.here.valid:
            self.status = "failed"
            return
        n_unproved = 0
        for _ in range(_MOST_POLLS + bounds.continuous.sum()):
            status = yield from self._take_rounds()
            if not self.latest.holds:
                n_unproved += 1
                is_stuck = status is None and self.latest.certificate.is_feasible
                if not is_stuck or n_unproved > _MOST_UNPROVED_POLLS:
                    break
            directions = PollDirections(self.latest, self._slopes_box, self.oracle.jacobian_price)
            poll = Poll(self.latest, directions, self._is_flat)
            if not (better := (yield from poll.better_point())):
                if status == "converged":
                    self.neighbours.last = self.proving_solve
                    status = yield from self._verdict_on_level_objectives(poll)
                break
            status = None
            yield from self._restart_at(better)
            if not self.here.valid:
                break
        self.status = status or (yield from self._verdict_on_failure())

    def _restart_at(self, point: Points) -> Needs:
        """At a poll that dominates `here`. The certificate and the curvature stay behind."""
        is_no_worse = not self.start.feasible[0] or (point.F <= self.start.F).all()
        if is_no_worse and not (self.best.feasible[0] and (self.best.F <= point.F).all()):
            self.best, self.claim = point, None
        self.standard, self.residual = replace(self.standard, bends=None), None
        yield from self._linearise(point)
        self.latest = Claim(self.here, self.latest.multipliers, self.standard)

    def _take_rounds(self) -> Needs:
        """Ends with "converged" at a KKT point, with "kink" or "noise", or else with None."""
        bounds = self.first_box
        descent, sum_weight, n_idle, n_failed = None, SUM_WEIGHT, 0, 0
        for _ in range(_MOST_ROUNDS):
            descent, before = self._descent(descent, sum_weight), self.here
            if not (yield from self._take_round(descent)):
                break
            solve, step = descent.solve, self.standard.step
            if not (is_confirmed := (yield from confirmed(self.latest, self._slopes_box))):
                yield from self._linearise(self.here.point, checked=True)
                if self.standard.step != step:  # a wrong gradient has given way to differences
                    continue
            elif self.latest.holds:
                if self._settle(solve) or (
                    sum_weight < SUM_WEIGHT and self._settle_at_the_end(solve)
                ):
                    self.proving_solve = solve
                    return "converged"
                sum_weight *= _LIGHTENING
                continue
            gain = ((before.point.F - self.here.point.F) / solve.goal.scale).max()
            n_idle += not (gain > _PROGRESS or self.here.distance < before.distance / 2)
            if n_idle >= _MOST_IDLE_ROUNDS:
                break
            is_rough = not (is_confirmed and self.latest.certificate.residual < _JUMP)
            if (n_failed := n_failed + is_rough) > 1:
                fault = yield from self._verdict_on_failure()
                if fault in ("kink", "noise"):
                    return fault
            self.standard = replace(self.standard, largest=self.largest)
            worst = np.argsort(
                np.where(bounds.continuous, -self.latest.certificate.residuals, 1), kind="stable"
            )
            yield from self._measure(worst[: min(_MOST_MEASURED, bounds.continuous.sum())])
        return None

    def _take_round(self, descent: Descent) -> Needs:
        """False if it has met slopes that are not finite."""
        yield from descent.run()
        solve = descent.solve
        if not (solve.here and solve.here.valid):
            return False
        self.here, self.J = solve.here, descent.J
        if self.latest.here is not self.here:
            self.latest = Claim(self.here, solve.multipliers, self.standard)
        if (found := self.latest.certificate).lacks_bends:
            yield from self._measure(np.flatnonzero(found.residuals > self.tolerance))
            self.latest = Claim(self.here, solve.multipliers, self.standard)
        return True

    def _linearise(self, point: Points, *, checked: bool = False) -> Needs:
        [self.J] = yield NeedSlopes(point, self._slopes_box, checked)
        self.here = Linearisation.of(point, self.J, self.standard.bounds)
        self.standard = replace(self.standard, step=self.oracle.difference_step)

    @property
    def _slopes_box(self) -> Bounds:
        """An exact slope on a bound is taken a hair inside, which must not move between rounds."""
        return self.standard.bounds if self.oracle.has_differences else self.first_box

    def _measure(self, variables: Indices) -> Needs:
        here, old = self.here, self.standard.bounds
        gradient = here.gradient(self.latest.multipliers)
        self.standard = yield from measured(here, gradient, variables, self.standard)
        self.here = Linearisation.of(here.point, self.J, self.standard.bounds)
        if self.oracle.has_differences and not np.array_equal(
            old.scale, self.standard.bounds.scale
        ):
            yield from self._linearise(here.point)

    def _descent(self, earlier: Descent | None, sum_weight: float) -> Descent:
        bounds, point, m = self.standard.bounds, self.here.point, len(self.here.dF)
        scale = self.standard.changes(self.here)
        is_level = self.standard.is_level(scale, self.here)
        # Steep slopes often overstate what an objective has left to gain.
        scale = np.clip(np.abs(point.F[0]), _LEAST_SCALE * scale, scale)
        scale = np.where(is_level, np.abs(point.F[0]) + 1.0, scale)
        is_behind = self.start.feasible[0] and ((point.F > self.start.F) & ~is_level).any()
        reference = (self.start if is_behind else point).F[0]
        solve = Solve.at(point, Scalarisation(reference, np.ones(m, bool), scale, sum_weight))
        if last := earlier.solve if earlier else self.neighbours.last:
            solve.multipliers = last.multipliers / (last.multipliers[:m] @ scale)
            solve.control.damping = 1.0 if earlier else min(last.control.damping, 1)
        own = Secants()
        if earlier is None:
            secants = self.neighbours.secants.setdefault(bounds.scale.tobytes(), Secants())
        else:
            # Where the curvature differs much between neighbours, only its own steps can tell it.
            is_kept = earlier.pool.secants is not earlier.own_secants or self.latest.holds
            is_kept &= np.array_equal(earlier.bounds.scale, bounds.scale)
            secants = own = earlier.own_secants if is_kept else own
        solve.take_jacobian(self.J, secants, bounds)
        self.n_overshoots = 0
        return Descent(solve, self.J, bounds, self._slopes_box, self._judge, Pool(secants), own)

    def _judge(self, solve: Solve, *, is_far: bool) -> tuple[float, bool]:
        """Keep the solve's point if it is the best yet. Its residual, and whether to stop there."""
        assert solve.here is not None
        self.here, point = solve.here, solve.point
        sizes = slope_sizes(self.here, self.standard.bounds) + np.abs(point.F[0])
        self.largest = np.maximum(self.largest, sizes)
        self.latest = Claim(self.here, solve.multipliers, self.standard)
        if self.best.feasible[0]:
            no_worse = not self.start.feasible[0] or (point.F <= self.start.F).all()
            is_best = (
                no_worse and point.feasible[0] and solve.goal(point.F) <= solve.goal(self.best.F)
            )
        else:
            is_best = point.violation[0] <= self.best.violation[0]
        if is_best:
            self.best, self.claim = point, self.latest
        if is_far:
            return np.inf, False
        if not (self.latest.holds or self.latest.certificate.lacks_bends):
            return self.latest.certificate.residual, False
        self.n_overshoots += 1
        is_over = not self._excess(solve).any() or self.n_overshoots >= _MOST_TRIES
        return self.latest.certificate.residual, is_over

    def _excess(self, solve: Solve) -> Floats:
        """By how much `here` is worse than a feasible start, in the solve's scale.

        A start that misses an equality may lie beyond the front, and must give that back.
        """
        start, n_eq = self.start, self.start.H.shape[1]
        prices = np.abs(solve.multipliers[len(solve.multipliers) - n_eq :])
        excess = (self.here.point.F[0] - start.F[0]) / solve.goal.scale
        return np.maximum(excess - 2 * prices @ np.abs(start.H[0]), 0) * start.feasible[0]

    def _settle(self, solve: Solve) -> bool:
        if is_settled := not self._excess(solve).any():
            self.best, self.claim = self.here.point, self.latest
        return is_settled

    def _settle_at_the_end(self, solve: Solve) -> bool:
        """At the front's very end one weight is 0, so only a point beside it can be proved.

        That proof also bounds what `best` can gain. If that is much, `best` is only weakly optimal,
        and the proved point is taken once it is worse by no more than a trifle. It is also taken if
        that trifle is in level objectives, which mark no end.
        """
        here, scale, excess = self.here, solve.goal.scale, self._excess(solve)
        weights = self.latest.certificate.multipliers[: len(here.dF)]
        lead = self.best.F[0] - here.point.F[0]
        # The weights bound the gain only nearby, since a concave front bends away from their plane.
        gain = max(weights @ lead / (weights * scale).min(), np.abs(lead / scale).max())
        meets_equalities = (np.abs(self.best.H) <= self.tolerance / 100).all()
        is_an_end = excess[~self.standard.is_level(self.standard.changes(here), here)].any()
        self.residual = self.latest.certificate.residual
        if self.claim and is_an_end and gain <= _NEAR * self.tolerance and meets_equalities:
            self.claim = _with_own_weights(self.claim, solve.goal)
        elif excess.max() <= _TRIFLE * self.tolerance:
            self.best, self.claim = self.here.point, self.latest
        else:
            self.residual = None
        return self.residual is not None

    def _are_nearly_level(self, changes: Floats) -> Mask:
        return self.standard.is_level(_NEARLY * changes, self.here)

    @property
    def _is_flat(self) -> bool:
        return bool(self._are_nearly_level(self.standard.changes(self.here)).all())

    def _verdict_on_level_objectives(self, poll: Poll) -> Needs:
        """A slope of zero meets the KKT conditions, but may be one of rounding or of a plateau."""
        here, bounds = self.here, self.standard.bounds
        if not (level := self._are_nearly_level(row_lengths(here.dF))).any():
            return "converged"
        rows = np.r_[level, np.zeros(len(here.lengths), bool)]
        if (yield from diagnosis(here.point, rows, bounds)) == "few_digits":
            return "few_digits"
        return "flat" if self._is_flat and not poll.is_minimum else "converged"

    def _verdict_on_failure(self) -> Needs:
        if not self.best.feasible[0]:
            return "infeasible"
        rows = np.arange(self.best.values.shape[1]) < self.best.F.shape[1]
        rows |= self.latest.certificate.multipliers != 0
        found = yield from diagnosis(self.here.point, rows, self.standard.bounds)
        if found != "smooth":
            return found
        return "flat" if self._is_flat else "stalled"


def _with_own_weights(claim: Claim, goal: Scalarisation) -> Claim:
    """Those that fit its point best, of which some may be 0."""
    here = claim.here
    solve = Solve.at(here.point, replace(goal, reference=here.point.F[0], sum_weight=0.0))
    solve.here = here
    step = solve.step(Secants(), claim.standard.bounds, 0.0)
    return claim if step is None else replace(claim, multipliers=step.multipliers)
