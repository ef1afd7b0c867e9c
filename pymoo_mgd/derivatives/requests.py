"""What a job may ask for, and the answers that it gets.

A job is a generator. It never calls the problem or the user's repair itself, so that a run can stop
at any request, and a checkpoint can replay the job from its answers. For the same reason, a job
changes no answer in place.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from ..core.arrays import Floats, Mask
from ..core.engine import NeedValues
from ..core.points import Points


@dataclass(frozen=True)
class ExactRequest:
    """A request for one source's exact Jacobians. The answer is an `Exact` or a `Failure`."""

    kind: ClassVar[str] = "exact"
    source: str
    points: Points

    @property
    def X(self) -> Floats:
        return self.points.X


@dataclass(frozen=True)
class Exact:
    """A batch of Jacobians, and the values (N, rows) that were computed along with them.

    Attributes:
        rows: The rows that the source has given. None stands for all.
        passes: The cost of one of these Jacobians, if they turned out to be sparse.
    """

    kind: ClassVar[str] = "exact"
    J: Floats
    values: Floats
    rows: Mask | None = None
    passes: int | None = None


@dataclass(frozen=True)
class ProductsRequest:
    """A request for products of exact Jacobians with vectors. Each takes one pass of the problem.

    The answer is a `Products` or a `Failure`.

    Attributes:
        left, right: The seed vectors (k, rows) for reverse mode, and (l, n) for forward mode.
        is_jacobian: Whether they make up a Jacobian, rather than a sparsity pattern or a Hessian.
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
    """The values (N, rows), and the products with the seeds: (N, k, n) and (N, l, rows)."""

    kind: ClassVar[str] = "products"
    values: Floats
    left: Floats
    right: Floats


@dataclass(frozen=True)
class Call:
    """A request for `function(X)`, where that runs the user's repair. It must return arrays."""

    function: Callable[[Floats], Any]
    X: Floats


Request = NeedValues | ExactRequest | ProductsRequest
Result = TypeVar("Result")
Job = Generator[Request | Call, Any, Result]
