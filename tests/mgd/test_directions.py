import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy import optimize

from pymoo_mgd import MGD, LPBase, LPNew, MinNorm
from pymoo_mgd.mgd.directions import DirectionProblem
from pymoo_mgd.mgd.lp import SOLVERS

seeds = st.integers(0, 2**32)
sizes = st.integers(2, 5)


def solve(direction, G, limit=np.inf, solver="batched"):
    """The direction p, and the LP's beta* if there was an LP."""
    G = np.array(G, float)[None]
    betas = [None]

    def noting(programs):
        x = SOLVERS[solver](programs)
        betas.append(x[0, -1])
        return x

    upper = np.full((1, G.shape[2]), limit)
    problem = DirectionProblem(G, -upper, upper, G[:, :0], np.zeros((1, 0)), noting)
    return direction(problem)[0], betas[-1]


def critical(seed, m, n):
    """Gradients with a convex combination that is zero."""
    random = np.random.default_rng(seed)
    G = random.normal(size=(m, n))
    G[-1] = -random.uniform(0.1, 2, m - 1) @ G[:-1]
    return G


def not_critical(seed, m, n):
    """Gradients that all fall along minus the first axis."""
    G = np.random.default_rng(seed).normal(size=(m, n))
    G[:, 0] = np.abs(G[:, 0]) + 0.05
    return G


@given(seeds, sizes, sizes)
def test_lemma_3_1(seed, m, n):
    assert solve(LPBase(), critical(seed, m, n))[1] == pytest.approx(0, abs=1e-9)
    G = not_critical(seed, m, n)
    p, beta = solve(LPBase(), G)
    assert beta < -0.04
    assert (G @ p).max() == pytest.approx(beta)


@pytest.mark.parametrize("solver", SOLVERS)
def test_lp_base_stays_at_a_critical_point_whatever_the_solver(solver):
    for G in ([[1, 0], [-1, 0], [0, 2]], [[1, 2], [-3, -6], [1, 0]], critical(0, 3, 5)):
        np.testing.assert_array_equal(solve(LPBase(), G, solver=solver)[0], 0)


@given(seeds, sizes, sizes)
def test_lemma_3_2_item_1(seed, m, n):
    assert solve(LPNew(), critical(seed, m, n))[1] == pytest.approx(0, abs=1e-9)


@given(seeds, sizes)
def test_lemma_3_2_item_2_1(seed, n):
    """Two opposite gradients make the point critical, and the third objective can still fall."""
    a, b = np.random.default_rng(seed).normal(size=(2, n))
    slopes = np.array([a, -2 * a, b]) @ solve(LPNew(), [a, -2 * a, b])[0]
    np.testing.assert_allclose(slopes[:2], 0, atol=1e-9)
    assert slopes[2] < -1e-9


@pytest.mark.parametrize("solver", SOLVERS)
def test_lemma_3_2_item_3_does_not_hold(solver):
    G = np.array([[10, 0], [-1, -1]])
    p, beta = solve(LPNew(), G, solver=solver)
    np.testing.assert_allclose([*p, beta], [-10, 10, 0], atol=1e-9)
    assert (G @ [-1, 2] < 0).all()
    assert solve(LPBase(), G, solver=solver)[1] < 0


def test_the_three_cases_of_figure_4():
    np.testing.assert_array_equal(solve(LPNew(), [[1, 0], [-1, 1], [-1, -1]])[0], 0)
    on_a_line = np.array([[1, 1], [2, 2], [-1, -1]])
    np.testing.assert_allclose(on_a_line @ solve(LPNew(), on_a_line)[0], 0, atol=1e-12)
    np.testing.assert_allclose(solve(LPNew(), [[1, 0], [-1, 0], [0, 2]])[0], [0, -2], atol=1e-12)


@pytest.mark.parametrize("direction", [LPNew(), LPBase(), MinNorm()])
@given(seeds, sizes, sizes, st.sampled_from([critical, not_critical]), st.integers(-9, 9))
def test_no_objective_rises_and_bounds_hold(direction, seed, m, n, make, exponent):
    G = make(seed, m, n) * 10.0**exponent
    for limit in (np.inf, 0.01):
        p = solve(direction, G, limit)[0]
        assert np.abs(p).max() <= limit
        assert (G @ p).max() <= 1e-7 * np.abs(G).max() * max(np.abs(p).max(), np.abs(G).max())


@given(seeds, sizes, sizes)
def test_min_norm_is_the_shortest_vector_of_the_hull(seed, m, n):
    G = not_critical(seed, m, n)
    best = optimize.minimize(
        lambda w: np.sum((w @ G) ** 2),
        np.full(m, 1 / m),
        bounds=[(0, 1)] * m,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(solve(MinNorm(), G)[0], -best.x @ G, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_dependent_constraints_stop_no_sequence_of_min_norm(seed):
    result = minimize(get_problem("osy"), MGD(20, direction="min_norm"), ("n_gen", 30), seed=seed)
    assert "solver_failed" not in result.pop.get("status")
