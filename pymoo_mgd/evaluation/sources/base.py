"""What a source of Jacobians is."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ...arrays import Floats, Mask
from ...failures import Failure
from ...points import NeedValues, Points
from ..plan import Plan
from ..values import Model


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
    """Jacobians (N, rows, n), and the values (N, rows) that were computed along with them."""

    kind: ClassVar[str] = "exact"
    J: Floats
    values: Floats


@dataclass
class Source:
    """Gets the Jacobians of one batch: `request` and `tell` take turns until it asks for no more.

    By then it has set `J`, with NaN where it has no slope to offer, or else `failure`.
    """

    kind: ClassVar[str] = ""
    points: Points
    J: Floats | None = None
    failure: Failure | None = None

    def request(self, plan: Plan) -> NeedValues | NeedExact | None:
        raise NotImplementedError

    def tell(self, answer: Any, plan: Plan) -> None:
        raise NotImplementedError


@dataclass
class ExactSource(Source):
    """A source that calls the problem itself, at the price of an exact Jacobian."""

    @classmethod
    def compute(cls, model: Model, points: Points, plan: Plan) -> Exact | Failure:
        raise NotImplementedError

    @classmethod
    def blame(cls, rows: Mask, plan: Plan) -> tuple[Failure, Mask | None]:
        """The failure if these rows' slopes are wrong, and the rows that it costs, if not all."""
        raise NotImplementedError

    def offered(self, plan: Plan) -> Mask:
        """The rows that it can give, as the Jacobians at the probes show."""
        return plan.differenced

    def request(self, plan: Plan) -> NeedValues | NeedExact | None:
        return NeedExact(self.kind, self.points) if self.J is None and not self.failure else None

    def tell(self, answer: Any, plan: Plan) -> None:
        if isinstance(answer, Failure):
            self.failure = answer
        else:
            self.J = answer.J
