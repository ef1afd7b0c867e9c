"""The algorithm that polishes one point. `PointPolisher.run` is its outline.

A *round* is one local solve, in lengths that were chosen where it begins. It minimises Wierzbicki's
achievement function with the point's own objectives as the reference point, so that all objectives
fall together. Rounds follow each other until a point passes the KKT test. A poll around that point
comes next, and the rounds begin again at any better point that it finds.

Only the first round uses what other points have learnt, as a warm start. No certificate does.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Indices, Mask, Matrix
from ..core.bounds import Bounds
from ..core.points import Points
from ..solver import Linearisation, Pool, Scalarisation, Secants, Solve
from ..solver.certificate import Candidate, Criteria, first_order_sizes
from ..solver.linearisation import row_lengths
from ..solver.scalarisation import SUM_WEIGHT
from .descent import Descent
from .lengths import guess_lengths, implausible_lengths, measure_lengths
from .oracle import Needs, NeedScaledJacobians, Oracle
from .poll import Poll, PollDirections
from .smoothness import diagnose, gradients_are_confirmed

# Limits on the work for a point that does not converge.
_MOST_ROUNDS = 12
_MOST_IDLE_ROUNDS = 3
_MOST_MEASURED_VARIABLES = 100  # after a failed round, at one evaluation or more each
_MOST_OVERSHOOTS = 3  # KKT points in one round that are worse than the start in an objective
# The most polls is this plus the number of continuous variables. Where only polls move a point,
# each about halves its distance from the optimum.
_MOST_POLLS = 20
# Rounding can make a ridge fail the KKT test, so such points are polled too. But that is expensive.
_MOST_UNCERTIFIED_POLLS = 2

# A round that gains less than this share of the objectives' scale is idle.
_LEAST_PROGRESS = 1e-4
# A round that ends with a larger residual than curvature or rounding explain may have met a kink.
_ROUGH_RESIDUAL = 1e-3
# The least scale of an objective, as a share of its change over the lengths.
_LEAST_SCALE = 1e-2
# The sum in the achievement function keeps a solve from the front's very end. Its weight shrinks by
# this factor after each round that ends worse than the start.
_SUM_WEIGHT_FACTOR = 1e-2
# An objective is nearly constant if this share of its change is negligible. With that margin, no
# gradient is both small enough to pass the KKT test and too large for a plateau.
_NEARLY_CONSTANT = 1e-4
# At an end of the front, in tolerances: what a point may have left to gain, and what it may lose.
_MOST_GAIN_AT_AN_END = 30.0
_MOST_LOSS_AT_AN_END = 1e-3


@dataclass
class WarmStart:
    """What the points of one call leave to those that follow.

    Attributes:
        secants: The curvature learnt so far, for each set of lengths, since it is in their units.
        last_solve: That of the last point to converge, for its multipliers and damping.
    """

    secants: dict[bytes, Secants] = field(default_factory=dict)
    last_solve: Solve | None = None


class PointPolisher:
    """Takes one point to the front. The run may be cut off at any time, and `best` returned.

    Attributes:
        status: None until the run has ended.
        best, best_candidate: The point to return, and its multipliers if it has any.
        here, J: The current iterate, and the Jacobian there in the variables' own units.
        candidate: The latest iterate with its multipliers.
        criteria: The tolerance and scales of the KKT test. Its `bounds.scale` are the lengths.
        first_bounds: The bounds with the first guess of the lengths.
        largest_sizes: The size of each objective, where it was greatest on the way.
        converged_solve: The last solve that reached an acceptable KKT point.
        residual_beside_end: If `best` is an end of the front, the residual of the point beside it.
    """

    here: Linearisation
    J: Matrix
    candidate: Candidate
    converged_solve: Solve

    def __init__(
        self, start: Points, oracle: Oracle, warm_start: WarmStart, tolerance: float
    ) -> None:
        self.start = start
        self.oracle = oracle
        self.warm_start = warm_start
        self.first_bounds = guess_lengths(start.X[0], oracle.bounds)
        self.criteria = Criteria(self.first_bounds, tolerance)
        self.largest_sizes: Floats | float = 0.0
        self.best = start
        self.best_candidate: Candidate | None = None
        self.residual_beside_end: float | None = None
        self.status: str | None = None
        if not start.valid[0]:
            self.status = "failed"
        elif not oracle.bounds.continuous.any():
            self.status = "discrete" if start.feasible[0] else "infeasible"

    @property
    def residual(self) -> float:
        """The KKT residual that is reported with `best_candidate`."""
        if self.residual_beside_end is not None:
            return self.residual_beside_end
        assert self.best_candidate is not None
        return self.best_candidate.certificate.residual

    def run(self) -> Needs[None]:
        """Descend and poll in turns, until a poll finds no better point. Then set `status`."""
        yield from self._begin()
        if not self.here.valid:
            self.status = "failed"
            return
        n_uncertified = 0
        for _ in range(_MOST_POLLS + self.first_bounds.continuous.sum()):
            status = yield from self._descend()
            if not self.candidate.is_kkt_point:
                n_uncertified += 1
                has_stalled = status is None and self.candidate.certificate.is_feasible
                if not has_stalled or n_uncertified > _MOST_UNCERTIFIED_POLLS:
                    break
            poll = self._new_poll()
            better = yield from poll.better_point()
            if better is None:
                if status == "converged":
                    self.warm_start.last_solve = self.converged_solve
                    status = yield from self._status_of_kkt_point(poll)
                break
            status = None
            yield from self._restart_at(better)
            if not self.here.valid:
                break
        self.status = status or (yield from self._status_of_failure())

    def _begin(self) -> Needs[None]:
        """Get the Jacobian at the start, and measure the lengths that it shows to be far off."""
        yield from self._linearise(self.start)
        equal_weights = np.r_[np.ones(len(self.here.dF)), np.zeros(len(self.here.constraint_norms))]
        self.candidate = Candidate(self.here, equal_weights, self.criteria)
        if self.here.valid:
            variables = implausible_lengths(self.here, self.first_bounds)
            if len(variables):
                yield from self._measure(variables)

    def _descend(self) -> Needs[str | None]:
        """Take rounds. Returns "converged" at a KKT point, "kink" or "noise", or else None."""
        descent = None
        sum_weight = SUM_WEIGHT
        n_idle = n_rough = 0
        for _ in range(_MOST_ROUNDS):
            before = self.here
            descent = self._new_descent(descent, sum_weight)
            solve = descent.solve
            yield from self._take_steps(descent)
            if solve.here is None or not solve.here.valid:
                return None
            yield from self._end_round_at(solve.here, descent)

            is_confirmed = yield from gradients_are_confirmed(self.candidate, self._jacobian_bounds)
            if not is_confirmed:
                has_new_source = yield from self._check_jacobian_source()
                if has_new_source:
                    continue
            elif self.candidate.is_kkt_point:
                if self._accept_kkt_point(solve):
                    self.converged_solve = solve
                    return "converged"
                sum_weight *= _SUM_WEIGHT_FACTOR
                continue

            # The round has failed. Stop if another would be of no use, and else mend the scales.
            if not self._has_progressed(before, solve):
                n_idle += 1
            if n_idle >= _MOST_IDLE_ROUNDS:
                return None
            if not (is_confirmed and self.candidate.certificate.residual < _ROUGH_RESIDUAL):
                n_rough += 1
            if n_rough > 1:
                status = yield from self._status_of_failure()
                if status in ("kink", "noise"):
                    return status
            self.criteria = replace(self.criteria, largest_sizes=self.largest_sizes)
            yield from self._measure(self._least_stationary_variables())
        return None

    # One round

    def _new_descent(self, previous: Descent | None, sum_weight: float) -> Descent:
        """A solve from `here`, warm-started from the previous round or else from other points."""
        bounds = self.criteria.bounds
        solve = Solve.at(self.here.point, self._goal(sum_weight))
        last = previous.solve if previous else self.warm_start.last_solve
        if last is not None:
            weights = last.multipliers[: len(self.here.dF)]
            solve.multipliers = last.multipliers / (weights @ solve.goal.scale)
            solve.control.damping = 1.0 if previous else min(last.control.damping, 1)

        own_secants = Secants()
        if previous is None:
            secants = self.warm_start.secants.setdefault(bounds.scale.tobytes(), Secants())
        else:
            # The curvature may differ much between points, so later rounds use only their own
            # point's secants. Those go too once a round has failed on them alone.
            have_failed = not (previous.shares_secants or self.candidate.is_kkt_point)
            if not have_failed and np.array_equal(previous.bounds.scale, bounds.scale):
                own_secants = previous.own_secants
            secants = own_secants
        solve.take_jacobian(self.J, secants, bounds)
        return Descent(solve, self.J, bounds, self._jacobian_bounds, Pool(secants), own_secants)

    def _goal(self, sum_weight: float) -> Scalarisation:
        """The achievement function. It aims back at the start if an objective has got worse."""
        F = self.here.point.F[0]
        changes = self.criteria.changes(self.here)
        is_constant = self.criteria.are_negligible(changes, self.here)
        # A steep gradient often overstates what an objective has left to gain.
        scale = np.clip(np.abs(F), _LEAST_SCALE * changes, changes)
        scale = np.where(is_constant, np.abs(F) + 1.0, scale)
        is_worse = self.start.feasible[0] and ((self.start.F[0] < F) & ~is_constant).any()
        reference = self.start.F[0] if is_worse else F
        return Scalarisation(reference, np.ones(len(F), bool), scale, sum_weight)

    def _take_steps(self, descent: Descent) -> Needs[None]:
        """Step until a KKT point is no worse than the start, or the descent ends or stalls."""
        n_overshoots = 0
        while (yield from descent.compute_step()):
            self._record_iterate(descent.solve)
            if descent.is_near_a_solution:
                certificate = self.candidate.certificate
                if self.candidate.is_kkt_point or certificate.needs_curvature:
                    n_overshoots += 1
                    if not self._losses(descent.solve).any() or n_overshoots >= _MOST_OVERSHOOTS:
                        return
                if descent.has_stalled(certificate.residual):
                    return
            yield from descent.take_step()

    def _record_iterate(self, solve: Solve) -> None:
        """Move `here` to the solve's point, and keep that if it is the best so far."""
        assert solve.here is not None
        point = solve.point
        self.here = solve.here
        self.candidate = Candidate(self.here, solve.multipliers, self.criteria)
        sizes = first_order_sizes(self.here, self.criteria.bounds) + np.abs(point.F[0])
        self.largest_sizes = np.maximum(self.largest_sizes, sizes)
        if self.best.feasible[0]:
            is_allowed = point.feasible[0] and self._is_no_worse_than_start(point)
            is_best = is_allowed and solve.goal(point.F) <= solve.goal(self.best.F)
        else:
            is_best = point.violation[0] <= self.best.violation[0]
        if is_best:
            self.best = point
            self.best_candidate = self.candidate

    def _end_round_at(self, end: Linearisation, descent: Descent) -> Needs[None]:
        """Make `end` the candidate, and measure the curvature if its certificate needs that."""
        self.here = end
        self.J = descent.J
        if self.candidate.here is not end:
            self.candidate = Candidate(end, descent.solve.multipliers, self.criteria)
        certificate = self.candidate.certificate
        if certificate.needs_curvature:
            failing = np.flatnonzero(certificate.stationarity > self.criteria.tolerance)
            yield from self._measure(failing)
            self.candidate = Candidate(self.here, descent.solve.multipliers, self.criteria)

    def _has_progressed(self, before: Linearisation, solve: Solve) -> bool:
        """Whether an objective has fallen, or the distance from the constraints has halved."""
        gain = ((before.point.F - self.here.point.F) / solve.goal.scale).max()
        return gain > _LEAST_PROGRESS or self.here.distance < before.distance / 2

    def _least_stationary_variables(self) -> Indices:
        continuous = self.first_bounds.continuous
        residuals = np.where(continuous, self.candidate.certificate.stationarity, -1)
        worst_first = np.argsort(-residuals, kind="stable")
        return worst_first[: min(_MOST_MEASURED_VARIABLES, continuous.sum())]

    # Whether a KKT point may be returned

    def _accept_kkt_point(self, solve: Solve) -> bool:
        """Make the candidate the result, unless it is worse than the start. True if there is one.

        At the front's very end one weight is 0, so only a point beside it can pass the KKT test,
        and that point is a little worse in one objective. The first time, this returns False, and
        the caller lowers the weight of the objectives' sum. After that, `best` is kept with the
        residual of the point beside it, if the two are close. Otherwise `best` is only weakly
        optimal, and that point takes its place if its loss is negligible.
        """
        losses = self._losses(solve)
        if losses.any():
            if solve.goal.sum_weight >= SUM_WEIGHT:
                return False
            if self.best_candidate is not None and self._best_is_an_end(solve, losses):
                self.best_candidate = _with_own_weights(self.best_candidate, solve.goal)
                self.residual_beside_end = self.candidate.certificate.residual
                return True
            is_negligible = losses.max() <= _MOST_LOSS_AT_AN_END * self.criteria.tolerance
            if not is_negligible:
                return False
        self.best = self.here.point
        self.best_candidate = self.candidate
        return True

    def _best_is_an_end(self, solve: Solve, losses: Floats) -> bool:
        """Whether the KKT point `here` shows that `best` has next to nothing left to gain."""
        scale, criteria = solve.goal.scale, self.criteria
        weights = self.candidate.certificate.multipliers[: len(scale)]
        offset = self.best.F[0] - self.here.point.F[0]
        # The weights bound the gain only nearby: a concave front curves away from their plane.
        gain = max(weights @ offset / (weights * scale).min(), np.abs(offset / scale).max())
        # A loss in a constant objective marks no end.
        has_a_trade_off = losses[~criteria.constant_objectives(self.here)].any()
        meets_equalities = (np.abs(self.best.H) <= criteria.equality_tolerance).all()
        is_near = gain <= _MOST_GAIN_AT_AN_END * criteria.tolerance
        return bool(has_a_trade_off and is_near and meets_equalities)

    def _losses(self, solve: Solve) -> Floats:
        """By how much each objective is worse `here` than at a feasible start, in the goal's scale.

        A start that misses an equality may lie beyond the front. Giving that back is no loss, and
        twice its first-order estimate is allowed for it.
        """
        start = self.start
        if not start.feasible[0]:
            return np.zeros(start.F.shape[1])
        of_equalities = solve.multipliers[start.F.shape[1] + start.G.shape[1] :]
        allowance = 2 * np.abs(of_equalities) @ np.abs(start.H[0])
        return np.maximum((self.here.point.F[0] - start.F[0]) / solve.goal.scale - allowance, 0)

    def _is_no_worse_than_start(self, point: Points) -> bool:
        return bool(not self.start.feasible[0] or (point.F <= self.start.F).all())

    # The poll

    def _new_poll(self) -> Poll:
        price = self.oracle.jacobian_price
        directions = PollDirections(self.candidate, self._jacobian_bounds, price)
        return Poll(self.candidate, directions, has_no_gradient=self._is_flat)

    def _restart_at(self, point: Points) -> Needs[None]:
        """Move to a point that dominates `here`. The certificate and the curvature stay behind."""
        best_is_as_good = self.best.feasible[0] and (self.best.F <= point.F).all()
        if self._is_no_worse_than_start(point) and not best_is_as_good:
            self.best = point
            self.best_candidate = None
        self.residual_beside_end = None
        self.criteria = replace(self.criteria, curvature=None)
        yield from self._linearise(point)
        self.candidate = Candidate(self.here, self.candidate.estimates, self.criteria)

    # The status

    def _status_of_kkt_point(self, poll: Poll) -> Needs[str]:
        """A gradient of zero meets the KKT conditions, but may come of rounding or a plateau."""
        has_no_gradient = self._are_nearly_constant(row_lengths(self.here.dF))
        if not has_no_gradient.any():
            return "converged"
        outputs = np.r_[has_no_gradient, np.zeros(len(self.here.constraint_norms), bool)]
        diagnosis = yield from diagnose(self.here.point, outputs, self.criteria.bounds)
        if diagnosis == "few_digits":
            return diagnosis
        return "flat" if self._is_flat and not poll.is_minimum else "converged"

    def _status_of_failure(self) -> Needs[str]:
        if not self.best.feasible[0]:
            return "infeasible"
        outputs = self.candidate.certificate.multipliers != 0
        outputs[: len(self.here.dF)] = True
        diagnosis = yield from diagnose(self.here.point, outputs, self.criteria.bounds)
        if diagnosis != "smooth":
            return diagnosis
        return "flat" if self._is_flat else "stalled"

    @property
    def _is_flat(self) -> bool:
        return bool(self._are_nearly_constant(self.criteria.changes(self.here)).all())

    def _are_nearly_constant(self, changes: Floats) -> Mask:
        return self.criteria.are_negligible(_NEARLY_CONSTANT * changes, self.here)

    # Derivatives and lengths

    def _linearise(self, point: Points, *, checked: bool = False) -> Needs[None]:
        [self.J] = yield NeedScaledJacobians(point, self._jacobian_bounds, checked)
        self.here = Linearisation.of(point, self.J, self.criteria.bounds)
        self.criteria = replace(self.criteria, difference_step=self.oracle.difference_step)

    def _check_jacobian_source(self) -> Needs[bool]:
        """Have the Jacobian checked. True if a wrong one has given way to finite differences."""
        step = self.criteria.difference_step
        yield from self._linearise(self.here.point, checked=True)
        return self.criteria.difference_step != step

    def _measure(self, variables: Indices) -> Needs[None]:
        """Measure these variables' lengths and curvature, and express `here` in the new lengths."""
        point, old_lengths = self.here.point, self.criteria.bounds.scale
        gradient = self.here.gradient(self.candidate.estimates)
        self.criteria = yield from measure_lengths(self.here, gradient, variables, self.criteria)
        self.here = Linearisation.of(point, self.J, self.criteria.bounds)
        have_changed = not np.array_equal(old_lengths, self.criteria.bounds.scale)
        if have_changed and self.oracle.uses_finite_differences:
            yield from self._linearise(point)

    @property
    def _jacobian_bounds(self) -> Bounds:
        """The bounds that Jacobians are asked with. Finite differences use the current lengths.

        An exact derivative on a bound is taken just inside it, by a share of the length. That
        place must not move between rounds, so exact derivatives keep the first lengths.
        """
        return self.criteria.bounds if self.oracle.uses_finite_differences else self.first_bounds


def _with_own_weights(candidate: Candidate, goal: Scalarisation) -> Candidate:
    """The candidate with the weights that fit its point best, of which some may be 0."""
    here = candidate.here
    solve = Solve.at(here.point, replace(goal, reference=here.point.F[0], sum_weight=0.0))
    solve.here = here
    step = solve.step(Secants(), candidate.criteria.bounds, 0.0)
    return candidate if step is None else replace(candidate, estimates=step.multipliers)
