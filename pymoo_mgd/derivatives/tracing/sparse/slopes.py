"""How the entries of a matrix change with the traced values that they were made of."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from ....core.arrays import Floats, Indices, Mask
from ..in_place import scattered
from ..internals import new_step, node_of
from ..tape import Tape


@dataclass(frozen=True)
class Slopes:
    """Terms: the entry at a cell changes by a weight times the change of an input.

    Attributes:
        cells: Places in the matrix, counted row by row. They may repeat.
        inputs: Places among the entries of `Tape.matrix_inputs`.
    """

    cells: Indices
    inputs: Indices
    weights: Floats

    @classmethod
    def none(cls) -> "Slopes":
        return cls(np.arange(0), np.arange(0), np.zeros(0))

    @classmethod
    def of_box(cls, box: Any, tape: Tape) -> "Slopes":
        """As it is now: a later write gives the box another step."""
        start, cells = tape.matrix_inputs[-1][0] if tape.matrix_inputs else 0, np.arange(box.size)
        tape.matrix_inputs.append((start + box.size, node_of(box), box.shape))
        return cls(cells, start + cells, np.ones(box.size))

    @classmethod
    def sum(cls, *parts: "Slopes") -> "Slopes":
        columns = zip(*(vars(part).values() for part in (cls.none(), *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, terms: Indices | Mask) -> "Slopes":
        return Slopes(self.cells[terms], self.inputs[terms], self.weights[terms])

    def scaled(self, factors: Any) -> "Slopes":
        return replace(self, weights=self.weights * factors)

    def moved(self, old: Indices, new: Indices, factors: Floats | None = None) -> "Slopes":
        """Those of a matrix whose `new` cells take the entries at these `old` ones."""
        terms, moves = _equal_pairs(self.cells, old)
        found = replace(self[terms], cells=new[moves])
        return found if factors is None else found.scaled(factors[moves])

    def transposed(self, shape: tuple[int, int]) -> "Slopes":
        rows, columns = np.divmod(self.cells, shape[1])
        return replace(self, cells=columns * shape[0] + rows)

    def times(self, constant: Any) -> "Slopes":
        """Those of the product with a plain matrix on the right."""
        right = sparse.coo_array(constant)
        rows, inner = np.divmod(self.cells, right.shape[0])
        terms, entries = _equal_pairs(inner, right.row)
        cells = rows[terms] * right.shape[1] + right.col[entries]
        return replace(self[terms], cells=cells).scaled(right.data[entries])

    def boxed(self, value: Any, tape: Tape) -> Any:
        """The dense `value` as a step of the tape, with these slopes."""
        if not len(self):
            return value
        known = tape.matrix_inputs
        used, places = _inputs_used(self.inputs, known)
        shapes = [shape for _, _, shape in used]
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
        cells, weights = self.cells, self.weights

        def shares(g: Any) -> list:
            total = scattered(anp.ravel(g)[cells] * weights, places, ends[-1])
            parts = zip(pairwise(ends), shapes, strict=True)
            return [
                anp.reshape(total[a:b], shape) if shape else total[a] for (a, b), shape in parts
            ]

        tape.array_bytes += cells.nbytes + places.nbytes + weights.nbytes
        return new_step(tape, np.array(value)[()], tuple(node for _, node, _ in used), shares)


def _inputs_used(inputs: Indices, known: list[tuple]) -> tuple[list[tuple], Indices]:
    """The traced values that hold these inputs, and the inputs' places among just those."""
    used, firsts, shifts, size = [], [], [], 0
    distinct, i = np.unique(inputs), 0
    while i < len(distinct):
        number = bisect_right(known, distinct[i], key=lambda each: each[0])
        start, end = known[number - 1][0] if number else 0, known[number][0]
        used.append(known[number])
        firsts.append(start)
        shifts.append(start - size)
        size, i = size + end - start, int(distinct.searchsorted(end))
    return used, inputs - np.array(shifts)[np.searchsorted(firsts, inputs, "right") - 1]


def _equal_pairs(a: Indices, b: Indices) -> tuple[Indices, Indices]:
    """All i and j with a[i] == b[j]."""
    if len(b) == 1:  # as in a loop over entries
        return (i := np.flatnonzero(a == b[0])), 0 * i
    order = np.argsort(b, kind="stable")
    first, last = b[order].searchsorted(a), b[order].searchsorted(a, "right")
    i = np.arange(len(a)).repeat(counts := last - first)
    return i, order[np.arange(len(i)) + (last - counts.cumsum())[i]]
