"""Measures the objectives' noise at the front, for a few evaluations now and then.

Noise there makes the result look too good, since the luckiest values win. Random noise shows very
close to a point. The error of an inner solver, here called roughness, needs longer steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds, RepairFunction
from ..core.engine import NeedValues
from ..core.pareto.hypervolume import improvements
from ..core.points import Points
from ..core.state import SUPPLIED
from ..derivatives.noise import (
    ROUGHNESS_REACH,
    chord_offsets,
    is_rounding,
    noise_at_even_steps,
    roughness,
)
from ..derivatives.requests import Job
from ..derivatives.state import evaluate_admissible

_TINY_STEP = 1e-6  # of a variable's range
_N_NEIGHBOURS = 2  # the fewest that every problem can take
_N_ON_A_LINE = 8  # as in ECnoise
_SUSPICIOUS, _HARMFUL = 1e-3, 3e-3  # of the front's width: a tenth and a third of its gaps
_GROWTH_BETWEEN_MEASUREMENTS = 5.0  # of the run's cost, so that all of them together cost little
_FIRST_LOOK_FOR_ROUGHNESS = 300  # evaluations: a shorter run cannot spare those for the neighbours
_N_SITES = 4  # a solver's error is rough in some places only
_N_ALONG_A_MOVE = 12  # enough to count turning points. An even number skips the known middle
_REPEATABLE = 0.01  # of the noise: two random values all but never agree so closely
_OFFSETS_REMEMBERED = 100  # their mean is then steady, although a few of them are huge


@dataclass
class NoiseGauge:
    """The latest measurements, and when the next ones are due.

    Attributes:
        spread: Of the objectives at the starting points. It replaces a width of 0.
        due: The run's cost from which it measures noise again.
        level: The standard deviation of each objective's noise.
        is_bound: Whether `level` is only an upper bound.
        width: The front's, at the latest measurement.
        responds: The objectives that change under a tiny step. Trees and rounded values do not.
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
        """For the final front. Beside an early and tiny one, any noise may be large."""
        width = self._width(front)
        noise = np.zeros(len(width)) if self.is_bound or self.level is None else self.level
        level = np.maximum(noise, self.roughness)
        sizes = " and ".join(
            f"{level[i]:.2g} in objective {i} ({level[i] / width[i]:.1%} of the front's width)"
            for i in np.flatnonzero(_is_harmful(level, width))
        )
        if not sizes:
            return None
        return (
            f"The problem's values have noise of about {sizes}, so res.F may look better than "
            "res.X truly is. If the problem calls a solver, tighten its tolerance, as with "
            "solve_ivp(..., rtol=1e-8, atol=1e-10). If it is random, average several runs in it."
        )

    def is_noise_due(self, front: Points, spent: float) -> bool:
        """It is due early if the front has shrunk to where the known level would matter."""
        if self.is_rough or not len(front):
            return False
        if spent >= self.due:
            return True
        return not self.is_noisy and any(_is_harmful(self.level, np.ptp(front.F, axis=0)))

    def is_roughness_due(self, spent: float) -> bool:
        responds = self.responds is not None and bool(self.responds.any())
        return responds and not self.is_rough and spent >= self.roughness_due

    def measure_noise(self, front: Points, spent: float) -> Job[None]:
        """Tiny steps from two points show whether there can be noise. A line gives its size."""
        self.due = _GROWTH_BETWEEN_MEASUREMENTS * max(spent, _N_ON_A_LINE)
        width, is_noisy = self._width(front.F), self.is_noisy
        origins = self._some(front, 1 if is_noisy else _N_NEIGHBOURS)
        moves = self._moves(origins.X, _TINY_STEP, n_steps=_N_ON_A_LINE + 1)
        if not is_noisy:
            reached = yield from self._evaluate(origins.X + moves)
            changes = np.where(reached.valid[:, None], np.abs(reached.F - origins.F), 0.0)
            changes *= ~is_rounding(changes, np.vstack([origins.F, reached.F[reached.valid]]))
            self.responds = changes.max(axis=0) > 0
            shares = (changes / np.where(width > 0, width, np.inf)).max(axis=1)
            if not shares.max() > _SUSPICIOUS:
                self.level, self.is_bound, self.width = changes.max(axis=0), True, width
                return
            # The line goes on from the new point, so that no point is evaluated twice.
            worst = shares.argmax(keepdims=True)
            origins, moves = reached[worst], moves[worst]
        line = yield from self._evaluate(
            origins.X + np.arange(1, _N_ON_A_LINE + 1)[:, None] * moves
        )
        self.level, self.is_bound, self.width = (
            noise_at_even_steps(line.F[line.valid]),
            False,
            width,
        )

    def measure_roughness(self, front: Points, spent: float) -> Job[None]:
        """Look for noise that shows only over longer moves, and that is the same in every call."""
        self.roughness_due = _GROWTH_BETWEEN_MEASUREMENTS * spent
        width = self._width(front.F)
        assert self.responds is not None
        width = np.where(self.responds & (width > 0), width, np.inf)
        origins = self._some(front, _N_SITES)
        moves = self._moves(origins.X, ROUGHNESS_REACH, n_steps=1)

        # Most problems are straight along all of these moves, which ends the search.
        reached = yield from self._along(origins, moves, np.array([0.5, 1.0]))
        offsets = chord_offsets(np.stack([origins.F, *np.split(reached.F, 2)]))[0]
        shares = np.abs(offsets) / width
        shares = np.where(np.isfinite(shares), shares, 0.0).max(axis=1)
        is_bent = shares > _SUSPICIOUS
        level: Floats | float = 0.0
        if is_bent.any():
            level = yield from self._roughness_along(origins[is_bent], moves[is_bent], width)
        self.roughness, self.is_rough = level, bool(np.any(level))

    def worst_neighbours(
        self, evaluate: Callable[[Floats], Job[Points]], front: Points, X: Floats | None
    ) -> Job[Points]:
        """Keep a lucky error of the problem's solver from passing for an improvement.

        A second evaluation of the same point would repeat that error, but one a short step away
        does not. So a point that would enter the front is replaced by the worst of itself and two
        opposite neighbours, as in worst-case robust optimisation. Each point that the search sees
        still has the problem's own values.

        Args:
            X: New points. None stands for those of the front, which were chosen for their luck.
        """
        width = self.width = self._width(front.F)
        random = np.random.default_rng(self.random.integers(2**63))
        points = front if X is None else (yield from evaluate(X))
        rows = np.flatnonzero(points.feasible)
        if X is not None:
            rows = rows[improvements(points.F[rows], front.F) > 0]
        count, offsets = len(rows), np.zeros((0, len(width)))
        if count:
            # Workers that would be idle get further neighbours.
            owners = np.resize(rows, 2 * count + -2 * count % self.workers)
            centres = points.X[owners]
            moves = ROUGHNESS_REACH * random.uniform(-1, 1, centres.shape)
            moves[count : 2 * count] = -moves[:count]
            moves = moves * self.bounds.lengths(centres) * self.bounds.continuous
            neighbours = yield from self._evaluate(centres + moves)
            offsets = points.F[rows] - (neighbours.F[:count] + neighbours.F[count : 2 * count]) / 2
            weights = _is_harmful(self.roughness, width) / np.where(width > 0, width, np.inf)
            points = _worst_of_each(points, neighbours, owners, weights)
        self._update_roughness(offsets, width)
        return points

    def _roughness_along(self, origins: Points, moves: Floats, width: Floats) -> Job[Floats]:
        shares = np.linspace(0, 1, _N_ALONG_A_MOVE + 2)[1:-1]
        reached = yield from self._along(origins, moves, shares)
        lines = np.stack([origins.F, *np.split(reached.F, _N_ALONG_A_MOVE)], axis=1)
        level = np.max([roughness(line[np.isfinite(line[:, 0])]) for line in lines], axis=0)
        level = np.where(_is_harmful(level, width), level, 0.0)
        if not level.any():
            return level
        # Against random noise, the evaluations of neighbours would cost more than they gain.
        known = reached[np.flatnonzero(reached.valid)[:_N_NEIGHBOURS]]
        again = yield NeedValues(known.X)
        is_repeatable = (np.abs(again.F - known.F) <= _REPEATABLE * level).all(axis=0)
        return np.where(is_repeatable, level, 0.0)

    def _update_roughness(self, offsets: Floats, width: Floats) -> None:
        """From how far some points lie off the chords between their neighbours."""
        offsets = np.abs(offsets[np.isfinite(offsets).all(axis=1)]) * self.responds
        total = _OFFSETS_REMEMBERED * self.roughness + offsets.sum(axis=0)
        self.roughness = total / (_OFFSETS_REMEMBERED + len(offsets))
        self.is_rough = any(_is_harmful(self.roughness, width))

    def _evaluate(self, X: Floats) -> Job[Points]:
        return evaluate_admissible(X, self.bounds, self.repair)

    def _along(self, origins: Points, moves: Floats, shares: Floats) -> Job[Points]:
        return self._evaluate(np.vstack([origins.X + share * moves for share in shares]))

    def _some(self, front: Points, count: int) -> Points:
        return front[np.resize(self.random.permutation(len(front)), count)]

    def _moves(self, X: Floats, step: float, n_steps: int) -> Floats:
        """Random ones of about that length, which stay within the bounds for so many steps."""
        sizes = self.random.uniform(0.5, 1, X.shape) * self.random.choice([-1, 1], X.shape)
        moves = step * sizes * self.bounds.lengths(X) * self.bounds.continuous
        return self.bounds.turned_inward(X, moves, n_steps)

    def _width(self, front: Floats) -> Floats:
        width = np.ptp(front, axis=0)
        return np.where(width > 0, width, self.spread)


def _worst_of_each(points: Points, neighbours: Points, owners: Floats, weights: Floats) -> Points:
    """Each point or one of its feasible neighbours, whichever has the largest weighted sum."""
    feasible = neighbours.feasible
    candidates = Points.join([points, neighbours[feasible]])
    owners = np.r_[np.arange(len(points)), owners[feasible]]
    worst_first = np.argsort(-candidates.F @ weights, kind="stable")
    _, first_of_each = np.unique(owners[worst_first], return_index=True)
    return candidates[worst_first[first_of_each]]


def _is_harmful(level: Floats | float | None, width: Floats) -> Mask:
    return (width > 0) & ((0.0 if level is None else level) > _HARMFUL * width)
