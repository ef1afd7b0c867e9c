"""FrontMGD as a state machine: rounds of descent steps and bred points."""

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..box import Box
from ..pareto.store import Outputs, Store
from ..points import NeedJacobians, NeedValues, Points
from . import breeding
from .elite import Elite
from .explorers import Explorers
from .walkers import Step, Walkers

ARMS = ("descent", "along", "cross", "mutate", "graft", "shift", "explore", "relaxed")
FLOORS = dict(descent=0.25, along=0.05, cross=0.05, mutate=0.08, graft=0.05, shift=0.02, explore=0.08, relaxed=0.05)
ROUND0, ROUND_DIV, ROUND1 = 50, 50, 100
KINDS = [0.25, 0.35, 0.15, 0.25]
EXPLORERS = 40
FADE = 0.7
CAP = 0.1
FRESH = 0.15
EXTRA = 200


class FrontSearch:
    def __init__(
        self, starts: Points, box: Box, size: int, descent: bool, random: Generator
    ) -> None:
        self.box, self.size, self.descent, self.random = box, size, descent, random
        self.newcomers = starts = starts[starts.valid]
        self.constrained = bool(starts.C.shape[1])
        self.elite = Elite(starts, size + EXTRA)
        self.relaxed = Elite(starts, 50)
        self.explorers = Explorers(starts, EXPLORERS)
        self.store = Store(256)
        self.walkers = Walkers.at(starts, starts.F, starts.X)[np.arange(0)]
        self.resting = self.walkers
        self.minima = starts.X[:0]
        self.strays = starts
        self.floors = np.array([FLOORS[a] for a in ARMS])
        self.floors[0] *= descent
        self.floors[-1] *= self.constrained
        self.gains, self.costs = np.zeros(len(ARMS)), np.zeros(len(ARMS))
        self.gains[0] = descent
        self.spent = self.due = 0.0
        self.credit = 0.0
        self._absorb(starts)
        self.finished = bool(box.fixed.all())

    @property
    def population(self) -> Points:
        return self.elite.points if len(self.elite) else self.explorers.points

    def outputs(self, *, exact: bool) -> Outputs:
        return Outputs(self.elite.points, np.zeros(len(self.elite), int))

    def begin(self, jacobian_price: int) -> None:
        self.price = jacobian_price
        self.due = max(self.due, self.spent - self.size / 2) + self.size
        self.newcomers = self.newcomers[np.arange(0)]
        self._plan()

    def tell(self, answer: Points | Floats) -> bool:
        if not isinstance(answer, Points):
            self.walkers.take_jacobians(answer, self.box)
            self._ask_values()
            return False
        self._take_values(answer)
        if self.spent >= self.due:
            return True
        self._plan()
        return False

    @property
    def guide(self) -> Elite:
        return self.elite if len(self.elite) else self.relaxed

    def _plan(self) -> None:
        total = np.clip(self.spent / ROUND_DIV, ROUND0, ROUND1)
        rates = self.gains / (self.costs + 1e-9) * (self.floors > 0)
        rates = rates if rates.sum() > 0 else self.floors
        shares = self.floors + (1 - self.floors.sum()) * rates / rates.sum()
        self.counts = (total * shares + self.random.random(len(ARMS))).astype(int)
        self.counts[3] = max(self.counts[3], 1)
        self.credit += total * shares[0]
        wanted = int(max(self.credit, 0) / (1 + 0.7 * self.price)) if self.descent else 0
        walkers = Walkers.join([self.walkers, self.resting])
        if wanted > len(walkers):
            walkers = Walkers.join([walkers, *self._recruits(wanted - len(walkers))])
        active = np.arange(len(walkers)) < wanted
        self.walkers, self.resting = walkers[active], walkers[~active]
        self.counts[0] = len(self.walkers)
        stale = ~self.walkers.current
        self.paid = self.counts.astype(float)
        self.paid[0] += self.price * stale.sum()
        self.credit -= self.paid[0]
        if stale.any():
            self.request = NeedJacobians(self.walkers.points[stale])
        else:
            self._ask_values()

    def _recruits(self, count: int) -> list[Walkers]:
        random, guide = self.random, self.guide
        m, n = len(guide.ideal), len(self.box.scale)
        fresh, polish, stretch, rescue = random.multinomial(count, KINDS) if self.spent and len(self.elite) else (count, 0, 0, 0)
        parts = []
        if fresh:
            points = self.explorers.draw(fresh, random)
            aim = random.dirichlet(np.full(m, 0.5), fresh)
            parts.append(Walkers.at(points, aim, np.full((fresh, n), FRESH) * random.uniform(0.5, 1.5, (fresh, n)), 0))
        if polish + stretch:
            U = guide.scaled(guide.points.F)
            ignored = np.eye(m)[random.integers(m, size=stretch)]
            ignored = np.where(random.random((stretch, 1)) < 0.5, ignored, 1 - ignored) * 10
            ends = (U - ignored[:, None]).max(axis=2).argmin(axis=1)
            rows = np.r_[guide.draw(polish, random), ends]
            aim = np.vstack([U[rows[:polish]], ignored])
            points = guide.points[rows]
            near = guide.points.X[breeding.neighbours(guide, rows, random)]
            limits = np.abs(near - points.X) / self.box.lengths(points.X)
            limits = np.minimum(0.5 * limits + 10 ** random.uniform(-4, -1.5, (len(rows), 1)), FRESH)
            parts.append(Walkers.at(points, aim, limits, 1))
        if rescue:
            points = self.strays[random.integers(len(self.strays), size=rescue)]
            limits = 10 ** random.uniform(-2.5, -1, (rescue, 1)) * np.ones(n)
            parts.append(Walkers.at(points, guide.scaled(points.F), limits, 2))
        return parts

    def _ask_values(self) -> None:
        random, box, guide = self.random, self.box, self.guide
        self.step = Step(self.walkers, guide, box) if len(self.walkers) else None
        _, along, cross, mutate, graft, shift, explore, relaxed = self.counts

        def parents(count: int) -> Floats:
            return guide.points.X[guide.draw(count, random)]

        explorers = self.explorers.points.X
        donors = self.minima if len(self.minima) > 3 else explorers
        mates = np.where(random.random((cross, 1)) < 0.7, parents(cross), self.explorers.draw(cross, random).X)
        blocks = [
            self.step.X if self.step else explorers[:0],
            breeding.along_front(guide, along, random),
            breeding.crossed(parents(cross), mates, box, random),
            breeding.mutated(parents(mutate), box, random),
            breeding.grafted(parents(graft), donors, box, random),
            breeding.shifted(parents(shift), guide.points.X if len(guide) > 10 else explorers, random),
            self.explorers.children(explore, box, random),
        ]
        if relaxed:
            X = self.relaxed.points.X[self.relaxed.draw(relaxed, random)]
            half = relaxed // 2
            blocks += [breeding.crossed(parents(half), X[:half], box, random), breeding.mutated(X[half:], box, random)]
        X = box.clip(np.vstack(blocks))
        arm = np.repeat(np.arange(len(ARMS)), self.counts)
        key = random.random(X.shape[1]) / box.scale
        known = np.isin((X * key).sum(axis=1), (guide.points.X * key).sum(axis=1)) & (arm > 0)
        if known.any():
            X[known] = box.clip(breeding.mutated(X[known], box, random))
        self.arm = arm
        self.request = NeedValues(X)

    def _take_values(self, points: Points) -> None:
        arm, guide = self.arm, self.guide
        lead = np.zeros(len(points))
        usable = points.feasible if len(self.elite) else points.valid
        lead[usable] = guide.leads(points.F[usable])
        gains = np.bincount(arm, np.clip(lead, 0, CAP), len(ARMS))
        self.gains = FADE * self.gains + gains / (gains.sum() + 1e-300)
        self.costs = FADE * self.costs + self.paid
        self.spent += self.paid.sum()
        self.explorers.add(points[(arm == 6) & points.valid])
        strays = points.valid & (lead <= 0) & (arm > 0) & (arm != 6)
        if strays.any():
            self.strays = points[strays]
        self._absorb(points[points.valid], (lead > 0)[points.valid] | (not len(self.elite)))
        if self.step:
            walkers, going = self.step.finish(points[arm == 0], self.guide)
            self.minima = np.vstack([walkers.points.X[~going & (walkers.kind != 1)], self.minima])[:60]
            self.walkers = walkers[going]

    def _absorb(self, points: Points, ahead=True) -> None:
        points = points.without_derivatives()
        self.elite.add(points[points.feasible & ahead])
        if self.constrained:
            self.relaxed.add(points)
