import numpy as np
import pytest
from helpers import Formula, run
from pymoo.problems import get_problem
from scenes import children_of, context_of, evaluated

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators import BasinHopping, Mutation


@pytest.mark.parametrize("teacher", [Mutation, BasinHopping])
@pytest.mark.parametrize(("reached", "repeated"), [(1.2, True), (1.9, False)])
def test_it_repeats_a_move_only_if_that_paid(teacher, reached, repeated):
    problem, operator = Formula(), teacher()
    context = context_of(problem, np.full((1, 3), 1.7))
    operator.propose(1, context)
    operator.learn(evaluated(problem, context, np.array([[reached, 1.7, 1.7]])), context)
    moves = np.abs(children_of(BasinHopping, context) - 1.7)
    assert (np.isclose(moves, abs(reached - 1.7)).any(axis=1).mean() > 0.15) == repeated


def test_a_run_finds_the_spacing_of_a_lattice_of_basins():
    context = run(get_problem("dtlz1"), FrontMGD(), 3000).algorithm._driver.engine.context
    assert np.mean(np.abs(context.jumps - context.jumps.round(1)) < 0.01) > 0.7


def test_it_leads_from_one_basins_bottom_to_anothers():
    context = context_of(Formula(), np.zeros((1, 3)))
    context.remember_minima(np.random.default_rng(0).integers(-2, 3, (10, 3)) / 2)
    X = children_of(BasinHopping, context)
    np.testing.assert_array_equal(X % 0.5, 0)
    assert 0.6 < np.count_nonzero(X, axis=1).mean() < 1.2
