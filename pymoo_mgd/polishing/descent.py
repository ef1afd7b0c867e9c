"""One round of a point's way: a solve that lowers all objectives alike, and then full steps.

Near a solution the merit's changes sink into rounding, so the last steps are judged by the KKT
residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Matrix
from ..core.box import Box
from ..core.needs import NeedHessians, NeedValues
from ..core.points import Points
from ..solver import Outcome, Secants, Solve
from ..solver.correction import corrector
from ..solver.line_search import moved
from .needs import Needs, NeedSlopes

_SOLVE_TOLERANCE = 1e-9  # of the objectives' scale: above the accuracy of the subproblems
_PATIENCE, _MOST_PATIENCE = 10, 60  # full steps in which the residual must fall, and one a variable
_FAR = 1e-4  # in the solver's own residual, above which no certificate is worth its time
_FALL = 0.7  # of the residual, that counts as progress
_FEWEST_IDLE, _SHORTEST_STEP = 2, 1e-9  # in lengths: it has no patience with so short a step
_MOST_SHORTENINGS = 4
_CLEARANCE = 1e-13  # inside an inequality: enough for rounding, and too little to cost anything


@dataclass
class Descent:
    """Goes on until `judge` is content with a point, or the steps stop gaining.

    Attributes:
        J: The Jacobian of `solve.here`, in the variables' own units.
        box, slopes_box: The solver's, and that which the Jacobians are asked with.
        judge: Gives the residual of the solve's point, and whether to stop there.
        secants, own_secants: Those that it steps with, and those of its own steps alone.
    """

    solve: Solve
    J: Matrix
    box: Box
    slopes_box: Box
    judge: Callable[..., tuple[float, bool]]
    has_hessians: Callable[[], bool]
    secants: Secants
    own_secants: Secants = field(default_factory=Secants)
    is_over: bool = False

    def run(self) -> Needs:
        yield from self._descend()
        if self.solve.outcome not in (Outcome.INFEASIBLE, Outcome.INVALID_JACOBIAN):
            yield from self._refine()

    def _descend(self) -> Needs:
        solve, box = self.solve, self.box
        while not (solve.outcome or self.is_over):
            is_new = solve.search is None
            yield from self._derivatives()
            if solve.outcome:
                return
            x = solve.next_x(self.secants, box, _SOLVE_TOLERANCE)
            self.is_over = is_new and self.judge(solve, is_far=solve.progress.residual > _FAR)[1]
            if x is not None and not self.is_over:
                solve.judge((yield NeedValues(x[None])), None, box, _SOLVE_TOLERANCE)

    def _refine(self) -> Needs:
        solve, least, n_idle = self.solve, np.inf, 0
        patience = min(_PATIENCE + len(self.box.scale) * (not self.has_hessians()), _MOST_PATIENCE)
        while not self.is_over:
            yield from self._derivatives()
            assert solve.here is not None
            if not solve.here.valid or (step := solve.step(self.secants, self.box, 0.0)) is None:
                return
            solve.multipliers = step.multipliers
            residual, self.is_over = self.judge(solve, is_far=False)
            n_idle += 1
            if residual < _FALL * least:
                least, n_idle = residual, 0
            has_arrived = n_idle > _FEWEST_IDLE and np.abs(step.p).max() < _SHORTEST_STEP
            if self.is_over or has_arrived or n_idle >= patience:
                return
            if (trial := (yield from self._full_step(step.p))) is None:
                return
            solve.point, solve.needs_jacobian, solve.hessian = trial, True, None

    def _full_step(self, p: Floats) -> Needs:
        """Its end, or that of a shorter one, put back on the constraints. None if there is none."""
        solve, box, length = self.solve, self.box, self.solve.control.first_length(p)
        for _ in range(_MOST_SHORTENINGS):
            trial = yield NeedValues(moved(solve.point.X[0], length * p * box.scale, box)[None])
            if trial.valid[0] and (x := _corrected(solve, trial, box)) is not None:
                trial = yield NeedValues(x[None])
            if _keeps_level(solve, trial):
                exact = solve.hessian is not None
                solve.control.note_success(p, length, straight=False, exact=exact)
                return trial
            length /= 5
        return None

    def _derivatives(self) -> Needs:
        solve, box = self.solve, self.box
        if solve.needs_jacobian:
            before, [self.J] = solve.here, (yield NeedSlopes(solve.point, self.slopes_box))
            solve.take_jacobian(self.J, self.secants, box)
            if before and solve.here and solve.here.valid and self.secants is not self.own_secants:
                self.own_secants.add(before, solve.here, box)
        is_due = solve.hessian is None and not (solve.search or solve.restoration.active)
        if self.has_hessians() and is_due and solve.outcome is not Outcome.INVALID_JACOBIAN:
            solve.take_hessian(
                (yield NeedHessians(solve.point.X, solve.multipliers[None])).matrices[0], box
            )


def _keeps_level(solve: Solve, trial: Points) -> bool:
    """Whether the Lagrangian has not risen beyond what the solve could resolve."""
    assert solve.here is not None
    if not trial.valid[0]:
        return False
    rise = solve.multipliers @ (trial.values[0] - solve.point.values[0])
    is_near = solve.here.distance_of(trial.values[0]) <= solve.here.distance + 1e-4
    return bool(rise <= _SOLVE_TOLERANCE and is_near)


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
