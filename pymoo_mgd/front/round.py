"""One batch of FrontMGD: the operators' proposals, made distinct and filled up for the workers."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.points import Points
from .context import Context
from .memo import Memo, hashes
from .operators import Operator

_TRIES_FOR_A_NEW_CHILD, _TRIES_TO_FILL = 4, 20


@dataclass
class Round:
    """From the grant of its budget to its values.

    Attributes:
        allowed, n_jacobians: For each operator, the evaluations granted and Jacobians asked for.
        wanted: The points whose Jacobians are still needed.
        X, authors: The proposals, and the number of the operator that made each. Mutants that
            only fill the batch come last, and have no author.
        curvature_costs: What the operators that have had their turn paid for Hessians.
        new: The proposals that need evaluating.
        unrepaired: The first of X as they were proposed, if a model is to learn from those.
    """

    allowed: list[float]
    n_jacobians: list[int]
    wanted: Points | None
    X: Floats | None = None
    authors: Indices | None = None
    new: Mask | None = None
    curvature_costs: list[float] = field(default_factory=list)
    unrepaired: Floats | None = None

    @property
    def unknown(self) -> Floats:
        assert self.X is not None
        return self.X[self.new]

    def propose(
        self,
        operators: list[Operator],
        context: Context,
        memo: Memo | None,
        *,
        n_busy: int = 0,
        paired: bool = False,
    ) -> None:
        """With `n_busy` points of another's, the new ones make a multiple of the workers.

        If `paired`, a lone point gets company, since some problems cannot take a batch of one.
        """
        parts = self._proposals(operators, context, n_busy)
        authors = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        proposed = context.box.nearest(np.concatenate(parts))
        X = context.admissible(proposed)
        if context.repair and context.samples is not None:
            self.unrepaired = proposed
        bred = np.array([operator.breeds for operator in operators], bool)[authors]
        new = _new(X, memo)
        for _ in range(_TRIES_FOR_A_NEW_CHILD):
            if not (again := bred & ~new).any():
                break
            proposed[again] = context.box.nearest(context.mutated(X[again]))
            X[again] = context.admissible(proposed[again])
            new = _new(X, memo)
        for _ in range(_TRIES_TO_FILL):
            count = int(new.sum())
            if not (short := -(count + n_busy) % context.workers or paired * (count == 1)):
                break
            X = np.vstack([X, context.admissible(context.mutated(context.parents(short)))])
            new = _new(X, memo)
        self.X, self.authors, self.new = X, authors, new

    def with_known(self, evaluated: Points, memo: Memo | None) -> Points:
        """All of the proposals, with the values of those that were evaluated earlier."""
        assert self.X is not None and self.new is not None
        if memo is None or not len(self.X):
            return evaluated
        memo.add(hashes(evaluated.X), evaluated.values)
        known = self.X[~self.new]
        values = memo.recall(hashes(known) if len(known) else [])
        if not len(known):
            return evaluated
        order = np.argsort(np.argsort(~self.new, kind="stable"))
        return Points.join([evaluated, evaluated.like(known, values)])[order]

    def _proposals(self, operators: list[Operator], context: Context, n_busy: int) -> list[Floats]:
        """With several workers, the operator with the largest share takes the room left."""
        workers, none = context.workers, context.minima[:0]
        able = [o for o in operators if workers > 1 and o.fills and o.is_ready(context)]
        filler = max(able, key=lambda o: (o.share or o.claim(context), o.rate), default=None)
        parts = [
            operator.propose(allowance, context) if allowance and operator is not filler else none
            for operator, allowance in zip(operators, self.allowed, strict=True)
        ]
        if filler is not None:
            place = next(i for i, operator in enumerate(operators) if operator is filler)
            taken, allowance = n_busy + sum(map(len, parts)), self.allowed[place]
            n_batches = max(round((taken + allowance) / workers), -(-taken // workers))
            if count := max(n_batches, bool(allowance)) * workers - taken:
                parts[place] = filler.propose(count, context)
                filler.credit += max(count - allowance, 0)  # idle workers cost nothing
        return parts


def _new(X: Floats, memo: Memo | None) -> Mask:
    return memo.new(hashes(X)) if memo else np.ones(len(X), bool)
