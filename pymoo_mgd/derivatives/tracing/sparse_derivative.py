"""The derivative of a sparse matrix with respect to the traced values that it was made of.

Operations on a sparse matrix are not steps of the tape. SciPy computes their values on a plain
matrix, and a `SparseDerivative` is carried along with it in forward mode. A step is recorded only
where a result is dense, so no matrix is ever made dense.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import sparse

from ...core.arrays import Floats, Indices, Mask
from .in_place import scatter_add
from .internals import new_step, node_of
from .tape import SparseInput, Tape


@primitive
def constant_matrix_times(matrix: Any, x: Any) -> Any:
    """`matrix @ x`, for a plain sparse matrix and a traced dense x."""
    return matrix @ x


defvjp(
    constant_matrix_times,
    lambda result, matrix, x: lambda g: constant_matrix_times(matrix.T, g),
    argnums=[1],
)


@dataclass(frozen=True)
class SparseDerivative:
    """A list of terms. Term k adds weights[k] to d matrix.flat[positions[k]] / d input[inputs[k]].

    Attributes:
        positions: Entries of the matrix, counted row by row. They may repeat.
        inputs: Entries of the traced values, as `Tape.sparse_inputs` numbers them.
    """

    positions: Indices
    inputs: Indices
    weights: Floats

    @classmethod
    def zero(cls) -> "SparseDerivative":
        """The derivative of a constant matrix."""
        return cls(np.arange(0), np.arange(0), np.zeros(0))

    @classmethod
    def of_traced(cls, traced: Any, tape: Tape) -> "SparseDerivative":
        """Register a dense traced value, as it is now, and return the identity on its entries."""
        start = tape.sparse_inputs[-1].stop if tape.sparse_inputs else 0
        stop = start + traced.size
        tape.sparse_inputs.append(SparseInput(start, stop, node_of(traced), traced.shape))
        return cls(np.arange(traced.size), np.arange(start, stop), np.ones(traced.size))

    @classmethod
    def sum(cls, *parts: "SparseDerivative") -> "SparseDerivative":
        parts = (cls.zero(), *parts)
        return cls(
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.inputs for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    @property
    def n_terms(self) -> int:
        return len(self.positions)

    def select(self, terms: Indices | Mask) -> "SparseDerivative":
        return SparseDerivative(self.positions[terms], self.inputs[terms], self.weights[terms])

    def scaled(self, factors: Any) -> "SparseDerivative":
        return replace(self, weights=self.weights * factors)

    def moved(
        self, old: Indices, new: Indices, factors: Floats | None = None
    ) -> "SparseDerivative":
        """The derivative of B, where B.flat[new] = factors * A.flat[old] and this one is A's."""
        terms, moves = _matching_pairs(self.positions, old)
        moved = replace(self.select(terms), positions=new[moves])
        return moved if factors is None else moved.scaled(factors[moves])

    def transposed(self, shape: tuple[int, int]) -> "SparseDerivative":
        """The derivative of A.T, where this one is A's and A has this shape."""
        rows, columns = np.divmod(self.positions, shape[1])
        return replace(self, positions=columns * shape[0] + rows)

    def times(self, constant: Any) -> "SparseDerivative":
        """The derivative of A @ constant, where this one is A's."""
        right = sparse.coo_array(constant)
        rows, columns = np.divmod(self.positions, right.shape[0])
        terms, entries = _matching_pairs(columns, right.row)
        positions = rows[terms] * right.shape[1] + right.col[entries]
        return replace(self.select(terms), positions=positions).scaled(right.data[entries])

    def record(self, value: Any, tape: Tape) -> Any:
        """Record a step whose dense result `value` has this derivative, and return it traced."""
        if not self.n_terms:
            return value
        sources, indices = _sources_of(self.inputs, tape.sparse_inputs)
        offsets = [0, *accumulate(source.stop - source.start for source in sources)]
        shapes = [source.shape for source in sources]
        positions = self.positions
        weights = self.weights

        def rule(g: Any) -> list:
            joined = scatter_add(anp.ravel(g)[positions] * weights, indices, offsets[-1])
            return [
                anp.reshape(joined[start:stop], shape) if shape else joined[start]
                for (start, stop), shape in zip(pairwise(offsets), shapes, strict=True)
            ]

        tape.array_bytes += positions.nbytes + indices.nbytes + weights.nbytes
        parents = tuple(source.node for source in sources)
        return new_step(tape, np.array(value)[()], parents, rule)


def _sources_of(
    inputs: Indices, registered: list[SparseInput]
) -> tuple[list[SparseInput], Indices]:
    """The traced values that hold these inputs, and the inputs' indices among their entries."""
    distinct = np.unique(inputs)
    sources = []
    shifts = []
    n_entries = 0
    i = 0
    while i < len(distinct):
        source = registered[bisect_right(registered, distinct[i], key=attrgetter("stop"))]
        sources.append(source)
        shifts.append(source.start - n_entries)
        n_entries += source.stop - source.start
        i = int(distinct.searchsorted(source.stop))
    starts = [source.start for source in sources]
    source_of_input = np.searchsorted(starts, inputs, "right") - 1
    return sources, inputs - np.array(shifts)[source_of_input]


def _matching_pairs(a: Indices, b: Indices) -> tuple[Indices, Indices]:
    """All pairs of i and j with a[i] == b[j], as two arrays."""
    if len(b) == 1:  # A loop over single entries is spared the sorting.
        i = np.flatnonzero(a == b[0])
        return i, np.zeros_like(i)
    order = np.argsort(b, kind="stable")
    sorted_b = b[order]
    first_match = sorted_b.searchsorted(a)
    n_matches = sorted_b.searchsorted(a, "right") - first_match
    i = np.arange(len(a)).repeat(n_matches)
    first_pair = n_matches.cumsum() - n_matches
    rank_among_matches = np.arange(len(i)) - first_pair[i]
    return i, order[first_match[i] + rank_among_matches]
