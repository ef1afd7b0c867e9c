"""Which rows of the Jacobian come from where, and what has been learned of the problem."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Mask
from ..core.batches import is_large
from ..core.bounds import Bounds
from ..core.memory import require_room
from ..core.model import has_own_code
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from .failures import Failure
from .records import Accuracy, CheckLog, FillingLog, Sparsity, Traces
from .sparsity import Pattern

# The values of the option `jacobian`, and the exact sources that each tries.
JACOBIAN_SOURCES = {
    "auto": ["provided", "autograd", "stand_ins"],
    "provided": ["provided"],
    "autograd": ["autograd", "stand_ins"],
    "finite": [],
}
N_PROBES = 3
_FEWEST_TO_COMPRESS = 16  # passes: fewer would not repay the search for a pattern
_ROUNDING_OF_PASSES, _ERROR_OF_DIFFERENCES = 1e-6, 1e-3
_COPIES_OF_A_JACOBIAN = 4


@dataclass
class Plan:
    """Arrays have an entry for each row of the Jacobian.

    Attributes:
        wanted: The option `jacobian`.
        keys, sources: "F", "G" or "H"; and the `kind` of the source that gives the row.
        untried: The exact sources that are left, for rows that would need differences.
        starts, probes: A few starting points, and the points near them where sources are tried.
        failures: Those that the user has not yet been told of.
        is_checked: False if exact sources are taken as they are.
        settled: Whether a first choice of sources has been made.
        has_products: Whether the problem can multiply its own Jacobians with vectors.
        framework: "torch" or "jax", if that gives the problem's own derivatives.
        has_surrogate: Whether the algorithm fits one where it has no exact Jacobians.
        can_forgo_jacobians: Whether the algorithm also makes progress without them.
    """

    FEWEST_FOR_FORWARD_MODE: ClassVar[int] = 32  # rows: it has to trace a backward pass first
    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    wanted: str
    keys: Any
    sources: Any
    untried: list[str]
    starts: Points
    random: Generator
    accuracy: Accuracy
    probes: Points | None = None
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_checked: bool = True
    settled: bool = False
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
        wanted: str,
        problem: Problem,
        starts: Points,
        bounds: Bounds,
        repair: RepairFunction | None,
        random: Generator,
        *,
        is_checked: bool = True,
    ) -> "Plan":
        valid = np.flatnonzero(starts.valid)
        few = starts[valid[np.linspace(0, len(valid) - 1, N_PROBES).astype(int)]]
        keys = np.repeat(list("FGH"), [a.shape[1] for a in (starts.F, starts.G, starts.H)])
        sources, noise = np.full(len(keys), "finite", object), np.zeros(len(keys))
        framework = getattr(problem, "_differentiated_by", "")
        can_trace = has_own_code(problem) and not framework
        untried = [kind for kind in JACOBIAN_SOURCES[wanted] if can_trace or kind == "provided"]
        spread = np.ptp(np.quantile(starts.values[valid], [0.25, 0.75], axis=0), axis=0)
        accuracy = Accuracy(noise, noise > 0, spread)
        plan = cls(bounds, repair, wanted, keys, sources, untried, few, random, accuracy)
        plan.is_checked = is_checked
        plan.has_products, plan.framework = getattr(problem, "_has_products", False), framework
        # A pattern is found in several calls, which must agree.
        if min(plan.shape) >= _FEWEST_TO_COMPRESS and is_checked and not repair:
            plan.sparsity.exact = Pattern(min(plan.shape) // 2, _ROUNDING_OF_PASSES)
            plan.sparsity.differences = Pattern(
                int(bounds.continuous.sum()) // 2, _ERROR_OF_DIFFERENCES
            )
        return plan

    @property
    def shape(self) -> tuple[int, int]:
        """That of a Jacobian."""
        return len(self.keys), len(self.bounds.scale)

    @property
    def sizes(self) -> dict[str, int]:
        return {key: size for key in "FGH" if (size := int(np.sum(self.keys == key)))}

    @property
    def is_tall(self) -> bool:
        return self.shape[0] > 2 * self.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether Jacobians are put together as sparse matrices, whatever they turn out to be."""
        return is_large(self.shape) and not self.repair

    @property
    def has_one_exact_source(self) -> bool:
        return not (self.differenced.any() or self.repair) and len(self.exact_sources) == 1

    def is_on_trial(self, kind: str) -> bool:
        """Whether "auto" is trying that source, and has not yet given it a row."""
        return self.wanted == "auto" and kind not in self.sources

    def multiplies(self, kind: str) -> bool:
        """Whether that source gives a product with a vector in one pass."""
        return kind != "provided" or self.has_products

    def may_come_sparse(self, kind: str) -> bool:
        """Whether that source's price is still unknown."""
        return self.is_large and not self.multiplies(kind) and kind not in self.sources

    def passes(self, kind: str) -> int:
        """What one of that source's Jacobians takes."""
        sparse = (
            self.sparsity.exact.n_passes if self.multiplies(kind) else self.sparsity.provided_passes
        )
        return min(sparse or min(self.shape), *self.shape)

    def require_room_for_dense(self, count: int) -> None:
        rows, n = self.shape
        require_room(
            _COPIES_OF_A_JACOBIAN * count * rows * n,
            f"{count} dense Jacobians of {rows:,} outputs by {n:,} variables",
            "Write each constraint in a few variables only, or use FrontMGD(descent=False).",
        )

    @property
    def differenced(self) -> Mask:
        return self.sources == "finite"

    @property
    def exact_sources(self) -> list[str]:
        return [kind for kind in dict.fromkeys(self.sources.tolist()) if kind != "finite"]

    @property
    def source(self) -> str:
        """Where the objectives' gradients come from, by its public name."""
        return "autograd" if self.sources[0] == "stand_ins" else self.sources[0]

    def give_up(self, kind: str, failure: Failure, rows: Mask | None = None) -> None:
        """Take these rows from a source, or else all of its rows."""
        lost = self.sources == kind if rows is None else rows
        self.sources[lost] = "finite"
        self.accuracy.piecewise_constant &= ~lost  # their gradients of zero may have been wrong
        if not self.sparsity.differences.dense:  # it has other rows now
            self.sparsity.differences = Pattern(
                self.sparsity.differences.most_passes, _ERROR_OF_DIFFERENCES
            )
        if failure.cause == "raised":
            self.untried = []
        if kind == "autograd" and not failure.filling_may_help:
            self.untried = [other for other in self.untried if other != "stand_ins"]
        # Of two tries at tracing, the second got the further.
        if kind != "autograd" or "stand_ins" not in self.untried:
            self.failures.append(failure)

    def ask(self, X: Floats) -> NeedValues:
        """A request for the values at the admissible points nearest to X."""
        X = self.bounds.clip(X)
        return NeedValues(self.repair(X) if self.repair else X)

    def heading(self, X: Floats, reach: float) -> Floats:
        """Random directions (N, n), turned where `reach` times them would leave the box."""
        sizes = self.random.uniform(0.3, 1, X.shape) * self.random.choice([-1.0, 1.0], X.shape)
        move = sizes * self.bounds.lengths(X) * self.bounds.continuous
        return np.where(self.bounds.clip(X + reach * move) == X + reach * move, move, -move)

    def names(self, rows: Mask) -> str:
        kinds = {"F": "objective", "G": "inequality", "H": "equality"}
        names = []
        for row in np.flatnonzero(rows)[:5]:
            key = self.keys[row]
            column = np.count_nonzero(self.keys[:row] == key)
            names.append(f"{kinds[key]} {column} ({key}[:, {column}], d{key}[:, {column}])")
        return ", ".join(names)
