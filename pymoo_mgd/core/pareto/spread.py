"""Evenly spread subsets of a front, which keep its extent."""

import numpy as np

from ..arrays import Floats, Indices
from .dominance import to_unit_box

_CANDIDATES_PER_POINT = 20


def extremes(F: Floats) -> Indices:
    """The rows with the least value of an objective, then those with the greatest."""
    return np.array(list(dict.fromkeys([*F.argmin(axis=0), *F.argmax(axis=0)])))


def spread_subset(F: Floats, size: int) -> Indices:
    """At most `size` rows of F (N, m): the extremes, then always the farthest from those taken."""
    if len(F) <= size:
        return np.arange(len(F))
    candidates = grid_subset(F, _CANDIDATES_PER_POINT * size)
    unit = to_unit_box(F[candidates]).T.copy()
    chosen = list(extremes(unit.T)[:size])
    distance = np.full(len(candidates), np.inf)
    for count in range(size):
        if count == len(chosen):
            if distance.max() == 0:
                break
            chosen.append(distance.argmax())
        offset = unit - unit[:, chosen[count], None]
        np.minimum(distance, np.einsum("mn,mn->n", offset, offset), out=distance)
    return np.sort(candidates[chosen])


def grid_subset(F: Floats, size: int) -> Indices:
    """The extremes and about `size` more rows, one a cell of the finest grid that allows it.

    Along a Z-order curve, two neighbours' codes differ in a higher bit the coarser the cell
    boundary between them. So one sort serves every grid size, even for millions of rows.
    """
    if len(F) <= size:
        return np.arange(len(F))
    unit = to_unit_box(F)[:, :62]
    bits = min(62 // unit.shape[1], int(size).bit_length() + 2, 22)
    cells = (unit * (2**bits - 1)).T.astype(np.int64, order="C")
    spaced = np.zeros(2**bits, np.int64)  # each cell number, with gaps between its bits
    for bit in range(bits):
        spaced |= (np.arange(2**bits) >> bit & 1) << (bit * len(cells))
    code = np.zeros(len(F), np.int64)
    for column in cells:
        code <<= 1
        code |= spaced.take(column)
    order = code.argsort()
    code = code[order]
    boundary = np.r_[np.iinfo(np.int64).max, code[1:] ^ code[:-1]]
    return np.union1d(order[np.argpartition(boundary, -size)[-size:]], extremes(F))
