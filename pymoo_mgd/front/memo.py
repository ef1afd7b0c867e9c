"""The values of the points evaluated so far, so that none is paid for twice."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..core.arrays import Floats, Indices, Mask

_MOST_NUMBERS = 4_000_000  # 32 MB, beyond which it starts anew
_NUMBERS_A_KEY = 12  # what a dictionary's entry weighs
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplier: 2^64 over the golden ratio
_HALF, _LAST_SHIFT = np.uint64(32), np.uint64(29)


@dataclass
class Memo:
    """`rows` leads from a point's hash to its row of `values`."""

    rows: dict[int, int] = field(default_factory=dict)
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def new(self, keys: list[int]) -> Mask:
        """The keys that are unknown, and not met earlier in the list."""
        first = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
        for known in first.keys() & self.rows.keys():
            del first[known]
        if len(first) == len(keys):
            return np.ones(len(keys), bool)
        new = np.zeros(len(keys), bool)
        new[np.fromiter(first.values(), int)] = True
        return new

    def add(self, keys: list[int], values: Floats) -> None:
        """The keys must be `new`."""
        start, stop = len(self.rows), len(self.rows) + len(keys)
        if stop > len(self.values):
            self.values = np.resize(self.values, (2 * stop, values.shape[1]))
        self.values[start:stop] = values
        self.rows.update(zip(keys, range(start, stop), strict=True))

    def recall(self, keys: list[int]) -> Floats:
        return self.values[[self.rows[key] for key in keys]]

    def forget_if_full(self) -> None:
        if len(self.rows) * (self.values.shape[1] + _NUMBERS_A_KEY) > _MOST_NUMBERS:
            self.rows = {}


def hashes(X: Floats) -> list[int]:
    """64 bits for each row, which are the same in every process."""
    bits = (X + 0.0).view(np.uint64)
    bits += _salts(X.shape[1])
    for _ in range(2):
        bits ^= bits >> _HALF
        bits *= _GOLDEN
    bits ^= bits >> _LAST_SHIFT
    return np.add.reduce(bits, axis=1).tolist()


@lru_cache(maxsize=16)
def _salts(n: int) -> Indices:
    return np.arange(1, n + 1, dtype=np.uint64) * _GOLDEN
