"""What `polish` returns, and its report in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Floats
from .corner import Corner, least_multiple

# `point.py` sets most of them, with the help of `smoothness.diagnose`. docs/steering.md lists each.
STATUSES = {
    "converged": "It is locally optimal, to first order.",
    "kink": "The gradient jumps here, so the KKT conditions cannot be checked. Give each side of a "
    "maximum or of an absolute value its own constraint.",
    "flat": "No objective changes near it, so there is no gradient to follow. Start nearer to the "
    "front, or use objectives that do not level off, such as their logarithms.",
    "few_digits": "The outputs have too few digits to show their gradients. Return them unrounded, "
    "in double precision and without a large constant, or raise tolerance. A tree model is flat "
    "in pieces, and cannot be polished at all.",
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
_AT_A_CORNER = "Several limits meet here. Each figure holds for its one change alone."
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
        _corners: By their rows, the points whose weights and multipliers are not unique.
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
    _corners: dict[int, Corner] | None = field(default=None, repr=False)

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
                if row in (self._corners or {}):
                    details.append(_AT_A_CORNER)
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
            cost = -self._least(row, i, -1.0) / weights[reference] if weight else 0.0
            if cost == np.inf:
                lines.append(f"Trade-off: the front ends here, at its least F[{i}].")
            elif weight:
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
        for place, subject, side in active[:_MOST_LISTED]:
            sign = np.sign(self._all_multipliers(row)[place])
            saving = max(0.0, self._least(row, place, sign)) / self.weights[row, reference]
            lines.append(
                f"{subject}: each unit allowed {side} saves {saving:.4g} of F[{reference}]."
            )
        if len(active) > _MOST_LISTED:
            lines.append(f"{len(active) - _MOST_LISTED:,} more constraints and bounds bind.")
        return lines

    def _all_multipliers(self, row: int) -> Floats:
        """Of the objectives, the constraints and the bounds."""
        of_bounds = [] if self._bound_costs is None else self._bound_costs[row]
        return np.r_[self.weights[row], self.multipliers[row], of_bounds]

    def _least(self, row: int, place: int, factor: float) -> float:
        """`factor` times the one at that place. At a corner, the least that it can be."""
        multipliers, corner = self._all_multipliers(row), (self._corners or {}).get(row)
        if corner is None:
            return float(factor * multipliers[place])
        return least_multiple(corner, multipliers, place, factor, self._reference_objective(row))

    def _reference_objective(self, row: int) -> int:
        """The objective in which costs are given, with the others held: the first with a weight."""
        return int((self.weights[row] > 0).argmax())

    def _active_constraints(self, row: int) -> Iterator[tuple[int, str, str]]:
        """For each: its multiplier's place, its description, and the side on which a gain lies."""
        n_ieq, multipliers = self.G.shape[1], self.multipliers[row]
        for i in np.flatnonzero(multipliers):
            name = f"G[{i}]" if i < n_ieq else f"H[{i - n_ieq}]"
            side = "above 0" if multipliers[i] > 0 else "below 0"
            yield self.F.shape[1] + int(i), f"{name} binds", side

    def _active_bounds(self, row: int) -> Iterator[tuple[int, str, str]]:
        """The same for the bounds."""
        if self._bound_costs is None:
            return
        x, multipliers = self.X[row], self._bound_costs[row]
        for i in np.flatnonzero(multipliers):
            name = repr(list(x)[i]) if isinstance(x, dict) else str(i)
            place = self.F.shape[1] + self.multipliers.shape[1] + int(i)
            if multipliers[i] > 0:
                yield place, f"x[{name}] is at its lower bound", "below it"
            else:
                yield place, f"x[{name}] is at its upper bound", "above it"
