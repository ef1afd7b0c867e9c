import numpy as np
import pytest
from helpers import Formula, distances, off_centre, run
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.continuation.setbacks import Opening
from pymoo_mgd.front.operators import Continuation
from pymoo_mgd.solver import Linearisation, Scalarisation, Solve

BOUNDS = Bounds.around(np.zeros(1), np.ones(1), np.zeros((1, 1)))
PARABOLA, HILLY, FAR_FROM_A_PARABOLA = (-2, -1, 0), (-2, -0.1, -2), (-8, -7.5, 4)


def setbacks_of(step, length=1.0, end=1.0):
    """`step` is the slope at its start, its rise, and the slope at its end."""
    first, rise, last = step
    before, after = (
        Linearisation.of(
            Points(np.array([[x]]), np.array([[f]]), np.zeros((1, 0)), np.zeros((1, 0))),
            np.array([[slope / length]], float),
            BOUNDS,
        )
        for x, f, slope in ((end - length, 0.0, first), (end, rise, last))
    )
    solve = Solve.at(after.point, Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1)))
    solve.here = after
    opening = Opening()
    opening.note_step(before, solve, BOUNDS)
    return opening.n_setbacks


def test_a_step_over_hills_is_a_setback():
    assert setbacks_of(HILLY) == 1


def test_a_short_step_that_is_far_from_a_parabola_has_crossed_a_kink():
    assert setbacks_of(FAR_FROM_A_PARABOLA, length=0.001) == 1
    assert setbacks_of(PARABOLA, length=0.001) == 0
    assert setbacks_of(FAR_FROM_A_PARABOLA, length=0.001, end=0.001) == 0  # as a root is, at 0


@pytest.mark.parametrize("step", [PARABOLA, FAR_FROM_A_PARABOLA])
def test_a_step_that_bends_only_one_way_is_none(step):
    assert setbacks_of(step) == 0


@pytest.mark.parametrize(
    ("n_nodes", "miss", "goes_on"), [(1, 0.0, False), (2, 0.0, True), (2, 0.1, False)]
)
def test_solved_points_that_were_foreseen_make_up_for_setbacks(n_nodes, miss, goes_on):
    opening = Opening()
    for gaps in [[0.5, -0.5]] * n_nodes + [[0.2, 0.2]] * 2:
        opening.note_node(np.array([gaps]), miss, 0.5)
    assert opening.goes_on == goes_on


@pytest.mark.parametrize(("span", "is_setback"), [(0.5, True), (1.0, False)])
def test_a_node_far_from_its_prediction_is_a_setback_except_on_the_first_edge(span, is_setback):
    opening = Opening()
    opening.note_node(np.array([[0.5, -0.5]]), 0.4, span)
    assert bool(opening.n_setbacks) == is_setback


def test_it_ends_once_it_has_stopped_gaining():
    opening = Opening()
    for gained in [False] * 30 + [True] + [False] * 30:
        opening.note_round(1, gained=gained, follows_a_model=False)
    assert opening.goes_on
    opening.note_round(1, gained=False, follows_a_model=False)
    assert not opening.goes_on


@pytest.mark.parametrize("follows_a_model", [False, True])
def test_steps_by_differences_are_limited_however_much_they_gain(follows_a_model):
    opening = Opening()
    opening.note_round(300, gained=True, follows_a_model=follows_a_model)
    assert opening.goes_on != follows_a_model


def test_the_gains_of_points_that_fill_its_batches_do_not_count(monkeypatch):
    improvements, learn = [], Continuation.learn

    def spy(self, points, own_improvements, context):
        improvements.append(own_improvements.max(initial=0))
        learn(self, points, own_improvements, context)

    def in_place(self, count, context):
        return np.repeat(context.starts.X[:1], len(propose(self, count, context)), axis=0)

    propose = Continuation.propose
    monkeypatch.setattr(Continuation, "learn", spy)
    monkeypatch.setattr(Continuation, "propose", in_place)
    run(Formula(), FrontMGD(20, batch_size=20), 1500)
    assert len(improvements) > 3 and not any(improvements)


def test_a_step_that_gets_well_ahead_resumes_the_opening_until_the_next_setback():
    opening = Opening(n_setbacks=9)
    opening.note_lead(1e-4)
    assert not opening.goes_on
    opening.note_lead(0.1)
    assert opening.goes_on
    opening.n_setbacks += 1
    assert not opening.goes_on


@pytest.mark.parametrize("seed", [12, 14])
def test_a_surface_that_has_lost_its_sides_does_not_hold_the_opening(seed):
    result = run(get_problem("dtlz4", n_var=14, n_obj=5), off_centre(), 1000, seed=seed)
    assert not result.algorithm._driver.engine.operators[0].has_priority


def with_a_penalty(x):
    return distances(x) + 1e4 * np.maximum(np.sum((x - [1, 0, 0]) ** 2, axis=1) - 0.5, 0)[:, None]


@pytest.mark.parametrize(("F", "has_penalties"), [(with_a_penalty, True), (distances, False)])
def test_trials_that_run_into_penalties_end_it_and_isolate_the_population(F, has_penalties):
    engines = [
        run(Formula(F), FrontMGD(40), 300, seed=s).algorithm._driver.engine for s in range(5)
    ]
    assert np.median([engine.context.has_penalties for engine in engines]) == has_penalties


def test_it_survives_one_wall_but_not_two():
    opening = Opening()
    opening.note_wall()
    assert opening.goes_on
    opening.note_wall()
    assert not opening.goes_on


def test_the_result_of_an_isolated_population_still_covers_the_front():
    results = [run(Formula(with_a_penalty), FrontMGD(40), 1000, seed=seed) for seed in range(3)]
    assert np.median([IGD(each.F)(each.pop.get("F")) for each in results]) < 0.06  # else 0.2
