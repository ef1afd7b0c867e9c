"""Solves for the ends of the front: from the best known points, and from afar."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.points import Points
from ...solver import Scalarisation, Solve
from ..context import Context
from .mesh import Mesh
from .tasks import Task

_NEARLY_AS_CLOSE = 3.0  # times the least violation: the best few of random starts differ by less


def seek_ends(
    mesh: Mesh, tasks: list[Task], scale: Floats, margin: float, context: Context, *, afresh: bool
) -> list[Task]:
    """A task for each end at which a known point beats the mesh by `margin`. Its node goes.

    With no feasible point known, `afresh` tries other starts, which may lie in a better basin.
    """
    found, points = list[Task](), context.guide.points
    for counted in _kinds_of_end(len(scale)):
        ends = [node for node in mesh.nodes if (node.counted == counted).all()]
        largest = ends[0].largest_scale if ends else np.inf
        reference = context.guide.ideal * (counted.sum() > 1)
        goal = Scalarisation(reference, counted, np.minimum(scale, largest))
        if any(not task.span and task.solve.goal.counted[counted].all() for task in tasks):
            continue
        if len(context.archive):
            # A corner's maximum has local minima where its own objective is 0. A norm has none.
            norms = np.linalg.norm(context.guide.scaled(points.F)[:, counted], axis=1)
            start = points[
                (norms if counted.sum() > 1 else goal(points.F)).argmin(0, keepdims=True)
            ]
            came_from_it = any(np.array_equal(end.goal.reference, start.F[0]) for end in ends)
            if came_from_it or any(goal(e.point.F[0]) - goal(start.F[0]) <= margin for e in ends):
                continue
        elif ends:
            continue
        else:
            start = context.some_starts(1) if afresh else _among_the_closest(len(found), context)
        if len(context.archive) and any(np.array_equal(t.solve.point.X, start.X) for t in found):
            start = _another(start, goal, context)
        mesh.nodes = [node for node in mesh.nodes if (node.counted != counted).any()]
        found.append(Task(_solve(start, counted, goal.scale, context), largest_scale=largest))
    return found


def _among_the_closest(rank: int, context: Context) -> Points:
    """Each end has a start of its own, unless one is far closer to feasible than the others."""
    violations = context.violation(points := context.guide.points)
    close = np.flatnonzero(violations <= _NEARLY_AS_CLOSE * violations.min())
    return points.row(int(close[rank % len(close)]))


def _another(start: Points, goal: Scalarisation, context: Context) -> Points:
    """Where one of the starts beats all the others, the ends must not all rest on its basin."""
    starts = context.starts
    is_same = (starts.X == start.X).all(axis=1)
    others = starts[starts.feasible & ~is_same]
    return others.row(int(goal(others.F).argmin())) if is_same.any() and len(others) else start


def _kinds_of_end(m: int) -> Mask:
    """The objectives that each minimises: one; and beyond two, also all but one.

    On a surface, one objective may be least along a whole edge, and the corners would be left
    to chance. This is known as corner search.
    """
    alone = np.eye(m, dtype=bool)
    return np.vstack([alone, ~alone]) if m > 2 else alone


def scout(scale: Floats, context: Context) -> Task:
    """A task that seeks an end from afar, in case the mesh lies on a local front."""
    start = context.some_starts(1)
    counted = np.arange(len(scale)) == context.random.integers(len(scale))
    return Task(_solve(start, counted, scale, context), scouting=True)


def _solve(start: Points, counted: Mask, scale: Floats, context: Context) -> Solve:
    reference = start.F[0] if counted.sum() == 1 else context.guide.ideal
    solve = Solve.at(start, Scalarisation(reference, counted, scale))
    return replace(solve, restoration=replace(solve.restoration, strict=not len(context.archive)))
