"""One point's way to the front: a solve that lowers all objectives alike, and then full steps.

Near a solution the merit's changes sink into rounding, so the last steps are judged by the KKT
residual. The functions here are generators, which yield their needs and are sent the answers.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..box import Box
from ..points import NeedHessians, NeedJacobians, NeedValues, Points
from ..solver import Linearisation, Outcome, Scalarisation, Secants, Solve
from ..solver.certificate import Certificate
from ..solver.line_search import moved

Needs = Generator[NeedValues | NeedJacobians | NeedHessians, Any, Any]

_SOLVE_TOLERANCE = 1e-9  # in widths of the front: above the accuracy of the subproblems
_PATIENCE = 15  # full steps in which the residual must fall
_MOST_ROUNDS = 3
_KINK_REACH, _KINK_HALVINGS = 1e-3, 6  # as a share of the box


@dataclass
class Shared:
    """What the points have in common, and what each leaves to the next."""

    box: Box
    tolerance: float
    scale: Floats
    secants: Secants = field(default_factory=Secants)
    has_hessians: bool = True
    last: Solve | None = None


@dataclass
class Descent:
    """`best` is always a point that may be returned, with its `certificate` if there is one."""

    start: Points
    shared: Shared
    best: Points
    certificate: Certificate | None = None
    status: str = "out_of_budget"

    def run(self) -> Needs:
        box = self.shared.box
        J = yield NeedJacobians(self.start)
        here = Linearisation.of(self.start, J, box)
        if not here.valid:
            self.status = "failed"
            return
        # One point shows no width of the front. Its slopes across the box stand in.
        slopes = np.linalg.norm(here.dF, axis=1)
        scale = np.where(self.shared.scale > 0, self.shared.scale, np.where(slopes > 0, slopes, 1))
        goal = Scalarisation(self.start.F[0], np.ones(len(scale), bool), scale)
        solve = Solve.at(self.start, goal)
        if last := self.shared.last:
            solve.multipliers, solve.control.damping = (
                last.multipliers,
                min(last.control.damping, 1),
            )
        solve.take_jacobian(J, self.shared.secants, box)
        for _ in range(_MOST_ROUNDS):
            yield from self._descend(solve)
            if solve.outcome not in (Outcome.INFEASIBLE, Outcome.INVALID_JACOBIAN):
                yield from self._refine(solve)
            if self.status == "converged":
                self.shared.last = solve
                return
            if solve.outcome is Outcome.INVALID_JACOBIAN:
                break
            # The sum in the goal keeps it from weakly optimal points, but at an end of the front
            # it would pay a little in one objective for much in another.
            if self._is_worse(solve.point, solve):
                goal = replace(goal, sum_weight=0.0)
            solve = Solve(solve.point, goal, solve.multipliers, solve.here, needs_jacobian=False)
        self.status = yield from self._diagnosis(solve)

    def _descend(self, solve: Solve) -> Needs:
        shared, box = self.shared, self.shared.box
        while not solve.outcome and self.status != "converged":
            is_new = solve.search is None
            yield from self._derivatives(solve)
            if solve.outcome:
                return
            x = solve.next_x(shared.secants, box, _SOLVE_TOLERANCE)
            if is_new:
                self._note(solve, solve.multipliers)
            if x is not None and self.status != "converged":
                solve.judge((yield NeedValues(x[None])), None, box, _SOLVE_TOLERANCE)

    def _refine(self, solve: Solve) -> Needs:
        box, least, n_idle = self.shared.box, np.inf, 0
        while n_idle < _PATIENCE and self.status != "converged":
            yield from self._derivatives(solve)
            assert solve.here is not None
            if not solve.here.valid or (step := solve.step(self.shared.secants, box, 0.0)) is None:
                return
            solve.multipliers = step.multipliers
            certificate = self._note(solve, step.multipliers)
            is_there = certificate.residual <= self.shared.tolerance and certificate.is_feasible
            if is_there and (self.status == "converged" or solve.goal.sum_weight):
                return
            least, n_idle = (
                (certificate.residual, 0)
                if certificate.residual < 0.7 * least
                else (least, n_idle + 1)
            )
            length = solve.control.first_length(step.p)
            for _ in range(4):
                trial = yield NeedValues(
                    moved(solve.point.X[0], length * step.p * box.scale, box)[None]
                )
                if self._keeps_level(solve, trial):
                    break
                length /= 5
            else:
                return
            solve.control.note_success(
                step.p, length, straight=False, exact=solve.hessian is not None
            )
            solve.point, solve.needs_jacobian, solve.hessian = trial, True, None
        if self.status != "converged":
            yield from self._derivatives(solve)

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
            solve.take_jacobian((yield NeedJacobians(solve.point)), shared.secants, shared.box)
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
        is_proved = found.is_feasible and found.residual <= shared.tolerance
        if is_proved and not self._is_worse(point, solve):
            self.status, is_best = "converged", True
        elif self.best.feasible[0]:
            no_worse = not self.start.feasible[0] or (point.F <= self.start.F).all()
            is_best = (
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
        step = solve.step(self.shared.secants, box, 0.0) if here and here.valid else None
        if here is None or step is None or not step.p.any():
            return "stalled"
        x, move = here.point.X[0], _KINK_REACH * step.p / np.abs(step.p).max() * box.scale
        places, weights = [box.clip(x - move), box.clip(x + move)], np.abs(step.multipliers)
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
