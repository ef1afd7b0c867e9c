import numpy as np
import pytest
from helpers import Formula, assert_on_front, distances, run
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, BTBase, BTNew, MGDWarning, global_pareto_ratio
from pymoo_mgd.problems import FonsecaFleming, Viennet


@pytest.mark.parametrize("direction", ["lp_new", "lp_base", "min_norm"])
@pytest.mark.parametrize("search", ["bt_new", "bt_base", BTNew(store=False)])
def test_every_direction_works_with_every_line_search(direction, search):
    result = minimize(Formula(), MGD(12, None, direction, search), ("n_gen", 60), seed=1)
    assert_on_front(result, 0.01)


def test_own_direction_and_line_search():
    class HalfStep(BTBase):
        def steps(self):
            return np.array([0.5])

    algorithm = MGD(1, [2, -1, 0], lambda problem: -problem.dF.mean(axis=1), HalfStep())
    np.testing.assert_allclose(minimize(Formula(), algorithm, ("n_gen", 2)).X, [[0.5] * 3])


def test_a_direction_that_fails_does_not_look_like_convergence():
    result = run(Formula(), MGD(3, direction=lambda problem: np.nan * problem.lower))
    assert set(result.pop.get("status")) == {"solver_failed"}


def test_each_sequence_says_why_it_stopped_and_the_run_ends_with_the_last():
    problem = Formula(lambda x: np.where(x < -1.5, np.nan, distances(x)), n_var=1)
    result = minimize(problem, MGD(3, [[0.5], [0.0], [-1.8]]), ("n_gen", 10**6))
    statuses = ["null_direction", "zero_gradient", "non_finite_value"]
    assert result.pop.get("status").tolist() == statuses
    assert result.algorithm.n_gen <= 3
    assert "1 zero_gradient" in result.message


def test_a_generation_is_one_step_and_the_order_of_starts_is_kept():
    starts = np.random.default_rng(0).uniform(-2, 2, (6, 3))
    result = minimize(Formula(), MGD(6, starts), ("n_gen", 4), save_history=True)
    np.testing.assert_array_equal(result.history[0].pop.get("X"), starts)
    assert [entry.n_jac for entry in result.history] == [0, 6, 12, 18]
    alone = minimize(Formula(), MGD(1, starts[4]), ("n_gen", 4))
    np.testing.assert_allclose(alone.pop[0].X, result.pop[4].X)


def test_fonseca_fleming_cell_of_table_1():
    algorithm = MGD(500, enforce_bounds=False)
    result = minimize(FonsecaFleming(), algorithm, ("n_gen", 251), seed=1)
    assert global_pareto_ratio(result) >= 0.99
    assert HV(ref_point=np.ones(2))(result.pop.get("F")) == pytest.approx(0.3395, abs=0.002)


def test_stored_points_are_in_the_front_and_thinning_is_announced():
    result = minimize(Viennet(), MGD(30), ("n_gen", 200), seed=1)
    front = result.algorithm.front
    assert len(front.F) > 300 > 30 == len(result.F)
    np.testing.assert_allclose(Viennet().evaluate(front.X), front.F)
    thinned = minimize(Viennet(), MGD(30, store_limit_mb=0.01), ("n_gen", 200), seed=1)
    assert len(thinned.algorithm.front.F) < 300
    np.testing.assert_allclose(thinned.F.min(axis=0), front.F.min(axis=0))
    with pytest.warns(MGDWarning, match="approximate"):
        global_pareto_ratio(thinned)


def test_collapse_names_front_mgd():
    with pytest.warns(MGDWarning, match="collapsed.*FrontMGD"):
        run(get_problem("zdt1"), MGD(), 25_000)


def test_the_papers_problems():
    np.testing.assert_allclose(Viennet().evaluate(np.array([0.0, 1.0]))[1], 15.5)
    for problem in (FonsecaFleming(), Viennet()):
        front = problem.pareto_front()
        X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (3000, problem.n_var))
        lead = (front[:, None] - problem.evaluate(X)).min(axis=2)
        assert lead.max() < 1e-4
        assert len(front) == 500
