import numpy as np
import pytest

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.continuation.priority import PriorityPhase
from pymoo_mgd.solver import Linearisation, Scalarisation, Solve

BOUNDS = Bounds.around(np.zeros(1), np.ones(1), np.zeros((1, 1)))
# A step's slope at its start, its change, and its slope at its end
PARABOLA = (-2, -1, 0)
OVER_LOCAL_OPTIMA = (-2, -0.1, -2)
FAR_FROM_A_PARABOLA = (-8, -7.5, 4)


def linearisation(x, f, derivative):
    point = Points(np.array([[x]]), np.array([[f]]), np.zeros((1, 0)), np.zeros((1, 0)))
    return Linearisation.of(point, np.array([[derivative]]), BOUNDS)


def is_failed(step, length=1.0, end=1.0):
    first_slope, change, last_slope = step
    before = linearisation(end - length, 0.0, first_slope / length)
    after = linearisation(end, change, last_slope / length)
    solve = Solve.at(after.point, Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1)))
    solve.here = after
    phase = PriorityPhase()
    phase.note_step(before, solve, BOUNDS)
    return phase.n_failed_steps == 1


def test_a_step_over_local_optima_has_failed():
    assert is_failed(OVER_LOCAL_OPTIMA)


def test_a_short_step_that_is_far_from_a_parabola_has_crossed_a_kink():
    assert is_failed(FAR_FROM_A_PARABOLA, length=0.001)
    assert not is_failed(PARABOLA, length=0.001)
    assert not is_failed(FAR_FROM_A_PARABOLA, length=0.001, end=0.001)  # as a root is, at 0


@pytest.mark.parametrize("step", [PARABOLA, FAR_FROM_A_PARABOLA])
def test_a_long_step_that_curves_only_one_way_has_not_failed(step):
    assert not is_failed(step)


@pytest.mark.parametrize(
    ("n_nodes", "error", "goes_on"), [(1, 0.0, False), (2, 0.0, True), (2, 0.1, False)]
)
def test_well_predicted_nodes_make_up_for_failed_steps(n_nodes, error, goes_on):
    phase = PriorityPhase()
    for offsets in [[0.5, -0.5]] * n_nodes + [[0.2, 0.2]] * 2:
        phase.note_node(np.array([offsets]), error, 0.5)
    assert phase.goes_on == goes_on


@pytest.mark.parametrize(("edge_length", "has_failed"), [(0.5, True), (1.0, False)])
def test_a_node_far_from_its_prediction_has_failed_except_on_the_first_edge(
    edge_length, has_failed
):
    phase = PriorityPhase()
    phase.note_node(np.array([[0.5, -0.5]]), 0.4, edge_length)
    assert bool(phase.n_failed_steps) == has_failed


def test_it_ends_once_it_has_stopped_gaining():
    phase = PriorityPhase()
    for gained in [False] * 30 + [True] + [False] * 30:
        phase.note_round(1, gained=gained, has_surrogate=False)
    assert phase.goes_on
    phase.note_round(1, gained=False, has_surrogate=False)
    assert not phase.goes_on


@pytest.mark.parametrize("has_surrogate", [False, True])
def test_steps_by_finite_differences_are_limited_however_much_they_gain(has_surrogate):
    phase = PriorityPhase()
    phase.note_round(300, gained=True, has_surrogate=has_surrogate)
    assert phase.goes_on != has_surrogate


def test_a_clear_improvement_resumes_it_until_the_next_failed_step():
    phase = PriorityPhase(n_failed_steps=9)
    phase.note_improvement(1e-4)
    assert not phase.goes_on
    phase.note_improvement(0.1)
    assert phase.goes_on
    phase.n_failed_steps += 1
    assert not phase.goes_on
