"""One batch of FrontMGD: the operators' proposals, made distinct and filled up for the workers."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.engine import Hessians, NeedHessians, NeedJacobians, divided, merged
from ..core.points import Points
from .context import Context
from .memo import Memo, hashes
from .operators import Operator

# With integer variables, most proposals may be known already.
_TRIES_FOR_NEW_OFFSPRING, _TRIES_TO_FILL = 4, 20
_FEW_KNOWN = 0.1  # of a batch: they cost no evaluation, and are not worth another try


@dataclass
class Round:
    """From the grant of its budget to its values.

    Attributes:
        allowed, paid: For each operator, the evaluations granted, and those paid for derivatives.
        X, authors: The proposals, and the number of the operator that made each. Mutants that
            only fill the batch come last, and have no author.
        new, keys: The proposals that need evaluating, and the hashes of all.
        unrepaired: The first of X as they were proposed, if a surrogate is to learn from those.
    """

    allowed: list[float]
    paid: list[float]
    X: Floats | None = None
    authors: Indices | None = None
    new: Mask | None = None
    keys: list[int] | None = None
    unrepaired: Floats | None = None

    @property
    def unknown(self) -> Floats:
        assert self.X is not None
        return self.X[self.new]

    def need(self, operators: list[Operator]) -> NeedJacobians | NeedHessians | None:
        """The derivatives that the operators lack, in one batch."""
        needs = self._needs(operators)
        return merged(list(needs.values())) if needs else None

    def take(self, answer: Floats | Hessians, operators: list[Operator], context: Context) -> None:
        needs = self._needs(operators)
        for i, part in zip(needs, divided(answer, list(needs.values())), strict=True):
            operators[i].take(part, context)
            if isinstance(part, Hessians):
                self.paid[i] += part.cost
            else:
                self.paid[i] += len(part) * (context.jacobian_price or 0)

    def propose(
        self,
        operators: list[Operator],
        context: Context,
        memo: Memo | None,
        *,
        n_busy: int = 0,
    ) -> None:
        """Set X. With `n_busy` points of another's, the new ones make a multiple of the workers."""
        parts = self._proposals(operators, context, n_busy)
        authors = np.arange(len(parts)).repeat([len(part) for part in parts])
        proposed = context.bounds.nearest(np.concatenate(parts))
        X = context.repair(proposed) if context.repair and len(proposed) else proposed.copy()
        if context.repair and context.has_surrogate:
            self.unrepaired = proposed

        # Offspring that have been evaluated before are mutated.
        new = self._new(X, memo)
        is_offspring = np.array([operator.makes_offspring for operator in operators], bool)[authors]
        for _ in range(_TRIES_FOR_NEW_OFFSPRING):
            known = np.flatnonzero(is_offspring & ~new)
            if len(known) <= _FEW_KNOWN * len(X):
                break
            proposed[known] = context.bounds.nearest(context.mutated(X[known]))
            X[known] = context.admissible(proposed[known])
            new = self._new(X, memo)

        # Mutants fill the room that would else be paid for and not used.
        for _ in range(_TRIES_TO_FILL):
            n_lacking = _n_lacking(int(new.sum()), n_busy, context)
            if not n_lacking:
                break
            X = np.vstack([X, context.admissible(context.mutated(context.parents(n_lacking)))])
            new = self._new(X, memo)
        self.X, self.authors, self.new = X, authors, new

    def has_offspring(self, operators: list[Operator]) -> bool:
        """Whether crossover, mutation or the like has proposed any of the points."""
        assert self.authors is not None
        return any(operators[number].makes_offspring for number in set(self.authors.tolist()))

    def with_known(self, evaluated: Points, memo: Memo | None) -> Points:
        """All of the proposals, with the values of those that were evaluated earlier."""
        assert self.X is not None and self.new is not None
        if memo is None or not len(self.X):
            return evaluated
        keys, points = self.keys or hashes(self.X), evaluated
        memo.add(list(compress(keys, self.new.tolist())), evaluated.values)
        if len(evaluated) < len(self.X):
            known = evaluated.like(self.X[~self.new], memo.recall(list(compress(keys, ~self.new))))
            new_ones_first = np.argsort(~self.new, kind="stable")
            points = Points.join([evaluated, known])[new_ones_first.argsort()]
        memo.forget_if_full()
        return points

    def _new(self, X: Floats, memo: Memo | None) -> Mask:
        if memo is None:
            return np.ones(len(X), bool)
        self.keys = hashes(X)
        return memo.new(self.keys)

    def _needs(self, operators: list[Operator]) -> dict[int, Any]:
        """By the operators' numbers. Jacobians come before Hessians."""
        needs = {i: operators[i].need() for i, allowance in enumerate(self.allowed) if allowance}
        kind = NeedJacobians if NeedJacobians in map(type, needs.values()) else NeedHessians
        return {i: need for i, need in needs.items() if type(need) is kind}

    def _proposals(self, operators: list[Operator], context: Context, n_busy: int) -> list[Floats]:
        """The points of each operator."""
        workers, filler = context.workers, self._filler(operators, context)
        parts = [np.zeros((0, len(context.bounds.scale)))] * len(self.allowed)
        for number, allowance in enumerate(self.allowed):
            if allowance and number != filler:
                parts[number] = operators[number].propose(int(allowance), context)
        if filler is not None:
            n_taken, allowance = n_busy + sum(map(len, parts)), self.allowed[filler]
            n_batches = max(round((n_taken + allowance) / workers), math.ceil(n_taken / workers))
            if allowance:
                n_batches = max(n_batches, 1)
            if count := n_batches * workers - n_taken:
                parts[filler] = operators[filler].propose(count, context)
                operators[filler].savings += max(count - allowance, 0)  # idle workers cost nothing
        return parts

    def _filler(self, operators: list[Operator], context: Context) -> int | None:
        """With several workers, the most promising operator takes the room that is left."""
        if context.workers == 1:
            return None
        promise = {}
        for number, operator in enumerate(operators):
            allowance = self.allowed[number]
            fits = allowance or operator.smallest_batch(0, context) <= context.workers
            if operator.makes_offspring and fits:
                promise[number] = operator.has_priority, allowance, operator.rate
        return max(promise, key=promise.__getitem__, default=None)


def _n_lacking(n_new: int, n_busy: int, context: Context) -> int:
    """The points that would keep all workers busy, or spare a single row its padding."""
    if for_workers := -(n_new + n_busy) % context.workers:
        return for_workers
    return 1 if context.pads_single_rows and n_new == 1 and not n_busy else 0
