"""Recovers sparse matrices from a few of their products with vectors.

Rows that share no column get one colour, and one product then gives them all (Curtis, Powell and
Reid, "On the estimation of sparse Jacobian matrices", 1974). A dense column would force a colour
on every row, so it is set aside and gets a product of its own, from the other side.

The pattern is not known beforehand, and may change with the point. So each matrix is checked
against one more product, and where that fails the pattern is sought again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask, Sparse
from ..core.stacks import entry_rows, left_product, with_entries
from .requests import Job

# A column's own product is a pass in the other direction, which must first be set up.
_PASSES_TO_SET_UP_COLUMNS = 4
_BRANCHES = 4  # into which the search splits a block: as cheap as 2, in half as many rounds
_MOST_ENTRIES = 20_000_000  # about 250 MB
_SAMPLED_ROWS = (0.3, 0.6, 0.9)  # as shares of all: if these are full, the matrix is dense
_LOOSEST_TOLERANCE = 0.03  # beyond it, the check would miss entries that matter


class Seeds(NamedTuple):
    """The products that are needed at some points: `left` (k, rows) A, and A `right`'.

    Attributes:
        points: The numbers of those points.
        is_search: Whether the products serve to find the pattern, and not the entries' values.
    """

    points: Indices
    left: Floats
    right: Floats
    is_search: bool


class SeedProducts(NamedTuple):
    """The products (N, k, columns) and (N, l, rows), and the size below which they mean nothing."""

    left: Floats
    right: Floats
    noise: Floats | float = 0.0


Multiply = Callable[[Seeds], Job[SeedProducts]]


@dataclass
class Pattern:
    """All the entries that one matrix has been seen to have.

    Attributes:
        most_passes: Beyond so many products the matrix counts as `dense`, for good.
        tolerance: The relative error of a product that is put down to rounding.
        entries, colours: Its entries outside the dense columns, and the colours of their rows.
        aside: The dense columns.
    """

    most_passes: int
    tolerance: float
    dense: bool = False
    entries: Sparse = None
    colours: Indices | None = None
    aside: Mask | None = None

    @property
    def n_passes(self) -> int | None:
        """The products for one matrix, with the one that checks it. None without a pattern."""
        if self.dense or self.colours is None or self.aside is None:
            return None
        n_colours = self.colours.max() + 1
        return int(n_colours + self.aside.sum() + 1)

    def include(self, entries: Sparse, aside: Mask) -> None:
        """Add what a search has found."""
        if self.aside is not None:
            aside = aside | self.aside
            entries = _without_columns(entries + self.entries, aside)
            if entries.nnz == self.entries.nnz and aside.sum() == self.aside.sum():
                self.tolerance *= 10  # the alarm was false, so the products are noisier than that
        self.entries, self.aside, self.colours = entries, aside, colour_rows(entries)
        self.dense = (self.n_passes or 0) > self.most_passes or self.tolerance > _LOOSEST_TOLERANCE

    def seeds(self) -> tuple[Floats, Floats]:
        """The vectors (k, rows) to multiply it with from the left, and (l, columns) the right."""
        assert self.colours is not None and self.aside is not None
        by_colour = self.colours == np.arange(self.colours.max() + 1)[:, None]
        by_column = np.arange(len(self.aside)) == np.flatnonzero(self.aside)[:, None]
        return by_colour.astype(float), by_column.astype(float)

    def matrix(self, left: Floats, right: Floats) -> Sparse:
        """The matrix that has these products (k, columns) and (l, rows) with the `seeds`."""
        assert self.colours is not None and self.aside is not None
        entries = self.entries
        matrix = with_entries(entries, left[self.colours[entry_rows(entries)], entries.indices])
        if not len(right):
            return matrix
        seed, row = np.nonzero(right)
        column = np.flatnonzero(self.aside)[seed]
        return matrix + sparse.csr_array((right[seed, row], (row, column)), matrix.shape)


def recover(
    shape: tuple[int, int],
    n_points: int,
    pattern: Pattern,
    multiply: Multiply,
    *,
    has_columns: bool,
    row_weights: Floats | None = None,
) -> Job[list[Sparse] | None]:
    """The matrix at each point, or None if it turns out to be dense. The pattern grows as needed.

    Args:
        has_columns: Whether products from the right can be had.
        row_weights: They make the rows count alike in the check, whatever their units.
    """
    check = generic_weights(shape[0])
    if row_weights is not None:
        check = check * row_weights
    matrices: dict[int, Sparse] = {}
    pending = list(range(n_points))
    searched = None
    needs_a_search = pattern.entries is None
    while pending:
        if needs_a_search:
            searched = pending[0]
            yield from _search(shape, searched, pattern, multiply, has_columns)
        if pattern.dense:
            return None
        left, right = pattern.seeds()
        products = yield from multiply(
            Seeds(np.array(pending), np.vstack([left, check]), right, is_search=False)
        )
        noise = np.broadcast_to(products.noise, products.left.shape)
        for i, point in enumerate(pending):
            matrix = pattern.matrix(products.left[i, :-1], products.right[i])
            is_confirmed = _agrees(matrix, check, products.left[i, -1], pattern, noise[i, -1])
            if is_confirmed or point == searched:  # where it was sought, the pattern is right
                matrices[point] = matrix
        pending = [point for point in pending if point not in matrices]
        needs_a_search = True
    return [matrices[point] for point in range(n_points)]


def _agrees(matrix: Sparse, seed: Floats, product: Floats, pattern: Pattern, noise: Floats) -> bool:
    expected = left_product(seed, matrix)
    size = left_product(seed, with_entries(matrix, np.abs(matrix.data)))
    is_close = np.abs(product - expected) <= pattern.tolerance * size + noise
    return bool((is_close | ~np.isfinite(expected)).all())


def _search(
    shape: tuple[int, int], point: int, pattern: Pattern, multiply: Multiply, has_columns: bool
) -> Job[None]:
    """Add the entries at one point to the pattern, from products with ever smaller blocks of rows.

    A product with a block shows the columns that the block touches. Blocks that touch none in
    common are split and probed together, so a band takes about log(rows) times its colours.
    """
    n_rows, n_columns = shape

    def touched_columns(left: Floats) -> Job[Mask]:
        seeds = Seeds(np.array([point]), left, np.zeros((0, n_columns)), is_search=True)
        products = yield from multiply(seeds)
        return ~(np.abs(products.left) <= products.noise)[0]  # NaN counts as an entry

    sampled = (np.array(_SAMPLED_ROWS) * n_rows).astype(int)
    touched = yield from touched_columns((np.arange(n_rows) == sampled[:, None]).astype(float))
    if (touched.mean(axis=1) > 0.5).all():
        pattern.dense = True
        return

    # `blocks` has a row for each block of `width` rows, with the columns that it touches.
    width = _BRANCHES ** max(math.ceil(np.log2(n_rows) / 2), 1)
    blocks = sparse.csr_array(np.ones((1, n_columns)))
    aside = np.zeros(n_columns, bool)
    while width > 1 and blocks.nnz:
        width //= _BRANCHES
        n_parts = math.ceil(n_rows / width)
        seed_of_part = _seeds_of_parts(colour_rows(blocks), n_parts)
        seed_of_row = seed_of_part.repeat(width)[:n_rows]
        is_in_seed = seed_of_row == np.arange(seed_of_row.max() + 1)[:, None]
        touched = yield from touched_columns(is_in_seed * generic_weights(n_rows))

        parts = blocks[np.arange(n_parts) // _BRANCHES]
        is_touched = touched[seed_of_part[entry_rows(parts)], parts.indices]
        parts = with_entries(parts, is_touched.astype(float)).copy()
        parts.eliminate_zeros()
        if has_columns:
            aside = aside | _dense_columns(parts)
        blocks = _without_columns(parts, aside)
        least_passes = _column_counts(blocks).max() + aside.sum()
        if least_passes > pattern.most_passes or parts.nnz > _MOST_ENTRIES:
            pattern.dense = True
            return
    pattern.include(blocks if blocks.nnz else sparse.csr_array(shape), aside)


def _seeds_of_parts(colours: Indices, n_parts: int) -> Indices:
    """The k-th parts of all blocks of one colour share a seed. Those of an empty block get -1."""
    seeds = (_BRANCHES * colours[:, None] + np.arange(_BRANCHES)).ravel()[:n_parts]
    used = np.unique(seeds[seeds >= 0])
    return np.where(seeds < 0, -1, np.searchsorted(used, seeds))


@lru_cache(maxsize=8)
def generic_weights(count: int) -> Floats:
    """Numbers in [0.5, 1] under which terms do not cancel. They are the same in every run."""
    return np.random.default_rng(count).uniform(0.5, 1, count)


def colour_rows(entries: Sparse) -> Indices:
    """Greedy colouring: each row takes the lowest colour that none of its columns has met.

    Empty rows get -1.
    """
    met = [0] * entries.shape[1]  # for each column, a bit for each colour
    indices = entries.indices.tolist()
    colours = []
    for start, stop in pairwise(entries.indptr.tolist()):
        columns = indices[start:stop]
        taken = 0
        for column in columns:
            taken |= met[column]
        lowest_free_bit = ~taken & (taken + 1)
        for column in columns:
            met[column] |= lowest_free_bit
        colours.append(lowest_free_bit.bit_length() - 1 if columns else -1)
    return np.array(colours, int)


def fewest_passes(matrix: Sparse) -> int:
    """The products that this matrix would take, by rows or by columns."""

    def by_rows(entries: Sparse) -> int:
        dense = _dense_columns(entries)
        return int(colour_rows(_without_columns(entries, dense)).max() + 1 + dense.sum())

    return max(min(by_rows(matrix), by_rows(matrix.T.tocsr())), 1)


def _column_counts(entries: Sparse) -> Indices:
    """The largest is a lower bound on the number of colours."""
    return np.bincount(entries.indices, minlength=entries.shape[1])


def _dense_columns(entries: Sparse) -> Mask:
    """The columns whose own products cost less than the colours that they would force."""
    counts = _column_counts(entries)
    colours_left = np.r_[np.sort(counts)[::-1], 0]  # after 0, 1, 2, ... columns are set aside
    passes = colours_left + np.arange(len(colours_left))
    passes[1:] += _PASSES_TO_SET_UP_COLUMNS
    return counts > colours_left[passes.argmin()]


def _without_columns(entries: Sparse, columns: Mask) -> Sparse:
    if not columns.any():
        return entries
    kept = with_entries(entries, 1.0 - columns[entries.indices]).copy()
    kept.eliminate_zeros()
    return kept
