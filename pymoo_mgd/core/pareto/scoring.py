"""Hypervolume and IGD+, in objectives scaled by a reference front that needs no download."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.util.remote import Remote

from ..arrays import Floats
from .dominance import proper_front
from .spread import spread_subset

# The hypervolume's reference point in each scaled objective. It lies beyond the reference front,
# so that the ends of a front add to the hypervolume too.
REFERENCE_POINT = 1.1
_MOST_POOLED_POINTS = 1000  # the time of IGD+ grows with the size of the reference front
_MOST_EXACT_OBJECTIVES = 6  # with more, the exact hypervolume takes minutes a front
_MOST_MOOCORE_OBJECTIVES = 31  # the most that moocore's estimate accepts
_MOOCORE_SAMPLES = 20_000
_KARP_LUBY_SAMPLES = 2_000  # fewer, since each is compared with every point of the front
_PYMOOS_DOWNLOAD = Remote.load.__code__


class Scorer:
    """Scores fronts of one problem, in objectives where its reference front spans 0 to 1.

    Args:
        found: The fronts of all the runs that are to be compared.
        given: The user's own reference front.

    Attributes:
        front: The reference front, or None if there is no feasible point to take one from.
        origin: "given", "known" if it is the problem's own, or "pooled" for the best of `found`.
        ideal, extent: The reference front's least value and its range, in each objective.
    """

    def __init__(self, problem: Problem, found: list[Floats], given: Floats | None = None) -> None:
        pooled = np.vstack([np.empty((0, problem.n_obj)), *found])
        self.front = given
        self.origin = "given"
        if self.front is None:
            self.front = _known_front(problem)
            self.origin = "known"
        if self.front is None:
            self.front = _pooled_front(pooled)
            self.origin = "pooled"
        if self.front is not None:
            self.ideal = self.front.min(axis=0)
            self.extent = _extent(self.front, pooled)

    def hypervolume(self, F: Floats) -> float:
        """The volume that F dominates, up to the reference point. More is better."""
        if not len(F) or self.front is None:
            return 0.0
        n_obj = F.shape[1]
        scaled = self._scaled(F)
        reference_point = np.full(n_obj, REFERENCE_POINT)
        if n_obj == 1:
            return max(0.0, float(REFERENCE_POINT - scaled.min()))
        if n_obj <= _MOST_EXACT_OBJECTIVES:
            return float(HV(ref_point=reference_point)(scaled))
        if n_obj <= _MOST_MOOCORE_OBJECTIVES:
            return float(moocore.hv_approx(scaled, ref=reference_point, nsamples=_MOOCORE_SAMPLES))
        return _karp_luby_hypervolume(scaled)

    def igd_plus(self, F: Floats) -> float:
        """The mean distance by which F falls short of the reference front. Less is better."""
        if not len(F) or self.front is None:
            return np.inf
        return float(IGDPlus(self._scaled(self.front))(self._scaled(F)))

    def _scaled(self, F: Floats) -> Floats:
        return (F - self.ideal) / self.extent


def _pooled_front(F: Floats) -> Floats | None:
    """An even subset of the non-dominated rows."""
    if not len(F):
        return None
    front = F[proper_front(F)]
    return front[spread_subset(front, _MOST_POOLED_POINTS)]


def _extent(front: Floats, pooled: Floats) -> Floats:
    """The front's range in each objective. Where it has none, that of all points, or else 1."""
    front_range = np.ptp(front, axis=0)
    pooled_range = np.ptp(np.vstack([front, pooled]), axis=0)
    return np.select([front_range > 0, pooled_range > 0], [front_range, pooled_range], default=1.0)


def _karp_luby_hypervolume(scaled: Floats) -> float:
    """Karp and Luby's Monte Carlo estimate of the size of a union of sets.

    Each point dominates a cuboid that ends at the reference point. A sample is drawn from a
    cuboid that is chosen by its volume, and counts 1/k if k cuboids hold it. The relative error
    does not grow with the number of objectives.

    Karp and Luby, "Monte-Carlo algorithms for enumeration and reliability problems", FOCS 1983.
    """
    sides = REFERENCE_POINT - scaled[(scaled < REFERENCE_POINT).all(axis=1)]
    volumes = sides.prod(axis=1)
    if not volumes.sum() > 0:
        return 0.0
    random = np.random.default_rng(0)  # the same front always gets the same score
    chosen = random.choice(len(sides), _KARP_LUBY_SAMPLES, p=volumes / volumes.sum())
    samples = sides[chosen] * random.random((len(chosen), scaled.shape[1]))
    n_holding = sum((samples <= side).all(axis=1) for side in sides)
    return float(volumes.sum() * np.mean(1 / n_holding))


def _known_front(problem: Problem) -> Floats | None:
    """The problem's own front, unless it needs a download or differs from call to call."""

    @np.errstate(all="ignore")
    def compute() -> Floats:
        return problem.pareto_front(use_cache=False, set_cache=False)

    # pymoo has no switch for its downloads, so a trace function stops them. A trace function
    # belongs to one thread, so the user's threads can still download and be debugged.
    try:
        with ThreadPoolExecutor(1, initializer=sys.settrace, initargs=(_refuse_download,)) as pool:
            first = pool.submit(compute).result()
            second = pool.submit(compute).result()
        front = np.array(first, float).reshape(-1, problem.n_obj)
    except (Exception, _DownloadRefused):  # pymoo's problems say "unknown" with many kinds of error
        return None
    if len(front) and np.isfinite(front).all() and np.array_equal(first, second):
        return front
    return None


class _DownloadRefused(BaseException):
    """Python drops a trace function that raises, so a problem must not catch this and try again."""


def _refuse_download(frame: FrameType, event: str, argument: object) -> None:
    if frame.f_code is _PYMOOS_DOWNLOAD:
        raise _DownloadRefused
