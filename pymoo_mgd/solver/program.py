"""The quadratic program of one step, and its solution.

    minimise    t + p'Bp / 2 + penalty * sum(e)
    subject to  offsets + gradients p <= t
                c + A p <= e             for the inequalities
                |c + A p| <= e           for the equalities
                lower <= p <= upper,  e >= 0

The elastic variables e give it a solution even where the linearised constraints contradict each
other (Fletcher's Sl1QP). The rows of A have length 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Floats, Matrix
from .linearisation import magnitudes

_FARTHEST = 1e150  # stands for an open side, since 0 times infinity is NaN


class Curvature(Protocol):
    """A positive definite matrix B."""

    def times(self, p: Floats) -> Floats: ...

    def lifted(self) -> tuple[Matrix, Floats]:
        """A convex P and rows Q (k, n), such that p'Bp = v'Pv for v = (p, Q p)."""


@dataclass(frozen=True)
class Program:
    """The first `n_ieq` rows of c and A are inequalities."""

    B: Curvature
    offsets: Floats
    gradients: Floats
    c: Floats
    A: Matrix
    n_ieq: int
    lower: Floats
    upper: Floats

    def within_reach(self) -> "Program":
        """The same solution, with no value far beyond what a step could change.

        A solver's tolerances go with the largest value, so one slack of 1e12 would blind it.
        """
        longest = np.minimum(np.maximum(-self.lower, self.upper), _FARTHEST)
        reach = 2 * (magnitudes(self.A) @ longest) + 1 if len(self.c) else 0.0
        gap = 2 * (np.abs(self.gradients) @ longest).max() + 1
        offsets = np.maximum(self.offsets - self.offsets.max(), -gap)
        return replace(self, c=np.clip(self.c, -reach, reach), offsets=offsets)

    def violation(self, p: Floats | None = None) -> float:
        """The sum of the linearised violations, after the step p or before any."""
        if not len(self.c):
            return 0.0
        c = self.c if p is None else self.c + self.A @ p
        return float(np.maximum(c[: self.n_ieq], 0).sum() + np.abs(c[self.n_ieq :]).sum())


class Solution(NamedTuple):
    """The step, and the multipliers of the objectives' rows, which sum to 1, and of c."""

    p: Floats
    weights: Floats
    multipliers: Floats


def rows_a_pass(n_var: int) -> int:
    """For constraint generation: as many as can bind, and a few for tiny programs."""
    return n_var + 8


def has_many_rows(n_rows: int, n_var: int) -> bool:
    """Whether a few passes over some rows take less than one over all."""
    return n_rows > 5 * rows_a_pass(n_var)
