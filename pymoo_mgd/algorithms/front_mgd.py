"""The method that covers the whole front, as a pymoo Algorithm."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.duplicate import DuplicateElimination, NoDuplicateElimination
from pymoo.core.repair import NoRepair

from ..checks import require_flag, require_integer
from ..engine import Engine
from ..front.approach import Approach
from ..front.context import Context
from ..front.memo import Memo, hashes
from ..front.search import FrontSearch
from ..pareto.dominance import proper_front, to_unit_box
from ..pareto.hypervolume import thin
from ..pareto.store import Store
from ..points import Points
from ..repair import snapped
from .base import GradientAlgorithm
from .starts import box_for, draw_starts, moved_inside
from .user_operators import UserRepair, UserVariation, check_operator

_POINTS_TO_TRY_A_REPAIR = 20


class FrontMGD(GradientAlgorithm):
    """Covers the Pareto front: it follows gradients and curvature where they help, and breeds.

    It takes NSGA2's place, with real, integer, binary and Choice variables.

    Args:
        pop_size: The number of starting points, unless `sampling` holds them; and the most
            points in `res.F`.
        sampling: A pymoo Sampling, an array of starting points, or a Population.
            Uniform in the box by default.
        jacobian: "auto", "provided", "autograd" or "finite".
        jacobian_cost: The evaluations that an exact Jacobian counts as.
            By default min(n_obj + n_constr, n_var), or the passes that a sparse one takes.
        store_limit_mb: The size at which the points behind `front` are thinned.
        descent: False uses no gradients at all, which shows what they are worth.
        repair: A pymoo Repair, applied to every point before it is evaluated.
        crossover, mutation: pymoo operators to breed with, in place of the built-in ones.
        n_offsprings: About what a generation costs, in evaluations. By default `pop_size`.
        eliminate_duplicates: False lets a point be evaluated again.
        **kwargs: The options of pymoo's `Algorithm`.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems import get_problem
        >>> res = minimize(get_problem("zdt1"), FrontMGD(pop_size=50), ("n_eval", 1000), seed=1)
        >>> res.F.shape
        (50, 2)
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
        repair: Any = None,
        crossover: Any = None,
        mutation: Any = None,
        n_offsprings: int | None = None,
        eliminate_duplicates: Any = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, sampling, jacobian, jacobian_cost, store_limit_mb, **kwargs)
        self.descent, self.repair, self.crossover, self.mutation = (
            descent,
            repair,
            crossover,
            mutation,
        )
        self.n_offsprings, self.eliminate_duplicates = n_offsprings, eliminate_duplicates
        self._check_options()

    @property
    def _eliminates(self) -> bool:
        option = self.eliminate_duplicates
        return bool(option) and not isinstance(option, NoDuplicateElimination)

    def _check_options(self) -> None:
        super()._check_options()
        require_flag("descent", self.descent)
        for option in ("repair", "crossover", "mutation"):
            check_operator(option, getattr(self, option))
        if self.n_offsprings is not None:
            require_integer("n_offsprings", self.n_offsprings, 1)
        if not isinstance(self.eliminate_duplicates, DuplicateElimination | None):
            require_flag("eliminate_duplicates", self.eliminate_duplicates)

    def _needs_jacobians(self) -> bool:
        assert self._box is not None
        return self.descent and bool(self._box.continuous.any())

    def _avoids_single_rows(self) -> bool:
        return self.pop_size > 1 and not self.problem.elementwise

    def _draw_starts(self) -> None:
        problem, random = self.problem, self.random_state
        X, self._variables = draw_starts(problem, self.sampling, self.pop_size, random)
        box = self._box = box_for(problem, self._variables, X)
        X = moved_inside(X, box)
        if repair := self._parts()["repair"]:
            # Points all over the box, since the starts may be few, or repaired already.
            spread = draw_starts(problem, None, _POINTS_TO_TRY_A_REPAIR, random)[0]
            spread = box.nearest(spread)
            on_grid = snapped(repair, spread, box, random) & box.continuous
            values = np.vstack([repair(spread), box.lower, box.upper])
            whole = on_grid & (values == np.round(values)).all(axis=0)
            box = self._box = replace(box, whole=box.whole | whole, snapped=on_grid)
            X = repair(X)
        self._starts = X[Memo().new(hashes(X))] if box.discrete.any() and self._eliminates else X

    def _parts(self) -> dict[str, Any]:
        has_repair = self.repair is not None and type(self.repair) is not NoRepair
        return {
            "box": self._box,
            "random": self.random_state,
            "variation": UserVariation(self),
            "repair": UserRepair(self) if has_repair else None,
        }

    def _new_engine(self, starts: Points) -> Engine:
        parts, memo = self._parts(), Memo() if self._eliminates else None
        repair, sizes = parts.pop("repair"), (self.pop_size, self.n_offsprings or self.pop_size)
        context = Context.of(starts[starts.valid], self.pop_size, **parts)
        return FrontSearch.start(
            starts, context, Store.of(self.store_limit_mb), sizes, memo, repair
        )

    def _approach(self, starts: Points) -> Approach | None:
        can_follow = starts.C.size and np.isfinite(starts.violation).any()
        return Approach.start(starts, **self._parts()) if can_follow else None

    def _summary(self) -> str:
        if self._exchange is not None and self._exchange.engine.finished:
            return "No new point was left to try."
        return super()._summary()

    def _representatives(self, front: Points) -> Points:
        assert self._box is not None
        if not self._box.whole.all():  # as in the archive
            front = front[proper_front(front.F)]
        return front[thin(to_unit_box(front.F), self.pop_size, haste=0.1)[0]]
