"""Screening of children by a linear model, which stands in for the gradient of whole numbers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ..context import Context
from ..memo import hashes
from ..variation import Variation, picks
from .base import Operator

_CANDIDATES_A_CHILD = 60
_MOST_MUTATIONS = 4  # a constraint that binds takes several changes at once
_SAMPLES_A_VARIABLE = 5
_MOST_VARIABLES = 300  # a fit takes time as their cube


@dataclass
class Screening(Operator):
    """Mutates many times over, and evaluates the few children that a regression puts ahead.

    Attributes:
        samples: The latest points that the regression is fitted to.
    """

    kind: ClassVar[str] = "screening"
    samples: Points | None = None

    @classmethod
    def applies(cls, context: Context) -> bool:
        box = context.box
        return bool((box.whole & ~box.reserved).any()) and len(box.scale) <= _MOST_VARIABLES

    def propose(self, count: int, context: Context) -> Floats:
        guide, box, random = context.guide, context.box, context.random
        if self.samples is None:
            self.samples = context.starts
        parents = guide.points[guide.draw(_CANDIDATES_A_CHILD * min(count, 30) + count, random)]
        X = parents.X.copy()
        n_mutations = picks(_MOST_MUTATIONS, len(X), random)
        for done in range(_MOST_MUTATIONS):
            X[n_mutations >= done] = box.nearest(
                Variation().mutated(X[n_mutations >= done], box, random)
            )
        rows = np.unique(np.array(hashes(X), np.uint64), return_index=True)[1]
        rows = rows[(X[rows] != parents.X[rows]).any(axis=1)]
        X, parents = X[rows], parents[rows]
        expected = parents.like(
            X, parents.values + (X - parents.X) / box.scale @ self._slopes(context)
        )
        order = np.lexsort((-guide.leads(expected.F), context.violation(expected)))
        return X[order[:count]]

    def learn(self, points: Points, leads: Floats, context: Context) -> None:
        assert self.samples is not None
        samples = Points.join([points[points.valid], self.samples])
        self.samples = samples[
            np.arange(min(len(samples), _SAMPLES_A_VARIABLE * (points.X.shape[1] + 4)))
        ]

    def _slopes(self, context: Context) -> Floats:
        """Of every output in every scaled variable (n, rows), by least squares."""
        assert self.samples is not None
        Z, values = self.samples.X / context.box.scale, self.samples.values
        return np.linalg.lstsq(Z - Z.mean(axis=0), values - values.mean(axis=0), rcond=1e-6)[0]
