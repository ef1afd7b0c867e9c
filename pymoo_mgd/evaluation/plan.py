"""Which rows of the Jacobian come from where, and what has been learned of the problem."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Mask
from ..box import Box
from ..failures import Failure
from ..points import NeedValues, Points
from ..repair import RepairFunction
from ..state import SUPPLIED
from .slopes import DEFAULT_STEP

_CANDIDATES = {
    "auto": ["provided", "autograd", "stand_ins"],
    "provided": ["provided"],
    "autograd": ["autograd", "stand_ins"],
    "finite": [],
}
_N_PROBES = 3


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
    """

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

    @classmethod
    def of(
        cls,
        wanted: str,
        starts: Points,
        box: Box,
        repair: RepairFunction | None,
        random: Generator,
        *,
        can_trace: bool,
    ) -> "Plan":
        valid = np.flatnonzero(starts.valid)
        few = starts[valid[np.linspace(0, len(valid) - 1, _N_PROBES).astype(int)]]
        keys = np.repeat(list("FGH"), [a.shape[1] for a in (starts.F, starts.G, starts.H)])
        sources, noise = np.full(len(keys), "finite", object), np.zeros(len(keys))
        untried = [kind for kind in _CANDIDATES[wanted] if can_trace or kind == "provided"]
        return cls(box, repair, wanted, keys, sources, untried, few, random, noise, noise > 0)

    @property
    def differenced(self) -> Mask:
        return self.sources == "finite"

    @property
    def exact_sources(self) -> list[str]:
        return [kind for kind in dict.fromkeys(self.sources) if kind != "finite"]

    @property
    def source(self) -> str:
        """Where the objectives' gradients come from, by its public name."""
        return "autograd" if self.sources[0] == "stand_ins" else self.sources[0]

    def give_up(self, kind: str, failure: Failure, rows: Mask | None = None) -> None:
        """Take these rows from a source, or else all of its rows."""
        self.sources[self.sources == kind if rows is None else rows] = "finite"
        if kind == "autograd" and not failure.stand_ins_may_help:
            self.untried = [other for other in self.untried if other != "stand_ins"]
        # Of two tries at tracing, the second got the further.
        if kind != "autograd" or "stand_ins" not in self.untried:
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
