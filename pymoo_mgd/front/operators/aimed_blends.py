"""Where a user has named places on the front, blends of known points that should lie there."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ..context import Context
from ..preference import AimedArchive
from ..variation import picks
from .base import Operator

# The powers of a neighbour's nearness and of a random number in its ease: a few near ones count.
_NEARNESS, _CHANCE = 3, 4
_RIDGE = 1e-4  # for a line that the neighbours do not surround


@dataclass
class AimedBlends(Operator):
    """A local inverse model, which takes no Jacobian and one evaluation a point.

    It finds the weights w that blend the archive's objectives onto an aim's line, sum to 1, and
    have the least sum of w^2 / ease. The child is the same blend of their variables.
    """

    kind: ClassVar[str] = "aimed_blends"

    @classmethod
    def applies(cls, context: Context) -> bool:
        return isinstance(context.archive, AimedArchive) and context.has_own_moves

    def propose(self, count: int, context: Context) -> Floats:
        archive, random = context.archive, context.random
        assert isinstance(archive, AimedArchive)
        if archive.aims is None or len(archive) < 3 or not count:
            return context.mutated(context.parents(count))
        U, aims = archive.scaled(archive.points.F), picks(archive.n_wanted, count, random)
        origins, slopes = archive.aims.origins[aims, None], archive.aims.directions[aims, None]
        across = U - origins - ((U - origins) * slopes).sum(axis=2, keepdims=True) * slopes
        squares = np.einsum("knm,knm->kn", across, across) + 1e-12
        least = squares.min(axis=1, keepdims=True)
        ease = (least / squares) ** _NEARNESS * random.random(squares.shape) ** _CHANCE
        rows = np.dstack([across / np.sqrt(least)[:, None], np.ones(squares.shape)])
        gram = (rows * ease[:, :, None]).transpose(0, 2, 1) @ rows
        last = np.eye(gram.shape[1])[-1]
        found = np.linalg.solve(
            gram + _RIDGE * np.diag(1 - last), np.tile(last[:, None], (count, 1, 1))
        )
        weights, X = ease * (rows @ found)[:, :, 0], archive.points.X
        return np.where(context.bounds.unblended, X[weights.argmax(axis=1)], weights @ X)
