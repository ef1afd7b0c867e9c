"""The backtracking strategies BT_base (Algorithm 3) and BT_new (Algorithms 1 and 2).

`FixedStep` is not the paper's. It serves where values cannot be compared, as on mini-batches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.checks import require_between, require_flag, require_integer
from ..core.pareto.dominance import dominates


class LineSearch(Protocol):
    """A rule for the step length. Arrays have shape (T, m), a row for each trial.

    Its steps are fixed for the whole run: those that depend on k need a `FixedStep`. `accepts` must
    keep no state, since it sees several trials at once, and may see one again after a correction.
    From an infeasible point, the violation decides in its place.
    """

    @property
    def store(self) -> bool:
        """Whether a point that its successor does not dominate is kept."""

    def steps(self) -> Floats:
        """The step lengths to try, longest first."""

    def accepts(self, F: Floats, trial_F: Floats, predicted: Floats) -> Mask:
        """Whether each trial is accepted. `predicted` is its first-order change, eta G p."""

    def accepts_last(self, F: Floats, trial_F: Floats) -> Mask:
        """Whether the shortest step is taken after all, when no trial is accepted."""


@dataclass(frozen=True)
class _Armijo:
    """Steps that shrink by a constant factor, and Armijo's condition in every objective."""

    c1: float = 1e-9
    alpha: float = 0.8
    eta0: float = 1.0
    max_backtracks: int = 40

    def __post_init__(self) -> None:
        require_between("c1", self.c1, 0, 1)
        require_between("alpha", self.alpha, 0, 1)
        require_between("eta0", self.eta0, 0, np.inf)
        require_integer("max_backtracks", self.max_backtracks, 0)

    def steps(self) -> Floats:
        return np.cumprod(np.r_[float(self.eta0), np.full(self.max_backtracks, self.alpha)])

    def accepts(self, F: Floats, trial_F: Floats, predicted: Floats) -> Mask:
        # Eq. (26). Rounding can leave g.p just above 0, which must not let an objective rise.
        ceiling = np.minimum(predicted, 0.0)
        ceiling *= self.c1
        ceiling += F
        return np.logical_and.reduce(trial_F <= ceiling, axis=1)


def is_armijo(line_search: LineSearch) -> bool:
    """Whether its `accepts` is Armijo's, which refuses every trial that raises an objective."""
    return getattr(line_search.accepts, "__func__", None) is _Armijo.accepts


@dataclass(frozen=True)
class BTBase(_Armijo):
    """Backtracking that stops a sequence when no step lowers every objective.

    Args:
        c1: The share of the predicted decrease that a step must reach, in (0, 1).
        alpha: The factor between one trial step and the next, in (0, 1).
        eta0: The first trial step.
        max_backtracks: Theta. The steps tried are eta0 * alpha**t for t = 0..Theta.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(line_search=BTBase(alpha=0.5))
    """

    @property
    def store(self) -> bool:
        return False

    def accepts_last(self, F: Floats, trial_F: Floats) -> Mask:
        return np.zeros(len(F), bool)


@dataclass(frozen=True)
class BTNew(_Armijo):
    """Backtracking that falls back on its shortest step, unless that step is dominated.

    Args:
        c1, alpha, eta0, max_backtracks: As in `BTBase`.
        store: Keep each point that its successor does not dominate (Algorithm 2).
            False gives Algorithm 1.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(line_search=BTNew(alpha=0.5))
    """

    store: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("store", self.store)

    def accepts_last(self, F: Floats, trial_F: Floats) -> Mask:
        return ~dominates(F, trial_F)


@dataclass(frozen=True)
class FixedStep:
    """Takes a given step length, and tests nothing.

    Args:
        length: A positive number, or a schedule: a function that gives the length of step k,
            from k = 0. A schedule may give 0, at which the points stay where they are.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(line_search=FixedStep(lambda k: 0.1 / (1 + k)))
    """

    length: float | Callable[[int], float]

    def __post_init__(self) -> None:
        if not callable(self.length):
            require_between("FixedStep's length", self.length, 0, np.inf)

    @property
    def store(self) -> bool:
        return False  # A point that was lucky in its mini-batch would stay in the result.

    def steps(self, k: int = 0) -> Floats:
        given: Any = self.length(k) if callable(self.length) else self.length
        length = np.asarray(given)
        is_one_number = length.ndim == 0 and length.dtype.kind in "fiu"
        if not (is_one_number and 0 <= length < np.inf):
            raise ValueError(
                f"FixedStep's schedule gave {given!r} for step {k}. It must give one finite "
                "number that is not negative: end the run sooner, or use max(0, ...)."
            )
        return np.array([length], float)

    def accepts(self, F: Floats, trial_F: Floats, predicted: Floats) -> Mask:
        return np.ones(len(F), bool)

    def accepts_last(self, F: Floats, trial_F: Floats) -> Mask:
        return np.ones(len(F), bool)
