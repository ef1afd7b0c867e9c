"""Continuation's opening play, which ends once the problem shows that it is not smooth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.bounds import Bounds
from ...solver import Linearisation, Solve

LONGEST_EDGE = 0.4  # of a mesh, in widths of the front
OFF_THE_FRONT = 0.01  # of its width: no smooth front has a solved point that far behind another
_MOST_SETBACKS, _NODES_A_SETBACK = 4, 2  # a smooth problem has one now and then
_ROUGH = 0.1  # of a step's rise, or of the change in its slope
# Along a step that is short beside each variable's range and size, a smooth function is nearly a
# parabola. The size counts because roots and quotients bend sharply near 0.
_SHORT_OF_RANGE, _SHORT_OF_SIZE = 0.003, 0.3
_FORESEEN, _ASTRAY = 0.05, 0.3  # of its edge, by which a node lies off its prediction
_WHOLE_FRONT = 0.9  # an edge so long may miss by any amount
_PATIENCE = 30  # steps without a gain
_MOST_STEPS_BY_DIFFERENCES = 250  # after a model: even the ends of a curved valley take fewer
_CLOSER = 0.5  # Newton's method at least halves a violation in a few steps


@dataclass
class Opening:
    """Counts the setbacks: rough steps, failed solves, and solved points that refute the mesh.

    Attributes:
        n_nodes: Those that lay where they were predicted, and make up for some setbacks.
        n_steps, idle: The steps' worth of evaluations in all, and since the last gain.
        violation: The least one at that time, until a point is feasible.
    """

    n_setbacks: int = 0
    n_nodes: int = 0
    n_steps: float = 0.0
    idle: float = 0.0
    violation: float = np.inf
    has_ended: bool = False

    @property
    def goes_on(self) -> bool:
        return not self.has_ended and self.n_setbacks < self._most_setbacks

    @property
    def _most_setbacks(self) -> int:
        return _MOST_SETBACKS + self.n_nodes // _NODES_A_SETBACK

    def end(self) -> None:
        self.has_ended = True

    def note_round(self, steps: float, *, gained: bool, follows_a_model: bool) -> None:
        self.n_steps += steps
        self.has_ended |= follows_a_model and self.n_steps > _MOST_STEPS_BY_DIFFERENCES
        self.idle = 0.0 if gained else self.idle + steps
        self.has_ended |= self.idle > _PATIENCE

    def note_wall(self) -> None:
        """Solves only creep along a penalty. One wall is let pass, if all else has gone well."""
        self.has_ended |= self.n_setbacks > 0
        self.n_setbacks += 1

    def note_lead(self, lead: float) -> None:
        """After setbacks have ended it, a step that gets well ahead resumes it until the next."""
        if lead > OFF_THE_FRONT / 3:
            self.n_setbacks = min(self.n_setbacks, self._most_setbacks - 1)

    def note_violation(self, violation: float) -> bool:
        """Whether it has fallen by enough to count as a gain."""
        fell = violation < _CLOSER * self.violation
        self.violation = violation if fell else self.violation
        return fell

    def note_step(self, before: Linearisation, solve: Solve, bounds: Bounds) -> None:
        """On a parabola the rise lies halfway between those that the step's ends predict.

        So a short step on which it does not has crossed a kink.
        """
        after, multipliers = solve.here, solve.multipliers
        if not self.goes_on or after is None or not after.valid or solve.restoration.active:
            return
        x = after.point.X[0]
        s = (x - before.point.X[0]) / bounds.scale
        first, last = (float(multipliers @ each.change(s)) for each in (before, after))
        rise = float(multipliers @ (after.point.values[0] - before.point.values[0]))
        miss, bend = abs(rise - (first + last) / 2), abs(last - first)
        short = np.minimum(_SHORT_OF_SIZE * np.abs(x) / bounds.scale + 1e-7, _SHORT_OF_RANGE)
        is_kink = miss > _ROUGH * (bend + 1e-3 * abs(rise)) + 1e-12 and (np.abs(s) <= short).all()
        self.n_setbacks += bool(is_kink or _is_hilly(first, rise, last))

    def note_node(self, gaps: Floats, miss: float, span: float) -> None:
        """`gaps` (K, m) lead from a new node to the others. Its prediction was off by `miss`."""
        is_clash = max(np.min(gaps, axis=1).max(), -np.max(gaps, axis=1).min()) > OFF_THE_FRONT
        is_astray = miss > _ASTRAY * span and span < _WHOLE_FRONT
        if self.goes_on and (is_clash or is_astray):
            self.n_setbacks += 2  # it refutes the mesh, where a rough step only casts doubt
        elif self.goes_on:
            self.n_nodes += miss < _FORESEEN * span


def hilly_objectives(before: Linearisation, solve: Solve, bounds: Bounds) -> Mask:
    """Those over whose hills the solve's last step has passed."""
    after, scale = solve.here, solve.goal.scale
    assert after is not None
    s, rise = (after.point.X[0] - before.point.X[0]) / bounds.scale, after.point.F - before.point.F
    return _is_hilly(before.dF @ s / scale, rise[0] / scale, after.dF @ s / scale)


def _is_hilly(first: Any, rise: Any, last: Any) -> Any:
    """Along a step that bends only one way, the rise lies between those that its ends predict."""
    size = abs(first) + abs(last) + abs(rise) + OFF_THE_FRONT / 10
    return abs(rise - (first + last) / 2) - abs(last - first) / 2 > _ROUGH * size
