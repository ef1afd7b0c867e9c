"""Whether continuation takes every round: it does while its predictions hold and it gains."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.box import Box
from ...solver import Linearisation, Solve

LONGEST_EDGE = 0.4  # of a mesh, in widths of the front
OFF_THE_FRONT = 0.01  # of its width: no smooth front has a solved point that far behind another
_FIRST, _MOST = 3.5, 6.0  # a few bad signs are forgiven, but no long run of them
_REFUTED, _FAILED, _CONFIRMED = -2.0, -1.5, 0.5
_BAD_STEP, _GOOD_STEP = -1.0, 0.04  # a smooth problem has a bad step now and then
_ROUGH, _UNEVEN, _POOR = 0.1, 0.2, 0.3  # of a step's rise
_CUT_SHORT = 0.02  # of a step: a line search that keeps less has met a kink
_WINS_TO_RETURN = 2
_PATIENCE = 60  # steps without a gain
_CLOSER = 0.5  # Newton's method at least halves a violation in a few steps


@dataclass
class Lead:
    """A score of the evidence that the problem suits continuation. True while it is positive.

    Attributes:
        idle: The steps' worth of evaluations since its last gain.
        n_wins: Its latest turns in a row that it won. One with a bad step does not count.
        violation: The least one at that time, until a point is feasible.
    """

    score: float = _FIRST
    idle: float = 0.0
    n_wins: int = 0
    violation: float = np.inf

    def __bool__(self) -> bool:
        return self.score > 0

    @property
    def is_in_doubt(self) -> bool:
        return self.score < _FIRST

    def end(self) -> None:
        self.score = 0.0

    def note_turn(self, *, won: bool) -> None:
        """A shared round. It wins by gaining fastest, or by a descent that gets ahead of all."""
        self.n_wins = (self.n_wins + 1) * won
        if self.n_wins >= _WINS_TO_RETURN:
            self.score, self.idle, self.n_wins = -_REFUTED, 0.0, 0

    def note_round(self, steps: float, *, gained: bool) -> None:
        self.idle = 0.0 if gained else self.idle + steps
        if self.idle > _PATIENCE:
            self.end()

    def note_violation(self, violation: float) -> bool:
        """Whether it has fallen by enough to count as a gain."""
        fell = violation < _CLOSER * self.violation
        self.violation = violation if fell else self.violation
        return fell

    def note_step(self, before: Linearisation, solve: Solve, box: Box, *, strict: bool) -> None:
        """Along a step that bends only one way, the rise lies between those that its ends predict.

        Any other has passed over hills and valleys. Without constraints the other operators can
        descend too, so there a step that gains little must also be near a parabola. If `strict`,
        every step must, and no bad one is forgiven.
        """
        after, multipliers = solve.here, solve.multipliers
        if after is None or not after.valid or solve.restoration.active:
            return
        s = (after.point.X[0] - before.point.X[0]) / box.scale
        first, last = (float(multipliers @ each.change(s)) for each in (before, after))
        rise = float(multipliers @ (after.point.values[0] - before.point.values[0]))
        size = abs(first) + abs(last) + abs(rise) + OFF_THE_FRONT / 10
        off_the_middle = abs(rise - (first + last) / 2)
        is_rough = off_the_middle - abs(last - first) / 2 > _ROUGH * size
        is_uneven = off_the_middle > _UNEVEN * size and (strict or rise > _POOR * first)
        is_kinked = solve.progress.kept < _CUT_SHORT and solve.progress.n_steps > 1
        if is_rough or is_kinked or (is_uneven and not len(after.lengths)):
            self.score, self.n_wins = self.score + _BAD_STEP, -1
        elif self and self.is_in_doubt and not strict:
            self.score = min(self.score + _GOOD_STEP, _FIRST)

    def note_failure(self) -> None:
        self.score += _FAILED

    def note_midpoint(self, error: float, span: float) -> None:
        """The values between two close nodes were off their prediction by `error`."""
        self.score -= bool(error > span / 4 and span < LONGEST_EDGE / 2)

    def note_node(self, gaps: Floats, descent: float, span: float) -> None:
        """A solve came this far down from a blend. `gaps` (K, m) lead to the other nodes."""
        clash = max(np.min(gaps, axis=1).max(), -np.max(gaps, axis=1).min()) > OFF_THE_FRONT
        # The first bisection spans the whole front, and may miss by any amount.
        astray = descent > 0.3 * span and span < 0.9
        if self:
            change = _REFUTED if clash or astray else _CONFIRMED * (descent < 0.05 * span)
            self.score = min(self.score + change, _MOST)
