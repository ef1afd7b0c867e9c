"""The matrices of a batch of points, each checked against one more product."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Indices, Sparse
from ...core.batches import left_product, with_entries
from .pattern import Pattern
from .search import Search, generic_weights


class Seeds(NamedTuple):
    """The products that are needed at these points: `left` (k, rows) A, and A `right`'.

    `searching` says that they serve to find the pattern, and are not the matrix's price.
    """

    points: Indices
    left: Floats
    right: Floats
    searching: bool


@dataclass
class Recovery:
    """Where a check fails, the pattern is sought again at that point, and grows.

    Attributes:
        has_columns: Whether products from the right can be had.
        row_weights: Make the rows count alike in the check, whatever their units.
        matrices: For each point, None until it is known. Those that are left if the pattern
            turns out dense stay None.
        searched: The point of the latest search. The pattern is right there.
    """

    shape: tuple[int, int]
    has_columns: bool
    row_weights: Floats | None
    matrices: list[Sparse] = field(default_factory=list)
    search: Search | None = None
    searched: int = -1

    @property
    def pending(self) -> Indices:
        return np.flatnonzero([matrix is None for matrix in self.matrices])

    def request(self, pattern: Pattern) -> Seeds | None:
        if pattern.dense or not len(pending := self.pending):
            return None
        if pattern.entries is None:
            self.search = self.search or Search(self.shape)
        if self.search:
            return Seeds(pending[:1], self.search.seeds(), np.zeros((0, self.shape[1])), True)
        left, right = pattern.seeds()
        return Seeds(pending, np.vstack([left, self._check()]), right, False)

    def tell(
        self, left: Floats, right: Floats, pattern: Pattern, noise: Floats | float = 0
    ) -> None:
        """Take the products (N, k, columns) and (N, l, rows), in which `noise` means nothing."""
        if self.search:
            products = np.where(np.abs(left) <= noise, 0.0, left)[0]
            self.search.take(products, pattern.most_passes, has_columns=self.has_columns)
            if self.search.done:
                pattern.include(self.search)
                self.search, self.searched = None, int(self.pending[0])
            return
        check, noise = self._check(), np.broadcast_to(noise, left.shape)[:, -1]
        for row, point in enumerate(self.pending.tolist()):
            matrix = pattern.matrix(left[row, :-1], right[row])
            expected = left_product(check, matrix)
            allowed = (
                pattern.tolerance * left_product(check, with_entries(matrix, np.abs(matrix.data)))
                + noise[row]
            )
            agreed = (np.abs(left[row, -1] - expected) <= allowed) | ~np.isfinite(expected)
            if agreed.all() or point == self.searched:
                self.matrices[point] = matrix
            else:
                self.search = self.search or Search(self.shape)

    def _check(self) -> Floats:
        weights = generic_weights(self.shape[0])
        return weights if self.row_weights is None else weights * self.row_weights
