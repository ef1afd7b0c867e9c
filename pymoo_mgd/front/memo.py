"""The values of the points evaluated so far, so that none is paid for twice."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Indices, Mask

_MOST_NUMBERS = 4_000_000  # beyond which it starts anew
_NUMBERS_A_KEY = 12  # what a dictionary's entry weighs
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Memo:
    """`rows` leads from a point's hash to its row of `values`."""

    rows: dict[int, int] = field(default_factory=dict)
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def new(self, keys: list[int]) -> Mask:
        """The keys that are unknown, and not met earlier in the list."""
        first = {key: i for i, key in reversed(list(enumerate(keys))) if key not in self.rows}
        new = np.zeros(len(keys), bool)
        new[list(first.values())] = True
        return new

    def add(self, keys: list[int], values: Floats) -> None:
        start, stop = len(self.rows), len(self.rows) + len(keys)
        if stop > len(self.values):
            self.values = np.resize(self.values, (2 * stop, values.shape[1]))
        self.values[start:stop] = values
        self.rows.update(zip(keys, range(start, stop), strict=True))

    def recall(self, keys: list[int]) -> Floats:
        values = self.values[[self.rows[key] for key in keys]]
        if len(self.rows) * (self.values.shape[1] + _NUMBERS_A_KEY) > _MOST_NUMBERS:
            self.rows = {}
        return values


def hashes(X: Floats) -> list[int]:
    """64 bits for each row, which are the same in every process."""
    bits: Indices = (X + 0.0).view(np.uint64) + np.arange(
        1, X.shape[1] + 1, dtype=np.uint64
    ) * _GOLDEN
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= _GOLDEN
    return (bits ^ (bits >> np.uint64(29))).sum(axis=1).tolist()
