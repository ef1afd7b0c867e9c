"""The quadratic program of one step, and its solution.

    minimise    t + p'Bp / 2 + penalty * sum(e)
    subject to  offsets + gradients p <= t
                c + A p <= e             for the inequalities
                |c + A p| <= e           for the equalities
                lower <= p <= upper,  e >= 0

The elastic variables e give it a solution even where the linearised constraints contradict each
other (Fletcher's Sl1QP). The rows of A have length 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Matrix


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
