"""LP descent that covers the whole front, as a pymoo Algorithm."""

from typing import Any

from ..box import Box
from ..checks import require_flag
from ..front.context import Context
from ..front.memo import Memo
from ..front.variation import DefaultVariation
from ..front.search import FrontSearch
from ..pareto.dominance import proper_front, to_unit_box
from ..pareto.hypervolume import thin
from ..pareto.store import Outputs, Store
from ..points import Points
from .base import GradientAlgorithm
from .results import Front


class FrontMGD(GradientAlgorithm):
    """Covers the Pareto front: LP descent reaches it, and other operators spread along it.

    One generation costs about `pop_size` evaluations, and later half as much again.

    Args:
        pop_size: The number of starting points, unless `sampling` holds them; and the most
            points in `res.F`.
        sampling: A pymoo Sampling, an array of starting points, or a Population.
            Uniform in the box by default.
        jacobian: "auto", "provided", "autograd" or "finite".
        jacobian_cost: The evaluations that an exact Jacobian counts as.
            By default min(n_obj + n_constr, n_var).
        store_limit_mb: The size at which the points behind `front` are thinned.
        descent: False uses no gradients at all, which shows what they are worth.
        **kwargs: The options of pymoo's `Algorithm`.
    """

    def __init__(
        self,
        pop_size: int = 100,
        sampling: Any = None,
        jacobian: str = "auto",
        *,
        jacobian_cost: int | None = None,
        store_limit_mb: float = 256,
        descent: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, sampling, jacobian, jacobian_cost, store_limit_mb, **kwargs)
        self.descent = descent
        self._check_options()

    def _check_options(self) -> None:
        super()._check_options()
        require_flag("descent", self.descent)

    def _needs_jacobians(self) -> bool:
        return self.descent

    def _new_engine(self, starts: Points, box: Box) -> FrontSearch:
        store = Store(self.store_limit_mb)
        starts = starts[starts.valid]
        context = Context.of(starts, self.pop_size, box, self.random_state, DefaultVariation())
        return FrontSearch.start(starts, context, store, (self.pop_size, self.pop_size), Memo(), None)

    def _as_front(self, outputs: Outputs) -> Front:
        return Front(outputs.points.X, outputs.points.F, None)

    def _representatives(self, front: Points) -> Points:
        front = front[proper_front(front.F)]
        return front[thin(to_unit_box(front.F), self.pop_size, haste=0.1)[0]]
