"""One batch of FrontMGD: the operators' proposals, made distinct and filled up for the workers."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.needs import Hessians, NeedHessians, NeedJacobians, divided, merged
from ..core.points import Points
from .context import Context
from .memo import Memo, hashes
from .operators import Operator

_TRIES_FOR_A_NEW_CHILD, _TRIES_TO_FILL = 4, 20  # among whole numbers, most may be known already
_FEW_KNOWN = 0.1  # of a batch: they cost no evaluation, and are not worth another try


@dataclass
class Round:
    """From the grant of its budget to its values.

    Attributes:
        allowed, paid: For each operator, the evaluations granted, and those paid for derivatives.
        X, authors: The proposals, and the number of the operator that made each. Mutants that
            only fill the batch come last, and have no author.
        new, keys: The proposals that need evaluating, and the hashes of all.
        unrepaired: The first of X as they were proposed, if a model is to learn from those.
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
            is_hessians = isinstance(part, Hessians)
            self.paid[i] += part.cost if is_hessians else len(part) * (context.step_price - 1)

    def propose(
        self,
        operators: list[Operator],
        context: Context,
        memo: Memo | None,
        *,
        n_busy: int = 0,
    ) -> None:
        """With `n_busy` points of another's, the new ones make a multiple of the workers.

        A lone point gets company, where it would else be evaluated twice over.
        """
        parts = self._proposals(operators, context, n_busy)
        authors = np.arange(len(parts)).repeat([len(part) for part in parts])
        proposed = context.bounds.nearest(np.concatenate(parts))
        X = context.repair(proposed) if context.repair and len(proposed) else proposed.copy()
        if context.repair and context.has_surrogate:
            self.unrepaired = proposed
        new = self._new(X, memo)
        bred = np.array([operator.makes_offspring for operator in operators], bool)[authors]
        for _ in range(_TRIES_FOR_A_NEW_CHILD):
            if len(again := (bred & ~new).nonzero()[0]) <= _FEW_KNOWN * len(X):
                break
            proposed[again] = context.bounds.nearest(context.mutated(X[again]))
            X[again] = context.admissible(proposed[again])
            new = self._new(X, memo)
        for _ in range(_TRIES_TO_FILL):
            count = int(new.sum())
            is_lone = context.pairs_lone_points and (count, n_busy) == (1, 0)
            if not (short := -(count + n_busy) % context.workers or int(is_lone)):
                break
            X = np.vstack([X, context.admissible(context.mutated(context.parents(short)))])
            new = self._new(X, memo)
        self.X, self.authors, self.new = X, authors, new

    def with_known(self, evaluated: Points, memo: Memo | None) -> Points:
        """All of the proposals, with the values of those that were evaluated earlier."""
        assert self.X is not None and self.new is not None
        if memo is None or not len(self.X):
            return evaluated
        keys, points = self.keys or hashes(self.X), evaluated
        memo.add(list(compress(keys, self.new.tolist())), evaluated.values)
        if len(evaluated) < len(self.X):
            known = evaluated.like(self.X[~self.new], memo.recall(list(compress(keys, ~self.new))))
            points = Points.join([evaluated, known])[
                np.argsort(np.argsort(~self.new, kind="stable"))
            ]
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
        """With several workers, the most promising breeder takes the room that is left."""
        workers, none = context.workers, np.zeros((0, len(context.bounds.scale)))
        ranks = {
            i: (operator.has_priority, self.allowed[i], operator.rate)
            for i, operator in enumerate(operators if workers > 1 else ())
            if operator.makes_offspring
            and (self.allowed[i] or operator.smallest_batch(0, context) <= workers)
        }
        filler = max(ranks, key=ranks.__getitem__, default=None)
        parts = [
            operators[i].propose(int(allowance), context) if allowance and i != filler else none
            for i, allowance in enumerate(self.allowed)
        ]
        if filler is not None:
            taken, allowance = n_busy + sum(map(len, parts)), self.allowed[filler]
            n_batches = max(round((taken + allowance) / workers), -(-taken // workers))
            if count := max(n_batches, bool(allowance)) * workers - taken:
                parts[filler] = operators[filler].propose(count, context)
                operators[filler].savings += max(count - allowance, 0)  # idle workers cost nothing
        return parts
