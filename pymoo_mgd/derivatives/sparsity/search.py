"""Finds where a matrix has entries, from products with ever smaller blocks of its rows.

A product with a block shows the columns that the block touches. Blocks that touch none in common
are split and probed together, so a banded matrix takes about log(rows) times its colours.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Indices, Mask, Sparse
from ...core.batches import entry_rows, with_entries
from .colouring import colour_rows, column_counts, dense_columns, without_columns

_BRANCHES = 4  # as cheap as 2, in half as many rounds
_MOST_ENTRIES = 20_000_000
_SAMPLED_ROWS = (0.3, 0.6, 0.9)  # as shares of all: if these are full, the matrix is dense


@lru_cache(maxsize=8)
def generic_weights(count: int) -> Floats:
    """Numbers in [0.5, 1] under which terms do not cancel. They are the same in every run."""
    return np.random.default_rng(count).uniform(0.5, 1, count)


@dataclass
class Search:
    """Asks for `seeds` times the matrix, until `width` is 1 or the matrix is `dense`.

    Attributes:
        found: The columns that each block of `width` rows touches. None before the first round.
        aside: The dense columns, which `found` leaves out.
        colours: Of the blocks.
    """

    shape: tuple[int, int]
    width: int = 0
    found: Sparse = None
    aside: Mask | None = None
    colours: Indices | None = None
    dense: bool = False

    @property
    def done(self) -> bool:
        return self.dense or self.width == 1

    def seeds(self) -> Floats:
        n_rows = self.shape[0]
        if self.found is None:
            sampled = (np.array(_SAMPLED_ROWS) * n_rows).astype(int)
            return 1.0 * (np.arange(n_rows) == sampled[:, None])
        seed = self._seed_of_each_part().repeat(self.width // _BRANCHES)[:n_rows]
        return (seed == np.arange(seed.max() + 1)[:, None]) * generic_weights(n_rows)

    def take(self, products: Floats, most_passes: int, *, has_columns: bool) -> None:
        """`has_columns` says whether a dense column can be had by a product of its own."""
        touched = products != 0
        if self.found is None:
            self.dense = bool((touched.mean(axis=1) > 0.5).all())
            self.width = _BRANCHES ** max(int(np.ceil(np.log2(self.shape[0]) / 2)), 1)
            self.found, self.colours = sparse.csr_array(np.ones((1, self.shape[1]))), np.arange(1)
            self.aside = np.zeros(self.shape[1], bool)
            return
        seed = self._seed_of_each_part()
        self.width //= _BRANCHES
        parts = self.found[np.arange(-(-self.shape[0] // self.width)) // _BRANCHES]
        parts = with_entries(parts, 1.0 * touched[seed[entry_rows(parts)], parts.indices]).copy()
        parts.eliminate_zeros()
        assert self.aside is not None
        if has_columns:
            self.aside = self.aside | dense_columns(parts)
        self.found = without_columns(parts, self.aside)
        least_passes = column_counts(self.found).max() + self.aside.sum()
        self.dense = bool(least_passes > most_passes or parts.nnz > _MOST_ENTRIES)
        if not self.found.nnz:
            self.width, self.found = 1, sparse.csr_array(self.shape)
        if not self.done:
            self.colours = colour_rows(self.found)

    def _seed_of_each_part(self) -> Indices:
        """Negative for the parts of an empty block. Numbers that no part needs are skipped."""
        assert self.colours is not None
        seed = (_BRANCHES * self.colours[:, None] + np.arange(_BRANCHES)).ravel()
        seed = seed[: -(-self.shape[0] * _BRANCHES // self.width)]
        return np.where(seed < 0, -1, np.searchsorted(np.unique(seed[seed >= 0]), seed))
