"""The evaluation of one batch, which gets past singular points and keeps what it has finished.

A search lands exactly on bounds, and on other special points that random points never hit. There a
model may divide by zero, or index past the end of a list. Such a point is moved by a hair.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Indices
from .bounds import Bounds, RepairFunction
from .code_origin import is_from_a_signal

# Shares of the variables' ranges. The longer ones survive float32, text and matrix inversion.
HAIRS = (1e-12, 1e-9, 1e-6, 1e-3)
# Away from the bounds, only these errors can be blamed on the point. LinAlgError is a ValueError.
_NUMERICAL_ERRORS = (ArithmeticError, ValueError, IndexError)


class Part(NamedTuple):
    """Some rows of a batch, the points that were evaluated for them, and the problem's `out`."""

    rows: Indices
    X: Floats
    out: dict[str, Any]


@dataclass
class Evaluation:
    """After `run` has returned or raised, `parts` holds all that was computed.

    Attributes:
        call: Gives the `out` of some points.
        finished_before_the_error: Gives the part of the latest call's points that it had finished.
        bounds: None if no point may be moved. A bound at which the problem raises is moved inward.
    """

    X: Floats
    call: Callable[[Floats], dict[str, Any]]
    bounds: Bounds | None
    repair: RepairFunction | None = None
    is_elementwise: bool = False
    finished_before_the_error: Callable[[Floats], Part | None] = lambda X: None
    parts: list[Part] = field(default_factory=list)

    def run(self) -> None:
        rows = np.arange(len(self.X))
        while len(rows) and (error := self._try(rows, self.X[rows])):
            rows = self._open_rows()
            if not self._move_past(error, rows[:1] if self.is_elementwise else rows):
                raise error
            rows = self._open_rows()

    def _open_rows(self) -> Indices:
        finished = [row for part in self.parts for row in part.rows]
        return np.delete(np.arange(len(self.X)), finished)

    def _try(self, rows: Indices, X: Floats) -> BaseException | None:
        """Evaluate X for these rows. Returns the error, if there is one."""
        try:
            self.parts.append(Part(rows, X, self.call(X)))
        except BaseException as error:
            if part := self.finished_before_the_error(X):
                self.parts.append(part._replace(rows=rows[part.rows]))
            # Some models call sys.exit() on an input that they reject.
            if not isinstance(error, Exception | SystemExit) or is_from_a_signal(error):
                raise
            return error
        return None

    def _move_past(self, error: BaseException, rows: Indices) -> bool:
        """Whether the error belongs to these exact points, and a small move cures it."""
        bounds, X = self.bounds, self.X[rows]
        if bounds is None or not len(rows) or not bounds.continuous.any():
            return False
        at_lower, at_upper = bounds.touched_bounds(X)
        if not (at_lower.any() or at_upper.any() or isinstance(error, _NUMERICAL_ERRORS)):
            return False
        if not self._try(rows, X):  # the cause was not the point, but a licence server, say
            self.parts.pop()
            return False
        for hair in HAIRS:
            moved = bounds.nudged(X, hair)
            if not self._try(rows, self.repair(moved) if self.repair else moved):
                bounds.move_bounds_inward(at_lower, at_upper, hair)
                return True
        return False
