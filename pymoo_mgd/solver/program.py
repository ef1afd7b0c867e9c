"""The quadratic program of one step, and its solution.

    minimise    t + p'Bp / 2 + penalty * sum(e)
    subject to  offsets + gradients p <= t
                c + A p <= e             for the inequalities
                |c + A p| <= e           for the equalities
                lower <= p <= upper,  e >= 0

The first rows are the linearised pieces of the scalarisation, so t is their maximum. The elastic
variables e give the program a solution even where the linearised constraints contradict each other.
This is Sl1QP, from Fletcher, "Practical Methods of Optimization" (1987).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Floats, Matrix
from .linearisation import magnitudes

_FARTHEST = 1e150  # stands for an infinite bound, since 0 times infinity is NaN
_SPARE_ROWS = 8  # in a pass of constraint generation, so that a tiny program needs only one
_USUAL_PASSES = 5


class HessianModel(Protocol):
    """A matrix B that is positive semidefinite where the equalities hold."""

    def times(self, p: Floats) -> Floats: ...

    def lifted(self) -> tuple[Matrix, Floats]:
        """B in a form for a sparse solver: a convex P and rows Q (k, n).

        They are such that p'Bp = v'Pv for v = (p, Q p).
        """


@dataclass(frozen=True)
class Program:
    """The rows of A have the length 1, and the first `n_ieq` of them are inequalities."""

    B: HessianModel
    offsets: Floats
    gradients: Floats
    c: Floats
    A: Matrix
    n_ieq: int
    lower: Floats
    upper: Floats

    def with_moderate_values(self) -> "Program":
        """A program with the same solution, and no value far beyond what a step could change.

        A solver's tolerances go with the largest value, so one slack of 1e12 would spoil them.
        """
        longest_step = np.minimum(np.maximum(-self.lower, self.upper), _FARTHEST)
        largest_c = 2 * (magnitudes(self.A) @ longest_step) + 1 if len(self.c) else 0.0
        largest_gap = 2 * (np.abs(self.gradients) @ longest_step).max() + 1
        offsets = np.maximum(self.offsets - self.offsets.max(), -largest_gap)
        return replace(self, c=np.clip(self.c, -largest_c, largest_c), offsets=offsets)

    def violation(self, p: Floats | None = None) -> float:
        """The sum of the linearised violations, after the step p or before any."""
        if not len(self.c):
            return 0.0
        c = self.c if p is None else self.c + self.A @ p
        return float(np.maximum(c[: self.n_ieq], 0).sum() + np.abs(c[self.n_ieq :]).sum())


class Solution(NamedTuple):
    """The step p, the multipliers of the pieces (`weights`, which sum to 1), and those of c."""

    p: Floats
    weights: Floats
    multipliers: Floats


def rows_per_pass(n_var: int) -> int:
    """How many rows constraint generation adds at a time: about as many as can bind."""
    return n_var + _SPARE_ROWS


def has_many_rows(n_rows: int, n_var: int) -> bool:
    """Whether constraint generation is quicker than one solve with all the rows."""
    return n_rows > _USUAL_PASSES * rows_per_pass(n_var)
