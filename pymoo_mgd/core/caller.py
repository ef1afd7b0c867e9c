"""Calls a problem, and returns its outputs as `Points` with the failed evaluations marked.

A search lands exactly on bounds, and on other special points that random points never hit. There a
problem may divide by zero, or index past the end of a list. Such a point is *nudged*: moved by a
tiny step. If an error does end a batch, the points that were finished are kept.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem

from .arrays import Floats, Indices, Mask
from .bounds import Bounds, RepairFunction
from .code_origin import is_from_a_signal
from .points import USUAL_TOLERANCES, Points
from .sparse_outputs import SparseAware
from .variables import Variables

# Shares of the variables' ranges. The longer ones survive float32, text and matrix inversion.
NUDGES = (1e-12, 1e-9, 1e-6, 1e-3)
# Away from the bounds, only these errors can be blamed on the point. LinAlgError is a ValueError.
_NUMERICAL_ERRORS = (ArithmeticError, ValueError, IndexError)
_SMALLEST_PENALTY = 1e6  # users' penalty values begin about here
_PENALTY_OVER_ORDINARY = 1e3  # a value that stands out less may well be real
_LARGEST_OF_THEIR_TYPES = (2.0**31 - 1, 2.0**63, float(np.finfo(np.float32).max))
_NEAR_THE_LARGEST_FLOAT = 1e300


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
        while len(rows) and (error := self._error_from_evaluating(rows, self.X.take(rows, 0))):
            rows = self._open_rows()
            if not self._move_past(error, rows[:1] if self.is_elementwise else rows):
                raise error
            rows = self._open_rows()

    def _open_rows(self) -> Indices:
        finished = [row for part in self.parts for row in part.rows]
        return np.delete(np.arange(len(self.X)), finished)

    def _error_from_evaluating(self, rows: Indices, X: Floats) -> BaseException | None:
        """Evaluate X for these rows. Returns the error, if there is one."""
        try:
            self.parts.append(Part(rows, X, self.call(X)))
        except BaseException as error:
            if part := self.finished_before_the_error(X):
                self.parts.append(part._replace(rows=rows[part.rows]))
            # Some problems call sys.exit() on an input that they reject.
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
        if not self._error_from_evaluating(rows, X):
            # The cause was not the point but, say, a licence server. The user must hear of that,
            # and decides whether values from such a moment are to be trusted.
            self.parts.pop()
            return False
        for nudge in NUDGES:
            moved = bounds.nudged(X, nudge)
            if not self._error_from_evaluating(rows, self.repair(moved) if self.repair else moved):
                bounds.move_inward(at_lower, at_upper, nudge)
                return True
        return False


def has_own_code(problem: Problem) -> bool:
    """False for a bare Problem that gives sizes and bounds, and whose values are told."""
    methods = ("_evaluate", "_evaluate_vectorized", "_evaluate_elementwise", "do", "evaluate")
    own = (getattr(type(problem), name) is not getattr(Problem, name) for name in methods)
    return any(own) or "_evaluate" in vars(problem)


@dataclass
class FailureFilter:
    """Marks a row as failed if it holds NaN or infinity, or if all its objectives are penalties.

    Size alone does not make a penalty value, since an objective may be measured in small units. It
    is a *round* number such as 1e12, far beyond every other value of its column. Beside an ordinary
    objective it is a real value: a plant may well cost 2,500,000.

    Attributes:
        sizes: The columns of F, G and H.
        ordinary: The largest other value of each column so far.
    """

    sizes: tuple[int, int, int]
    ordinary: Floats
    tolerances: tuple[float, float] = USUAL_TOLERANCES

    @classmethod
    def of(cls, problem: Problem, tolerances: tuple[float, float]) -> "FailureFilter":
        sizes = (problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
        return cls(sizes, np.zeros(sum(sizes)), tolerances)

    def points(self, X: Floats, out: dict[str, Any]) -> Points:
        blocks = [
            _numbers(out, key).reshape(len(X), size) if size else np.empty((len(X), 0))
            for key, size in zip("FGH", self.sizes, strict=True)
        ]
        # NumPy is slow along short rows. A NaN is its column's largest value.
        largest = np.concatenate([np.abs(block.T, order="C").max(axis=1) for block in blocks])
        if largest.max() < _SMALLEST_PENALTY:
            self.ordinary = np.maximum(self.ordinary, largest)
        else:
            blocks = self._with_failures_marked(X, *blocks)
        extras = {
            key: np.asarray(value)
            for key, value in out.items()
            if key not in ("F", "G", "H") and np.shape(value)[:1] == (len(X),)
        }
        return Points(X, blocks[0], blocks[1], blocks[2], extras, self.tolerances)

    def _with_failures_marked(self, X: Floats, F: Floats, G: Floats, H: Floats) -> list[Floats]:
        sizes, m = np.abs(np.hstack([F, G, H])), F.shape[1]
        is_lost, is_penalty = ~np.isfinite(sizes), self._are_penalties(sizes)
        failed: Any = is_lost.any(axis=1) | is_penalty[:, :m].all(axis=1)
        # A problem may skip its objectives where a constraint is broken, and still give those.
        has_constraints = ~(is_lost | is_penalty)[:, m:].any(axis=1)
        has_skipped = has_constraints & (Points(X, F, G, H, {}, self.tolerances).violation > 0)
        lost_all = (failed & ~has_skipped)[:, None]
        return [
            np.where(failed[:, None], np.inf, F),
            np.where(lost_all, np.inf, G),
            np.where(lost_all, np.inf, H),
        ]

    def _are_penalties(self, sizes: Floats) -> Mask:
        sizes = np.where(np.isfinite(sizes), sizes, 0.0)
        suspect = (sizes >= _SMALLEST_PENALTY) & _is_round(sizes)
        self.ordinary = np.maximum(self.ordinary, np.where(suspect, 0.0, sizes).max(axis=0))
        outlying = (sizes > _PENALTY_OVER_ORDINARY * self.ordinary) & (self.ordinary > 0)
        return suspect & outlying


@dataclass(frozen=True)
class Caller:
    """A problem, with the form of its variables and the keywords that it is called with.

    Attributes:
        pads_single_rows: Whether a single row is evaluated twice, for code that squeezes a batch.
        bounds, repair: For moving a point at which the problem raises. None moves no point.
    """

    problem: Problem
    variables: Variables
    kwargs: dict[str, Any]
    failures: FailureFilter
    pads_single_rows: bool = False
    bounds: Bounds | None = None
    repair: RepairFunction | None = None

    def padded(self, rows: Any) -> Any:
        return rows.repeat(2, axis=0) if len(rows) == 1 and self.pads_single_rows else rows

    def evaluate(self, X: Floats, keys: list[str]) -> dict[str, Any]:
        # Decoding copies, so a problem may write into its argument.
        return SparseAware(self.problem).evaluate(self.variables.decode(X), keys, **self.kwargs)

    def points(self, X: Floats) -> Points:
        evaluation = self.evaluation(X, ["F", "G", "H"])
        evaluation.run()
        return self.gathered(evaluation.parts)[1]

    def evaluation(self, X: Floats, keys: list[str]) -> Evaluation:
        """One that is ready to run."""
        proxy = SparseAware(self.problem)

        def call(X: Floats) -> dict[str, Any]:
            nonlocal proxy
            proxy = SparseAware(self.problem)
            return proxy.evaluate(self.variables.decode(X), keys, **self.kwargs)

        def finished(X: Floats) -> Part | None:
            # With all points finished, the error came from their outputs, as from a wrong shape.
            if not 0 < len(proxy.finished) < len(X):
                return None
            rows = _rows_of(self.variables.encode([x for x, _ in proxy.finished]), X)
            return Part(rows, X[rows], proxy.finished_outputs(keys))

        return Evaluation(X, call, self.bounds, self.repair, self.problem.elementwise, finished)

    def gathered(self, parts: list[Part]) -> tuple[Indices, Points]:
        """The rows of the batch that these parts hold, and their points in that order."""
        if len(parts) == 1:
            return parts[0].rows, self.failures.points(parts[0].X, parts[0].out)
        rows = np.concatenate([part.rows for part in parts])
        points = Points.join([self.failures.points(part.X, part.out) for part in parts])
        return np.sort(rows), points[rows.argsort()]


def _rows_of(some: Floats, X: Floats) -> Indices:
    """Where each of some rows of X stands in it. Equal rows get different places."""
    places = defaultdict(list)
    for row, x in enumerate(X + 0.0):  # that turns -0.0 into 0.0, as integer variables do
        places[x.tobytes()].append(row)
    return np.array([places[x.tobytes()].pop(0) for x in some + 0.0])


def _numbers(out: dict[str, Any], key: str) -> Floats:
    try:
        return np.asarray(out[key], float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"out['{key}'] must hold numbers ({error}). If the problem is wrapped in pymoo's "
            "AutomaticDifferentiation, pass it without the wrapper."
        ) from None


def _is_round(sizes: Floats) -> Mask:
    """Two significant digits, a row of nines, or the largest value of a number type."""
    sizes = np.maximum(sizes, 1.0)
    digits = 10 ** (np.floor(np.log10(sizes + 1)) - 1)
    off = sizes - np.round(sizes / digits) * digits
    is_largest = np.isin(sizes, _LARGEST_OF_THEIR_TYPES) | (sizes > _NEAR_THE_LARGEST_FLOAT)
    return (np.abs(off) <= 1e-15 * sizes) | (off == -1) | is_largest
