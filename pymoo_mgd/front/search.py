"""FrontMGD as a state machine: rounds of descent steps and bred points."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Mask
from ..box import Box
from ..pareto.dominance import dominates
from ..pareto.hypervolume import thin
from ..pareto.store import Outputs, Store
from ..points import NeedJacobians, NeedValues, Points
from . import breeding, recruits
from .elite import Elite
from .explorers import Explorers
from .shares import Operator, Shares
from .step import Step
from .walkers import Walkers

ROUND0, ROUND_DIV, ROUND1 = 0.55, 40, 1.5
KINDS = [0.25, 0.35, 0.15, 0.25]
EXPLORERS = 25
EXTRA = 60
MINIMA = 60
RG=1
DOM=0
UNI=0.0
K0,K1,K2,K3=.15,.3,.35,.2
BF=0.3
MATES = 0.7
LEAST, STRIDES, BM = 0.02, 20, 0
_RELAXED = 50


class FrontSearch:
    """Says in `request` what it needs next, and takes the answer in `tell`.

    Attributes:
        elite: The best feasible points.
        relaxed: The best points with the constraints ignored. They lead across infeasible land.
        explorers: A genetic population that takes nothing from the others.
        walkers, resting: The sequences that step in this round, and those that wait for credit.
        minima: Where scouting walkers came to rest.
        strays: The latest bred points that fell behind the front.
    """

    def __init__(
        self, starts: Points, box: Box, size: int, descent: bool, store: Store, random: Generator
    ) -> None:
        self.box, self.size, self.store, self.random = box, size, store, random
        self.starts = self.strays = starts = starts[starts.valid]
        self.constrained = bool(starts.C.shape[1])
        self.elite, self.relaxed = Elite(starts, size + EXTRA), Elite(starts, _RELAXED)
        self.explorers = Explorers(starts, EXPLORERS)
        self.walkers = self.resting = recruits.from_afar(starts[np.arange(0)], random)
        self.minima, self.strides = starts.X[:0], np.zeros(0)
        in_use = np.ones(len(Operator), bool)
        in_use[Operator.DESCEND], in_use[Operator.RELAX] = descent, self.constrained
        self.shares = Shares(in_use)
        self.spent = self.due = 0.0
        self.finished = bool(box.fixed.all())
        self.least_infeasible = starts[np.arange(1)]
        self.arrivals: list[Points] = []
        self._absorb(starts, starts.feasible)

    @property
    def population(self) -> Points:
        """`size` points: the best of the elite, and other points where it has too few."""
        if not self.spent:
            return self.starts
        best = self.least_infeasible
        if len(self.elite):
            best = self.elite.points
            best = best[thin(self.elite.scaled(best.F), self.size, haste=0.5)[0]]
        if len(best) == self.size:
            return best
        points = Points.join([best, self.explorers.points, self.starts])
        return points[np.sort(np.unique(points.X, axis=0, return_index=True)[1])[: self.size]]

    @property
    def newcomers(self) -> Points:
        return Points.join(self.arrivals)

    def outputs(self, *, exact: bool) -> Outputs:
        """There are no sequences here, so every point counts as that of sequence 0."""
        points = self.elite.points[np.arange(0)] if exact else self.elite.points
        elite = Outputs(points, np.zeros(len(points), int))
        return self.store.front(elite) if exact else elite

    def begin(self, jacobian_price: int) -> None:
        self.jacobian_price, self.arrivals = jacobian_price, []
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
        return self.elite if len(self.elite) else self.relaxed

    def _plan_round(self) -> None:
        # Short rounds learn fast, and long ones take less of the algorithm's own time.
        size = max(self.size, 20)
        allowed = self.shares.grant(min(max(self.spent / ROUND_DIV, ROUND0 * size), ROUND1 * size))
        self.counts = allowed.astype(int)
        self.counts[Operator.MUTATE] = max(self.counts[Operator.MUTATE], 1)
        # A walker whose last trial failed needs no new Jacobian.
        wanted = int(allowed[Operator.DESCEND] / (1 + 0.7 * self.jacobian_price))
        self.counts[Operator.DESCEND] = wanted
        self.paid = self.counts.astype(float)
        if wanted:
            walkers = Walkers.join([self.walkers, self.resting, *self._recruits(wanted)])
            self.walkers, self.resting = walkers.split(wanted)
            stale = ~self.walkers.current
            self.paid[Operator.DESCEND] += self.jacobian_price * stale.sum()
            if stale.any():
                self.request: NeedJacobians | NeedValues = NeedJacobians(self.walkers.points[stale])
                return
        self._ask_values()

    def _recruits(self, wanted: int) -> list[Walkers]:
        count, random = max(wanted - len(self.walkers) - len(self.resting), 0), self.random
        under_way = self.spent and len(self.elite)
        afar, polishing, stretching, straying = (
            random.multinomial(count, np.array([K0,K1,K2,K3])/(K0+K1+K2+K3)) if under_way else (count, 0, 0, 0)
        )
        parts = []
        if afar:
            parts.append(recruits.from_afar(self.explorers.draw(afar, random), random))
        if polishing + stretching:
            parts.append(recruits.from_the_front(self.elite, polishing, stretching, self.box, random))
        if straying:
            parts.append(recruits.from_strays(self.strays, straying, self.elite, random))
        return parts

    def _ask_values(self) -> None:
        box, random, guide = self.box, self.random, self._guide
        used = [operator for operator in Operator if self.counts[operator]]
        self.operators = np.repeat(np.arange(len(Operator)), self.counts)
        self.parents = guide.points[guide.draw(len(self.operators), random)]
        X = box.clip(np.vstack([self._propose(op, self.counts[op]) for op in used]))
        bred = self.operators != Operator.DESCEND
        repeats = bred & breeding.repeats(X, guide.points.X, box, random)
        if repeats.any():
            X[repeats] = box.clip(breeding.mutated(X[repeats], box, random))
        self.request = NeedValues(X)

    def _propose(self, operator: Operator, count: int) -> Floats:
        box, random, guide = self.box, self.random, self._guide
        if operator == Operator.DESCEND:
            self.step = Step(self.walkers, guide, box)
            return self.step.X
        if operator == Operator.FILL:
            return breeding.along_front(guide, count, random)
        if operator == Operator.EXPLORE:
            return self.explorers.children(count, box, random)
        X, explorers = self.parents.X[self.operators == operator], self.explorers.points.X
        if operator == Operator.HOP and len(self.strides):
            return breeding.hopped(X, self.strides, box, random)
        if operator in (Operator.MUTATE, Operator.HOP):
            return breeding.mutated(X, box, random)
        if operator == Operator.SHIFT:
            return breeding.shifted(X, guide.points.X if len(guide) > 10 else explorers, random)
        if operator == Operator.GRAFT:
            donors = self.minima if len(self.minima) > 3 else explorers
            return breeding.grafted(X, donors, box, random)
        if operator == Operator.CROSS:
            outsiders = self.explorers.draw(count, random).X
            mates = np.where(random.random((count, 1)) < MATES, guide.parents(count, random), outsiders)
            return breeding.crossed(X, mates, random)
        relaxed, half = self.relaxed.parents(count, random), count // 2
        children = breeding.crossed(X[:half], relaxed[:half], random)
        return np.vstack([children, breeding.mutated(relaxed[half:], box, random)])

    def _take_values(self, points: Points) -> None:
        operators, valid, feasible = self.operators, points.valid, points.feasible
        usable = feasible if len(self.elite) else valid
        leads = np.zeros(len(points))
        leads[valid] = self._guide.leads(points.F[valid])
        self.shares.settle(self.paid, operators, leads * usable, self._guide.beaten(points.F))
        self.spent += self.paid.sum()
        explored, stepped = operators == Operator.EXPLORE, operators == Operator.DESCEND
        if explored.any():
            self.explorers.add(points[explored & valid])
        strays = valid & ((leads <= 0) == feasible) & ~stepped & ~explored
        if strays.any():
            self.strays = points[strays]
        mutants = (operators >= Operator.GRAFT) & (operators <= Operator.HOP)
        won = mutants & usable & dominates(points.F, self.parents.F)
        if won.any():
            moves = np.abs(points.X[won] - self.parents.X[won]) / self.box.lengths(points.X[won])
            moves = moves[np.count_nonzero(moves, axis=1) == 1]
            self.strides = np.concatenate([moves[moves > LEAST], self.strides])[:STRIDES]
        self._absorb(points, feasible & (leads > 0) if len(self.elite) else feasible)
        if stepped.any():
            walkers, going = self.step.finish(points[stepped], self.elite)
            self.minima = np.vstack([walkers.points.X[~going & walkers.scout], self.minima])[:MINIMA]
            self.walkers = walkers[going]

    def _absorb(self, points: Points, ahead: Mask) -> None:
        self.arrivals.append(points)
        best = points[ahead]
        self.elite.add(best)
        self.store.add(best, np.zeros(len(best), int))
        if self.constrained:
            self.relaxed.add_leaders(points[points.valid])
        if not len(self.elite):
            points = Points.join([self.least_infeasible, points])
            self.least_infeasible = points[np.argmin(points.violation, keepdims=True)]
