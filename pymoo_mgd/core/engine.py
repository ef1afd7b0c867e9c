"""What an optimiser must be for the rest of the package to drive it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .arrays import Floats
from .needs import NeedHessians, NeedJacobians, NeedValues
from .pareto.store import Outputs
from .points import Points


@dataclass
class Engine:
    """A state machine of arrays. Its fields are its whole state, and `kind` its stored name.

    Each also has its `population`, and says whether it is `finished`.
    """

    kind: ClassVar[str] = ""
    can_forgo_jacobians: ClassVar[bool] = False  # where they would be differences of noise

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """`population` and `finished` are fields in some engines, and properties in others."""

    @property
    def has_its_starts(self) -> bool:
        return True

    @property
    def has_an_urgent_need(self) -> bool:
        """Whether its next need comes before any check of the gradients or of noise."""
        return False

    @property
    def is_proposing(self) -> bool:
        """Whether it asks for new points, so that the values of points nearby would do as well."""
        return False

    @property
    def new_starts(self) -> Points | None:
        """If none of its starts had objectives: the points to start anew from, once some have."""
        return None

    @property
    def no_points(self) -> Points:
        """The answer to a request for none."""
        return self.population[np.arange(0)]

    def begin(self, jacobian_price: int | None, *, differenced: bool = False) -> None:
        """Start a step or a round. The price is None if there are no Jacobians worth having."""

    def request(self) -> NeedValues | NeedJacobians | NeedHessians:
        """What it needs next. Until it is told, it asks for the same again."""
        raise NotImplementedError

    def tell(self, answer: Any) -> bool:
        """Take the answer to `request`. True when that ends the step or the round."""
        raise NotImplementedError

    def spare_points(self, n_busy: int) -> Floats | None:
        """Points for the workers that another's batch of `n_busy` leaves idle, if there are any."""
        return None

    def take_spare(self, points: Points) -> None:
        """Take the values of those."""

    def replace_front(self, points: Points) -> None:
        """Between rounds: forget the best points, whose values were lucky, and take these."""
        raise NotImplementedError

    def outputs_with(self, unseen: Points) -> Outputs:
        """All outputs, counting points of a batch that the budget has cut short."""
        return self.outputs(exact=True)

    def outputs(self, *, exact: bool) -> Outputs:
        """The feasible non-dominated points: all of them, or enough for a quick look."""
        raise NotImplementedError
