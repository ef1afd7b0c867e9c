"""FrontMGD as a state machine: rounds in which operators propose points, and learn from them."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.engine import Engine
from ..core.needs import Hessians, NeedHessians, NeedJacobians, NeedValues
from ..core.pareto.dominance import non_dominated
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from . import allocation
from .archive import Archive
from .context import N_LEAST_VIOLATING, Context
from .given_values import GivenValues
from .memo import Memo, hashes
from .operators import OPERATORS, Genetic, Operator
from .operators.continuation import Continuation
from .population import Selection, are_among, distinct
from .preference import AimedArchive
from .round import Round

_SETTINGS = ("size", "n_offsprings", "memo", "ref_points", "ref_dirs", "given")
_FEWEST_TO_PLAN_FOR = 20
_MOVED = 1e-3  # of a variable's range: a nearer twin would only spoil a fit's condition
_LONGEST_START = 2  # populations: a small discrete problem never has enough distinct points
_MOST_BARREN_ROUNDS = 30  # in a row, before the search takes it that no new point is left


@dataclass
class FrontSearch(Engine):
    """Says in `request` what it needs next, and takes the answer in `tell`.

    Attributes:
        size, n_offsprings: The most points in `population`, and about what a round costs.
        memo: None if a point may be evaluated twice.
        due: The cost from which it reviews the price of Jacobians, and which operators apply.
        spare: The round that keeps workers busy beside differences and checks.
        may_use_surrogate: Whether to learn a model where Jacobians are not exact.
        waiting: The rest of the starting points, which a model would make needless.
        ref_points, ref_dirs: The user's wishes, if any.
        given: The values that came with a warm start. They guide the search, but `store` holds
            only points that this run has evaluated.
    """

    kind: ClassVar[str] = "front"
    can_forgo_jacobians: ClassVar[bool] = True
    context: Context
    store: Store
    size: int
    n_offsprings: int
    memo: Memo | None
    operators: list[Operator] = field(default_factory=list)
    round: Round | None = None
    due: float = 0.0
    n_barren_rounds: int = 0
    spare: Round | None = None
    may_use_surrogate: bool = False
    waiting: Floats | None = None
    ref_points: Floats | None = None
    ref_dirs: Floats | None = None
    given: GivenValues | None = None

    @classmethod
    def start(cls, starts: Points, parts: dict[str, Any], **settings: Any) -> "FrontSearch":
        own = starts[starts.feasible]
        if (given := settings.get("given")) and given.is_trusted:
            starts = Points.join([given.points, starts])
        context = Context.of(starts, settings["size"], parts)
        search = cls(context, **settings)
        search.absorb(starts, starts.feasible, to_store=own)
        if search.may_use_surrogate:
            context.samples = starts.like(starts.X[:0], starts.values[:0])
            context.remember_samples(starts)
        if search.memo is not None:
            known = distinct(starts)
            search.memo.add(hashes(known.X), known.values)
        return search

    @property
    def finished(self) -> bool:
        if not self._is_exhausted:
            return False
        return not (self.given and self.given.is_due(self._unchecked, np.inf))

    @property
    def is_starting(self) -> bool:
        """Whether the first generation must go on, whatever it has cost."""
        return self.waiting is not None or not self.has_its_starts

    @property
    def population(self) -> Points:
        """A look at it calls none of the user's code, and so leaves the run as it is."""
        context = self.context
        if not context.spent and len(context.starts) >= self.size:
            return context.starts
        population = context.population
        if context.isolates_the_population:
            front = context.archive.points.without_derivatives()
            population = replace(population, newcomers=[*population.newcomers, front])
        return population.survived(Selection()).points

    @property
    def new_starts(self) -> Points | None:
        if self.context.starts.valid.any():
            return None
        points = distinct(Points.join([self.context.archive.points, self.population]))
        return points if points.valid.any() else None

    @property
    def aimed_archive(self) -> AimedArchive | None:
        """The archive under the user's wishes, whether or not the search follows them yet."""
        archive = self.context.archive
        if isinstance(archive, AimedArchive):
            return archive
        if len(archive.ideal) == 1 or (self.ref_points is None and self.ref_dirs is None):
            return None
        return AimedArchive.like(archive, self.ref_points, self.ref_dirs, self.size)

    @property
    def has_its_starts(self) -> bool:
        """A model chooses most of them."""
        if self.has_an_urgent_need:
            return False
        is_young = self.context.has_surrogate and self.context.spent < _LONGEST_START * self.size
        return not is_young or len(self.population) >= self.size

    @property
    def has_an_urgent_need(self) -> bool:
        return self.given is not None and self.given.is_in_doubt

    @property
    def is_proposing(self) -> bool:
        return self.round is not None

    @property
    def no_points(self) -> Points:
        return self.context.starts[np.arange(0)]

    def outputs(self, *, exact: bool) -> Outputs:
        """There are no sequences here, so every point counts as that of sequence 0."""
        best = self.context.archive.points
        return self.outputs_with(best[np.arange(0)]) if exact else _of_no_sequence(best)

    def outputs_with(self, unseen: Points) -> Outputs:
        """Given points that have not been checked count only while the run's own are too few."""
        own, given = self._front_with(unseen), self.given
        if not (given and given.is_trusted) or len(own.points) >= self.size:
            return own
        return self._front_with(Points.join([unseen, given.points]))

    def _front_with(self, points: Points) -> Outputs:
        # The store already holds the archive's points.
        others = _of_no_sequence(points[points.feasible].without_derivatives())
        if self.context.equality_prices is None:
            return self.store.front(others)
        settled = self.store.front(others, self.context.tightly_feasible)
        return settled if len(settled.points) else self.outputs(exact=False)

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        context = self.context
        if context.spent < self.due:
            return
        context.jacobian_price = jacobian_price
        context.has_exact_jacobians = not (differenced or jacobian_price is None)
        if context.has_exact_jacobians or not self.may_use_surrogate:
            context.samples = None
        elif not context.has_surrogate:  # an exact source has been given up
            context.samples = self.no_points.without_derivatives()
            context.remember_samples(Points.join([context.starts, context.guide.points]))
        if self.waiting is None:
            self.due = max(self.due, context.spent - self.n_offsprings / 2) + self.n_offsprings
        elif context.has_surrogate:
            self.due, self.waiting = float(len(self.waiting)), None
        self._call_up()
        for operator in self.operators:
            operator.review(context)
        if self._has_surveyed and (aimed := self.aimed_archive) is not None:
            context.archive = aimed
            self._call_up()

    def replace_front(self, points: Points) -> None:
        context = self.context
        context.archive = Archive.scaled_by(context.starts, context.archive.capacity)
        self.store, self.due = Store(self.store.limit_bytes), 0.0
        self.absorb(points, points.feasible)
        # What is ahead of the new front owes that to luck, and leaves the population too.
        known = context.population.survived(Selection()).points
        is_lucky = known.feasible & (context.archive.improvements(known.F) > 0)
        context.population = replace(context.population, points=known[~is_lucky], newcomers=[])
        context.population.offer(points)

    def request(self) -> NeedJacobians | NeedHessians | NeedValues:
        """Planned on demand, so that a fault in a user's operator leaves the state whole."""
        if self.waiting is not None:
            return NeedValues(self.waiting)
        if self.given and not self.round and (check := self._due_check(self.given)):
            return check
        batch = self.round = self.round or self._plan()
        if batch.X is None:
            if need := batch.need(self.operators):
                return need
            batch.propose(self.operators, self.context, self.memo)
        return NeedValues(batch.unknown)

    def spare_points(self, n_busy: int) -> Floats | None:
        if not n_busy % self.context.workers:
            return None
        if not self.operators:
            self._call_up()
        self.spare = Round([0.0] * len(self.operators), [0.0] * len(self.operators))
        self.spare.propose(self.operators, self.context, self.memo, n_busy=n_busy)
        return self.spare.unknown

    def take_spare(self, points: Points) -> None:
        assert self.spare is not None
        self._take_values(self.spare, points)
        self.spare = None

    def take_unasked(self, points: Points) -> None:
        """Take points that the user has evaluated beside the asked ones."""
        self.absorb(points, points.feasible)
        self.context.population.offer(points)

    def tell(self, answer: Points | Floats | Hessians) -> bool:
        """Take the answer to `request`. True at the end of a round."""
        if self.waiting is not None:
            assert isinstance(answer, Points)
            self._start_anew(answer)
            return True
        if self.given and self.given.asked is not None:
            assert isinstance(answer, Points)
            self._take_check(self.given, answer)
            return True
        batch = self.round
        assert batch is not None
        if isinstance(answer, Points):
            self._take_values(batch, answer)
            self.round = None
            self._apply_survival_if_due()
            return True
        batch.take(answer, self.operators, self.context)
        return False

    def absorb(self, points: Points, ahead: Mask, to_store: Points | None = None) -> None:
        best = points[ahead]
        self.context.absorb(points, best)
        self.store.add(*_of_no_sequence(best if to_store is None else to_store))

    @property
    def _is_exhausted(self) -> bool:
        return self.n_barren_rounds >= _MOST_BARREN_ROUNDS or bool(self.context.bounds.fixed.all())

    def _apply_survival_if_due(self) -> None:
        """It comes last in a round, so that a fault in a user's survival loses nothing."""
        context = self.context
        is_needed = context.selection.has_own_survival or not len(context.archive)
        if is_needed or context.population.n_waiting >= self.size:
            context.apply_survival()

    def _unchecked(self) -> Indices:
        """The rows of the given points that a result could hold: in its front or its population."""
        assert self.given is not None
        points, best = self.given.points, self.context.archive.points
        matters = are_among(points, self.population)
        F = np.vstack([points.F[points.feasible], best.F])
        matters[points.feasible] |= non_dominated(F, keep_equal=True)[: len(F) - len(best)]
        return np.flatnonzero(matters)

    def _due_check(self, given: GivenValues) -> NeedValues | None:
        context = self.context
        if given.asked is None:
            spent = np.inf if self._is_exhausted else context.spent
            if not given.is_due(self._unchecked, spent):
                return None
            given.ask(self._unchecked, spent, self.size, context.random)
            assert given.asked is not None
            self.spare_points(len(given.asked))
        X = given.asked
        return NeedValues(np.vstack([X, self.spare.unknown]) if self.spare else X)

    def _take_check(self, given: GivenValues, answer: Points) -> None:
        assert given.asked is not None
        own, spare = np.split(np.arange(len(answer)), [len(given.asked)])
        if self.spare:
            self.take_spare(answer[spare])
        today, context, was_trusted = answer[own], self.context, given.is_trusted
        unchecked = given.points
        given.take(today)
        if not (was_trusted and given.is_trusted):
            self._start_anew(today, without=unchecked)
            return
        # Today's values take the place of the given ones, which may be rounded or noisy.
        context.archive.keep_only(~are_among(context.archive.points, today))
        context.population.offer(today)
        self.absorb(today, today.feasible)

    @property
    def _has_surveyed(self) -> bool:
        """Continuation's first pass measures the front. Along equalities, all its opening does."""
        first = allocation.prioritised(self.operators, self.context)
        is_busy = isinstance(first, Continuation) and (
            first.passes.n_passes <= 1 or self.context.n_equalities
        )
        return bool(len(self.context.archive) and not is_busy)

    def _call_up(self) -> None:
        """The operators that apply now, with the memories that they had."""
        known = {type(operator): operator for operator in self.operators}
        kinds = [kind for kind in OPERATORS if kind.applies(self.context)]
        self.operators = [known.get(kind) or kind() for kind in kinds]

    def _start_anew(self, rest: Points, without: Points | None = None) -> None:
        """With all of the starting points, whose spread sets the scales, but `without` some."""
        context = self.context
        names = [f.name for f in fields(Context) if f.metadata]
        parts = {name: getattr(context, name) for name in names}
        settings = {name: getattr(self, name) for name in _SETTINGS}
        failed = self.population[~self.population.valid]
        known = Points.join([context.starts, context.archive.points, failed])
        if without is not None:
            # The store's come first, since they have today's values.
            known = Points.join([self._front_with(self.no_points).points, known])
            known = known[~are_among(known, without) & ~are_among(known, rest)]
            settings["memo"] = self.memo and Memo()
        starts = distinct(Points.join([known, rest]))
        anew = self.start(starts, parts, store=Store(self.store.limit_bytes), **settings)
        vars(self).update(vars(anew), may_use_surrogate=self.may_use_surrogate)

    def _plan(self) -> Round:
        size = max(self.n_offsprings, _FEWEST_TO_PLAN_FOR)
        allowed = allocation.grant(self.operators, size, self.context)
        for operator, allowance in zip(self.operators, allowed, strict=True):
            if allowance:
                operator.prepare(allowance, self.context)
        return Round(allowed, [0.0] * len(allowed))

    def _take_values(self, batch: Round, evaluated: Points) -> None:
        assert batch.X is not None and batch.new is not None and batch.authors is not None
        context, authors = self.context, batch.authors
        points = batch.with_known(evaluated, self.memo)
        valid, feasible = points.valid & batch.new, context.tightly_feasible(points)
        improvements, beaten = self._progress(points, valid, feasible)
        ahead = (improvements > 0) & (feasible if len(context.archive) else valid)

        context.spent += sum(batch.paid) + len(evaluated)
        # A solve that comes back to known points says nothing of what is left elsewhere.
        barren = not len(evaluated) and any(
            self.operators[i].makes_offspring for i in set(authors.tolist())
        )
        self.n_barren_rounds = self.n_barren_rounds + barren if not len(evaluated) else 0

        if len(evaluated):
            self.absorb(evaluated, (ahead if len(context.archive) else feasible)[batch.new])
        if (X := batch.unrepaired) is not None:  # the model thus learns what the repair does
            moved = np.flatnonzero(
                (np.abs(X - batch.X[: len(X)]) > _MOVED * context.bounds.scale).any(axis=1)
            )
            context.remember_samples(points.like(X[moved], points.values[moved]))
        improvements *= ahead
        gains = allocation.gains(improvements, beaten)
        if len(context.archive) and gains.any():  # what the archive has not kept was no gain
            gains *= are_among(points, context.archive.points)
        results = {}
        for number, operator in enumerate(self.operators):
            rows = (authors == number).nonzero()[0]
            has_waited = number < len(batch.allowed) and batch.allowed[number]
            if len(rows) or (has_waited and not operator.makes_offspring):
                operator.learn(points[rows], improvements[rows], context)
                if isinstance(operator, Genetic):  # a known point has lost its extra outputs
                    context.population.offer(points[rows[batch.new[rows]]])
                results[number] = batch.paid[number] + len(rows), float(gains[rows].sum())
        allocation.settle(self.operators, results, context)

    def _progress(self, points: Points, valid: Mask, feasible: Mask) -> tuple[Floats, Floats]:
        """Each point's lead over the guide, and the share of that which it beats.

        Until a point is feasible, the lead is the share of the least violation that it removes.
        """
        context, improvements, beaten = self.context, np.zeros(len(points)), np.zeros(len(points))
        guide = context.guide
        if len(context.archive):
            improvements[valid] = guide.improvements(points.F[valid])
            if len(ahead := ((improvements > 0) & feasible).nonzero()[0]):
                beaten[ahead] = guide.share_beaten(points.F[ahead])
        else:
            known, new = (context.violation(p) for p in (guide.points, points[valid]))
            known = np.sort(known)[:N_LEAST_VIOLATING]
            improvements[valid] = 1 - new / (known.max() or 1.0)
            beaten[valid] = (new[:, None] < known).mean(axis=1)
        return improvements, beaten


def _of_no_sequence(points: Points) -> Outputs:
    return Outputs(points, np.zeros(len(points), int))
