"""What `polish` returns, and its report in words."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Floats

STATUSES = {
    "converged": "It is locally optimal, to first order.",
    "kink": "The gradient jumps here, so it can prove nothing. Give each side of a maximum or of "
    "an absolute value its own constraint.",
    "flat": "No objective changes near it, so there is no slope to follow. Start nearer to the "
    "front, or use objectives that do not level off, such as their logarithms.",
    "few_digits": "The outputs have too few digits to show their slopes. Return them unrounded, in "
    "double precision and without a large constant, or raise tolerance.",
    "noise": "The outputs jump about, as they do with noise or an inner solver's error. Tighten "
    "that solver's tolerance, as with rtol=1e-10, or fix the seed of any random numbers.",
    "infeasible": "No feasible point was reached from it. Start nearer to one.",
    "out_of_budget": "The budget ran out first. Polish it again to go on.",
    "interrupted": "An error or Ctrl-C came first. Polish it again to go on.",
    "stalled": "The steps stopped gaining before the tolerance was met. Polish it again, or raise "
    "tolerance.",
    "failed": "The problem gave no finite values or slopes at it. Start elsewhere.",
    "discrete": "It has no real variable to move.",
}
_MOST_LISTED = 10  # constraints and bounds of one point


@dataclass(frozen=True)
class Polished:
    """A row for each point that was given, in its order. A figure that is not known is NaN.

    Attributes:
        status: One of `STATUSES`.
        residual: The KKT residual, free of units.
        weights: (N, n_obj), summing to 1: the front's normal, in the objectives' own units.
        multipliers: (N, n_constr), of G and then H, in that weighted sum of the objectives.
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
    _bound_costs: Floats | None = field(default=None, repr=False)  # above 0 on a lower bound

    def __repr__(self) -> str:
        return f"<Polished: {self._summary()}>"

    def report(self) -> str:
        """Each point's status, its trade-off, and the constraints that bind, with their costs."""
        lines = [f"{self._summary()}."]
        for row, status in enumerate(self.status):
            values = ", ".join(f"{value:.6g}" for value in self.F[row])
            lines += ["", f"Point {row}, with F = ({values}): {status}.", f"  {STATUSES[status]}"]
            if status == "converged":
                lines += [f"  {line}" for line in (*self._trade_offs(row), *self._limits(row))]
        return "\n".join(lines)

    def _summary(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"{counts}; {self.n_eval:,} evaluations"

    def _trade_offs(self, row: int) -> list[str]:
        weights, payer = self.weights[row], self._payer(row)
        return [
            f"Trade-off: one unit less of F[{i}] costs {weight / weights[payer]:.4g} of F[{payer}]."
            if weight
            else f"Trade-off: the front ends here, at its largest F[{i}]."
            for i, weight in enumerate(weights)
            if i != payer
        ]

    def _payer(self, row: int) -> int:
        """The objective in which costs are given, with the others held: the first with a weight."""
        return int((self.weights[row] > 0).argmax())

    def _limits(self, row: int) -> list[str]:
        n_ieq, found = self.G.shape[1], []
        for i in np.flatnonzero(costs := self.multipliers[row]):
            name = f"G[{i}]" if i < n_ieq else f"H[{i - n_ieq}]"
            found.append((costs[i], f"{name} binds", "above 0" if costs[i] > 0 else "below 0"))
        costs = np.zeros(0) if self._bound_costs is None else self._bound_costs[row]
        for i in np.flatnonzero(costs):
            name = repr(list(self.X[row])[i]) if isinstance(self.X[row], dict) else str(i)
            side, way = ("lower", "below it") if costs[i] > 0 else ("upper", "above it")
            found.append((costs[i], f"x[{name}] is at its {side} bound", way))
        price = self.weights[row, payer := self._payer(row)]
        lines = [
            f"{what}: each unit allowed {way} saves {abs(cost) / price:.4g} of F[{payer}]."
            for cost, what, way in found[:_MOST_LISTED]
        ]
        if len(found) > _MOST_LISTED:
            lines.append(f"{len(found) - _MOST_LISTED:,} more constraints and bounds bind.")
        return lines or ["No constraint or bound binds."]
