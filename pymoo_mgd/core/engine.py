"""What an optimiser must be for the package to drive it, and what it can ask of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .arrays import Floats, Sparse
from .pareto.store import Outputs
from .points import Points


@dataclass(frozen=True)
class NeedValues:
    """It is answered by the `Points` at X (N, n). A job makes this request too."""

    kind: ClassVar[str] = "values"
    X: Floats


@dataclass(frozen=True)
class NeedJacobians:
    """It is answered by the stack of Jacobians of `points.values`.

    A Jacobian that could not be had holds NaN.
    """

    points: Points

    @property
    def X(self) -> Floats:
        return self.points.X


@dataclass(frozen=True)
class NeedHessians:
    """The need for the curvature at X (N, n) of the outputs' sums under `multipliers`."""

    X: Floats
    multipliers: Floats


@dataclass(frozen=True)
class Hessians:
    """The answer to `NeedHessians`.

    Attributes:
        matrices: One for each point, or None.
        on_offer: False if asking again is of no use: learning the curvature is the cheaper way.
    """

    matrices: list[Sparse]
    cost: float
    on_offer: bool


Need = NeedValues | NeedJacobians | NeedHessians


def merged(needs: Sequence[Any]) -> Any:
    """One need for several of the same kind."""
    first = needs[0]
    if len(needs) == 1:
        return first
    if isinstance(first, NeedJacobians):
        return replace(first, points=Points.join([need.points for need in needs]))
    stacked = {name: np.vstack([vars(need)[name] for need in needs]) for name in vars(first)}
    return type(first)(**stacked)


def divided(answer: Any, needs: Sequence[Need]) -> list[Any]:
    """Each need's part of the answer to them all."""
    if len(needs) == 1:
        return [answer]
    ends = np.cumsum([0, *(len(need.X) for need in needs)])
    if not isinstance(answer, Hessians):
        return [answer[np.arange(a, b)] for a, b in pairwise(ends)]
    return [
        replace(answer, matrices=answer.matrices[a:b], cost=answer.cost * (b - a) / ends[-1])
        for a, b in pairwise(ends)
    ]


@dataclass
class Engine:
    """A state machine of arrays. Its fields are its whole state, and `kind` its stored name.

    Each also has its `population`, and says whether it is `finished`. Beyond that, MGD reads the
    `newcomers` and `status` of its engine, and FrontMGD its `is_starting`, `context`, `given`,
    `reference_archive` and `take_unasked`.
    """

    kind: ClassVar[str] = ""
    has_sequences: ClassVar[bool] = False  # whether each point belongs to one starting point
    can_forgo_jacobians: ClassVar[bool] = False  # where they would be finite differences of noise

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
        """Start a round. The price is None if there are no Jacobians worth having."""

    def note_fitted_model(self) -> None:
        """Take note that the problem only predicts with a fitted model, and so is cheap."""

    def next_need(self) -> NeedValues | NeedJacobians | NeedHessians:
        """What it needs next. Until it is told, it asks for the same again."""
        raise NotImplementedError

    def tell(self, answer: Any) -> bool:
        """Take the answer to `next_need`. True when that ends the round."""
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

    def front_for_progress(self) -> Points:
        """The points whose hypervolume shows whether the run is still gaining."""
        return self.outputs(exact=False).points

    def outputs(self, *, exact: bool) -> Outputs:
        """The feasible non-dominated points: all of them, or enough for a quick look."""
        raise NotImplementedError
