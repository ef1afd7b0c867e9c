"""Where a matrix may have entries, and the few products that give them all."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Indices, Mask, Sparse
from ...core.batches import entry_rows, with_entries
from .colouring import colour_rows, without_columns
from .search import Search

_LOOSEST_TOLERANCE = 0.03


@dataclass
class Pattern:
    """All that has been seen of one matrix so far.

    Attributes:
        most_passes: Beyond so many products the matrix counts as `dense`, for good.
        tolerance: The relative error of a product that is put down to rounding.
        entries, colours: Its entries outside the dense columns, and the colours of their rows.
        aside: The dense columns, each of which takes a product of its own.
    """

    most_passes: int
    tolerance: float
    dense: bool = False
    entries: Sparse = None
    colours: Indices | None = None
    aside: Mask | None = None

    @property
    def n_passes(self) -> int | None:
        """The products for one matrix, with that which checks it. None without a pattern."""
        if self.dense or self.colours is None or self.aside is None:
            return None
        return int(self.colours.max() + 2 + self.aside.sum())

    def include(self, search: Search) -> None:
        """Add what a search has found."""
        if search.dense:
            self.dense = True
            return
        assert search.aside is not None
        entries, aside = search.found, search.aside
        if self.aside is not None:
            aside = aside | self.aside
            entries = without_columns(entries + self.entries, aside)
            if entries.nnz == self.entries.nnz and aside.sum() == self.aside.sum():
                self.tolerance *= 10  # the alarm was false, so the products are noisier than that
        self.entries, self.aside, self.colours = entries, aside, colour_rows(entries)
        self.dense = (self.n_passes or 0) > self.most_passes or self.tolerance > _LOOSEST_TOLERANCE

    def seeds(self) -> tuple[Floats, Floats]:
        """The vectors (k, rows) to multiply it with from the left, and (l, columns) the right."""
        assert self.colours is not None and self.aside is not None
        by_colour = self.colours == np.arange(self.colours.max() + 1)[:, None]
        by_column = np.arange(len(self.aside)) == np.flatnonzero(self.aside)[:, None]
        return 1.0 * by_colour, 1.0 * by_column

    def matrix(self, left: Floats, right: Floats) -> Sparse:
        """From its products (k, columns) and (l, rows) with `seeds`."""
        assert self.colours is not None and self.aside is not None
        entries = self.entries
        matrix = with_entries(entries, left[self.colours[entry_rows(entries)], entries.indices])
        if not len(right):
            return matrix
        k, row = np.nonzero(right)
        cells = row, np.flatnonzero(self.aside)[k]
        return matrix + sparse.csr_array((right[k, row], cells), matrix.shape)
