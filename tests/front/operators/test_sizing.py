import numpy as np
import pytest
from helpers import Formula, run
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.operators.sizing import Conlin, Sizing

LOADS = np.geomspace(1, 30, 30)


def rod(**options):
    """Mass against stretch, with a limit on each section's stress."""
    outputs = {"G": lambda x: LOADS / x / 40 - 1, "n_G": 30}
    return Formula(lambda x: [x.sum(1), (LOADS / x).sum(1)], 30, xl=0.05, xu=20.0, **outputs)


def test_a_few_expensive_jacobians_give_the_entire_front_of_a_structure():
    """Without this operator, a run has under 20 points, and most are several percent too heavy."""
    best = np.clip(np.outer(np.geomspace(0.01, 30, 999), LOADS**0.5), LOADS.clip(2) / 40, 20)
    worst = []
    for seed in range(1, 12):
        mass, stretch = run(rod(), FrontMGD(jacobian_cost=30), 1000, seed=seed).F.T
        least = np.interp(stretch, (LOADS / best).sum(1)[::-1], best.sum(1)[::-1])
        assert len(mass) == 100 and np.quantile(mass / least, 0.95) < 1.001
        assert mass.min() < 1.02 * best[0].sum()
        assert (mass / least >= 1.01).sum() <= 2
        worst.append((mass / least).max())
    assert np.median(worst) < 1.01  # One run in six ends with one or two heavier points in a gap.


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_its_priority_soon_ends_where_it_is_no_better_than_a_linearisation(seed, watch):
    has_priority = watch(Sizing, lambda operator, context: operator.has_priority)
    problem = Formula(lambda x: [((x - c) ** 2).sum(1) for c in (4, 6)], 20, xl=1.0, xu=9.0)
    run(problem, FrontMGD(jacobian_cost=20), 500, seed=seed)
    assert has_priority[0] and not has_priority[-1]


@given(st.integers(0, 999))
def test_the_dual_finds_the_approximations_minimum(seed):
    random, n = np.random.default_rng(seed), 5
    x, J, weights = random.uniform(1, 2, (1, n)), random.normal(size=(5, n)), random.random(2)
    point = Points(x, np.zeros((1, 2)), -random.uniform(0.1, 1, (1, 3)), np.zeros((1, 0)))
    approximation = Conlin.of(point, J, Bounds.around(np.full(n, 0.8), np.full(n, 2.2), x), 3.0)
    limits = {"type": "ineq", "fun": lambda y: -approximation.at(y[None]).G[0]}
    rival = minimize(
        lambda y: approximation.at(y[None]).F[0] @ weights,
        x[0],
        bounds=[(0.8, 2.2)] * n,
        constraints=limits,
    )
    found = approximation.at(approximation.minimum(weights, np.zeros(3))[None])
    assert found.G.max() < 0.01 and found.F[0] @ weights == pytest.approx(rival.fun, abs=0.01)
