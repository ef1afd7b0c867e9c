"""One point's way to the front: a solve that lowers all objectives alike, and then full steps.

Near a solution the merit's changes sink into rounding, so the last steps are judged by the KKT
residual. The functions here are generators, which yield their needs and are sent the answers.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..box import Box
from ..points import NeedHessians, NeedJacobians, NeedValues, Points
from ..solver import Linearisation, Outcome, Scalarisation, Secants, Solve
from ..solver.certificate import Certificate
from ..solver.correction import corrector
from ..solver.line_search import moved

Needs = Generator[NeedValues | NeedJacobians | NeedHessians, Any, Any]

_SOLVE_TOLERANCE = 1e-9  # in widths of the front: above the accuracy of the subproblems
_PATIENCE, _MOST_PATIENCE = 10, 60  # full steps in which the residual must fall, and one a variable
_FALL = 0.7  # of the residual, that counts as progress
_MOST_ROUNDS, _MOST_SHORTENINGS = 4, 4
_CLEARANCE = 1e-13  # inside an inequality: enough for rounding, and too little to cost anything
_JUMP = 1e-3  # in the residual: more than curvature or rounding explain
_KINK_REACH, _KINK_HALVINGS = 1e-3, 6  # as a share of the box


class NeedFinerJacobians(NeedJacobians):
    """Of shorter differences."""


@dataclass
class Shared:
    """What the points have in common, and what each leaves to the next."""

    box: Box
    tolerance: float
    scale: Floats
    has_differences: Callable[[], bool]
    secants: Secants = field(default_factory=Secants)
    has_hessians: bool = True
    last: Solve | None = None


@dataclass
class Descent:
    """Rounds of a solve and of full steps, until one proves a point that is no worse.

    Attributes:
        best, certificate: A point that may be returned at any time, and what is known of it.
        goes_alone: Whether it has stopped using its neighbours' curvature.
        is_stationary: Whether the latest point met the KKT conditions, worse or not.
    """

    start: Points
    shared: Shared
    best: Points
    certificate: Certificate | None = None
    status: str = "out_of_budget"
    own_secants: Secants = field(default_factory=Secants)
    goes_alone: bool = False
    is_stationary: bool = False

    @property
    def secants(self) -> Secants:
        """Where the curvature differs much between neighbours, only its own steps can tell it."""
        return self.own_secants if self.goes_alone else self.shared.secants

    def run(self) -> Needs:
        box = self.shared.box
        J = yield NeedJacobians(self.start)
        here = Linearisation.of(self.start, J, box)
        if not here.valid:
            self.status = "failed"
            return
        widths = zip(self.shared.scale, np.abs(here.dF[:, box.continuous]), strict=True)
        scale = np.array([width or _typical_change(slopes) for width, slopes in widths])
        goal = Scalarisation(self.start.F[0], np.ones(len(scale), bool), scale)
        solve = Solve.at(self.start, goal)
        if last := self.shared.last:
            solve.multipliers = last.multipliers
            solve.control.damping = min(last.control.damping, 1)
        solve.take_jacobian(J, self.secants, box)
        for _ in range(_MOST_ROUNDS):
            yield from self._descend(solve)
            if solve.outcome not in (Outcome.INFEASIBLE, Outcome.INVALID_JACOBIAN):
                yield from self._refine(solve)
            if self.status == "converged":
                self.shared.last = solve
                yield from self._confirm(scale)
                return
            if solve.outcome is Outcome.INVALID_JACOBIAN:
                break
            if self.is_stationary and not goal.sum_weight:
                # It is worse by rounding only, so the start holds the very end of the front.
                solve.point, solve.here = self.start, here
            elif self.is_stationary or (self.goes_alone and self._is_worse(solve.point, solve)):
                # The sum in the goal keeps it from weakly optimal points, but at an end of the
                # front it pays a little in one objective for much in another.
                goal = replace(goal, sum_weight=0.0)
            if self.goes_alone or self._is_worse(solve.point, solve):
                self.own_secants = Secants()  # those near a singular slope are far too stiff
            self.goes_alone = True
            solve = Solve(solve.point, goal, solve.multipliers, solve.here, needs_jacobian=False)
        self.status = yield from self._diagnosis(solve)

    def _confirm(self, scale: Floats) -> Needs:
        """Central differences across a kink, or of noise, can vanish by chance at one step."""
        shared, first = self.shared, self.certificate
        if first is None or not shared.has_differences():
            return
        self.status = "out_of_budget"
        here = Linearisation.of(self.best, (yield NeedFinerJacobians(self.best)), shared.box)
        second = Certificate.of(here, first.multipliers, scale, shared.box, shared.tolerance)
        self.status = "converged"
        if not second.residual <= 2 * shared.tolerance:
            self.status, self.certificate = "kink" if second.residual > _JUMP else "stalled", second

    def _descend(self, solve: Solve) -> Needs:
        box = self.shared.box
        while not solve.outcome and self.status != "converged":
            is_new = solve.search is None
            yield from self._derivatives(solve)
            if solve.outcome:
                return
            x = solve.next_x(self.secants, box, _SOLVE_TOLERANCE)
            if is_new:
                self._note(solve, solve.multipliers)
            if x is not None and self.status != "converged":
                solve.judge((yield NeedValues(x[None])), None, box, _SOLVE_TOLERANCE)

    def _refine(self, solve: Solve) -> Needs:
        box, least, n_idle = self.shared.box, np.inf, 0
        patience = min(_PATIENCE + len(box.scale) * (not self.shared.has_hessians), _MOST_PATIENCE)
        while n_idle < patience and self.status != "converged":
            yield from self._derivatives(solve)
            assert solve.here is not None
            if not solve.here.valid or (step := solve.step(self.secants, box, 0.0)) is None:
                return
            solve.multipliers = step.multipliers
            certificate = self._note(solve, step.multipliers)
            if self.is_stationary and (
                self.status == "converged" or solve.goal.sum_weight or n_idle > 2
            ):
                return
            n_idle += 1
            if certificate.residual < _FALL * least:
                least, n_idle = certificate.residual, 0
            if (trial := (yield from self._full_step(solve, step.p))) is None:
                return
            solve.point, solve.needs_jacobian, solve.hessian = trial, True, None
        if self.status != "converged":
            yield from self._derivatives(solve)

    def _full_step(self, solve: Solve, p: Floats) -> Needs:
        """Its end, or that of a shorter one, put back on the constraints. None if there is none."""
        box, length = self.shared.box, solve.control.first_length(p)
        for _ in range(_MOST_SHORTENINGS):
            trial = yield NeedValues(moved(solve.point.X[0], length * p * box.scale, box)[None])
            if trial.valid[0] and (x := _corrected(solve, trial, box)) is not None:
                trial = yield NeedValues(x[None])
            if self._keeps_level(solve, trial):
                exact = solve.hessian is not None
                solve.control.note_success(p, length, straight=False, exact=exact)
                return trial
            length /= 5
        return None

    def _keeps_level(self, solve: Solve, trial: Points) -> bool:
        """Whether the Lagrangian has not risen beyond what the solve could resolve."""
        assert solve.here is not None
        if not trial.valid[0]:
            return False
        rise = solve.multipliers @ (trial.values[0] - solve.point.values[0])
        is_near = solve.here.distance_of(trial.values[0]) <= solve.here.distance + 1e-4
        return bool(rise <= _SOLVE_TOLERANCE and is_near)

    def _derivatives(self, solve: Solve) -> Needs:
        shared = self.shared
        if solve.needs_jacobian:
            before = solve.here
            solve.take_jacobian((yield NeedJacobians(solve.point)), self.secants, shared.box)
            if before and solve.here and solve.here.valid and not self.goes_alone:
                self.own_secants.add(before, solve.here, shared.box)
        is_due = solve.hessian is None and not (solve.search or solve.restoration.active)
        if shared.has_hessians and is_due and solve.outcome is not Outcome.INVALID_JACOBIAN:
            solve.take_hessian(
                (yield NeedHessians(solve.point.X, solve.multipliers[None])), shared.box
            )

    def _note(self, solve: Solve, multipliers: Floats) -> Certificate:
        """Judge the solve's point, and keep it if it is the best yet."""
        assert solve.here is not None
        point, shared = solve.point, self.shared
        found = Certificate.of(
            solve.here, multipliers, solve.goal.scale, shared.box, shared.tolerance
        )
        self.is_stationary = found.is_feasible and found.residual <= shared.tolerance
        if self.is_stationary and not self._is_worse(point, solve):
            self.status, is_best = "converged", True
        elif self.best.feasible[0]:
            no_worse = not self.start.feasible[0] or (point.F <= self.start.F).all()
            is_best = bool(
                point.feasible[0] and no_worse and solve.goal(point.F) <= solve.goal(self.best.F)
            )
        else:
            is_best = point.violation[0] <= self.best.violation[0]
        if is_best:
            self.best, self.certificate = point, found
        return found

    def _is_worse(self, point: Points, solve: Solve) -> bool:
        """A start that misses an equality may lie beyond the front, and must give that back."""
        start, n_eq = self.start, self.start.H.shape[1]
        prices = np.abs(solve.multipliers[len(solve.multipliers) - n_eq :])
        borrowed = 2 * prices @ np.abs(start.H[0])
        return bool(start.feasible[0] and (start.F + borrowed * solve.goal.scale < point.F).any())

    def _diagnosis(self, solve: Solve) -> Needs:
        """At a kink, the gradients' change along a step stays whole while the step is halved."""
        box, here = self.shared.box, solve.here
        if not self.best.feasible[0]:
            return "infeasible"
        if here is None:
            return "stalled"
        # A direction in general position crosses any kink nearby. A step might run along it.
        heading = np.random.default_rng(0).uniform(-1, 1, len(box.scale)) * box.continuous
        x, move = here.point.X[0], _KINK_REACH * heading * box.scale
        places, weights = [box.clip(x - move), box.clip(x + move)], np.abs(solve.multipliers)
        gradients, jumps = [], []
        for n_known in range(2 + _KINK_HALVINGS):
            place = places[n_known] if n_known < 2 else (places[0] + places[1]) / 2
            if not (point := (yield NeedValues(place[None]))).valid[0]:
                return "stalled"
            gradient = Linearisation.of(point, (yield NeedJacobians(point)), box).gradient(weights)
            if n_known < 2:
                gradients.append(gradient)
            else:
                nearer = int(np.linalg.norm(gradient - np.array(gradients), axis=1).argmin())
                places[nearer], gradients[nearer] = place, gradient
            jumps.append(np.linalg.norm(gradients[0] - gradients[-1]))
        return "kink" if jumps[-1] > jumps[1] / 8 else "stalled"


def _corrected(solve: Solve, trial: Points, box: Box) -> Floats | None:
    """After a Newton step onto the constraints that bind, which a subproblem meets less exactly."""
    assert solve.here is not None
    here, m, n_ieq = solve.here, trial.F.shape[1], trial.G.shape[1]
    excess = trial.values[0, m:].copy()
    binds = (np.arange(len(excess)) >= n_ieq) | (solve.multipliers[m:] > 0)
    binds[:n_ieq] |= trial.G[0] > trial.tolerances[0]
    if not len(rows := np.flatnonzero(binds & (here.lengths > 0))):
        return None
    excess[:n_ieq] += _CLEARANCE * here.lengths[:n_ieq] - trial.tolerances[0]
    return box.clip(trial.X[0] + corrector(here.dC[rows], trial.X[0], box)(excess[rows]))


def _typical_change(slopes: Floats) -> float:
    """Across the box, for a point that shows no width of the front. One slope may be singular."""
    slopes = slopes[slopes > 0]
    return (
        float(np.quantile(slopes, 0.5, method="lower") * len(slopes) ** 0.5) if len(slopes) else 1.0
    )
