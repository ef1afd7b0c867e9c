"""FrontMGD as a state machine: rounds in which operators propose points, and learn from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..engine import Engine
from ..pareto.hypervolume import thin
from ..pareto.store import Outputs, Store
from ..points import Hessians, NeedHessians, NeedJacobians, NeedValues, Points
from ..state import SUPPLIED
from . import budget
from .context import N_CLOSEST, Context
from .memo import Memo, hashes
from .operators import OPERATORS, Operator

_FEWEST_TO_PLAN_FOR = 20
_MOST_BARREN_ROUNDS = 30  # in a row, before the search takes it that no new point is left
_TRIES_FOR_A_NEW_CHILD = 4


@dataclass
class Round:
    """One batch, from the grant of its budget to its values.

    Attributes:
        allowed, n_jacobians: For each operator, the evaluations granted and Jacobians asked for.
        wanted: The points whose Jacobians are still needed.
        X, authors: The proposals, and the number of the operator that made each.
        curvature_costs: What the operators that have had their turn paid for Hessians.
        new: The proposals that need evaluating.
    """

    allowed: list[float]
    n_jacobians: list[int]
    wanted: Points | None
    X: Floats | None = None
    authors: Indices | None = None
    new: Mask | None = None
    curvature_costs: list[int] = field(default_factory=list)


@dataclass
class FrontSearch(Engine):
    """Says in `request` what it needs next, and takes the answer in `tell`.

    Attributes:
        size, n_offsprings: The most points in `population`, and what a generation costs.
        memo: None if a point may be evaluated twice.
        reserve: Fills the population where the archive has too few points.
        due: The cost at which the generation ends.
    """

    kind: ClassVar[str] = "front"
    context: Context
    store: Store
    size: int
    n_offsprings: int
    memo: Memo | None
    reserve: Points
    least_infeasible: Points
    repair: Callable[[Floats], Floats] | None = field(metadata=SUPPLIED)
    operators: list[Operator] = field(default_factory=list)
    arrivals: list[Points] = field(default_factory=list)
    round: Round | None = None
    due: float = 0.0
    n_barren_rounds: int = 0

    @classmethod
    def start(
        cls,
        starts: Points,
        context: Context,
        store: Store,
        sizes: tuple[int, int],
        memo: Memo | None,
        repair: Callable[[Floats], Floats] | None,
    ) -> "FrontSearch":
        valid = starts[starts.valid]
        search = cls(context, store, *sizes, memo, valid, valid[np.arange(1)], repair)
        search.absorb(valid, valid.feasible)
        if memo is not None:
            distinct = starts[memo.new(hashes(starts.X))]
            memo.add(hashes(distinct.X), distinct.values)
        return search

    @property
    def finished(self) -> bool:
        return self.n_barren_rounds >= _MOST_BARREN_ROUNDS or bool(self.context.box.fixed.all())

    @property
    def population(self) -> Points:
        """Up to `size` points: the best of the archive, and others where it has too few."""
        archive, best = self.context.archive, self.least_infeasible
        if not self.context.spent:
            return self.reserve
        if len(archive):
            best = archive.points[thin(archive.scaled(archive.points.F), self.size, haste=0.5)[0]]
        if len(best) == self.size:
            return best
        points = Points.join([best, self.context.island.points, self.reserve])
        return points[np.sort(np.unique(points.X, axis=0, return_index=True)[1])[: self.size]]

    @property
    def newcomers(self) -> Points:
        return Points.join(self.arrivals)

    def outputs(self, *, exact: bool) -> Outputs:
        """There are no sequences here, so every point counts as that of sequence 0."""
        best = Outputs(self.context.archive.points, np.zeros(len(self.context.archive), int))
        if not exact:
            return best
        # The store already holds the archive's points.
        if self.context.equality_prices is None:
            return self.store.front(best.select(np.arange(0)))
        settled = self.store.front(best.select(np.arange(0)), self.context.settled)
        return settled if len(settled.points) else best

    def begin(self, jacobian_price: int | None) -> None:
        context = self.context
        context.jacobian_price, self.arrivals = jacobian_price, [self.reserve[np.arange(0)]]
        self.due = max(self.due, context.spent - self.n_offsprings / 2) + self.n_offsprings
        known = {type(operator): operator for operator in self.operators}
        self.operators = [known.get(kind) or kind() for kind in OPERATORS if kind.applies(context)]

    def request(self) -> NeedJacobians | NeedHessians | NeedValues:
        """Planned on demand, so that a fault in a user's operator leaves the state whole."""
        batch = self.round = self.round or self._plan()
        if batch.wanted is not None:
            return NeedJacobians(batch.wanted)
        if batch.X is None:
            if need := self._hessians_needed(batch):
                return need
            self._propose(batch)
        assert batch.X is not None
        return NeedValues(batch.X[batch.new])

    def tell(self, answer: Points | Floats | Hessians) -> bool:
        """Take the answer to `request`. True once a generation's evaluations are spent."""
        batch = self.round
        assert batch is not None
        if isinstance(answer, Points):
            self._take_values(batch, answer)
            self.round = None
            return self.context.spent >= self.due or self.finished
        if isinstance(answer, Hessians):
            self.operators[len(batch.curvature_costs)].take_hessians(answer.matrices, self.context)
            batch.curvature_costs.append(answer.cost)
            self.context.has_hessians = answer.on_offer
            return False
        parts = np.split(answer, np.cumsum(batch.n_jacobians))
        for operator, J in zip(self.operators, parts[:-1], strict=True):
            if len(J):
                operator.take_jacobians(J, self.context)
        batch.wanted = None
        return False

    def absorb(self, points: Points, ahead: Mask) -> None:
        best = points[ahead]
        self.arrivals.append(points)
        self.context.absorb(points, best)
        self.store.add(best, np.zeros(len(best), int))
        if not len(self.context.archive):
            points = Points.join([self.least_infeasible, points])
            self.least_infeasible = points[np.argmin(points.violation, keepdims=True)]

    def _plan(self) -> Round:
        size = max(self.n_offsprings, _FEWEST_TO_PLAN_FOR)
        leader = next((operator for operator in self.operators if operator.leading), None)
        if leader:
            allowed = [float(size) * (operator is leader) for operator in self.operators]
            leader.credit = 0.0
        else:
            total = budget.round_length(size, self.context)
            allowed = budget.grant(self.operators, total, self.context)
        wanted = [
            operator.plan(allowance, self.context) if allowance > 0 else None
            for operator, allowance in zip(self.operators, allowed, strict=True)
        ]
        parts = [points for points in wanted if points]
        return Round(allowed, [len(p or ()) for p in wanted], Points.join(parts) if parts else None)

    def _hessians_needed(self, batch: Round) -> NeedHessians | None:
        costs = batch.curvature_costs
        while self.context.has_hessians and len(costs) < len(self.operators):
            allowance, operator = batch.allowed[len(costs)], self.operators[len(costs)]
            if allowance > 0 and (need := operator.plan_hessians(allowance, self.context)):
                return need
            costs.append(0)
        return None

    def _propose(self, batch: Round) -> None:
        context = self.context
        parts = [
            operator.propose(allowance, context) if allowance > 0 else self.reserve.X[:0]
            for operator, allowance in zip(self.operators, batch.allowed, strict=True)
        ]
        authors = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        X = self._admissible(np.concatenate(parts))
        bred = np.array([operator.breeds for operator in self.operators], bool)[authors]
        keys = np.array(hashes(X), np.uint64) if self.memo else np.arange(len(X))
        new = self.memo.new(keys.tolist()) if self.memo else np.ones(len(X), bool)
        for _ in range(_TRIES_FOR_A_NEW_CHILD):
            again = bred & ~new
            # A lone point gets company, since some problems cannot take a batch of one.
            lonely = new.sum() == 1 and self.size > 1 and not again.any()
            if lonely:
                X, keys = np.vstack([X, context.parents(1)]), np.r_[keys, keys[:1]]
                bred, again = np.r_[bred, True], np.r_[again, True]
            if not again.any():
                break
            X[again] = self._admissible(context.mutated(X[again]))
            if self.memo:
                keys[again] = hashes(X[again])
            new = self.memo.new(keys.tolist()) if self.memo else np.ones(len(X), bool)
        batch.X, batch.authors, batch.new = X, authors, new

    def _admissible(self, X: Floats) -> Floats:
        X = self.context.box.nearest(X)
        return self.repair(X) if self.repair and len(X) else X

    def _take_values(self, batch: Round, evaluated: Points) -> None:
        assert batch.X is not None and batch.new is not None and batch.authors is not None
        context, points, authors = self.context, self._with_known(batch, evaluated), batch.authors
        valid, feasible = points.valid & batch.new, context.settled(points)
        leads, beaten = self._progress(points, valid, feasible)
        ahead = (leads > 0) & (feasible if len(context.archive) else valid)

        jacobians = (context.jacobian_price or 0) * np.array(batch.n_jacobians, float)
        jacobians[: len(batch.curvature_costs)] += batch.curvature_costs
        paid = jacobians + np.bincount(authors, minlength=len(self.operators))
        won = np.flatnonzero(ahead[: len(authors)])
        budget.settle(self.operators, paid, authors[won], leads[won], beaten[won], context)
        context.spent += float(jacobians.sum() + len(evaluated))
        barren = not len(evaluated) and len(points) > 0
        self.n_barren_rounds = self.n_barren_rounds + barren if not len(evaluated) else 0

        bred = np.array([operator.breeds for operator in self.operators], bool)[authors]
        missed = np.flatnonzero((valid & ((leads <= 0) == feasible))[: len(authors)] & bred)
        if len(missed):
            context.near_misses = points[missed]
        if len(evaluated):
            self.absorb(evaluated, (ahead if len(context.archive) else feasible)[batch.new])
        for number in dict.fromkeys(authors.tolist()):
            self.operators[number].learn(points[np.flatnonzero(authors == number)], context)

    def _progress(self, points: Points, valid: Mask, feasible: Mask) -> tuple[Floats, Floats]:
        """Each point's lead over the guide, and the share of that which it beats.

        Until a point is feasible, the lead is the share of the least violation that it removes.
        """
        context, leads, beaten = self.context, np.zeros(len(points)), np.zeros(len(points))
        guide = context.guide
        if len(context.archive):
            leads[valid] = guide.leads(points.F[valid])
            ahead = np.flatnonzero((leads > 0) & feasible)
            beaten[ahead] = guide.share_beaten(points.F[ahead])
        else:
            known, new = (context.island.violation(p) for p in (guide.points, points[valid]))
            known = np.sort(known)[:N_CLOSEST]
            leads[valid] = 1 - new / (known.max() or 1.0)
            beaten[valid] = (new[:, None] < known).mean(axis=1)
        return leads, beaten

    def _with_known(self, batch: Round, evaluated: Points) -> Points:
        """All of the proposals, with the values of those that were evaluated earlier."""
        assert batch.X is not None and batch.new is not None
        if self.memo is None or not len(batch.X):
            return evaluated
        self.memo.add(hashes(evaluated.X), evaluated.values)
        known = batch.X[~batch.new]
        values = self.memo.recall(hashes(known) if len(known) else [])
        if not len(known):
            return evaluated
        order = np.argsort(np.argsort(~batch.new, kind="stable"))
        return Points.join([evaluated, self.reserve.like(known, values)])[order]
