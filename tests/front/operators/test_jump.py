import numpy as np
import pytest
from helpers import Formula, run
from pymoo.problems import get_problem
from scenes import children_of, context_of, evaluated

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators import Jump, MinimaCrossover, Mutation


@pytest.mark.parametrize("teacher", [Mutation, MinimaCrossover, Jump])
@pytest.mark.parametrize(("reached", "repeated"), [(1.2, True), (1.9, False)])
def test_it_repeats_a_move_only_if_that_paid(teacher, reached, repeated):
    problem, operator = Formula(), teacher()
    context = context_of(problem, np.full((1, 3), 1.7))
    operator.propose(1, context)
    operator.learn(evaluated(problem, context, np.array([[reached, 1.7, 1.7]])), context)
    alike = np.isclose(np.abs(children_of(Jump, context) - 1.7), abs(reached - 1.7)).any(axis=1)
    assert (alike.mean() > 0.3) == repeated


def test_a_run_finds_the_spacing_of_a_lattice_of_basins():
    context = run(get_problem("dtlz1"), FrontMGD(), 3000).algorithm._exchange.engine.context
    assert np.mean(np.abs(context.jumps - context.jumps.round(1)) < 0.01) > 0.7
