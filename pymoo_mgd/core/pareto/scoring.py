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

REFERENCE_POINT = 1.1
_POOLED_POINTS = 1000
_MOST_EXACT_OBJECTIVES, _MOST_MOOCORE_OBJECTIVES = 6, 31
_SAMPLES = 20_000
_DOWNLOAD = Remote.load.__code__


class Scorer:
    """Scores fronts of one problem.

    Attributes:
        front: The reference front, or None if there is no feasible point to take one from.
        origin: "given", "known" if it is the problem's own, or "pooled" for the best of `found`.
    """

    def __init__(self, problem: Problem, found: list[Floats], given: Floats | None = None) -> None:
        self.front = _known_front(problem) if given is None else given
        self.origin = "known" if given is None else "given"
        pool = np.vstack([np.empty((0, problem.n_obj)), *found])
        if self.front is None:
            self.origin = "pooled"
            if not len(pool):
                return
            pool_front = pool[proper_front(pool)]
            self.front = pool_front[spread_subset(pool_front, _POOLED_POINTS)]
        self.ideal = self.front.min(axis=0)
        extent = self.front.max(axis=0) - self.ideal
        # A front of one point has no extent of its own.
        spread = np.ptp(np.vstack([self.front, pool]), axis=0)
        self.extent = np.where(extent > 0, extent, np.where(spread > 0, spread, 1.0))

    def hypervolume(self, F: Floats) -> float:
        if not len(F) or self.front is None:
            return 0.0
        U, corner = self._scaled(F), np.full(F.shape[1], REFERENCE_POINT)
        if F.shape[1] == 1:
            return max(0.0, float(REFERENCE_POINT - U.min()))
        if F.shape[1] > _MOST_MOOCORE_OBJECTIVES:
            return _sampled_volume(U)
        if F.shape[1] > _MOST_EXACT_OBJECTIVES:  # where the exact value takes minutes a front
            return float(moocore.hv_approx(U, ref=corner, nsamples=_SAMPLES))
        return float(HV(ref_point=corner)(U))

    def igd_plus(self, F: Floats) -> float:
        if not len(F) or self.front is None:
            return np.inf
        return float(IGDPlus(self._scaled(self.front))(self._scaled(F)))

    def _scaled(self, F: Floats) -> Floats:
        return (F - self.ideal) / self.extent


def _sampled_volume(U: Floats) -> float:
    """Karp and Luby's estimate of a union of boxes, whose relative error does not grow with m."""
    sides = REFERENCE_POINT - U[(U < REFERENCE_POINT).all(axis=1)]
    volumes, random = sides.prod(axis=1), np.random.default_rng(0)
    if not volumes.sum() > 0:
        return 0.0
    chosen = random.choice(len(sides), _SAMPLES // 10, p=volumes / volumes.sum())
    samples = sides[chosen] * random.random((len(chosen), U.shape[1]))
    covers = sum((samples <= side).all(axis=1) for side in sides)
    return float(volumes.sum() * np.mean(1 / covers))


def _known_front(problem: Problem) -> Floats | None:
    """The problem's own front, unless it needs a download or is drawn anew each time."""

    @np.errstate(all="ignore")
    def compute() -> Floats:
        return problem.pareto_front(use_cache=False, set_cache=False)

    # A trace function belongs to one thread, so the user's threads can still download and debug.
    try:
        with ThreadPoolExecutor(1, initializer=sys.settrace, initargs=(_refuse_download,)) as pool:
            first, second = (pool.submit(compute).result() for _ in range(2))
        front = np.array(first, float).reshape(-1, problem.n_obj)
    except (Exception, _DownloadRefused):  # pymoo's problems say "unknown" with many kinds of error
        return None
    usable = len(front) and np.isfinite(front).all() and np.array_equal(first, second)
    return front if usable else None


class _DownloadRefused(BaseException):
    """No Exception, since a problem that caught it could go on to download without the trace."""


def _refuse_download(frame: FrameType, event: str, argument: object) -> None:
    if frame.f_code is _DOWNLOAD:
        raise _DownloadRefused
