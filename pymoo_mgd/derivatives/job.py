"""A piece of work that takes several calls of the problem."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from .plan import Plan
from .sources import Request


@dataclass
class Job:
    """`request` and `tell` take turns until it asks for no more. Then comes `finish`.

    Attributes:
        cost: The evaluations that its requests have cost.
    """

    kind: ClassVar[str] = ""
    cost: int = field(default=0, kw_only=True)

    @property
    def is_checking(self) -> bool:
        """Whether its open request counts toward the share of a run that checks may take."""
        return False

    def request(self, plan: Plan) -> Request | None:
        raise NotImplementedError

    def tell(self, answer: Any, plan: Plan) -> None:
        raise NotImplementedError

    def finish(self, plan: Plan) -> Any:
        """The answer to the need that it served. None if it has only prepared the way."""
        return None
