"""FrontMGD as a state machine: rounds of descent steps and bred points."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Mask
from ..box import Box
from ..pareto.hypervolume import thin
from ..pareto.store import Outputs, Store
from ..points import NeedJacobians, NeedValues, Points
from . import recruits
from .breeder import Breeder
from .elite import Elite
from .shares import Operator, Shares
from .step import Step
from .walkers import Walkers

# Short rounds learn fast, and long ones take less of the algorithm's own time.
_SHORTEST_ROUND, _LONGEST_ROUND = 0.45, 1.5  # as multiples of the population
_ROUND_OVER_SPENT = 0.035
_FEWEST_TO_PLAN_FOR, _SMALLEST_ELITE = 20, 100
_AFAR_POLISHING_STRETCHING_STRAYING = (0.12, 0.48, 0.25, 0.15)
_JACOBIANS_A_STEP = 0.7  # a walker whose last trial failed needs no new one


class FrontSearch:
    """Says in `request` what it needs next, and takes the answer in `tell`.

    Attributes:
        elite: The best feasible points.
        walkers, resting: The sequences that step next, and those that wait for credit.
        strays: The latest bred points that were feasible but behind the front, or the reverse.
    """

    request: NeedJacobians | NeedValues

    def __init__(
        self, starts: Points, box: Box, size: int, descent: bool, store: Store, random: Generator
    ) -> None:
        self.box, self.size, self.store, self.random = box, size, store, random
        self.starts = self.strays = starts = starts[starts.valid]
        self.elite = Elite(starts, max(size, _SMALLEST_ELITE))
        self.breeder = Breeder(starts, box, random)
        self.walkers = self.resting = recruits.from_afar(starts[np.arange(0)], random)
        in_use = np.ones(len(Operator), bool)
        in_use[Operator.DESCEND], in_use[Operator.RELAX] = descent, starts.C.shape[1]
        self.shares = Shares(in_use)
        self.spent = self.due = 0.0
        self.finished = bool(box.fixed.all())
        self.least_infeasible = starts[np.arange(1)]
        self.arrivals: list[Points] = []
        self._absorb(starts, starts.feasible)

    @property
    def population(self) -> Points:
        """Up to `size` points: the best of the elite, and others where it has too few."""
        if not self.spent:
            return self.starts
        best = self.least_infeasible
        if len(self.elite):
            best = self.elite.points
            best = best[thin(self.elite.scaled(best.F), self.size, haste=0.5)[0]]
        if len(best) == self.size:
            return best
        points = Points.join([best, self.breeder.explorers.points, self.starts])
        return points[np.sort(np.unique(points.X, axis=0, return_index=True)[1])[: self.size]]

    @property
    def newcomers(self) -> Points:
        return Points.join(self.arrivals)

    def outputs(self, *, exact: bool) -> Outputs:
        """There are no sequences here, so every point counts as that of sequence 0."""
        elite = Outputs(self.elite.points, np.zeros(len(self.elite), int))
        # The store already holds the elite's points.
        return self.store.front(elite.select(np.arange(0))) if exact else elite

    def begin(self, jacobian_price: int) -> None:
        self.jacobian_price, self.arrivals = jacobian_price, [self.starts[np.arange(0)]]
        self.due = max(self.due, self.spent - self.size / 2) + self.size
        self._plan_round()

    def tell(self, answer: Points | Floats) -> bool:
        """Take the answer to `request`. True once a generation's evaluations are spent."""
        if not isinstance(answer, Points):
            self.walkers.take_jacobians(answer, self.box)
            self._ask_values()
            return False
        self._take_values(answer)
        if self.spent >= self.due:
            return True
        self._plan_round()
        return False

    @property
    def _guide(self) -> Elite:
        """The front to build on."""
        return self.elite if len(self.elite) else self.breeder.relaxed

    def _plan_round(self) -> None:
        size = max(self.size, _FEWEST_TO_PLAN_FOR)
        total = max(_ROUND_OVER_SPENT * self.spent, _SHORTEST_ROUND * size)
        allowed = self.shares.grant(min(total, _LONGEST_ROUND * size))
        n_walkers = int(allowed[Operator.DESCEND] / (1 + _JACOBIANS_A_STEP * self.jacobian_price))
        self.counts = allowed.astype(int)
        self.counts[Operator.DESCEND] = n_walkers
        self.counts[Operator.MUTATE] = max(self.counts[Operator.MUTATE], 1)  # no round is empty
        self.paid = self.counts.astype(float)
        if n_walkers:
            walkers = Walkers.join([self.walkers, self.resting, *self._recruits(n_walkers)])
            self.walkers, self.resting = walkers.split(n_walkers)
            stale = ~self.walkers.current
            self.paid[Operator.DESCEND] += self.jacobian_price * stale.sum()
            if stale.any():
                self.request = NeedJacobians(self.walkers.points[stale])
                return
        self._ask_values()

    def _recruits(self, n_walkers: int) -> list[Walkers]:
        count = max(n_walkers - len(self.walkers) - len(self.resting), 0)
        elite, random = self.elite, self.random
        kinds = _AFAR_POLISHING_STRETCHING_STRAYING if self.spent and len(elite) else (1, 0, 0, 0)
        afar, polishing, stretching, straying = random.multinomial(count, kinds)
        parts = []
        if afar:
            parts.append(recruits.from_afar(self.breeder.explorers.draw(afar, random), random))
        if polishing + stretching:
            parts.append(recruits.from_the_front(elite, polishing, stretching, self.box, random))
        if straying:
            parts.append(recruits.from_strays(self.strays, straying, elite, random))
        return parts

    def _ask_values(self) -> None:
        self.operators = np.repeat(np.arange(len(Operator)), self.counts)
        n_walkers = self.counts[Operator.DESCEND]
        X = self.breeder.propose(self.operators[n_walkers:], self._guide)
        if n_walkers:
            self.step = Step(self.walkers, self._guide, self.box)
            X = np.vstack([self.step.X, X])
        self.request = NeedValues(X)

    def _take_values(self, points: Points) -> None:
        guide, valid, feasible = self._guide, points.valid, points.feasible
        leads = np.zeros(len(points))
        leads[valid] = guide.leads(points.F[valid])
        ahead = (leads > 0) & (feasible if len(self.elite) else valid)
        beaten = guide.share_beaten(points.F[ahead])
        self.shares.settle(self.paid, self.operators[ahead], leads[ahead], beaten)
        self.spent += self.paid.sum()

        stepped = self.operators == Operator.DESCEND
        self.breeder.learn(points[~stepped])
        strays = valid & ((leads <= 0) == feasible) & ~stepped
        if strays.any():
            self.strays = points[strays]
        self._absorb(points, ahead if len(self.elite) else feasible)
        if stepped.any():
            walkers, going = self.step.finish(points[stepped], self.elite)
            self.breeder.add_minima(walkers.points.X[~going & walkers.scout])
            self.walkers = walkers[going]

    def _absorb(self, points: Points, ahead: Mask) -> None:
        self.arrivals.append(points)
        best = points[ahead]
        self.elite.add(best)
        self.store.add(best, np.zeros(len(best), int))
        if points.C.shape[1]:
            relaxed, valid = self.breeder.relaxed, points[points.valid]
            relaxed.add(valid[relaxed.leads(valid.F) > 0])
        if not len(self.elite):
            points = Points.join([self.least_infeasible, points])
            self.least_infeasible = points[np.argmin(points.violation, keepdims=True)]
