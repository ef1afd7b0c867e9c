"""Evenly spread subsets of a front, which keep its extent."""

import numpy as np

from ..arrays import Floats, Indices
from .dominance import normalised

# Farthest-point sampling takes quadratic time, so a grid first cuts the rows down to so many each.
_CANDIDATES_PER_POINT = 20
# A Z-order code must fit in a positive int64.
_CODE_BITS = 62
# This limits the table with an entry for each cell along one axis.
_MOST_BITS_AN_AXIS = 22


def spread_subset(F: Floats, size: int) -> Indices:
    """At most `size` rows of F (N, m): the extremes, then always the farthest from those taken."""
    if len(F) <= size:
        return np.arange(len(F))
    candidates = grid_subset(F, _CANDIDATES_PER_POINT * size)
    points = normalised(F[candidates])
    return np.sort(candidates[farthest_points(points, _extremes(points), size)])


def farthest_points(points: Floats, first_rows: Indices, size: int) -> Indices:
    """At most `size` rows: those given, then always the farthest from those taken.

    That is farthest-point sampling, as in Gonzalez, Theoretical Computer Science 38 (1985).
    """
    columns = points.T.copy()
    squared_distances = np.full(len(points), np.inf)
    chosen = []

    def choose(row: int) -> None:
        chosen.append(row)
        offsets = columns - columns[:, row, None]
        np.minimum(
            squared_distances, np.einsum("mn,mn->n", offsets, offsets), out=squared_distances
        )

    for row in first_rows[:size]:
        choose(row)
    while len(chosen) < size and squared_distances.max() != 0:
        choose(int(squared_distances.argmax()))
    return np.array(chosen)


def grid_subset(F: Floats, size: int) -> Indices:
    """The extremes and about `size` more rows, one a cell of the finest grid that allows it.

    Along a Z-order curve, two neighbours' codes differ in a higher bit the coarser the cell
    boundary between them. So one sort serves every grid size, even for millions of rows.
    """
    if len(F) <= size:
        return np.arange(len(F))
    unit = normalised(F)[:, :_CODE_BITS]
    # Two bits more than `size` needs leave enough cells for a front that is only a curve.
    bits = min(int(size).bit_length() + 2, _CODE_BITS // unit.shape[1], _MOST_BITS_AN_AXIS)
    codes = _z_order_codes(unit, bits)
    order = codes.argsort()
    codes = codes[order]
    coarseness = np.r_[np.iinfo(np.int64).max, codes[1:] ^ codes[:-1]]
    first_in_cells = order[np.argpartition(coarseness, -size)[-size:]]
    return np.union1d(first_in_cells, _extremes(F))


def _z_order_codes(unit: Floats, bits: int) -> Indices:
    """Morton's codes of rows in [0, 1]: the bits of their cell numbers, interleaved."""
    m = unit.shape[1]
    cells = (unit * (2**bits - 1)).T.astype(np.int64, order="C")
    numbers = np.arange(2**bits)
    spaced = np.zeros(2**bits, np.int64)  # each number, with m - 1 zeros between its bits
    for bit in range(bits):
        spaced |= ((numbers >> bit) & 1) << (bit * m)
    codes = np.zeros(len(unit), np.int64)
    for column in cells:
        codes <<= 1
        codes |= spaced.take(column)
    return codes


def _extremes(F: Floats) -> Indices:
    """The rows with the least value of an objective, then those with the greatest, each once."""
    return np.array(list(dict.fromkeys([*F.argmin(axis=0), *F.argmax(axis=0)])))
