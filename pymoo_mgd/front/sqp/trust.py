"""Whether the problem behaves as smoothly as continuation assumes."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats

LONGEST_EDGE = 0.4  # of a mesh, in widths of the front
BEHIND = 0.01  # of the front's width: no smooth front has a solved point that far behind another
_FIRST, _MOST = 3.5, 6.0  # a few bad signs are forgiven, but no long run of them


@dataclass
class Trust:
    """A score that rises with good predictions and falls with bad ones. True while positive."""

    score: float = _FIRST

    def __bool__(self) -> bool:
        return self.score > 0

    def end(self) -> None:
        self.score = 0.0

    def note_step(self, surprise: float) -> None:
        """`surprise` is how far the values along a step were from a parabola, from 0 to 1."""
        self.score -= 1.0 if surprise > 0.3 else 0.3 if surprise > 0.15 else 0.0

    def note_stall(self) -> None:
        self.score -= 1.5

    def note_midpoint(self, error: float, span: float) -> None:
        """The values between two close nodes were off their prediction by `error`."""
        self.score -= bool(error > span / 4 and span < LONGEST_EDGE / 2)

    def note_node(self, gaps: Floats, descent: float, span: float) -> None:
        """A solve came this far down from a blend. `gaps` (K, m) lead to the other nodes."""
        clash = max(np.min(gaps, axis=1).max(), -np.max(gaps, axis=1).min()) > BEHIND
        # The first bisection spans the whole front, and may miss by any amount.
        astray = descent > 0.3 * span and span < 0.9
        if self:
            change = -2 if clash or astray else 0.5 * (descent < 0.05 * span)
            self.score = min(self.score + change, _MOST)
