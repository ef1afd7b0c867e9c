"""The surrogate as a problem of its own, which costs no evaluations.

It predicts the objectives and the tightest constraints. Each inequality has a margin for the
surrogate's error. If evaluations have failed, the risk of failure is one more inequality.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from ...core.points import Points
from ...mgd.feasibility import scaled_violation
from ..population import distinct
from .rbf import squared_distances
from .regressor import Features, RbfRegressor

MOST_CONSTRAINTS = 16  # of each kind, since a descent step takes time as their square
# A fit takes this many samples, and a few more for each variable. Its time grows as their cube.
_BASE_SAMPLES = 100
_SAMPLES_PER_VARIABLE = 4
_SHARE_NEAR_THE_FRONT = 0.4  # of the samples validate the fits, which need be good only there
_CLEARANCE = 1e-7  # of a constraint's spread, since G = 1e-16 is infeasible in pymoo
# The margin of the risk is a share of the way from 0 to the risk at the front: this much, plus this
# much for each unit of its margin factor. Even at the largest factor, the front stays feasible.
_LEAST_RISK_MARGIN = 0.5
_RISK_MARGIN_PER_FACTOR = 0.2
_TINY = 1e-300  # stands for 0 in a divisor


@dataclass(frozen=True)
class SurrogateProblem:
    """Its points have their own G and H: the modelled constraints, with the risk last in G.

    Attributes:
        outputs: Predicts the objectives, the modelled inequalities and the modelled equalities.
        risk: Predicts -1 where evaluations succeed, and 1 where they fail. None if none has failed.
        margins: Added to each column of G.
        units: The spread of each column of `Points.C`, in which violations are measured.
    """

    outputs: RbfRegressor
    risk: RbfRegressor | None
    n_objectives: int
    margins: Floats
    units: Floats
    tolerances: tuple[float, float]

    @classmethod
    def fit(
        cls,
        samples: Points,
        front: Points,
        margin_factors: Floats,
        bounds: Bounds,
        random: Generator,
    ) -> "SurrogateProblem":
        """`margin_factors` has one for each of the problem's inequalities, and one for the risk."""
        samples = _training_set(samples, front, bounds, random)
        is_near = _is_near_the_front(samples, front, bounds)
        valid, validates = samples[samples.valid], is_near[samples.valid]
        inequalities = _tightest(valid.G[validates])
        equalities = _tightest(np.abs(valid.H)[validates])
        Y = np.hstack([valid.F, _unclipped(valid.G[:, inequalities]), valid.H[:, equalities]])
        outputs = RbfRegressor.fit(valid.X, Y, validates, bounds)

        m, r = valid.F.shape[1], len(inequalities)
        spread = Y[validates].std(axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        G_units, H_units = spread[m : m + r], spread[m + r :]
        margins = margin_factors[inequalities] * outputs.errors[m : m + r] + _CLEARANCE * G_units

        risk = None
        if not samples.valid.all():
            labels = np.where(samples.valid, -1.0, 1.0)
            risk = RbfRegressor.fit(samples.X, labels[:, None], is_near, bounds)
            # Where evaluations fail at random, even the front's own risk is above -1.
            safety = max(-float(np.median(risk.values(front.X))), 0.0)
            share = _LEAST_RISK_MARGIN + _RISK_MARGIN_PER_FACTOR * margin_factors[-1]
            margins = np.append(margins, safety * share)
            G_units = np.append(G_units, 1.0)
        units = np.concatenate([G_units, H_units, H_units])
        return cls(outputs, risk, m, margins, units, valid.tolerances)

    @property
    def objective_errors(self) -> Floats:
        return self.outputs.errors[: self.n_objectives]

    def at(self, X: Floats) -> Points:
        Y = self.outputs.values(X)
        if self.risk is not None:
            Y = self._with_risk(Y, self.risk.values(X))
        return self._points(X, Y)

    def with_jacobians(self, X: Floats) -> tuple[Points, Floats]:
        Y, J = self.outputs.values_and_jacobians(X)
        if self.risk is not None:
            risk, risk_gradients = self.risk.values_and_jacobians(X)
            Y = self._with_risk(Y, risk)
            J = self._with_risk(J, risk_gradients)
        return self._points(X, Y), J

    def violation(self, predicted: Points) -> Floats:
        return scaled_violation(predicted.C, self.units)

    def _with_risk(self, outputs: Floats, risk: Floats) -> Floats:
        """Values or Jacobians, with those of the risk put in as the last inequality."""
        place = self.n_objectives + len(self.margins) - 1
        return np.concatenate([outputs[:, :place], risk, outputs[:, place:]], axis=1)

    def _points(self, X: Floats, Y: Floats) -> Points:
        m, r = self.n_objectives, len(self.margins)
        G = Y[:, m : m + r] + self.margins
        return Points(X, Y[:, :m], G, Y[:, m + r :], {}, self.tolerances)


def _training_set(samples: Points, front: Points, bounds: Bounds, random: Generator) -> Points:
    """Up to a quarter from the front, a quarter of the latest samples, and older ones at random."""
    most = _BASE_SAMPLES + _SAMPLES_PER_VARIABLE * len(bounds.scale)
    if len(samples) <= most:
        return samples
    quarter = most // 4
    n_older = len(samples) - quarter
    of_the_front = front[random.permutation(len(front))[:quarter]]
    latest = samples[np.arange(n_older, len(samples))]
    older = samples[random.permutation(n_older)[:most]]
    points = distinct(Points.join([of_the_front, latest, older]))
    return points[np.arange(min(len(points), most))]


def _is_near_the_front(samples: Points, front: Points, bounds: Bounds) -> Mask:
    """The samples that are as near to a point of the front as the nearest valid ones are."""
    features = Features.of(bounds)
    squares = squared_distances(features(samples.X), features(front.X)).min(axis=1)
    of_valid = np.sort(squares[samples.valid])
    return squares <= of_valid[int(_SHARE_NEAR_THE_FRONT * (len(of_valid) - 1))]


def _tightest(C: Floats) -> Indices:
    """The constraints whose values reach highest, for their spread."""
    highest = C.max(axis=0) / (C.std(axis=0) + _TINY)
    return np.sort(np.argsort(-highest)[:MOST_CONSTRAINTS])


def _unclipped(G: Floats) -> Floats:
    """A constraint such as max(0, g) is 0 wherever it holds, so no margin could be kept.

    There it gets the negative of its least violation.
    """
    is_violated = G > 0
    least_violation = np.where(is_violated, G, np.inf).min(axis=0)
    depth = np.where(is_violated.any(axis=0), least_violation, 1.0)
    is_clipped = (G >= 0).all(axis=0)
    return np.where(is_clipped & ~is_violated, -depth, G)
