"""What a run learns about a problem's derivatives. Arrays have an entry for each output."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..core.arrays import Floats, Mask
from ..core.points import Points
from .failures import Failure
from .sparsity import Pattern

DEFAULT_STEP = 1e-7  # near the root of the rounding, where a forward difference errs least


@dataclass
class Accuracy:
    """How far the values can be trusted, and the steps that follow from that.

    Attributes:
        noise: How far values have been seen to differ at one point.
        flat: The rows that stood still at the probes.
        spread: Of the values at the starts, between their quartiles.
        varies: The rows that have been seen to take more than one value.
        step, checking_step: For differences, once it is chosen; and for checks of slopes.
        is_too_rough: Whether noise or rounding leaves no meaning in differences.
        piecewise_constant: The rows that are known to be so, as a tree model's are.
    """

    noise: Floats
    flat: Mask
    spread: Floats | float = 0.0
    step: float | None = None
    checking_step: float = DEFAULT_STEP
    is_too_rough: bool = False
    varies: Mask | bool = False
    piecewise_constant: Mask | bool = False


def _no_pattern() -> Pattern:
    return Pattern(0, 0.0, dense=True)


@dataclass
class Sparsity:
    """Where derivatives are not zero.

    Attributes:
        exact, differences, hessian: The patterns of the exact Jacobians, of the differenced rows,
            and of the Lagrangian's curvature.
        row_weights: For the checks of `exact`.
        provided_passes: What the problem's own sparse Jacobians would take.
    """

    exact: Pattern = field(default_factory=_no_pattern)
    differences: Pattern = field(default_factory=_no_pattern)
    hessian: Pattern | None = None
    row_weights: Floats | None = None
    provided_passes: int | None = None


@dataclass
class Traces:
    """What one trace leaves to the next.

    Attributes:
        bytes_a_point: The most that any has taken.
        passes_repair: False once a trace of the repair has failed, or must not be made.
        has_traced_repair: Whether the first of those is over.
        obstacle: What the watch has found in a plain call of the problem.
    """

    bytes_a_point: float = 0.0
    passes_repair: bool = True
    has_traced_repair: bool = False
    obstacle: Failure | None = None

    @cached_property
    def reaches(self) -> dict[str, Any]:
        """What each way of tracing has found of the user's functions. It is never stored."""
        return {}


@dataclass
class CheckLog:
    """What the schedule of checks goes by.

    Attributes:
        spent, spent_on_checks, spent_at_last_check, spent_at_long_steps: In evaluations.
        points, J: The latest of the problem's own Jacobians, which have no values to be held to.
        suspect, suspect_J, suspicion: The one of them that predicted the later values worst.
    """

    spent: int = 0
    spent_on_checks: int = 0
    spent_at_last_check: int = 0
    spent_at_long_steps: float = 0
    points: Points | None = None
    J: Floats | None = None
    suspect: Points | None = None
    suspect_J: Floats | None = None
    suspicion: float = 0.0


@dataclass
class FillingLog:
    """The Jacobians that were exact by plan, and the differences that filled their gaps."""

    n_exact: int = 0
    n_filled: int = 0
    has_warned: bool = False
