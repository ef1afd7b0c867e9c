"""What continuation and the aimed solves share."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import Formula, distance_gradients
from scenes import context_of, diagonal, evaluated

from pymoo_mgd.front.operators.local_solves import LocalSolves
from pymoo_mgd.solver import Outcome, Scalarisation, Solve, settings


@dataclass
class GivenSolves(LocalSolves):
    given: list[Solve] = field(default_factory=list)
    tolerance = 1e-4

    @property
    def solves(self):
        return self.given

    def prepare(self, allowance, context):
        self.given = []


def in_a_ball(x):
    return np.sum(x**2, axis=1) - 1


def tries_after_a_solve(G, x, outcome=Outcome.CONVERGED):
    """The values of G at the points that it proposes, once a solve has ended at x."""
    problem = Formula(n_G=1, G=G)
    context, X = context_of(problem, diagonal(5)), np.full((1, 3), x)
    goal = Scalarisation(np.zeros(2), np.ones(2, bool), np.ones(2))
    operator = GivenSolves(given=[solve := Solve.at(evaluated(problem, context, X), goal)])
    operator.take(np.hstack([distance_gradients(X), 2 * X[:, None]]), context)
    solve.outcome = outcome
    operator.learn(context.starts[np.arange(0)], np.zeros(0), context)
    operator.prepare(10, context)
    tries = []
    while len(X := operator.propose(10, context)) and len(tries) < 100:
        points = evaluated(problem, context, X)
        operator.learn(points, np.zeros(1), context)
        tries.append(points.G.item())
    return tries


def test_a_solve_that_ends_just_outside_is_moved_just_inside():
    [G] = tries_after_a_solve(in_a_ball, 0.58)
    assert -0.01 < G <= 0


@pytest.mark.parametrize(("x", "outcome"), [(0.5, Outcome.CONVERGED), (0.58, Outcome.INFEASIBLE)])
def test_one_that_ends_inside_or_has_broken_down_costs_no_more(x, outcome):
    assert not tries_after_a_solve(in_a_ball, x, outcome)


def test_a_point_that_keeps_missing_is_given_up():
    tries = tries_after_a_solve(lambda x: np.maximum(in_a_ball(x), 0.01), 0.6)
    assert len(tries) == settings.MOST_CORRECTIONS
