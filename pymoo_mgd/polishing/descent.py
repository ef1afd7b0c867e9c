"""The steps of one round: the local solver's line-search SQP, and then full steps.

Near a solution, rounding hides what a step gains, so the line search ends before the KKT residual
is small enough. From there on the steps are taken in full, for as long as they lower the residual.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Matrix
from ..core.bounds import Bounds
from ..core.engine import NeedJacobians, NeedValues
from ..solver import Outcome, Pool, Secants, Solve, settings
from .oracle import Needs, NeedScaledJacobians

# The solver's tolerance, as a share of the objectives' scale. Its subproblems are no more accurate.
_SOLVE_TOLERANCE = 1e-9
# While the solver's own residual is above this, a certificate would fail and is not computed.
_FAR_RESIDUAL = 1e-4
# A full step is idle unless it takes the residual below this share of the least one so far.
_PROGRESS = 0.7
# The idle steps in a row that end a round. BFGS gets one more for each variable, to learn from.
_IDLE_STEPS = 10
_MOST_IDLE_STEPS = 60
# Steps as short as this share of the lengths have nothing to add, so fewer idle ones are allowed.
_SHORTEST_STEP = 1e-9
_IDLE_SHORT_STEPS = 3


@dataclass
class Descent:
    """A solve whose owner calls `compute_step` and `take_step` in turns, and decides when to stop.

    Attributes:
        J: The Jacobian of `solve.here`, in the variables' own units.
        bounds, jacobian_bounds: Those of the solver, and those that Jacobians are asked with.
        own_secants: Those of this point's steps alone. The pool's may be those of other points too.
        trials: The point that the line search tries next, if there is one.
        least_residual, n_idle: The least residual of the full steps, and the idle steps since.
    """

    solve: Solve
    J: Matrix
    bounds: Bounds
    jacobian_bounds: Bounds
    pool: Pool
    own_secants: Secants
    trials: list[Floats] = field(default_factory=list)
    least_residual: float = np.inf
    n_idle: int = 0

    @property
    def shares_secants(self) -> bool:
        return self.pool.secants is not self.own_secants

    @property
    def is_near_a_solution(self) -> bool:
        is_far = self.solve.progress.residual > _FAR_RESIDUAL
        return self.solve.takes_full_steps or not is_far

    @property
    def _is_infeasible(self) -> bool:
        """A tiny violation may only be the inexact programs' error, which full steps remove."""
        here = self.solve.here
        is_far = here is None or here.has_a_flat_violation or here.distance > settings.FINAL_DRIFT
        return self.solve.outcome is Outcome.INFEASIBLE and is_far

    def compute_step(self) -> Needs[bool]:
        """Get the derivatives, and solve the subproblem. False if the descent cannot go on."""
        solve = self.solve
        yield from self._get_derivatives()
        if solve.outcome:
            return False
        self.trials = self.pool.trials([solve], self.bounds, _SOLVE_TOLERANCE)
        return solve.search is not None or not solve.takes_full_steps

    def take_step(self) -> Needs[None]:
        """Run the line search. Once the solver has ended by its own tests, turn to full steps."""
        solve, pool = self.solve, self.pool
        while self.trials:
            reached = yield NeedValues(np.array(self.trials))
            pool.judge(reached, [solve], self.bounds, _SOLVE_TOLERANCE)
            if solve.search is None:
                break
            self.trials = pool.trials([solve], self.bounds, _SOLVE_TOLERANCE)
        if solve.outcome and not solve.takes_full_steps and not self._is_infeasible:
            solve.go_on_with_full_steps()

    def has_stalled(self, residual: float) -> bool:
        """Note the current KKT residual. True if the full steps have stopped lowering it."""
        search = self.solve.search
        if not self.solve.takes_full_steps or search is None:
            return False
        if residual < _PROGRESS * self.least_residual:
            self.least_residual = residual
            self.n_idle = 0
        else:
            self.n_idle += 1
        if np.abs(search.p).max() < _SHORTEST_STEP:
            return self.n_idle >= _IDLE_SHORT_STEPS
        if self.pool.has_hessians:
            return self.n_idle >= _IDLE_STEPS
        return self.n_idle >= min(_IDLE_STEPS + len(self.bounds.scale), _MOST_IDLE_STEPS)

    def _get_derivatives(self) -> Needs[None]:
        solve, pool = self.solve, self.pool
        before = solve.here
        while need := pool.need([solve]):
            if isinstance(need, NeedJacobians):
                answer = yield NeedScaledJacobians(solve.point, self.jacobian_bounds)
                self.J = answer[0]
            else:
                answer = yield need
            pool.take(answer, [solve], self.bounds)
        after = solve.here
        if self.shares_secants and before and after and after is not before and after.valid:
            self.own_secants.add(before, after, self.bounds)
