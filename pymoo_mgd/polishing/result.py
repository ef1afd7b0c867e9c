"""What `polish` returns, and its report in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Floats

# `point.py` sets most of them, with the help of `smoothness.diagnose`. docs/steering.md lists each.
STATUSES = {
    "converged": "It is locally optimal, to first order.",
    "kink": "The gradient jumps here, so the KKT conditions cannot be checked. Give each side of a "
    "maximum or of an absolute value its own constraint.",
    "flat": "No objective changes near it, so there is no gradient to follow. Start nearer to the "
    "front, or use objectives that do not level off, such as their logarithms.",
    "few_digits": "The outputs have too few digits to show their gradients. Return them unrounded, "
    "in double precision and without a large constant, or raise tolerance.",
    "noise": "The outputs jump about, as they do with noise or an inner solver's error. Tighten "
    "that solver's tolerance, as with rtol=1e-10, or fix the seed of any random numbers.",
    "infeasible": "No feasible point was reached from it. Start nearer to one.",
    "out_of_budget": "The budget ran out first. Polish it again to go on.",
    "interrupted": "An error or Ctrl-C came first. Polish it again to go on.",
    "stalled": "The steps stopped gaining before the tolerance was met. Polish it again, or raise "
    "tolerance. If it lies beside a region where the problem fails, make that edge a constraint.",
    "failed": "The problem gave no finite values or gradients at it. Start elsewhere.",
    "discrete": "It has no real variable to move.",
}
_MOST_LISTED = 10  # the constraints and bounds of one point that a report names


@dataclass(frozen=True)
class Polished:
    """A row for each point that was given, in its order. A figure that is not known is NaN.

    Attributes:
        status: One of `STATUSES`.
        residual: The KKT residual, free of units. At an end of the front, that of a point beside X.
        weights: (N, n_obj), summing to 1: the front's normal, in the objectives' own units.
        multipliers: (N, n_constr), of G and then H, in that weighted sum of the objectives.
        _bound_costs: (N, n_var), the multipliers of the bounds. They are positive on a lower bound.
    """

    X: Any
    F: Floats
    G: Floats
    H: Floats
    status: Any
    residual: Floats
    weights: Floats
    multipliers: Floats
    n_eval: int
    _bound_costs: Floats | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return f"<Polished: {self._summary()}>"

    def report(self) -> str:
        """Each point's status, its trade-off, and the constraints that bind, with their costs."""
        lines = [f"{self._summary()}."]
        for row, status in enumerate(self.status):
            values = ", ".join(f"{value:.6g}" for value in self.F[row])
            lines += ["", f"Point {row}, with F = ({values}): {status}.", f"  {STATUSES[status]}"]
            if status == "converged":
                details = self._trade_offs(row) + self._constraint_costs(row)
                lines += [f"  {line}" for line in details]
        return "\n".join(lines)

    def _summary(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"{counts}; {self.n_eval:,} evaluations"

    def _trade_offs(self, row: int) -> list[str]:
        weights, reference = self.weights[row], self._reference_objective(row)
        lines = []
        for i, weight in enumerate(weights):
            if i == reference:
                continue
            if weight:
                cost = weight / weights[reference]
                lines.append(
                    f"Trade-off: one unit less of F[{i}] costs {cost:.4g} of F[{reference}]."
                )
            else:
                lines.append(f"Trade-off: the front ends here, at its largest F[{i}].")
        return lines

    def _constraint_costs(self, row: int) -> list[str]:
        active = [*self._active_constraints(row), *self._active_bounds(row)]
        if not active:
            return ["No constraint or bound binds."]
        reference = self._reference_objective(row)
        lines = []
        for multiplier, subject, side in active[:_MOST_LISTED]:
            saving = abs(multiplier) / self.weights[row, reference]
            lines.append(
                f"{subject}: each unit allowed {side} saves {saving:.4g} of F[{reference}]."
            )
        if len(active) > _MOST_LISTED:
            lines.append(f"{len(active) - _MOST_LISTED:,} more constraints and bounds bind.")
        return lines

    def _reference_objective(self, row: int) -> int:
        """The objective in which costs are given, with the others held: the first with a weight."""
        return int((self.weights[row] > 0).argmax())

    def _active_constraints(self, row: int) -> Iterator[tuple[float, str, str]]:
        """For each: its multiplier, its description, and the side on which a gain lies."""
        n_ieq, multipliers = self.G.shape[1], self.multipliers[row]
        for i in np.flatnonzero(multipliers):
            name = f"G[{i}]" if i < n_ieq else f"H[{i - n_ieq}]"
            yield multipliers[i], f"{name} binds", "above 0" if multipliers[i] > 0 else "below 0"

    def _active_bounds(self, row: int) -> Iterator[tuple[float, str, str]]:
        """The same for the bounds."""
        if self._bound_costs is None:
            return
        x, multipliers = self.X[row], self._bound_costs[row]
        for i in np.flatnonzero(multipliers):
            name = repr(list(x)[i]) if isinstance(x, dict) else str(i)
            if multipliers[i] > 0:
                yield multipliers[i], f"x[{name}] is at its lower bound", "below it"
            else:
                yield multipliers[i], f"x[{name}] is at its upper bound", "above it"
