"""Products of exact Jacobians with vectors, each of which takes one pass through the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats
from ..failures import Failure

_NUMBERS_IN_A_QUICK_BATCH = 20_000  # up to here, a pass takes little longer than for one point


@dataclass(frozen=True)
class NeedProducts:
    """A request for a source's `multiply`, which is answered by `Products` or a `Failure`.

    Attributes:
        left, right: The seeds (k, rows) and (l, n), which serve all points.
        is_jacobian: False for passes that find a pattern or curvature.
    """

    kind: ClassVar[str] = "products"
    source: str
    X: Floats
    left: Floats
    right: Floats
    is_jacobian: bool

    @property
    def n_passes(self) -> int:
        return len(self.left) + len(self.right)


@dataclass(frozen=True)
class Products:
    """The values (N, rows), and the Jacobians' products with the seeds: (N, k, n), (N, l, rows)."""

    kind: ClassVar[str] = "products"
    values: Floats
    left: Floats
    right: Floats


def spread_over_copies(
    multiply: Callable[[Floats, Floats, Floats], Products | Failure],
    X: Floats,
    left: Floats,
    right: Floats,
) -> Products | Failure:
    """Repeats each point, and gives each copy its own seeds, so that one pass does for several.

    A lone point is always repeated, since some problems cannot take a batch of one.
    """
    count, most = len(X), max(len(left), len(right))
    copies = max(min(most, _NUMBERS_IN_A_QUICK_BATCH // X.size), 1 + (count == 1))

    def dealt(seeds: Floats) -> Floats:
        each = -(-len(seeds) // copies)
        padded = np.vstack([seeds, np.zeros((copies * each - len(seeds), seeds.shape[1]))])
        padded = padded.reshape(copies, each, seeds.shape[1])
        return np.tile(padded, (count, 1, 1)) if copies > 1 else padded

    def gathered(products: Floats, size: int) -> Floats:
        return products.reshape(count, copies * products.shape[1], products.shape[2])[:, :size]

    found = multiply(X.repeat(copies, axis=0), dealt(left), dealt(right))
    if isinstance(found, Failure):
        return found
    return Products(
        found.values[::copies], gathered(found.left, len(left)), gathered(found.right, len(right))
    )
