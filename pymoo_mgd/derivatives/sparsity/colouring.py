"""Groups the rows of a sparse matrix so that the rows of a group share no column.

One product then gives a whole group (Curtis, Powell and Reid, 1974).
"""

from itertools import pairwise

import numpy as np

from ...core.arrays import Indices, Mask, Sparse
from ...core.batches import with_entries

# A column's own product is a pass in the other direction, which takes longer and must be set up.
_PRICE_OF_A_COLUMN, _PRICE_OF_THE_FIRST = 1.0, 4


def colour_rows(entries: Sparse) -> Indices:
    """Each row takes the lowest colour that none of its columns has met. Empty rows get -1."""
    met, colours = [0] * entries.shape[1], []  # a bit for each colour
    indices = entries.indices.tolist()
    for start, stop in pairwise(entries.indptr.tolist()):
        columns, taken = indices[start:stop], 0
        for column in columns:
            taken |= met[column]
        free = ~taken & (taken + 1)
        for column in columns:
            met[column] |= free
        colours.append(free.bit_length() - 1 if columns else -1)
    return np.array(colours, int)


def column_counts(entries: Sparse) -> Indices:
    """The largest is a lower bound on the colours."""
    return np.bincount(entries.indices, minlength=entries.shape[1])


def dense_columns(entries: Sparse) -> Mask:
    """The columns whose own products cost less than the colours that they would force."""
    counts = column_counts(entries)
    ordered = np.r_[np.sort(counts)[::-1], 0]
    taken = np.arange(len(ordered))
    cost = ordered + _PRICE_OF_A_COLUMN * taken + _PRICE_OF_THE_FIRST * (taken > 0)
    return counts > ordered[cost.argmin()]


def without_columns(entries: Sparse, columns: Mask) -> Sparse:
    if not columns.any():
        return entries
    kept = with_entries(entries, 1.0 - columns[entries.indices]).copy()
    kept.eliminate_zeros()
    return kept


def fewest_passes(matrix: Sparse) -> int:
    """The products that this matrix would take, by rows or by columns."""

    def by_rows(entries: Sparse) -> int:
        dense = dense_columns(entries)
        return int(colour_rows(without_columns(entries, dense)).max() + 1 + dense.sum())

    return max(min(by_rows(matrix), by_rows(matrix.T.tocsr())), 1)
