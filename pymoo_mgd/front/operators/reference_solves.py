"""The local solves under reference points or directions, which take continuation's place.

Each minimises the achievement function along one reference line. See `ReferenceArchive`.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...solver import Outcome, Solve
from ..context import Context
from ..continuation.passes import MOST_SOLVES
from ..preference import ReferenceArchive
from .local_solves import LocalSolves

_TOLERANCE = 1e-5  # of the front's width: the solutions near a reference point lie close together
_FIRST_CYCLES = 2  # through the main lines: the second has the scale that the first has found
_MAIN_LINE_EVERY = 5  # of the solves that are not for a missed line, after those cycles


@dataclass
class ReferenceSolves(LocalSolves):
    """Takes the reference lines in turn, each from its best known point.

    Attributes:
        multipliers: Those of the last solve that converged, from which the next ones start.
        n_begun: How many solves it has begun.
    """

    kind: ClassVar[str] = "reference_solves"
    version: ClassVar[int] = 3
    batch: ClassVar[float] = 0.45  # enough for several solves, which share their curvature
    running: list[Solve] = field(default_factory=list)
    multipliers: Floats | None = None
    n_begun: int = 0

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.has_jacobians and isinstance(context.archive, ReferenceArchive)

    @property
    def solves(self) -> list[Solve]:
        return self.running

    @property
    def tolerance(self) -> float:
        return _TOLERANCE

    def prepare(self, allowance: float, context: Context) -> None:
        self.running = [solve for solve in self.running if not solve.outcome]
        while len(self.running) < min(MOST_SOLVES, allowance // context.step_price):
            self.running.append(self._next_solve(context))

    def note_solution(self, solve: Solve, context: Context) -> None:
        if solve.outcome is not Outcome.CONVERGED:
            return
        self.multipliers = solve.multipliers
        context.remember_minima(solve.point.X)
        if context.n_equalities:
            prices = np.abs(solve.multipliers[-context.n_equalities :])
            context.price_equalities(prices, context.guide.ideal - context.guide.extent)

    def _next_solve(self, context: Context) -> Solve:
        """Every second solve is for a line whose best point lies far from it."""
        archive = context.archive
        assert isinstance(archive, ReferenceArchive)
        self.n_begun += 1
        is_for_a_missed_line = self.n_begun % 2 == 0
        line = (
            archive.draw_missed_line(context.random)
            if is_for_a_missed_line
            else self._next_line(archive, context)
        )
        solve = Solve.at(*archive.task(line, on_the_line=is_for_a_missed_line))
        if self.multipliers is not None:
            m = len(archive.ideal)
            solve.multipliers = np.r_[solve.multipliers[:m], self.multipliers[m:]]
        return solve

    def _next_line(self, archive: ReferenceArchive, context: Context) -> int:
        """The main lines come first and most often, since the others are placed by their points.

        Those are the axes, which have the numbers -m to -1, and the reference points, from 0.
        """
        m = len(archive.ideal)
        n_main = m if archive.offsets is None else m + len(archive.references)
        turn = self.n_begun // 2
        if turn < _FIRST_CYCLES * n_main:
            return turn % n_main - m
        n_choices = n_main if self.n_begun % _MAIN_LINE_EVERY == 0 else len(archive.best_rows)
        return int(context.random.integers(n_choices)) - m
