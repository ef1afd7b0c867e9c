"""Points for a user's reference points or directions, interpolated between known points.

This is a local inverse model: it maps objectives to variables, and needs no Jacobian. For a
reference line, let r_i be the perpendicular from the line to the i-th point of the archive. The
weights w solve

    minimise    sum(w_i^2 / affinity_i)
    subject to  sum(w_i r_i) = 0,  sum(w_i) = 1

and the offspring is sum(w_i x_i). Where the objectives are nearly linear, it lies on the line.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ..context import Context
from ..preference import ReferenceArchive
from ..variation import random_indices
from .base import Operator

_FEWEST_POINTS = 3  # Fewer leave no choice of weights, so each line would get one offspring only.
# A point's affinity is its inverse squared distance from the line and a random number, each to its
# power. So a few near points count, and they differ from one offspring to the next.
_DISTANCE_EXPONENT = 3
_RANDOM_EXPONENT = 4
_LEAST_SQUARED_DISTANCE = 1e-12  # keeps the affinity of a point on the line finite
_RIDGE = 1e-4  # relaxes the first constraint, for a line that the points do not surround


@dataclass
class Interpolation(Operator):
    """Each offspring is for one of the wanted reference lines, drawn at random."""

    kind: ClassVar[str] = "interpolation"

    @classmethod
    def applies(cls, context: Context) -> bool:
        return isinstance(context.archive, ReferenceArchive) and context.allows_builtin_moves

    def propose(self, count: int, context: Context) -> Floats:
        archive = context.archive
        assert isinstance(archive, ReferenceArchive)
        if archive.lines is None or len(archive) < _FEWEST_POINTS or not count:
            return context.mutated(context.parents(count))
        drawn = random_indices(archive.n_wanted, (count, 1), context.random)
        perpendiculars = archive.lines.perpendiculars(archive.scaled(archive.points.F), drawn)
        weights = _weights(perpendiculars, context.random)
        X = archive.points.X
        return np.where(context.bounds.unblended, X[weights.argmax(axis=1)], weights @ X)


def _weights(perpendiculars: Floats, random: Generator) -> Floats:
    """The weights (K, N) for K lines, from their perpendiculars (K, N, m) to N points."""
    count, _, m = perpendiculars.shape
    squares = np.einsum("knm,knm->kn", perpendiculars, perpendiculars) + _LEAST_SQUARED_DISTANCE
    least = squares.min(axis=1, keepdims=True)
    nearness = (least / squares) ** _DISTANCE_EXPONENT
    affinity = nearness * random.random(squares.shape) ** _RANDOM_EXPONENT

    # With the constraints as A'w = b and the affinities as D, w = D A (A'D A)^-1 b.
    A = np.dstack([perpendiculars / np.sqrt(least)[:, None], np.ones(squares.shape)])
    b = np.zeros((count, m + 1, 1))
    b[:, m] = 1.0
    gram = (A * affinity[:, :, None]).transpose(0, 2, 1) @ A
    ridge = np.diag([_RIDGE] * m + [0.0])
    multipliers = np.linalg.solve(gram + ridge, b)
    return affinity * (A @ multipliers)[:, :, 0]
