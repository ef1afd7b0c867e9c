"""What a run knows about its problem's derivatives. Arrays have an entry for each output.

A checkpoint holds this state as it was when the open job began, and shares its arrays. So replace
an array, and never change one in place.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds, RepairFunction
from ..core.caller import has_own_code
from ..core.checks import require_room
from ..core.engine import NeedValues
from ..core.points import Points
from ..core.stacks import is_large
from ..core.state import SUPPLIED
from .failures import Failure
from .noise import DEFAULT_STEP
from .requests import Call, Job
from .sparsity import Pattern

# The values of the option `jacobian`, and the exact sources that each tries in turn.
JACOBIAN_SOURCES = {
    "auto": ["provided", "autograd", "autograd_with_arrays"],
    "provided": ["provided"],
    "autograd": ["autograd", "autograd_with_arrays"],
    "finite": [],
}
N_PROBES = 3  # the fewest of which a majority can outvote a point on a kink
_FEWEST_TO_COMPRESS = 16  # passes: fewer would not repay the search for a sparsity pattern
# The relative errors that a pattern's check puts down to the arithmetic, and not to a new entry.
_ERROR_OF_PASSES = 1e-6
_ERROR_OF_FINITE_DIFFERENCES = 1e-3
_COPIES_OF_A_JACOBIAN = 4  # that exist at once, on the way from the trace to a linear program
_MOST_ROWS_NAMED = 5  # in a message


@dataclass
class Accuracy:
    """How far the problem's values can be trusted, and the step lengths that follow from that.

    Attributes:
        noise: How far values have been seen to differ at one point.
        flat: The outputs whose gradient was zero at the probes.
        spread: The interquartile range of the values at the starting points.
        step: That of finite differences. None until it has been chosen.
        checking_step: The step with which a check of exact Jacobians begins.
        is_too_rough: Whether noise or rounding leaves no meaning in finite differences.
        varies: The outputs that have been seen to take more than one value.
        piecewise_constant: The outputs that are known to be so, as a tree model's are.
    """

    noise: Floats
    flat: Mask
    spread: Floats | float = 0.0
    step: float | None = None
    checking_step: float = DEFAULT_STEP
    is_too_rough: bool = False
    varies: Mask | bool = False
    piecewise_constant: Mask | bool = False


def _dense_pattern() -> Pattern:
    return Pattern(most_passes=0, tolerance=0.0, dense=True)


@dataclass
class Sparsity:
    """Where derivatives are not zero.

    Attributes:
        exact, differences, hessian: The patterns of the exact Jacobians, of the rows from finite
            differences, and of the Lagrangian's Hessian.
        row_weights: They make the rows count alike when `exact` is checked.
        provided_passes: The passes that the problem's own sparse Jacobians would take.
    """

    exact: Pattern = field(default_factory=_dense_pattern)
    differences: Pattern = field(default_factory=_dense_pattern)
    hessian: Pattern | None = None
    row_weights: Floats | None = None
    provided_passes: int | None = None


@dataclass
class Traces:
    """What one trace leaves to the next. It is learned outside the jobs, so no replay resets it.

    Attributes:
        bytes_per_point: The most memory that any trace has taken.
        passes_repair: False once a trace of the repair has failed, or must not be made.
        has_traced_repair: Whether the first trace of the repair is over.
        obstacle: Why the problem must not be traced, if a plain call of it has shown a reason.
    """

    bytes_per_point: float = 0.0
    passes_repair: bool = True
    has_traced_repair: bool = False
    obstacle: Failure | None = None

    @cached_property
    def reaches(self) -> dict[str, Any]:
        """The user's functions that each way of tracing has found. It is never stored."""
        return {}

    @cached_property
    def trees(self) -> dict[str, Any]:
        """The traces that each way of tracing can replay. It is never stored."""
        return {}


@dataclass
class CheckLog:
    """What decides when and where exact Jacobians are checked again.

    Attributes:
        spent_on_checks, spent_at_last_check, spent_at_long_steps: In evaluations.
        points, J: The latest Jacobians that the problem has provided.
        suspect, suspect_J, suspicion: The one of them that predicted later values worst.
    """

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
    """Counts the exact Jacobians, and the evaluations that replaced their infinite entries."""

    n_exact: int = 0
    n_filled: int = 0
    has_warned: bool = False


