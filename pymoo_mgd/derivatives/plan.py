"""Which rows of the Jacobian come from where, and what has been learned of the problem."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pymoo.core.problem import Problem

from ..core.arrays import Floats, Mask
from ..core.batches import is_large
from ..core.box import Box
from ..core.memory import require_room
from ..core.model import has_own_code
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from .failures import Failure
from .slopes import DEFAULT_STEP
from .sparsity import Pattern

_CANDIDATES = {
    "auto": ["provided", "autograd", "stand_ins"],
    "provided": ["provided"],
    "autograd": ["autograd", "stand_ins"],
    "finite": [],
}
N_PROBES = 3
_FEWEST_TO_COMPRESS = 16  # passes: fewer would not repay the search for a pattern
_ROUNDING_OF_PASSES, _ERROR_OF_DIFFERENCES = 1e-6, 1e-3
_COPIES_OF_A_JACOBIAN = 4


def _no_pattern() -> Pattern:
    return Pattern(0, 0.0, dense=True)


@dataclass
class Plan:
    """Arrays have an entry for each row of the Jacobian.

    Attributes:
        wanted: The option `jacobian`.
        keys, sources: "F", "G" or "H"; and the `kind` of the source that gives the row.
        untried: The exact sources that are left, for rows that would need differences.
        starts, probes: A few starting points, and the points near them where sources are tried.
        noise: How far values have been seen to differ at one point.
        flat: The rows that stood still at the probes.
        step, checking_step: For differences, once it is chosen; and for checks of slopes.
        failures: Those that the user has not yet been told of.
        settled: Whether a first choice of sources has been made.
        has_products: Whether the problem can multiply its own Jacobians with vectors.
        pattern, difference_pattern, hessian_pattern: Of the exact Jacobians, of the differenced
            rows, and of the Lagrangian's curvature.
        row_weights: For the checks of `pattern`.
        provided_passes: What the problem's own sparse Jacobians would take.
        spread: Of the values at the starts, between their quartiles.
        is_too_rough: Whether noise or rounding leaves no meaning in differences.
        trace_bytes: The most that a trace has taken for each point.
        steps_backward: Whether differences do, as the second half of central ones.
        framework: "torch" or "jax", if that gives the problem's own derivatives.
        traces_repair: False once that has failed.
    """

    FEWEST_FOR_FORWARD_MODE: ClassVar[int] = 32  # rows: it has to trace a backward pass first
    box: Box = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    wanted: str
    keys: Any
    sources: Any
    untried: list[str]
    starts: Points
    random: Generator
    noise: Floats
    flat: Mask
    probes: Points | None = None
    step: float | None = None
    checking_step: float = DEFAULT_STEP
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settled: bool = False
    has_products: bool = False
    pattern: Pattern = field(default_factory=_no_pattern)
    difference_pattern: Pattern = field(default_factory=_no_pattern)
    hessian_pattern: Pattern | None = None
    row_weights: Floats | None = None
    provided_passes: int | None = None
    spread: Floats | float = 0.0
    is_too_rough: bool = False
    trace_bytes: float = 0.0
    steps_backward: bool = False
    framework: str = ""
    traces_repair: bool = True

    @classmethod
    def of(
        cls,
        wanted: str,
        problem: Problem,
        starts: Points,
        box: Box,
        repair: RepairFunction | None,
        random: Generator,
    ) -> "Plan":
        valid = np.flatnonzero(starts.valid)
        few = starts[valid[np.linspace(0, len(valid) - 1, N_PROBES).astype(int)]]
        keys = np.repeat(list("FGH"), [a.shape[1] for a in (starts.F, starts.G, starts.H)])
        sources, noise = np.full(len(keys), "finite", object), np.zeros(len(keys))
        framework = getattr(problem, "_differentiated_by", "")
        can_trace = has_own_code(problem) and not framework
        untried = [kind for kind in _CANDIDATES[wanted] if can_trace or kind == "provided"]
        plan = cls(box, repair, wanted, keys, sources, untried, few, random, noise, noise > 0)
        plan.has_products, plan.framework = getattr(problem, "_has_products", False), framework
        plan.spread = np.ptp(np.quantile(starts.values[valid], [0.25, 0.75], axis=0), axis=0)
        if min(plan.shape) >= _FEWEST_TO_COMPRESS and not repair:
            plan.pattern = Pattern(min(plan.shape) // 2, _ROUNDING_OF_PASSES)
            plan.difference_pattern = Pattern(int(box.continuous.sum()) // 2, _ERROR_OF_DIFFERENCES)
        return plan

    @cached_property
    def reaches(self) -> dict[str, Any]:
        """What each way of tracing has found of the user's functions. It is never stored."""
        return {}

    @property
    def shape(self) -> tuple[int, int]:
        """That of a Jacobian."""
        return len(self.keys), len(self.box.scale)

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

    def multiplies(self, kind: str) -> bool:
        """Whether that source gives a product with a vector in one pass."""
        return kind != "provided" or self.has_products

    def may_come_sparse(self, kind: str) -> bool:
        """Whether that source's price is still unknown."""
        return self.is_large and not self.multiplies(kind) and kind not in self.sources

    def passes(self, kind: str) -> int:
        """What one of that source's Jacobians takes."""
        sparse = self.pattern.n_passes if self.multiplies(kind) else self.provided_passes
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
        self.sources[self.sources == kind if rows is None else rows] = "finite"
        if not self.difference_pattern.dense:  # it has other rows now
            self.difference_pattern = Pattern(
                self.difference_pattern.most_passes, _ERROR_OF_DIFFERENCES
            )
        if failure.cause == "raised":
            self.untried = []
        if kind == "autograd" and not failure.filling_may_help:
            self.untried = [other for other in self.untried if other != "stand_ins"]
        # Of two tries at tracing, the second got the further.
        if kind != "autograd" or "stand_ins" not in self.untried or failure.outlasts_a_retry:
            self.failures.append(failure)

    def ask(self, X: Floats) -> NeedValues:
        """A request for the values at the admissible points nearest to X."""
        X = self.box.clip(X)
        return NeedValues(self.repair(X) if self.repair else X)

    def heading(self, X: Floats, reach: float) -> Floats:
        """Random directions (N, n), turned where `reach` times them would leave the box."""
        sizes = self.random.uniform(0.3, 1, X.shape) * self.random.choice([-1.0, 1.0], X.shape)
        move = sizes * self.box.lengths(X) * self.box.continuous
        return np.where(self.box.clip(X + reach * move) == X + reach * move, move, -move)

    def names(self, rows: Mask) -> str:
        kinds = {"F": "objective", "G": "inequality", "H": "equality"}
        names = []
        for row in np.flatnonzero(rows)[:5]:
            key = self.keys[row]
            column = np.count_nonzero(self.keys[:row] == key)
            names.append(f"{kinds[key]} {column} ({key}[:, {column}], d{key}[:, {column}])")
        return ", ".join(names)
