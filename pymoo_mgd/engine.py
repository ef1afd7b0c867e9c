"""What an optimiser must be for the rest of the package to drive it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from .pareto.store import Outputs
from .points import NeedHessians, NeedJacobians, NeedValues, Points


@dataclass
class Engine:
    """A state machine of arrays. Its fields are its whole state, and `kind` its stored name.

    Each also has its `population`, and says whether it is `finished`.
    """

    kind: ClassVar[str] = ""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """`population` and `finished` are fields in some engines, and properties in others."""

    @property
    def newcomers(self) -> Points:
        """The points of the latest generation."""
        raise NotImplementedError

    def begin(self, jacobian_price: int | None) -> None:
        """Start a generation. The price is None if there are no Jacobians to be had."""

    def request(self) -> NeedValues | NeedJacobians | NeedHessians:
        """What it needs next. Until it is told, it asks for the same again."""
        raise NotImplementedError

    def tell(self, answer: Any) -> bool:
        """Take the answer to `request`. True when that ends the generation."""
        raise NotImplementedError

    def outputs(self, *, exact: bool) -> Outputs:
        """The feasible non-dominated points: all of them, or enough for a quick look."""
        raise NotImplementedError
