"""What a source of Jacobians is."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...core import batches
from ...core.arrays import Floats, Mask
from ...core.model import Model
from ...core.needs import NeedValues
from ...core.points import Points
from ..failures import Failure
from ..plan import Plan
from ..sparsity import Recovery
from .products import NeedProducts, Products


@dataclass(frozen=True)
class NeedExact:
    """A request for a source's `compute`, which is answered by an `Exact` or a `Failure`."""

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
        rows: Those that the source has given, if not all.
        passes: What a Jacobian counts as, if it turned out sparse.
    """

    kind: ClassVar[str] = "exact"
    J: Floats
    values: Floats
    rows: Mask | None = None
    passes: int | None = None


Request = NeedValues | NeedExact | NeedProducts


@dataclass
class Source:
    """Gets the Jacobians of one batch: `request` and `tell` take turns until it asks for no more.

    By then it has set `J`, with NaN where it has no slope to offer, or else `failure`.
    """

    kind: ClassVar[str] = ""
    points: Points
    J: Floats | None = None
    failure: Failure | None = None

    def request(self, plan: Plan) -> Request | None:
        raise NotImplementedError

    def tell(self, answer: Any, plan: Plan) -> None:
        raise NotImplementedError


@dataclass
class ExactSource(Source):
    """A source that calls the problem itself: for whole Jacobians, or for a few products.

    A Jacobian with far more rows than columns is recovered as its transpose.

    Attributes:
        values: Those that were computed along with the Jacobians.
    """

    adjective: ClassVar[str] = "traced"
    recovery: Recovery | None = None
    values: Floats | None = None

    @classmethod
    def compute(cls, model: Model, points: Points, plan: Plan) -> Exact | Failure:
        raise NotImplementedError

    @classmethod
    def multiply(
        cls, model: Model, X: Floats, left: Floats, right: Floats, plan: Plan
    ) -> Products | Failure:
        """The products with seeds of shapes (1 or N, k, rows) and (1 or N, l, n)."""
        raise NotImplementedError

    @classmethod
    def blame(cls, rows: Mask, plan: Plan) -> tuple[Failure, Mask | None]:
        """The failure if these rows' slopes are wrong, and the rows that it costs, if not all."""
        raise NotImplementedError

    def offered(self, plan: Plan) -> Mask:
        """The rows that it can give, as the Jacobians at the probes show."""
        return plan.differenced

    def request(self, plan: Plan) -> Request | None:
        if self.J is not None or self.failure:
            return None
        (rows, n), X = plan.shape, self.points.X
        if plan.multiplies(self.kind) and not plan.sparsity.exact.dense:
            self.recovery = self.recovery or Recovery(
                (n, rows) if plan.is_tall else (rows, n),
                True,
                plan.sparsity.row_weights,
                [None] * len(X),
            )
            seeds = self.recovery.request(plan.sparsity.exact)
            assert seeds is not None
            sides = (seeds.right, seeds.left) if plan.is_tall else (seeds.left, seeds.right)
            return NeedProducts(self.kind, X[seeds.points], *sides, not seeds.searching)
        self.recovery = None
        if plan.multiplies(self.kind):
            plan.require_room_for_dense(len(X))
        if plan.multiplies(self.kind) and plan.is_tall and rows > plan.FEWEST_FOR_FORWARD_MODE:
            return NeedProducts(self.kind, X, np.zeros((0, rows)), np.eye(n), True)
        return NeedExact(self.kind, self.points)

    def tell(self, answer: Any, plan: Plan) -> None:
        if isinstance(answer, Failure):
            self.failure = answer
        elif isinstance(answer, Exact):
            self._take(answer, plan)
        elif self.recovery is None:
            self._take(Exact(answer.right.transpose(0, 2, 1).copy(), answer.values), plan)
        else:
            self._recover(self.recovery, answer, plan)

    def _take(self, exact: Exact, plan: Plan) -> None:
        self.J, self.values = exact.J, exact.values

    def _recover(self, recovery: Recovery, answer: Products, plan: Plan) -> None:
        if self.values is None:
            self.values = np.zeros((len(self.points), plan.shape[0]))
        self.values[recovery.pending[: len(answer.values)]] = answer.values
        sides = (answer.right, answer.left) if plan.is_tall else (answer.left, answer.right)
        recovery.tell(*sides, plan.sparsity.exact)
        if len(recovery.pending):
            return
        found = batches.of_matrices(recovery.matrices)
        if plan.sparsity.row_weights is None:
            sizes = batches.row_sums(batches.mapped(batches.finite_part(found), np.abs)).max(axis=0)
            plan.sparsity.row_weights = 1 / np.where(sizes > 0, sizes, 1.0)
        J = batches.of_matrices(matrix.T for matrix in found) if plan.is_tall else found
        self.recovery = None
        self._take(Exact(batches.in_faster_form(J), self.values), plan)
