"""The model as a problem of its own: predicted points, with constraints that leave a margin."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, Indices
from ...core.bounds import Bounds
from ...core.points import Points
from ...mgd.feasibility import scaled_violation
from ..population import distinct
from .model import Model
from .rbf import squared_distances
from .warps import Features

_FEWEST_SAMPLES, _SAMPLES_A_VARIABLE = 100, 4  # a fit takes time as their cube
MOST_CONSTRAINTS = 16  # of each kind: a descent step takes time as their square
_SHARE_NEAR = 0.4  # of the samples, closest to the front, that judge between models
_CLEARANCE = 1e-7  # of a constraint's spread, since G = 1e-16 is infeasible in pymoo


@dataclass(frozen=True)
class Forecast:
    """Its points have the objectives, the constraints that matter most, and the risk of failing.

    Attributes:
        inequalities, equalities: The problem's constraints that it models.
        risk: Of a failed evaluation, from -1 to 1. None if none has failed.
        margins: Added to each inequality, the risk last.
        units: The spread of each of `Points.C`.
    """

    model: Model
    risk: Model | None
    inequalities: Indices
    equalities: Indices
    margins: Floats
    units: Floats
    tolerances: tuple[float, float]

    @classmethod
    def fit(
        cls, samples: Points, front: Points, caution: Floats, bounds: Bounds, random: Generator
    ) -> "Forecast":
        """`caution` is that of `Trust`."""
        samples = _training_set(samples, front, bounds, random)
        features, valid = Features.of(bounds), samples.valid
        gaps = squared_distances(features(samples.X), features(front.X)).min(axis=1)
        near = gaps <= np.sort(gaps[valid])[int(_SHARE_NEAR * (valid.sum() - 1))]
        known, judges = samples[valid], near[valid]
        G, H = (_most_binding(rows[judges]) for rows in (known.G, np.abs(known.H)))
        Y = np.hstack([known.F, _two_sided(known.G[:, G]), known.H[:, H]])
        model, m = Model.fit(known.X, Y, judges, bounds), known.F.shape[1]
        spread = Y[judges].std(axis=0)[m:]
        spread = np.where(spread > 0, spread, 1.0)
        margins = caution[G] * model.errors[m : m + len(G)] + _CLEARANCE * spread[: len(G)]
        units, risk = spread[: len(G)], None
        if not valid.all():
            risk = Model.fit(samples.X, 1.0 - 2 * valid[:, None], near, bounds)
            # Where evaluations fail at random, even the front's own risk is above -1.
            safety = max(-float(np.median(risk.values(front.X))), 0.0)
            margins = np.r_[margins, safety * (0.5 + 0.2 * caution[-1])]
            units = np.r_[units, 1.0]
        units = np.r_[units, np.tile(spread[len(G) :], 2)]
        return cls(model, risk, G, H, margins, units, known.tolerances)

    def at(self, X: Floats) -> Points:
        risk = self.risk.values(X) if self.risk else None
        return self._points(X, self._joined(self.model.values(X), risk))

    def with_jacobians(self, X: Floats) -> tuple[Points, Floats]:
        Y, J = self.model.values_and_jacobians(X)
        risk, slopes = self.risk.values_and_jacobians(X) if self.risk else (None, None)
        return self._points(X, self._joined(Y, risk)), self._joined(J, slopes)

    def violation(self, points: Points) -> Floats:
        """Of predicted points."""
        return scaled_violation(points.C, self.units)

    def _joined(self, outputs: Floats, risk: Floats | None) -> Floats:
        if risk is None:
            return outputs
        split = outputs.shape[1] - len(self.equalities)
        return np.concatenate([outputs[:, :split], risk, outputs[:, split:]], axis=1)

    def _points(self, X: Floats, Y: Floats) -> Points:
        r = Y.shape[1] - len(self.equalities)
        m = r - len(self.margins)
        return Points(X, Y[:, :m], Y[:, m:r] + self.margins, Y[:, r:], {}, self.tolerances)


def _training_set(samples: Points, front: Points, bounds: Bounds, random: Generator) -> Points:
    """The latest samples, some of the front, and others at random to keep the wider view."""
    most = _FEWEST_SAMPLES + _SAMPLES_A_VARIABLE * len(bounds.scale)
    if len(samples) <= most:
        return samples
    latest = np.arange(len(samples) - most // 4, len(samples))
    parts = [front[random.permutation(len(front))[: most // 4]], samples[latest]]
    points = Points.join([*parts, samples[random.permutation(latest[0])[:most]]])
    points = distinct(points)
    return points[np.arange(min(len(points), most))]


def _two_sided(G: Floats) -> Floats:
    """A constraint that is 0 wherever it holds gets a depth there, or no margin could be kept."""
    broken = G > 0
    depth = np.where(broken, G, np.inf).min(axis=0)
    is_clipped = (G >= 0).all(axis=0)
    return np.where(is_clipped & ~broken, -np.where(broken.any(axis=0), depth, 1.0), G)


def _most_binding(C: Floats) -> Indices:
    """The columns whose values reach highest, for their spread."""
    reach = C.max(axis=0) / (C.std(axis=0) + 1e-300)
    return np.sort(np.argsort(-reach)[:MOST_CONSTRAINTS])
