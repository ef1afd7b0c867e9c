"""The corrector: the local solves that take points to the front, where they become nodes."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.pareto.scales import scale_near_ideal
from ...core.points import Points
from ...solver import Scalarisation, Solve
from ...solver.line_search import StepControl
from ...solver.subproblem import PenaltySteering
from .mesh import Node

_WARM_DAMPING = 1e-3  # the most that a solve with exact Hessians hands on to its neighbours
_NEAR_THE_MIDDLE = 0.1  # of an edge: any point of the front so near will do
_LEAST_SHARE = 0.02  # of each neighbour's multipliers, so that no objective loses its weight
_REWEIGHTED = 4  # the factor on the ratio of the objectives' scales at which an end has moved
_TOO_COARSE = 2.5  # tolerances: half of the factor between passes, so each pass solves nodes again
_SOLVED_ZERO = 1e-4  # of its scale: a solve may leave this much of a minimum of 0


@dataclass
class Task:
    """A solve, and what it is for.

    Attributes:
        edge_length: That of the edge which it bisects. 0 if it seeks an end of the front.
        earlier_error: If it solves a node again, the `error` of that node.
        is_restart: Whether it has a random start, and counts only if it finds a better front.
        largest_scale: A limit on each objective's scale. See `_largest_scale`.
    """

    solve: Solve
    edge_length: float = 0.0
    earlier_error: float | None = None
    is_restart: bool = False
    largest_scale: Floats | float = np.inf

    @property
    def is_end(self) -> bool:
        return not self.edge_length

    @property
    def is_repeat(self) -> bool:
        return self.earlier_error is not None

    @property
    def descent(self) -> float:
        """How far the point has come since it was predicted."""
        return self.solve.progress.total_decrease + (self.earlier_error or 0.0)

    def as_node(self, tolerance: float) -> Node:
        solve = self.solve
        assert solve.here is not None
        # An exact Hessian needs as little damping nearby. A BFGS model is built anew there.
        damping = 1.0 if solve.hessian is None else min(solve.control.damping, _WARM_DAMPING)
        return Node(
            here=solve.here,
            goal=solve.goal,
            multipliers=solve.multipliers,
            damping=damping,
            penalty=solve.steering.penalty,
            edge_length=self.edge_length,
            error=abs(self.descent),
            tolerance=tolerance,
            largest_scale=self.largest_scale,
        )


def bisection(a: Node, b: Node, midpoint: Points, edge_length: float) -> Task:
    """From the evaluated midpoint of an edge to the front, halfway between the two nodes."""
    scale = a.goal.scale
    reference = (a.point.F[0] + b.point.F[0]) / 2
    if np.ptp((midpoint.F[0] - reference) / scale) < _NEAR_THE_MIDDLE * edge_length:
        reference = midpoint.F[0]  # which spares the solve a move along the front
    goal = Scalarisation(reference, a.goal.counted | b.goal.counted, scale)
    solve = _warm_started(a, midpoint, goal)
    solve.multipliers = _multipliers_between(a, b)
    return Task(solve, edge_length)


def _multipliers_between(a: Node, b: Node) -> Floats:
    """The mean of their multipliers whose weights are normal to the chord from a to b.

    The objectives' multipliers are the front's normal. By the mean value theorem, the front is
    parallel to the chord somewhere between the two.
    """
    scale = a.goal.scale
    m = len(scale)
    of_a, of_b = (node.multipliers / (node.multipliers[:m] @ scale) for node in (a, b))
    chord = b.point.F[0] - a.point.F[0]
    along_a, along_b = of_a[:m] @ chord, of_b[:m] @ chord
    share = 0.5
    if along_a * along_b < 0:
        share = min(max(along_a / (along_a - along_b), _LEAST_SHARE), 1 - _LEAST_SHARE)
    return of_a + share * (of_b - of_a)


def early_bisection(end: Node, other_end: Points) -> Task:
    """From one end to the middle of the front, while the solve for the other end is under way."""
    halfway = (end.point.F[0] + other_end.F[0]) / 2
    solve = _from_the_node(end, halfway, np.ones(len(halfway), bool))
    return Task(solve, edge_length=1.0)


def is_outdated(node: Node, scale: Floats, typical: Floats, tolerance: float) -> bool:
    """Whether its solve was too coarse for this scale and tolerance, or has other weights.

    `typical` is the objectives' spread at the starting points.
    """
    shrinkage = node.goal.scale / np.minimum(scale, _largest_scale(node, typical))
    if node.is_end and shrinkage[node.goal.counted].max() > _REWEIGHTED * shrinkage.min():
        return True
    return bool(node.tolerance * shrinkage.max() > _TOO_COARSE * tolerance)


def repeat(node: Node, typical: Floats) -> Task:
    """The solve that brings an outdated node up to date."""
    # An end keeps its reference point, which tells `ends` where its solve has started.
    reference = node.goal.reference if node.is_end else node.point.F[0]
    solve = _from_the_node(node, reference, node.goal.counted)
    return Task(solve, node.edge_length, node.error, largest_scale=_largest_scale(node, typical))


def _largest_scale(node: Node, typical: Floats) -> Floats | float:
    """For an objective's minimum, its own value may be a better scale than the front's width.

    A solve stops where the other objectives lose 500 times what its own gains. On a front that
    spans many orders of magnitude, that is far from the end.
    """
    counted, scale = node.goal.counted, node.goal.scale
    if not node.is_end or counted.sum() > 1:
        return np.inf
    own = scale_near_ideal(scale, node.point.F[0], typical, _SOLVED_ZERO)
    return np.where(counted & (own < scale), own, node.largest_scale)


def _from_the_node(node: Node, reference: Floats, counted: Mask) -> Solve:
    """A solve that starts at the node itself, and so has its Jacobian already."""
    goal = replace(node.goal, reference=reference, counted=counted)
    return replace(_warm_started(node, node.point, goal), here=node.here, needs_jacobian=False)


def _warm_started(node: Node, start: Points, goal: Scalarisation) -> Solve:
    control = StepControl(damping=node.damping)
    steering = PenaltySteering(node.penalty)
    return Solve(start, goal, node.multipliers, control=control, steering=steering)
