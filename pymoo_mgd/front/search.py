"""FrontMGD's search: rounds in which operators propose points, and learn from their values.

    begin       once a generation: which operators apply?
    next_need   `allocation` grants each operator its share. They get any derivatives they need,
                and then propose points
    tell        the archive and the population take the evaluated points. Each operator learns from
                its own, and `allocation` books their hypervolume gain

Two things may come before a round: the rest of the starting points, and a check of the values that
came with a warm start.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.engine import Engine, Hessians, NeedHessians, NeedJacobians, NeedValues
from ..core.pareto.dominance import non_dominated
from ..core.pareto.store import Outputs, Store
from ..core.points import Points
from ..core.state import supplied_fields
from . import allocation
from .archive import Archive
from .context import N_LEAST_VIOLATING, Context
from .given_values import GivenValues
from .memo import Memo, hashes
from .operators import OPERATORS, Genetic, Operator
from .operators.continuation import Continuation
from .population import Selection, are_among, distinct
from .preference import ReferenceArchive
from .round import Round

_FEWEST_TO_PLAN_FOR = 20  # evaluations a generation: shorter rounds would take too much time
_MOVED = 1e-3  # of a variable's range: a nearer sample would only spoil a fit's condition
_LONGEST_START = 2  # populations: a small discrete problem never has enough distinct points
_MOST_ROUNDS_WITHOUT_NEWS = 30  # in a row, before the search takes it that no new point is left


@dataclass
class FrontSearch(Engine):
    """Says in `next_need` what it needs next, and takes the answer in `tell`.

    Attributes:
        store: Every point that was ever ahead of the archive. The result is chosen from these.
        size: The most points in `population`.
        n_offsprings: About what a generation costs.
        memo: None if a point may be evaluated twice.
        due: The cost from which it reviews the price of Jacobians, and which operators apply.
        n_rounds_without_news: The latest rounds in a row that found no new point to evaluate.
        spare: The round that keeps workers busy beside finite differences and checks.
        may_use_surrogate: Whether to fit one where Jacobians are not exact.
        waiting: The rest of the starting points, which a surrogate would make needless.
        ref_points, ref_dirs: The user's, if any.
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
    n_rounds_without_news: int = 0
    spare: Round | None = None
    may_use_surrogate: bool = False
    waiting: Floats | None = None
    ref_points: Floats | None = None
    ref_dirs: Floats | None = None
    given: GivenValues | None = None

    @classmethod
    def start(cls, starts: Points, supplied: dict[str, Any], **settings: Any) -> "FrontSearch":
        """`supplied` are the context's fields that are marked so, and `settings` its own."""
        evaluated_here, given = starts, settings.get("given")
        if given and given.is_trusted:
            starts = Points.join([given.points, starts])
        context = Context.of(starts, settings["size"], supplied)
        search = cls(context, **settings)
        context.absorb(starts, starts[starts.feasible])
        search.store.add(*_as_outputs(evaluated_here[evaluated_here.feasible]))
        if search.may_use_surrogate:
            context.begin_samples(starts)
        if search.memo is not None:
            known = starts[search.memo.new(hashes(starts.X))]  # it may be an earlier search's
            search.memo.add(hashes(known.X), known.values)
        return search

    # A round

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        context = self.context
        if context.spent < self.due:
            return
        context.jacobian_price = jacobian_price
        context.has_exact_jacobians = jacobian_price is not None and not differenced
        if context.has_exact_jacobians or not self.may_use_surrogate:
            context.samples = None
        elif not context.has_surrogate:  # an exact source has been given up
            context.begin_samples(Points.join([context.starts, context.guide.points]))
        if self.waiting is None:
            self.due = max(self.due, context.spent - self.n_offsprings / 2) + self.n_offsprings
        elif context.has_surrogate:  # it gets the evaluations of the starts that are left out
            self.due, self.waiting = float(len(self.waiting)), None
        self._choose_operators()
        for operator in self.operators:
            operator.review(context)
        if self._knows_the_fronts_extent and (archive := self.reference_archive) is not None:
            context.archive = archive
            self._choose_operators()

    def note_fitted_model(self) -> None:
        """A surrogate of it would be slower than the model, and take many calls of a few rows."""
        self.may_use_surrogate = False

    def next_need(self) -> NeedJacobians | NeedHessians | NeedValues:
        """A round is planned on demand, so that an error in a user's operator loses nothing."""
        if self.waiting is not None:
            return NeedValues(self.waiting)
        if self.round is None:
            if self.given and (check := self._due_check(self.given)):
                return check
            self.round = self._plan_round()
        if self.round.X is None:
            if need := self.round.need(self.operators):
                return need
            self.round.propose(self.operators, self.context, self.memo)
        return NeedValues(self.round.unknown)

    def tell(self, answer: Points | Floats | Hessians) -> bool:
        if not isinstance(answer, Points):
            assert self.round is not None
            self.round.take(answer, self.operators, self.context)
            return False
        if self.waiting is not None:
            self._start_anew(answer)
        elif self.given and self.given.asked is not None:
            self._take_check(self.given, answer)
        else:
            assert self.round is not None
            self._take_values(self.round, answer)
            self.round = None
            # This comes last, so that an error in a user's survival loses nothing.
            self._apply_survival_if_due()
        return True

    def _choose_operators(self) -> None:
        """The operators that apply at present, with the memories that they had."""
        known = {type(operator): operator for operator in self.operators}
        kinds = [kind for kind in OPERATORS if kind.applies(self.context)]
        self.operators = [known.get(kind) or kind() for kind in kinds]

    @property
    def _knows_the_fronts_extent(self) -> bool:
        """Continuation's first pass measures it. Along equalities, its priority phase does."""
        first = allocation.prioritised(self.operators, self.context)
        is_busy = isinstance(first, Continuation) and (
            first.passes.n_passes <= 1 or self.context.n_equalities > 0
        )
        return len(self.context.archive) > 0 and not is_busy

    def _plan_round(self) -> Round:
        generation = max(self.n_offsprings, _FEWEST_TO_PLAN_FOR)
        allowed = allocation.grant(self.operators, generation, self.context)
        for operator, allowance in zip(self.operators, allowed, strict=True):
            if allowance:
                operator.prepare(allowance, self.context)
        return Round(allowed, paid=[0.0] * len(allowed))

    def _take_values(self, batch: Round, evaluated: Points) -> None:
        assert batch.new is not None
        context = self.context
        points = batch.with_known(evaluated, self.memo)
        valid, feasible = points.valid & batch.new, context.tightly_feasible(points)
        improvements, share_beaten = self._measure(points, valid, feasible)
        if len(context.archive):
            is_ahead = for_the_archive = (improvements > 0) & feasible
        else:
            is_ahead, for_the_archive = (improvements > 0) & valid, feasible

        context.spent += sum(batch.paid) + len(evaluated)
        if len(evaluated):
            self.n_rounds_without_news = 0
            self._absorb(evaluated, for_the_archive[batch.new])
        elif batch.has_offspring(self.operators):  # a solve may well come back to known points
            self.n_rounds_without_news += 1
        self._show_the_repair_to_the_surrogate(batch, points)

        improvements *= is_ahead
        gains = allocation.gains(improvements, share_beaten)
        if len(context.archive) and gains.any():  # what the archive has not kept was no gain
            rows = np.flatnonzero(gains)
            gains[rows] *= are_among(points[rows], context.archive.points)
        self._let_operators_learn(batch, points, improvements, gains)

    def _measure(self, points: Points, valid: Mask, feasible: Mask) -> tuple[Floats, Floats]:
        """Each point's improvement on the archive, and the share of the archive that it dominates.

        Until a point is feasible, the improvement is the share of the violation that it removes.
        """
        context, guide = self.context, self.context.guide
        improvements, share_beaten = np.zeros((2, len(points)))
        if len(context.archive):
            improvements[valid] = guide.improvements(points.F[valid])
            if (ahead := (improvements > 0) & feasible).any():
                share_beaten[ahead] = guide.share_beaten(points.F[ahead])
        else:
            known = np.sort(context.violation(guide.points))[:N_LEAST_VIOLATING]
            new = context.violation(points[valid])
            improvements[valid] = 1 - new / (known.max() or 1.0)
            share_beaten[valid] = (new[:, None] < known).mean(axis=1)
        return improvements, share_beaten

    def _absorb(self, points: Points, is_ahead: Mask) -> None:
        ahead = points[is_ahead]
        self.context.absorb(points, ahead)
        self.store.add(*_as_outputs(ahead))

    def _show_the_repair_to_the_surrogate(self, batch: Round, points: Points) -> None:
        """A point as it was proposed is a sample too, with the values of the repaired one."""
        if (X := batch.unrepaired) is not None:
            assert batch.X is not None
            has_moved = np.abs(X - batch.X[: len(X)]) > _MOVED * self.context.bounds.scale
            rows = np.flatnonzero(has_moved.any(axis=1))
            self.context.remember_samples(points.like(X[rows], points.values[rows]))

    def _let_operators_learn(
        self, batch: Round, points: Points, improvements: Floats, gains: Floats
    ) -> None:
        assert batch.authors is not None and batch.new is not None
        costs_and_gains = {}
        for number, operator in enumerate(self.operators):
            rows = np.flatnonzero(batch.authors == number)
            # A solve has had its turn even if it has only taken derivatives.
            had_a_turn = number < len(batch.allowed) and batch.allowed[number]
            if len(rows) or (had_a_turn and not operator.makes_offspring):
                operator.learn(points[rows], improvements[rows], self.context)
                if isinstance(operator, Genetic):  # a known point has lost its extra outputs
                    self.context.population.offer(points[rows[batch.new[rows]]])
                costs_and_gains[number] = batch.paid[number] + len(rows), float(gains[rows].sum())
        allocation.book(self.operators, costs_and_gains, self.context)

    def _apply_survival_if_due(self) -> None:
        context = self.context
        is_needed = context.selection.has_user_survival or not len(context.archive)
        if is_needed or context.population.n_waiting >= self.size:
            context.apply_survival()

    # Points that come outside of a round

    def spare_points(self, n_busy: int) -> Floats | None:
        if not n_busy % self.context.workers:
            return None
        if not self.operators:
            self._choose_operators()
        self.spare = Round([0.0] * len(self.operators), paid=[0.0] * len(self.operators))
        self.spare.propose(self.operators, self.context, self.memo, n_busy=n_busy)
        return self.spare.unknown

    def take_spare(self, points: Points) -> None:
        assert self.spare is not None
        self._take_values(self.spare, points)
        self.spare = None

    def take_unasked(self, points: Points) -> None:
        """Take points that the user has evaluated beside the asked ones."""
        self._absorb(points, points.feasible)
        self.context.population.offer(points)

    def replace_front(self, points: Points) -> None:
        context = self.context
        context.archive = Archive.scaled_by(context.starts, context.archive.capacity)
        self.store, self.due = Store(self.store.limit_bytes), 0.0
        self._absorb(points, points.feasible)
        # What is ahead of the new front owes that to luck, and leaves the population too.
        known = context.population.survived(Selection()).points
        is_lucky = known.feasible & (context.archive.improvements(known.F) > 0)
        context.population = replace(context.population, points=known[~is_lucky], newcomers=[])
        context.population.offer(points)

    def _start_anew(self, rest: Points, without: Points | None = None) -> None:
        """From all of the starting points, whose spread sets the scales, but `without` some."""
        context, memo = self.context, self.memo
        failed = self.population[~self.population.valid]
        known = Points.join([context.starts, context.archive.points, failed])
        if without is not None:
            # The store's points come first, since this run has evaluated them.
            known = Points.join([self._front_with(self.no_points).points, known])
            known = known[~are_among(known, without) & ~are_among(known, rest)]
            memo = None if memo is None else Memo()
        anew = self.start(
            distinct(Points.join([known, rest])),
            supplied_fields(context),
            store=Store(self.store.limit_bytes),
            size=self.size,
            n_offsprings=self.n_offsprings,
            memo=memo,
            ref_points=self.ref_points,
            ref_dirs=self.ref_dirs,
            given=self.given,
        )
        vars(self).update(vars(anew), may_use_surrogate=self.may_use_surrogate)

    # The check of a warm start's values

    def _rows_that_matter(self) -> Indices:
        """Those of the given points that a result could hold: in its front or its population."""
        assert self.given is not None
        points, archive = self.given.points, self.context.archive.points
        feasible = points[points.feasible]
        is_on_the_front = non_dominated(np.vstack([feasible.F, archive.F]), keep_equal=True)
        matters = are_among(points, self.population)
        matters[points.feasible] |= is_on_the_front[: len(feasible)]
        return np.flatnonzero(matters)

    def _due_check(self, given: GivenValues) -> NeedValues | None:
        if given.asked is None:
            spent = np.inf if self._is_exhausted else self.context.spent
            if not given.is_due(self._rows_that_matter, spent):
                return None
            given.ask(self._rows_that_matter, spent, self.size, self.context.random)
            assert given.asked is not None
            self.spare_points(len(given.asked))
        X = given.asked
        return NeedValues(np.vstack([X, self.spare.unknown]) if self.spare else X)

    def _take_check(self, given: GivenValues, answer: Points) -> None:
        assert given.asked is not None
        own, spare = np.split(np.arange(len(answer)), [len(given.asked)])
        if self.spare:
            self.take_spare(answer[spare])
        checked, unchecked, was_trusted = answer[own], given.points, given.is_trusted
        given.take(checked)
        if was_trusted and given.is_trusted:
            # The new values take the place of the given ones, which may be rounded or noisy.
            archive = self.context.archive
            archive.keep_only(~are_among(archive.points, checked))
            self.context.population.offer(checked)
            self._absorb(checked, checked.feasible)
        else:
            self._start_anew(checked, without=unchecked)

    # What the algorithm reads. None of it changes the run.

    @property
    def finished(self) -> bool:
        if not self._is_exhausted:
            return False
        return not (self.given and self.given.is_due(self._rows_that_matter, np.inf))

    @property
    def _is_exhausted(self) -> bool:
        finds_nothing = self.n_rounds_without_news >= _MOST_ROUNDS_WITHOUT_NEWS
        return finds_nothing or bool(self.context.bounds.fixed.all())

    @property
    def is_starting(self) -> bool:
        """Whether the first generation must go on, whatever it has cost."""
        return self.waiting is not None or not self.has_its_starts

    @property
    def has_its_starts(self) -> bool:
        """A surrogate chooses most of them."""
        if self.has_an_urgent_need:
            return False
        is_young = self.context.has_surrogate and self.context.spent < _LONGEST_START * self.size
        return not is_young or len(self.population) >= self.size

    @property
    def has_an_urgent_need(self) -> bool:
        return self.given is not None and self.given.holds_up_the_search

    @property
    def is_proposing(self) -> bool:
        return self.round is not None

    @property
    def no_points(self) -> Points:
        return self.context.starts[np.arange(0)]

    @property
    def new_starts(self) -> Points | None:
        if self.context.starts.valid.any():
            return None
        points = distinct(Points.join([self.context.archive.points, self.population]))
        return points if points.valid.any() else None

    @property
    def population(self) -> Points:
        """With the built-in survival for its newcomers, since a look must call no user's code."""
        context, population = self.context, self.context.population
        if not context.spent and len(context.starts) >= self.size:
            return context.starts
        if context.isolates_the_population:
            front = context.archive.points.without_derivatives()
            population = replace(population, newcomers=[*population.newcomers, front])
        return population.survived(Selection()).points

    @property
    def reference_archive(self) -> ReferenceArchive | None:
        """The archive under the user's references, whether or not the search follows them yet."""
        archive = self.context.archive
        if isinstance(archive, ReferenceArchive):
            return archive
        if len(archive.ideal) == 1 or (self.ref_points is None and self.ref_dirs is None):
            return None
        return ReferenceArchive.like(archive, self.ref_points, self.ref_dirs, self.size)

    def front_for_progress(self) -> Points:
        """One huge value would hide every gain in its objective, so such gaps are closed."""
        archive = self.context.archive
        return replace(archive.points, F=archive.without_jumps(archive.points.F))

    def outputs(self, *, exact: bool) -> Outputs:
        if exact:
            return self.outputs_with(self.no_points)
        return _as_outputs(self.context.archive.points)

    def outputs_with(self, unseen: Points) -> Outputs:
        """Given points that have not been checked count only while the run's own are too few."""
        own, given = self._front_with(unseen), self.given
        if not (given and given.is_trusted) or len(own.points) >= self.size:
            return own
        return self._front_with(Points.join([unseen, given.points]))

    def _front_with(self, points: Points) -> Outputs:
        """The non-dominated ones among the store's and these."""
        others = _as_outputs(points[points.feasible].without_derivatives())
        if self.context.equality_prices is None:
            return self.store.front(others)
        tight = self.store.front(others, self.context.tightly_feasible)
        return tight if len(tight.points) else self.outputs(exact=False)


def _as_outputs(points: Points) -> Outputs:
    """There are no sequences here, so every point counts as that of sequence 0."""
    return Outputs(points, np.zeros(len(points), int))
