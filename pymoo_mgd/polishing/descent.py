"""One round of a point's way: a solve that lowers all objectives alike, and then full steps."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Matrix
from ..core.bounds import Bounds
from ..core.needs import NeedJacobians, NeedValues
from ..solver import Outcome, Pool, Secants, Solve
from .needs import Needs, NeedSlopes

_SOLVE_TOLERANCE = 1e-9  # of the objectives' scale: above the accuracy of the subproblems
_PATIENCE, _MOST_PATIENCE = 10, 60  # full steps in which the residual must fall, and one a variable
_FAR = 1e-4  # in the solver's own residual, above which no certificate is worth its time
_FALL = 0.7  # of the residual, that counts as progress
_FEWEST_IDLE, _SHORTEST_STEP = 2, 1e-9  # in lengths: it has no patience with so short a step


@dataclass
class Descent:
    """Goes on until `judge` is content with a point, or the full steps stop lowering its residual.

    Attributes:
        J: The Jacobian of `solve.here`, in the variables' own units.
        bounds, slopes_box: The solver's, and that which the Jacobians are asked with.
        judge: Gives the residual of the solve's point, and whether to stop there.
        own_secants: Those of its own steps alone. The pool's may be those of other points too.
        least_residual, n_idle: That of the full steps, and how many have come since.
    """

    solve: Solve
    J: Matrix
    bounds: Bounds
    jacobian_bounds: Bounds
    judge: Callable[..., tuple[float, bool]]
    pool: Pool
    own_secants: Secants = field(default_factory=Secants)
    least_residual: float = np.inf
    n_idle: int = 0

    def run(self) -> Needs:
        solve, pool, bounds = self.solve, self.pool, self.bounds
        while True:
            yield from self._derivatives()
            if solve.outcome:
                return
            is_new, trials = solve.search is None, pool.trials([solve], bounds, _SOLVE_TOLERANCE)
            if is_new and self._stops_here():
                return
            if trials:
                pool.judge((yield NeedValues(np.array(trials))), [solve], bounds, _SOLVE_TOLERANCE)
            if solve.outcome not in (None, Outcome.INFEASIBLE) and not solve.takes_full_steps:
                solve.go_on_with_full_steps()

    def _derivatives(self) -> Needs:
        solve, pool, before = self.solve, self.pool, self.solve.here
        while need := pool.need([solve]):
            is_slopes = isinstance(need, NeedJacobians)
            answer = yield NeedSlopes(solve.point, self.jacobian_bounds) if is_slopes else need
            pool.take(answer, [solve], self.bounds)
            self.J = answer[0] if is_slopes else self.J
        has_moved = before and solve.here is not before and solve.here and solve.here.valid
        if has_moved and pool.secants is not self.own_secants:
            self.own_secants.add(before, solve.here, self.bounds)  # type: ignore[arg-type]

    def _stops_here(self) -> bool:
        solve = self.solve
        if not solve.takes_full_steps:
            return self.judge(solve, is_far=solve.progress.residual > _FAR)[1]
        if solve.search is None:
            return True
        residual, is_content = self.judge(solve, is_far=False)
        self.n_idle += 1
        if residual < _FALL * self.least_residual:
            self.least_residual, self.n_idle = residual, 0
        has_arrived = self.n_idle > _FEWEST_IDLE and np.abs(solve.search.p).max() < _SHORTEST_STEP
        patience = _PATIENCE + len(self.bounds.scale) * (not self.pool.has_hessians)
        return is_content or has_arrived or self.n_idle >= min(patience, _MOST_PATIENCE)
