"""The slopes in whole variables, which are measured by steps of one."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ...core.arrays import Floats, Mask, Sparse
from ...core.bounds import Bounds
from ...core.points import Points
from ...solver import Linearisation

_GROWTH = 4  # so that slopes which never change are measured only a few times
_ROUNDING = 1e-6  # of a change, which differences of the real variables miss by less


def switches(bounds: Bounds) -> Mask:
    """The whole variables that have an order, and that the package's own steps may move."""
    return bounds.integer & ~(bounds.unblended | bounds.snapped | bounds.fixed)


def neighbours(x: Floats, bounds: Bounds, random: Generator) -> Floats:
    """A step of one in each of those."""
    columns = np.flatnonzero(switches(bounds))
    steps = (columns[:, None] == np.arange(len(x))) * random.choice([-1.0, 1.0], len(x))
    return x + np.where(bounds.clip(x + steps) == x + steps, steps, -steps)


@dataclass
class Slopes:
    """The latest of all outputs, in units of the box's scale. They serve for as long as they hold.

    Attributes:
        real, whole: Each is 0 in the other's columns.
        known: The whole variables whose steps did not fail.
        span, n_left: How many steps the whole ones serve, and how many of those are left. That
            grows whenever a measurement confirms them.
        is_linear: Whether they predicted the last step exactly, and so need no measuring.
    """

    real: Sparse = None
    whole: Sparse = None
    known: Mask | None = None
    span: int = 1
    n_left: int = 0
    is_linear: bool = False

    @property
    def J(self) -> Sparse:
        return self.real + self.whole

    def take_real(self, here: Linearisation) -> None:
        stacked = sparse.vstack if here.is_sparse else np.vstack  # far the faster for small ones
        self.real = sparse.csr_array(stacked([here.dF, here.dC]))

    def take_whole(self, point: Points, around: Points, bounds: Bounds) -> None:
        """From the values at its `neighbours`."""
        columns = np.flatnonzero(switches(bounds))
        steps = ((around.X - point.X) / bounds.scale)[np.arange(len(around)), columns]
        usable = around.valid & (steps != 0)
        rises = (around.values[usable] - point.values) / steps[usable, None]
        cells = np.nonzero(rises)
        shape = rises.shape[1], len(bounds.scale)
        whole = sparse.csr_array((rises[cells], (cells[1], columns[usable][cells[0]])), shape)
        ones = np.ones(len(bounds.scale))
        is_same = self.whole is not None and _agree(
            abs(whole - self.whole) @ ones, abs(whole) @ ones
        )
        self.span = _GROWTH * self.span if is_same else 1
        self.whole, self.n_left = whole, self.span
        self.known = np.isin(np.arange(len(bounds.scale)), columns[usable])


def is_predicted(start: Points, end: Points, J: Sparse, bounds: Bounds) -> bool:
    step = (end.X[0] - start.X[0]) / bounds.scale
    miss = np.abs(end.values[0] - start.values[0] - J @ step)
    return _agree(miss, abs(J) @ (np.abs(step) + _ROUNDING))


def _agree(misses: Floats, sizes: Floats) -> bool:
    return bool((misses <= _ROUNDING * sizes).all())