@dataclass
class DerivativeState:
    """Which rows of the Jacobian come from which source, and what has been learned on the way.

    Attributes:
        option: The user's option `jacobian`.
        keys: For each row, "F", "G" or "H".
        sources: For each row, the name of its exact source, or "finite".
        untried: The exact sources that are left for the rows that have none.
        starts, probes: A few starting points, and the points near them where sources are tried.
        failures: Those that the user has not yet been told of.
        warnings: All of the run's warnings about derivatives.
        spent: The evaluations that jobs have asked for, at their list prices.
        is_checked: False if exact sources are taken as they are.
        has_chosen: Whether the first choice of sources is over.
        has_products: Whether the problem can multiply its own Jacobians with vectors.
        framework: "torch" or "jax", if that gives the problem's own derivatives.
        has_surrogate: Whether the algorithm fits one where it has no exact Jacobians.
        can_forgo_jacobians: Whether the algorithm also makes progress without them.
    """

    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    option: str
    keys: Any
    sources: Any
    untried: list[str]
    starts: Points
    random: Generator
    accuracy: Accuracy
    probes: Points | None = None
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    spent: int = 0
    is_checked: bool = True
    has_chosen: bool = False
    has_products: bool = False
    framework: str = ""
    has_surrogate: bool = False
    can_forgo_jacobians: bool = False
    sparsity: Sparsity = field(default_factory=Sparsity)
    traces: Traces = field(default_factory=Traces)
    checks: CheckLog = field(default_factory=CheckLog)
    fillings: FillingLog = field(default_factory=FillingLog)

    @classmethod
    def of(
        cls,
        option: str,
        problem: Problem,
        starts: Points,
        bounds: Bounds,
        repair: RepairFunction | None,
        random: Generator,
        **flags: Any,
    ) -> "DerivativeState":
        """The state before any source has been tried. `flags` are further fields."""
        valid = starts[starts.valid]
        keys = np.repeat(list("FGH"), [block.shape[1] for block in (starts.F, starts.G, starts.H)])
        framework = getattr(problem, "_differentiated_by", "")
        can_trace = has_own_code(problem) and not framework
        lower_quartile, upper_quartile = np.quantile(valid.values, [0.25, 0.75], axis=0)
        state = cls(
            bounds,
            repair,
            option,
            keys,
            sources=np.full(len(keys), "finite", object),
            untried=[name for name in JACOBIAN_SOURCES[option] if can_trace or name == "provided"],
            starts=valid[np.linspace(0, len(valid) - 1, N_PROBES).astype(int)],
            random=random,
            accuracy=Accuracy(
                noise=np.zeros(len(keys)),
                flat=np.zeros(len(keys), bool),
                spread=upper_quartile - lower_quartile,
            ),
            has_products=getattr(problem, "_has_products", False),
            framework=framework,
            **flags,
        )
        # A pattern takes several calls, which must agree. Those of mini-batches would not.
        if min(state.shape) >= _FEWEST_TO_COMPRESS and state.is_checked and not repair:
            n_continuous = int(bounds.continuous.sum())
            state.sparsity.exact = Pattern(min(state.shape) // 2, _ERROR_OF_PASSES)
            state.sparsity.differences = Pattern(n_continuous // 2, _ERROR_OF_FINITE_DIFFERENCES)
        return state

    @property
    def shape(self) -> tuple[int, int]:
        """That of a Jacobian."""
        return len(self.keys), len(self.bounds.scale)

    @property
    def sizes(self) -> dict[str, int]:
        """The rows of F, and of G and H where the problem has them."""
        return {key: size for key in "FGH" if (size := int(np.sum(self.keys == key)))}

    @property
    def is_tall(self) -> bool:
        """Whether forward mode takes far fewer passes than reverse mode."""
        return self.shape[0] > 2 * self.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether Jacobians are put together as sparse matrices, whatever they turn out to be."""
        return is_large(self.shape) and not self.repair

    @property
    def differenced(self) -> Mask:
        """The rows that come from finite differences."""
        return self.sources == "finite"

    @property
    def exact_sources(self) -> list[str]:
        return [name for name in dict.fromkeys(self.sources.tolist()) if name != "finite"]

    @property
    def has_one_exact_source(self) -> bool:
        """Whether one source gives the whole Jacobian."""
        return not (self.differenced.any() or self.repair) and len(self.exact_sources) == 1

    @property
    def public_source(self) -> str:
        """Where the objectives' gradients come from, as `algorithm.jacobian_source` shows it."""
        return "autograd" if self.sources[0] == "autograd_with_arrays" else self.sources[0]

    def is_on_trial(self, source: str) -> bool:
        """Whether "auto" is trying that source, and has not yet given it a row."""
        return self.option == "auto" and source not in self.sources

    def multiplies(self, source: str) -> bool:
        """Whether that source gives a product with a vector in one pass."""
        return source != "provided" or self.has_products

    def price_is_unknown(self, source: str) -> bool:
        """Whether that source's price is still unknown."""
        return self.is_large and not self.multiplies(source) and source not in self.sources

    def passes(self, source: str) -> int:
        """The passes through the problem that one of that source's Jacobians takes."""
        if self.multiplies(source):
            if_sparse = self.sparsity.exact.n_passes
        else:
            if_sparse = self.sparsity.provided_passes
        return min(if_sparse or min(self.shape), *self.shape)

    def require_room_for_dense(self, count: int) -> None:
        rows, n = self.shape
        require_room(
            _COPIES_OF_A_JACOBIAN * count * rows * n,
            f"{count} dense Jacobians of {rows:,} outputs by {n:,} variables",
            "Write each constraint in a few variables only, or use FrontMGD(descent=False).",
        )

    def give_up(self, source: str, failure: Failure, rows: Mask | None = None) -> None:
        """Take these rows from a source, or else all of its rows."""
        lost = self.sources == source if rows is None else rows
        self.sources = np.where(lost, "finite", self.sources)
        # Their gradients of zero may have been wrong.
        self.accuracy.piecewise_constant = self.accuracy.piecewise_constant & ~lost
        if not self.sparsity.differences.dense:  # it has other rows from here on
            most_passes = self.sparsity.differences.most_passes
            self.sparsity.differences = Pattern(most_passes, _ERROR_OF_FINITE_DIFFERENCES)
        if failure.cause == "raised":
            self.untried = []
        if source == "autograd" and "autograd_with_arrays" in self.untried:
            if failure.tracing_arrays_may_help:
                return  # the second try gets further, so its failure is the one to report
            self.untried.remove("autograd_with_arrays")
        self.failures.append(failure)

    def evaluate(self, X: Floats) -> Job[Points]:
        """The values at the admissible points that are nearest to X."""
        return (yield from evaluate_admissible(X, self.bounds, self.repair))

    def random_directions(self, X: Floats, reach: float) -> Floats:
        """Directions (N, n), reversed in each variable that `reach` times them takes too far."""
        sizes = self.random.uniform(0.3, 1, X.shape) * self.random.choice([-1.0, 1.0], X.shape)
        directions = sizes * self.bounds.lengths(X) * self.bounds.continuous
        return self.bounds.turned_inward(X, directions, reach)

    def names(self, rows: Mask) -> str:
        """These outputs, for a message."""
        words = {"F": "objective", "G": "inequality", "H": "equality"}
        names = []
        for row in np.flatnonzero(rows)[:_MOST_ROWS_NAMED]:
            key = self.keys[row]
            column = np.count_nonzero(self.keys[:row] == key)
            names.append(f"{words[key]} {column} ({key}[:, {column}], d{key}[:, {column}])")
        return ", ".join(names)


def evaluate_admissible(X: Floats, bounds: Bounds, repair: RepairFunction | None) -> Job[Points]:
    """The values at X, after it has been clipped to the bounds and repaired."""
    X = bounds.clip(X)
    if repair:
        X = yield Call(repair, X)
    return (yield NeedValues(X))
