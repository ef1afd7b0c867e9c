"""A solver's error is found, and neither the search nor the result follows it."""

import pickle

import numpy as np
import pytest
from helpers import Formula, OnePoint, assert_same_run, distances, finish, noted_warnings, run
from pymoo.problems import get_problem
from scipy.integrate import solve_ivp

from pymoo_mgd import FrontMGD, polish
from pymoo_mgd.core.pareto.hypervolume import improvements

RANDOM = np.random.default_rng(0)
CUTS, LEAVES = np.sort(RANDOM.uniform(-2, 2, 300)), 0.03 * RANDOM.normal(size=301).cumsum()


def with_an_error(x):
    """Smooth over a tiny move, erratic over a longer one, and now and then far off."""
    waves = np.sin(x @ [[1700.0, 900], [-1100, 2300], [2900, -1900]])
    return distances(x) + np.outer(0.4 * waves.prod(axis=1) ** 3 + 0.05 * waves[:, 0], [1, 0])


def reactor(**tolerances):
    def objectives(x):
        def rates(t, y):
            heat = np.exp(np.interp(t, np.linspace(0, 1, len(x)), x))
            return [-heat * y[0] ** 2, heat * y[0] ** 2 - 0.1 * heat**2 * y[1]]

        return [-solve_ivp(rates, (0, 1), [1.0, 0.0], **tolerances).y[1, -1], x.mean()]

    return OnePoint(objectives, 20)


@np.errstate(all="ignore")
def share_found_rough(problem, budget, n_looks):
    with noted_warnings():
        algorithm = run(problem, FrontMGD(20, jacobian="finite", batch_size=20), budget).algorithm
    evaluator, found = algorithm._driver.evaluator, []
    for _ in range(n_looks):
        evaluator.begin("measure_roughness", algorithm._driver._front, 0)
        evaluator.complete(algorithm._caller)
        found.append(evaluator.gauge.is_rough)
    return np.mean(found)


@pytest.mark.parametrize("options", [{}, {"ref_points": [[1, 1]]}, {"descent": False}])
def test_the_result_is_not_flattered(options):
    flattery = []
    for seed in (1, 2, 3):
        problem, algorithm = (
            Formula(with_an_error),
            FrontMGD(jacobian="finite", batch_size=20, **options),
        )
        with noted_warnings() as texts:
            result = run(problem, algorithm, 1500, seed=seed)
        [text] = texts
        assert "objective 0" in text and "objective 1" not in text and "tighten" in text
        np.testing.assert_allclose(result.F, with_an_error(result.X), atol=1e-8)
        assert {len(batch) % 20 for batch in problem.plain} == {0}
        flattery.append(np.mean(distances(result.X) - result.F, axis=0)[0])
    assert np.median(flattery) < 0.05  # NSGA-II's is 0.2


@pytest.mark.filterwarnings("ignore:.*noise")
def test_no_lucky_point_stays_in_the_population():
    result = run(Formula(with_an_error), FrontMGD(jacobian="finite", batch_size=20), 1000)
    assert (improvements(result.pop.get("F"), result.algorithm.front.F) <= 0).all()


def test_a_neighbour_never_makes_a_point_infeasible():
    problem = Formula(with_an_error, n_G=1, G=lambda x: x[:, 0] + 0.5 - x[:, 1])
    with pytest.warns(UserWarning, match="tighten"):
        result = run(problem, FrontMGD(jacobian="finite", batch_size=20), 1500)
    assert len(result.X) > 20 and -0.02 < result.G.max() <= 0


@pytest.mark.filterwarnings("ignore:.*noise")
def test_a_run_resumes_amid_the_comparisons():
    def is_at_the_neighbours(job):
        return job and job.name == "worst_neighbours" and job.records

    algorithm = FrontMGD(20, descent=False, batch_size=4)
    algorithm.setup(Formula(with_an_error), termination=("n_eval", 500), seed=1)
    while not is_at_the_neighbours(algorithm._driver and algorithm._driver.evaluator.job):
        batch = algorithm.ask()
        algorithm.evaluator.eval(algorithm.problem, batch)
        algorithm.tell(batch)
    assert_same_run(finish(pickle.loads(pickle.dumps(algorithm))), finish(algorithm))


def test_solve_ivp_is_rough_at_its_default_tolerance_only():
    assert share_found_rough(reactor(), 100, 5) > 0.5
    assert share_found_rough(reactor(rtol=1e-6, atol=1e-9), 100, 2) == 0


@pytest.mark.parametrize(
    "problem",
    [
        get_problem("zdt4"),
        Formula(lambda x: distances(x) + np.cos(300 * x).prod(axis=1, keepdims=True)),
        Formula(lambda x: distances(x) + 1e4 * np.abs(np.diff(x)).sum(axis=1, keepdims=True), 10),
        Formula(lambda x: distances(x) + 10 * (np.diff(x) > 0).sum(axis=1, keepdims=True), 30),
        Formula(lambda x: distances(x) + 0.1 * RANDOM.normal(size=(len(x), 2))),
    ],
    ids=["zdt4", "ripples", "kinks", "flags", "random noise"],
)
def test_what_is_not_taken_for_a_solvers_error(problem):
    assert share_found_rough(problem, 300, 10) == 0


def test_trees_beside_a_formula_are_seldom_taken_for_it():
    """About one look in 200 crosses so many splits that they pass for an error."""
    problem = Formula(lambda x: distances(x) + LEAVES[np.searchsorted(CUTS, x)].sum(1)[:, None])
    assert share_found_rough(problem, 300, 300) < 0.04


def test_polish_calls_the_dense_kinks_of_a_solvers_error_noise():
    knots = np.linspace(-6, 6, 3000)
    errors = 0.02 * np.random.default_rng(0).normal(size=len(knots))
    problem = Formula(lambda x: distances(x) + np.interp(x, knots, errors).sum(axis=1)[:, None])
    status = polish(
        problem, np.random.default_rng(0).uniform(-1, 2, (4, 3)), jacobian="finite"
    ).status
    assert "noise" in status and "kink" not in status
