"""A problem's outputs as `Points`, with failed evaluations marked."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from .arrays import Floats, Indices, Mask
from .bounds import Bounds, RepairFunction
from .evaluation import Evaluation, Part
from .points import USUAL_TOLERANCES, Points
from .sparse_outputs import SparseAware
from .variables import Variables

_SMALLEST_PENALTY = 1e6
_PENALTY_OVER_ORDINARY = 1e3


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
        modest = all(
            -_SMALLEST_PENALTY < b.min() <= b.max() < _SMALLEST_PENALTY for b in blocks if b.size
        )
        if not (modest and self.ordinary.all()):
            sizes, m = np.abs(np.hstack(blocks)), self.sizes[0]
            is_lost, is_penalty = ~np.isfinite(sizes), self._are_penalties(sizes)
            failed: Any = is_lost.any(axis=1) | is_penalty[:, :m].all(axis=1)
            # A model may skip its objectives where a constraint is broken, and still give those.
            skipped = ~(is_lost | is_penalty)[:, m:].any(axis=1)
            skipped &= Points(X, blocks[0], blocks[1], blocks[2], {}, self.tolerances).violation > 0
            marked = (failed, failed & ~skipped, failed & ~skipped)
            blocks = [np.where(m[:, None], np.inf, b) for m, b in zip(marked, blocks, strict=True)]
        extras = {
            key: np.asarray(value)
            for key, value in out.items()
            if key not in ("F", "G", "H") and np.shape(value)[:1] == (len(X),)
        }
        return Points(X, blocks[0], blocks[1], blocks[2], extras, self.tolerances)

    def _are_penalties(self, sizes: Floats) -> Mask:
        sizes = np.where(np.isfinite(sizes), sizes, 0.0)
        suspect = (sizes >= _SMALLEST_PENALTY) & _is_round(sizes)
        self.ordinary = np.maximum(self.ordinary, np.where(suspect, 0.0, sizes).max(axis=0))
        outlying = (sizes > _PENALTY_OVER_ORDINARY * self.ordinary) & (self.ordinary > 0)
        return suspect & outlying


@dataclass(frozen=True)
class Model:
    """A problem, with the form of its variables and the keywords that it is called with.

    Attributes:
        pairs_lone_points: Whether one is evaluated twice over, for code that squeezes its batch.
        bounds, repair: For moving a point at which the problem raises. None moves no point.
    """

    problem: Problem
    variables: Variables
    kwargs: dict[str, Any]
    failures: FailureFilter
    pairs_lone_points: bool = False
    bounds: Bounds | None = None
    repair: RepairFunction | None = None

    def paired(self, rows: Any) -> Any:
        return rows.repeat(2, axis=0) if len(rows) == 1 and self.pairs_lone_points else rows

    def evaluate(self, X: Floats, keys: list[str]) -> dict[str, Any]:
        # Decoding copies, so a problem may write into its argument.
        return SparseAware(self.problem).evaluate(self.variables.decode(X), keys, **self.kwargs)

    def points(self, X: Floats) -> Points:
        evaluation = self.evaluation(X, ["F", "G", "H"])
        evaluation.run()
        return self.gathered(evaluation.parts)[1]

    def evaluation(self, X: Floats, keys: list[str]) -> Evaluation:
        """One that is ready to run."""
        caller = SparseAware(self.problem)

        def call(X: Floats) -> dict[str, Any]:
            nonlocal caller
            caller = SparseAware(self.problem)
            return caller.evaluate(self.variables.decode(X), keys, **self.kwargs)

        def finished(X: Floats) -> Part | None:
            # With all points finished, the error came from their outputs, as from a wrong shape.
            if not 0 < len(caller.finished) < len(X):
                return None
            rows = _rows_of(self.variables.encode([x for x, _ in caller.finished]), X)
            return Part(rows, X[rows], caller.finished_outputs(keys))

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
    limits = (2.0**31 - 1, 2.0**63, float(np.finfo(np.float32).max))
    return (np.abs(off) <= 1e-15 * sizes) | (off == -1) | np.isin(sizes, limits) | (sizes > 1e300)
