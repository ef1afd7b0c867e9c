"""Solves a step's `Program`, with a penalty that makes the step work toward feasibility.

The penalty is steered as in Byrd, Nocedal and Waltz, "Steering exact penalty methods for
nonlinear programming" (2008): it rises until the linearised violation falls by a share of the most
that it could. A needlessly large one would make the next programs hard to solve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from . import settings
from .dual_qp import solve_dual
from .interior_qp import solve_interior
from .program import Program, Solution
from .quasi_newton import LowRank


@dataclass
class Subproblems:
    """What one solve has learned about its programs.

    Attributes:
        penalty: The most that a constraint's multiplier may be, in lengths of the objective's
            gradient.
        elastic: Whether the last step left a linearised constraint broken.
    """

    penalty: float = settings.FIRST_PENALTY
    elastic: bool = False

    def solve(self, program: Program, pull: float, accuracy: float) -> Solution | None:
        """`pull` is the length of the objective's gradient."""
        is_small = isinstance(program.B, LowRank) and not sparse.issparse(program.A)
        plain = solve_dual(program) if is_small else None
        if plain is None and not (self.elastic or (is_small and len(program.c))):
            plain = solve_interior(program, None, accuracy)
        if not len(program.c):
            return plain
        before, found, least = program.violation(), None, None
        while True:
            if plain and (needed := np.abs(plain.multipliers).max() / pull) <= self.penalty:
                self.elastic = False
                if needed * settings.PENALTY_GROWTH**2 < 10 * self.penalty:
                    self.penalty = max(
                        self.penalty / settings.PENALTY_GROWTH, settings.FIRST_PENALTY
                    )
                return plain
            if (stronger := solve_interior(program, self.penalty * pull, accuracy)) is None:
                return found
            found, left = stronger, program.violation(stronger.p)
            self.elastic = left > settings.NEGLIGIBLE_VIOLATION * len(program.c)
            enough = not self.elastic or self.penalty >= settings.LARGEST_PENALTY
            if not enough and least is None and left > (1 - settings.LEAST_RESTORATION) * before:
                strongest = solve_interior(program, settings.LARGEST_PENALTY * pull, accuracy)
                least = program.violation(strongest.p) if strongest else 0.0
            if enough or before - left >= settings.LEAST_RESTORATION * (before - (least or 0.0)):
                # However little is left, multipliers at their cap would spoil the next Hessian.
                self.elastic |= bool(np.abs(found.multipliers).max() > 0.99 * self.penalty * pull)
                return found
            self.penalty *= settings.PENALTY_GROWTH
