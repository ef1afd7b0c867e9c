"""Measures the objectives' noise at the front, for a few evaluations now and then.

Noise there makes the result look too good, since the luckiest values win. Random noise shows
a hair away from a point. The error of an inner solver, here called roughness, needs longer steps.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds
from ..core.engine import Engine
from ..core.needs import NeedValues
from ..core.points import Points
from ..core.repair import RepairFunction
from ..core.state import SUPPLIED
from ..derivatives.job import Job
from ..derivatives.noise import (
    ROUGHNESS_REACH,
    chord_offsets,
    is_rounding,
    noise_at_even_steps,
    roughness,
)
from .worst_neighbour import WorstNeighbourJob

_HAIR = 1e-6  # of a variable's range
_N_NEIGHBOURS, _N_ON_A_LINE = 2, 8  # the fewest that every problem can take, and ECnoise's
_SUSPICIOUS, _HARMFUL = 1e-3, 3e-3  # of the front's width: a tenth and a third of its gaps
_GROWTH_BETWEEN_MEASURES = 5.0  # so that all of them together cost little
_FIRST_LOOK_FOR_ROUGHNESS = 300  # evaluations: a shorter run cannot spare those for the neighbours
_N_SITES, _MOST_LINES = 4, 2  # a solver's error is rough in some places only
_N_ALONG_A_MOVE = 12  # enough to count turning points. An even number skips the known middle
_REPEATABLE = 0.01  # of the noise: two random values all but never agree so closely
_OFFSETS_REMEMBERED = 100  # their mean is then steady, although a few of them are huge


@dataclass
class NoiseJob(Job):
    """Points a hair away from known ones show whether there can be noise. A line gives its size.

    Attributes:
        near, is_line: The known points that are being measured at, and in which way.
        level: What it has found: the noise if `is_line`, and else a bound on it.
        responds: The objectives that have changed at all. Trees and rounded values do not.
    """

    kind: ClassVar[str] = "noise"
    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    near: Points
    moves: Floats
    width: Floats
    is_line: bool
    level: Floats | None = None
    responds: Mask | None = None

    def request(self, plan: Any) -> NeedValues | None:
        if self.level is not None:
            return None
        counts = np.arange(1, _N_ON_A_LINE + 1)[:, None] if self.is_line else 1
        X = self.bounds.clip(self.near.X + counts * self.moves)
        return NeedValues(self.repair(X) if self.repair else X)

    def tell(self, answer: Points, plan: Any) -> None:
        if self.is_line:
            self.level = noise_at_even_steps(answer.F[answer.valid])
            return
        changes = np.where(answer.valid[:, None], np.abs(answer.F - self.near.F), 0.0)
        changes *= ~is_rounding(changes, np.vstack([self.near.F, answer.F[answer.valid]]))
        self.responds = changes.max(axis=0) > 0
        relative = (changes / np.where(self.width > 0, self.width, np.inf)).max(axis=1)
        if relative.max() > _SUSPICIOUS:
            worst, self.is_line = relative.argmax(keepdims=True), True
            # Onward from the new point, so that no point is evaluated twice.
            self.near, self.moves = answer[worst], self.moves[worst]
        else:
            self.level = changes.max(axis=0)


@dataclass
class RoughnessJob(Job):
    """Looks for noise that shows only over longer moves, and that is the same in every call.

    It evaluates the middle and the end of a few moves, then lines along the least straight ones,
    and then two points of those again. Most problems end it at the first stage.

    Attributes:
        near, moves: The known points (N), and a move (N, n) from each.
        width: The front's. It is infinite for an objective that is left out.
        level: The noise that it has found in each objective.
        stage: "screen", "line", "repeat", and then "done".
    """

    kind: ClassVar[str] = "roughness"
    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    near: Points
    moves: Floats
    width: Floats
    level: Floats | float = 0.0
    stage: str = "screen"

    def request(self, plan: Any) -> NeedValues | None:
        if self.stage == "screen":
            return self._along_the_moves(np.array([0.5, 1.0]))
        if self.stage == "line":
            return self._along_the_moves(np.linspace(0, 1, _N_ALONG_A_MOVE + 2)[1:-1])
        return NeedValues(self.near.X) if self.stage == "repeat" else None

    def tell(self, answer: Points, plan: Any) -> None:
        if self.stage == "screen":
            self._choose_moves(answer)
        elif self.stage == "line":
            self._measure(answer)
        else:
            # Against random noise, the evaluations of neighbours would cost more than they gain.
            self.level *= (np.abs(answer.F - self.near.F) <= _REPEATABLE * self.level).all(axis=0)
            self.stage = "done"

    def _along_the_moves(self, shares: Floats) -> NeedValues:
        X = self.bounds.clip(np.vstack([self.near.X + share * self.moves for share in shares]))
        return NeedValues(self.repair(X) if self.repair else X)

    def _choose_moves(self, answer: Points) -> None:
        values = np.stack([self.near.F, *np.split(answer.F, 2)])
        relative = np.abs(chord_offsets(values)[0]) / self.width
        relative = np.where(np.isfinite(relative), relative, 0.0).max(axis=1)
        worst = np.argsort(-relative)[:_MOST_LINES]
        worst = worst[relative[worst] > _SUSPICIOUS]
        self.near, self.moves = self.near[worst], self.moves[worst]
        self.stage = "line" if len(worst) else "done"

    def _measure(self, answer: Points) -> None:
        lines = np.stack([self.near.F, *np.split(answer.F, _N_ALONG_A_MOVE)], axis=1)
        level = np.max([roughness(line[np.isfinite(line[:, 0])]) for line in lines], axis=0)
        self.level, self.stage = level * _is_harmful(level, self.width), "done"
        if np.any(self.level):
            self.near, self.stage = answer[np.flatnonzero(answer.valid)[:2]], "repeat"


@dataclass
class NoiseGauge:
    """The latest measurement, and when the next is due.

    Attributes:
        spread: Of the objectives at the starts. It stands for a width that the front lacks.
        due: The run's cost from which it measures again. It does so sooner if the front shrinks
            to where `level` would matter.
        level, is_bound: The standard deviation of each objective; and whether only a bound on it.
        width: The front's, at the latest measurement.
        responds: The objectives that change a hair away from a point.
        roughness, roughness_due: Like `level` and `due`, at the longer spacing.
        is_rough: Whether that is harmful, so that new points are compared with their neighbours.
    """

    bounds: Bounds = field(metadata=SUPPLIED)
    repair: RepairFunction | None = field(metadata=SUPPLIED)
    workers: int = field(metadata=SUPPLIED)
    random: Generator
    spread: Floats
    due: float = 0.0
    level: Floats | None = None
    is_bound: bool = True
    width: Floats | None = None
    has_warned: bool = False
    responds: Mask | None = None
    roughness: Floats | float = 0.0
    roughness_due: float = _FIRST_LOOK_FOR_ROUGHNESS
    is_rough: bool = False

    @property
    def is_noisy(self) -> bool:
        """Whether noise was harmful beside the front's width when it was last measured."""
        if self.is_bound or self.width is None:
            return self.is_rough
        return self.is_rough or any(_is_harmful(self.level, self.width))

    def warning(self, front: Floats) -> str | None:
        """For the final front, once. Any noise may be large beside an early, tiny one."""
        width = self._width(front)
        known = np.zeros(len(width)) if self.is_bound or self.level is None else self.level
        level = np.maximum(known, self.roughness)
        if self.has_warned or not (noisy := _is_harmful(level, width)).any():
            return None
        self.has_warned = True
        sizes = " and ".join(
            f"{level[i]:.2g} in objective {i} ({level[i] / width[i]:.1%} of the front's width)"
            for i in np.flatnonzero(noisy)
        )
        return (
            f"The problem's values have noise of about {sizes}, so res.F may look better than "
            "res.X truly is. If the problem calls a solver, tighten its tolerance, as with "
            "solve_ivp(..., rtol=1e-8, atol=1e-10). If it is random, average several runs in it."
        )

    def due_job(self, engine: Engine, spent: float) -> NoiseJob | None:
        if self.is_rough or not len(front := engine.outputs(exact=False).points):
            return None
        if spent < self.due and (
            self.is_noisy or not _is_harmful(self.level, np.ptp(front.F, axis=0)).any()
        ):
            return None
        self.due = _GROWTH_BETWEEN_MEASURES * max(spent, _N_ON_A_LINE, len(engine.population))
        near = self._some(front, 1 if self.is_noisy else _N_NEIGHBOURS)
        moves = self._moves(near.X, _HAIR, _N_ON_A_LINE + 1)
        return NoiseJob(self.bounds, self.repair, near, moves, self._width(front.F), self.is_noisy)

    def due_roughness_job(self, engine: Engine, spent: float) -> RoughnessJob | None:
        if self.is_rough or spent < self.roughness_due or self.responds is None:
            return None
        if not self.responds.any() or not len(front := engine.outputs(exact=False).points):
            return None
        self.roughness_due = _GROWTH_BETWEEN_MEASURES * spent
        near, width = self._some(front, _N_SITES), self._width(front.F)
        moves = self._moves(near.X, ROUGHNESS_REACH, 1)
        width = np.where(self.responds & (width > 0), width, np.inf)
        return RoughnessJob(self.bounds, self.repair, near, moves, width)

    def comparison(self, engine: Engine, X: Floats | None = None) -> WorstNeighbourJob:
        """For new points X, or else for the front, whose points were chosen for their luck."""
        front = engine.outputs(exact=False).points
        self.width = width = self._width(front.F)
        return WorstNeighbourJob(
            front.X if X is None else np.ascontiguousarray(X),
            front if X is None else None,
            bounds=self.bounds,
            repair=self.repair,
            workers=self.workers,
            random=np.random.default_rng(self.random.integers(2**63)),
            weights=_is_harmful(self.roughness, width) / np.where(width > 0, width, np.inf),
            front=None if X is None else front.F,
        )

    def take(self, job: Job) -> None:
        """Learn from a job that is finished, if it is one of its own."""
        if isinstance(job, NoiseJob):
            self.level, self.is_bound, self.width = job.level, not job.is_line, job.width
            self.responds = self.responds if job.responds is None else job.responds
        elif isinstance(job, RoughnessJob):
            self.roughness, self.is_rough = job.level, bool(np.any(job.level))
        elif isinstance(job, WorstNeighbourJob) and self.width is not None:
            offsets = job.offsets * self.responds
            total = _OFFSETS_REMEMBERED * self.roughness + offsets.sum(axis=0)
            self.roughness = total / (_OFFSETS_REMEMBERED + len(offsets))
            self.is_rough = any(_is_harmful(self.roughness, self.width))

    def _some(self, front: Points, count: int) -> Points:
        return front[np.resize(self.random.permutation(len(front)), count)]

    def _moves(self, X: Floats, step: float, n_steps: int) -> Floats:
        """Random ones of about that length, which stay within the bounds for so many steps."""
        sizes = self.random.uniform(0.5, 1, X.shape) * self.random.choice([-1, 1], X.shape)
        moves = step * sizes * self.bounds.lengths(X) * self.bounds.continuous
        ends = X + n_steps * moves
        return np.where(self.bounds.clip(ends) == ends, moves, -moves)

    def _width(self, front: Floats) -> Floats:
        return np.where((width := np.ptp(front, axis=0)) > 0, width, self.spread)


def _is_harmful(level: Floats | float | None, width: Floats) -> Mask:
    return (width > 0) & ((0.0 if level is None else level) > _HARMFUL * width)
