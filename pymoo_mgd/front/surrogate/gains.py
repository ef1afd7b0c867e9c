"""Chooses the points that add most hypervolume, one after another.

The hypervolume is a mean over rays from its corner, of the m-th power of how far the front
reaches along each: its integral in polar coordinates.
"""

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, Mask
from ...core.pareto.dominance import proper_front
from ...core.pareto.hypervolume import reach

_RAYS = 500
_MARGINS = (0.1, 0.3, 1.0)  # of the corner beyond the front: a wide one lets the ends grow


def most_gaining(
    U: Floats, known: Floats, crowds: Mask, count: int, random: Generator
) -> list[int]:
    """Up to `count` rows of U that add to the `known` front, both in scaled objectives.

    Rows that `crowds` (N, N) marks as too close are not taken together.
    """
    if not len(U):
        return []
    m, both = U.shape[1], np.vstack([known, U])
    # Half of the time the box is the predicted front's, in case the known one has collapsed.
    shown = known if len(known) > 1 and random.random() < 0.5 else both[proper_front(both)]
    width = np.where(np.ptp(shown, axis=0) > 0, np.ptp(shown, axis=0), 1.0)
    corner = shown.min(axis=0) + width * (1 + random.choice(_MARGINS))
    rays = np.abs(random.normal(size=(m, _RAYS))) + 1e-9
    lengths = reach((corner - both) / width, rays / np.linalg.norm(rays, axis=0))
    volumes = (lengths / (lengths.max() or 1.0)) ** m
    held = volumes[: len(known)].max(axis=0, initial=0)
    surplus = np.maximum(volumes[len(known) :] - held, 0).T.astype(float, order="C")  # (rays, N)
    gains, chosen = surplus.sum(axis=0), list[int]()
    while len(chosen) < count and gains[best := gains.argmax()] > 0:
        # A choice takes only a few rays from the others. With none, its gain was rounding.
        if len(won := surplus[:, best].nonzero()[0]):
            chosen.append(int(best))
            lost = np.minimum(surplus[won], surplus[won, best, None])
            surplus[won] -= lost
            gains -= lost.sum(axis=0)
            gains[crowds[best]] = 0.0
        gains[best] = 0.0
    return chosen
