"""The solves for the ends of the front: from the best known points, and from random starts.

An end minimises one objective. On a surface, one objective may be least along a whole side, which
would leave the corners to chance. So beyond two objectives, further ends minimise all but one. This
is the corner search of Singh, Isaacs and Ray (2011).
"""

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.points import Points
from ...solver import Scalarisation, Solve
from ..archive import Archive
from ..context import Context
from .corrector import Task
from .mesh import OFF_THE_FRONT, Mesh, Node

_NEARLY_AS_CLOSE = 3.0  # times the least violation: the best few of random starts differ by less


def seek_ends(
    mesh: Mesh,
    running: list[Task],
    scale: Floats,
    margin: float,
    context: Context,
    *,
    has_failed: bool,
) -> list[Task]:
    """A task for each end that is missing, or that a known point beats by `margin`.

    The node of a beaten end leaves the mesh. If a solve `has_failed` and no point is feasible yet,
    the tasks take random starts, which may lie in a better basin of the violation.
    """
    tasks: list[Task] = []
    for counted in _kinds_of_end(len(scale)):
        if any(task.is_end and task.solve.goal.counted[counted].all() for task in running):
            continue
        solved = [node for node in mesh.nodes if (node.goal.counted == counted).all()]
        largest_scale = solved[0].largest_scale if solved else np.inf
        reference = context.guide.ideal if counted.sum() > 1 else np.zeros(len(scale))
        goal = Scalarisation(reference, counted, np.minimum(scale, largest_scale))

        if len(context.archive):
            start = _best_point(goal, context.archive)
            if any(_is_as_good(end, start, goal, margin) for end in solved):
                continue
            if any(np.array_equal(task.solve.point.X, start.X) for task in tasks):
                start = _next_best_start(start, goal, context)
        elif solved:
            continue
        elif has_failed:
            start = context.some_starts(1)
        else:
            start = _nearly_least_violating(len(tasks), context)

        mesh.nodes = [node for node in mesh.nodes if (node.goal.counted != counted).any()]
        solve = _solve_for_an_end(start, counted, goal.scale, context)
        tasks.append(Task(solve, largest_scale=largest_scale))
    return tasks


def restart(scale: Floats, context: Context) -> Task:
    """A task that seeks an end from a random start, in case the mesh lies on a local front."""
    start = context.some_starts(1)
    counted = np.arange(len(scale)) == context.random.integers(len(scale))
    return Task(_solve_for_an_end(start, counted, scale, context), is_restart=True)


def has_found_a_better_front(solve: Solve, known: Floats, archive: Archive) -> bool:
    """Whether a restart clearly extends or beats the front with these objectives (K, m)."""
    goal, F = solve.goal, solve.point.F
    extends_it = goal(known).min() - goal(F[0]) > OFF_THE_FRONT
    beats_a_point = ((known - F) / goal.scale).min(axis=1).max() > OFF_THE_FRONT
    return bool((extends_it or beats_a_point) and archive.improvements(F)[0] > -OFF_THE_FRONT)


def _kinds_of_end(n_obj: int) -> Mask:
    """A row for each end, which marks the objectives that it minimises."""
    single = np.eye(n_obj, dtype=bool)
    return np.vstack([single, ~single]) if n_obj > 2 else single


def _best_point(goal: Scalarisation, archive: Archive) -> Points:
    F = archive.points.F
    if goal.counted.sum() > 1:
        # A maximum of several objectives has local minima on the front's rim. Their norm has none.
        scores = np.linalg.norm(archive.scaled(F)[:, goal.counted], axis=1)
    else:
        scores = goal(F)
    return archive.points.row(int(scores.argmin()))


def _is_as_good(end: Node, point: Points, goal: Scalarisation, margin: float) -> bool:
    has_started_there = np.array_equal(end.goal.reference, point.F[0])
    return has_started_there or bool(goal(end.point.F[0]) - goal(point.F[0]) <= margin)


def _next_best_start(best: Points, goal: Scalarisation, context: Context) -> Points:
    """Where one starting point beats all the others, the ends must not all rest on its basin."""
    starts = context.starts
    is_the_best = (starts.X == best.X).all(axis=1)
    others = starts[starts.feasible & ~is_the_best]
    if not (is_the_best.any() and len(others)):
        return best
    return others.row(int(goal(others.F).argmin()))


def _nearly_least_violating(rank: int, context: Context) -> Points:
    """Each end has a start of its own, unless one point is far closer to feasible than the rest."""
    points = context.guide.points
    violations = context.violation(points)
    close = np.flatnonzero(violations <= _NEARLY_AS_CLOSE * violations.min())
    return points.row(int(close[rank % len(close)]))


def _solve_for_an_end(start: Points, counted: Mask, scale: Floats, context: Context) -> Solve:
    # For a single objective any reference point gives the same minimum, so it records the start.
    reference = start.F[0] if counted.sum() == 1 else context.guide.ideal
    solve = Solve.at(start, Scalarisation(reference, counted, scale))
    solve.restoration.strict = not len(context.archive)
    return solve
