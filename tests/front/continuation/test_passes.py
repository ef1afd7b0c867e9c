import numpy as np
import pytest
from helpers import Formula, distance_gradients
from scenes import context_of, diagonal

from pymoo_mgd.front.continuation.passes import Passes
from pymoo_mgd.solver import Outcome, Secants


def three_distances(x):
    return np.sum((x[:, None] - np.eye(3)) ** 2, axis=2)


def three_gradients(x):
    return 2 * (x[:, None] - np.eye(3))


def finish(task, gradients, context, outcome=Outcome.CONVERGED):
    """End its solve where it stands."""
    task.solve.take_jacobian(gradients(task.solve.point.X)[0], Secants(), context.bounds)
    task.solve.outcome = outcome


def test_the_middle_beside_one_known_end_is_solved_once():
    """It may end as no node, and must then not be sought again and again."""
    passes, context = Passes(), context_of(Formula(), diagonal(5))
    passes.plan(context)
    finish(passes.tasks[0], distance_gradients, context)
    passes.plan(context)
    _, middle = passes.tasks
    assert not middle.is_end
    finish(middle, distance_gradients, context, Outcome.INFEASIBLE)
    passes.plan(context)
    assert [task.is_end for task in passes.tasks] == [True]


@pytest.mark.parametrize(("side", "goes_on"), [(1e-3, True), (1e-12, False)])
def test_a_surface_that_has_lost_a_side_does_not_keep_its_priority(side, goes_on):
    passes, context = Passes(), context_of(Formula(three_distances, n_obj=3), np.eye(3))
    passes.plan(context)
    context.archive.first_extent = passes.scale / [1, 1, side]
    passes.plan(context)
    assert passes.priority.goes_on == goes_on


@pytest.mark.parametrize(("shrinkage", "keeps_its_mesh"), [(2, True), (100, False)])
def test_distant_nodes_do_not_keep_a_surface_coarse(shrinkage, keeps_its_mesh):
    passes, context = Passes(), context_of(Formula(three_distances, n_obj=3), np.eye(3))
    passes.plan(context)
    for task in passes.tasks[:3]:
        finish(task, three_gradients, context)
    passes.plan(context)
    assert len(passes.mesh.nodes) == 3
    context.archive.extent = context.archive.extent / shrinkage
    passes.plan(context)
    assert bool(passes.mesh.nodes) == keeps_its_mesh
    assert (passes.scale < 3 * context.archive.extent).all()
