"""Stands in for a user's repair in the search on a model."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...box import Box

_FLAT = 1e-6  # of the samples' widest spread
_SWEEPS = 5  # of von Neumann's alternating projections, between the hull and the box


@dataclass(frozen=True)
class Hull:
    """The linear rules that all repaired samples obey, such as a sum of 1.

    The model knows nothing off them, so its candidates are moved onto them.
    """

    centre: Floats
    normals: Floats
    box: Box

    @classmethod
    def of(cls, X: Floats, box: Box) -> "Hull":
        free, centre = box.continuous, X.mean(axis=0)
        _, spreads, axes = np.linalg.svd(((X - centre) / box.scale)[:, free], full_matrices=False)
        axes = axes[spreads <= _FLAT * spreads.max(initial=0)]
        normals = np.zeros((len(axes), len(centre)))
        normals[:, free] = axes
        return cls(centre, normals, box)

    def __call__(self, X: Floats) -> Floats:
        for _ in range(_SWEEPS if len(self.normals) else 0):
            off = (X - self.centre) / self.box.scale @ self.normals.T
            X = self.box.clip(X - off @ self.normals * self.box.scale)
        return X
