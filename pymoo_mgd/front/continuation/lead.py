"""Whether continuation takes every round: it does while its predictions hold and it gains."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...box import Box
from ...solver import Linearisation, Solve

LONGEST_EDGE = 0.4  # of a mesh, in widths of the front
OFF_THE_FRONT = 0.01  # of its width: no smooth front has a solved point that far behind another
_FIRST, _MOST = 3.5, 6.0  # a few bad signs are forgiven, but no long run of them
_REFUTED, _FAILED, _CONFIRMED = -2.0, -1.5, 0.5
_ROUGH, _UNEVEN = 0.1, 0.2  # of a step's rise
_WINS_TO_RETURN = 2
_PATIENCE = 40  # steps without a gain
_CLOSER = 0.5  # Newton's method at least halves a violation in a few steps


@dataclass
class Lead:
    """A score of the evidence that the problem suits continuation. True while it is positive.

    Attributes:
        idle: The steps' worth of evaluations since its last gain.
        n_wins: Its latest turns in a row in which no other operator gained as fast.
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
        """A round that it shared with the other operators, and in which it may have gained most."""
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

    def note_step(self, before: Linearisation, solve: Solve, box: Box) -> None:
        """Along a step that bends only one way, the rise lies between those that its ends predict.

        Any other has passed over hills and valleys. Without constraints the other operators can
        descend too, so there the rise must also be near the middle, as that of a parabola is.
        """
        after, multipliers = solve.here, solve.multipliers
        if after is None or not after.valid or solve.restoration.active:
            return
        s = (after.point.X[0] - before.point.X[0]) / box.scale
        least, most = sorted(float(multipliers @ each.change(s)) for each in (before, after))
        rise = float(multipliers @ (after.point.values[0] - before.point.values[0]))
        size = abs(least) + abs(most) + abs(rise) + OFF_THE_FRONT / 10
        off_the_middle = abs(rise - (least + most) / 2)
        is_uneven = not len(after.lengths) and off_the_middle > _UNEVEN * size
        self.score -= is_uneven or off_the_middle - (most - least) / 2 > _ROUGH * size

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
