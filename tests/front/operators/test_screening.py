import numpy as np
from helpers import Formula, run
from scipy.optimize import LinearConstraint, milp

from pymoo_mgd import FrontMGD


def test_the_defaults_come_close_to_a_knapsacks_optimum_in_few_evaluations():
    items = np.random.default_rng(0).uniform(10, 100, (3, 60))
    room = items[2].sum() / 2
    problem = Formula(
        lambda x: -1.0 * x @ items[:2].T, 60, 2, 0, 1, 1, G=lambda x: x @ items[2] - room
    )
    problem.vtype = bool
    fitting = LinearConstraint(items[2], ub=room)
    best = milp(-items[:2].sum(axis=0), constraints=fitting, integrality=1, bounds=(0, 1)).fun
    assert run(problem, FrontMGD(), 1000).F.sum(axis=1).min() < 0.985 * best
