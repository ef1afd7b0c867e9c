"""A batch of linear programs, and its scaling."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Indices


class LinearPrograms(NamedTuple):
    """N programs: minimise c.x subject to A x <= b and lower <= x <= upper.

    A has shape (N, r, k), b has (N, r), and the others (N, k). Bounds are finite: the
    rows of a direction problem always imply some. A solver returns x of shape (N, k),
    with NaN in the rows of programs that have no solution.
    """

    c: Floats
    A: Floats
    b: Floats
    lower: Floats
    upper: Floats

    def select(self, programs: Indices) -> "LinearPrograms":
        return LinearPrograms(*(array[programs] for array in self))


class Scaled(NamedTuple):
    """The same programs with columns, rows and costs of size 1, in the variables x / unit.

    The batch is the *last* axis, so that sums over rows and columns run over long vectors.
    """

    c: Floats
    A: Floats
    b: Floats
    lower: Floats
    upper: Floats
    unit: Floats


def scaled(programs: LinearPrograms) -> Scaled:
    """A variable's unit is its larger bound. Rows and costs are divided by their largest entry."""
    lower = programs.lower.T.copy()
    upper = programs.upper.T.copy()
    unit = np.maximum(np.abs(lower), np.abs(upper))
    A = programs.A.transpose(1, 2, 0).copy()
    A *= unit
    c = unit * programs.c.T
    row_size = _or_one(np.abs(A).max(axis=1))
    A /= row_size[:, None]
    c /= _or_one(np.abs(c).max(axis=0))
    divisor = _or_one(unit)
    lower /= divisor
    upper /= divisor
    # A variable that plays no part is fixed near 0, since a vertex would put it on a bound.
    idle = ~A.any(axis=0) & (c == 0)
    if idle.any():
        lower[idle] = upper[idle] = np.clip(0.0, lower[idle], upper[idle])
    return Scaled(c, A, programs.b.T / row_size, lower, upper, unit)


def unscaled(programs: LinearPrograms, scaled_x: Floats, unit: Floats) -> Floats:
    """Solutions (N, k) from the scaled ones (k, N), exactly inside their bounds."""
    x = np.ascontiguousarray((scaled_x * unit).T)
    return np.minimum(np.maximum(x, programs.lower), programs.upper)


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes == 0, 1.0, sizes)
