"""The first generation: few blind points, and values that came with the starts."""

import pickle

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, finish, run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize

from pymoo_mgd import FrontMGD


def evaluated(problem, count=200):
    X = np.random.default_rng(0).uniform(-2, 2, (count, 3))
    return Evaluator().eval(problem, Population.new(X=X))


def n_repeated(problem, population):
    known = set(map(tuple, population.get("X")))
    return sum(tuple(x) in known for x in np.vstack(problem.plain))


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_the_first_generation_costs_about_the_population(jacobian):
    result = minimize(Formula(), FrontMGD(60, jacobian=jacobian), ("n_gen", 1), seed=1)
    assert 60 <= result.algorithm.evaluator.n_eval <= 78 and len(result.pop) == 60
    assert (len(result.F) > 30) == (jacobian == "finite")


def test_the_starts_that_a_user_gives_are_all_used():
    problem, starts = Formula(), np.random.default_rng(0).uniform(-2, 2, (70, 3))
    run(problem, FrontMGD(20, starts, "finite"), 80)
    np.testing.assert_array_equal(problem.visited[:70], starts)


def test_the_other_starts_are_tried_where_the_first_few_all_fail():
    problem = Formula(lambda x: distances(x) * (np.nan if len(problem.plain) == 1 else 1))
    assert run(problem, FrontMGD(300, jacobian="finite"), 320).success
    assert len(problem.plain[0]) < 20 and len(problem.plain[0]) + len(problem.plain[1]) == 300


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_an_evaluated_population_is_not_paid_for_again(jacobian):
    problem, earlier = Formula(), evaluated(Formula(), 500)
    result = run(problem, FrontMGD(20, earlier, jacobian), 60 if jacobian == "finite" else 300)
    assert 5 <= n_repeated(problem, earlier) <= 5 + result.algorithm.evaluator.n_eval / 5
    assert_on_front(result, 0.01)


def test_a_stored_point_can_end_in_the_result_with_its_other_outputs():
    def problem():
        return Formula(n_G=1, G=lambda x: x[:, 0] - 1.5, mass=lambda x: x.sum(axis=1))

    earlier = run(problem(), NSGA2(30), 600).pop
    result = minimize(problem(), FrontMGD(30, earlier), ("n_gen", 1), seed=1)
    assert result.algorithm.evaluator.n_eval == 5 and len(result.F) > 20
    np.testing.assert_allclose(result.opt.get("mass"), result.X.sum(axis=1))


@pytest.mark.parametrize(
    "change", [{"F": lambda x: 1.001 * distances(x)}, {"G": lambda x: x[:, 0] - 0.5}]
)
def test_another_problems_values_are_all_replaced(change):
    settings = {"n_G": 1, "G": lambda x: x[:, 0] - 1.5}
    problem, earlier = Formula(**settings | change), evaluated(Formula(**settings), 50)
    result = minimize(problem, FrontMGD(50, earlier), ("n_gen", 1), seed=1)
    assert len(np.unique(problem.visited, axis=0)) == 50
    F, G = problem.evaluate(result.pop.get("X"))
    np.testing.assert_array_equal(np.hstack(result.pop.get("F", "G")), np.hstack([F, G]))


def test_noise_does_not_make_the_values_another_problems():
    random = np.random.default_rng(1)
    problem = Formula(lambda x: distances(x) + 0.05 * random.normal(size=(len(x), 2)))
    algorithm = FrontMGD(20, evaluated(problem), "finite")
    assert minimize(problem, algorithm, ("n_gen", 1), seed=1).algorithm.evaluator.n_eval == 10


@pytest.mark.filterwarnings("ignore:.*outside")
def test_starts_without_values_or_out_of_bounds_are_evaluated():
    problem = Formula(xu=1.9)
    earlier = Population.merge(evaluated(Formula(), 40), Population.new(X=np.eye(3)))
    n_outside = (earlier.get("X") > 1.9).any(axis=1).sum()
    result = minimize(problem, FrontMGD(43, earlier), ("n_gen", 1), seed=1)
    assert result.algorithm.evaluator.n_eval == 5 + 3 + n_outside > 8
    np.testing.assert_array_equal(result.pop.get("F"), distances(result.pop.get("X")))


def test_a_checkpoint_between_the_batches_of_the_check():
    earlier = evaluated(Formula(lambda x: 2 * distances(x)), 30)
    algorithm = FrontMGD(20, earlier).setup(Formula(), termination=("n_eval", 90), seed=1)
    for _ in range(3):
        algorithm.tell(Evaluator().eval(algorithm.problem, algorithm.ask()))
        algorithm = pickle.loads(pickle.dumps(algorithm))
    assert_same_run(finish(algorithm), run(Formula(), FrontMGD(20, earlier), 90))


def test_a_large_constant_does_not_hide_stale_values():
    earlier = evaluated(Formula(lambda x: 2e6 + distances(x)), 50)
    problem = Formula(lambda x: 2e6 + 1 + distances(x))
    result = run(problem, FrontMGD(50, earlier), 200)
    np.testing.assert_array_equal(result.F, problem.evaluate(result.X))


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_one_start_is_near_the_centre_of_the_box_but_not_on_it(jacobian):
    problem = Formula(xl=np.array([0.0, -4.0, 1.0]), xu=np.array([1.0, 2.0, 9.0]))
    run(problem, FrontMGD(jacobian=jacobian), 150)
    offsets = np.abs(problem.plain[0] - [0.5, -1.0, 5.0]) / [1, 6, 8]
    assert (offsets.max(axis=1) <= 0.03).sum() == 1 and offsets.all()


def test_that_start_does_not_hold_the_run_in_a_valley_of_kinks():
    """The valley is the diagonal. Its floor is 0.2 high at the centre, and falls to 0."""

    def objectives(x):
        y = x[:, 1:]
        height = np.abs(y.mean(axis=1) - 0.7) + 10 * (y.max(axis=1) - y.min(axis=1))
        return [x[:, 0] + height, 1 - x[:, 0] + height]

    heights = []
    for seed in range(1, 13):
        F = run(Formula(objectives, 10, xl=0.0, xu=1.0), FrontMGD(), 3000, seed=seed).F
        heights.append((F.sum(axis=1).min() - 1) / 2)
    assert sum(height < 0.15 for height in heights) >= 4  # about 7 in 10 have moved on so early


def test_it_is_not_added_to_the_users_own_starts():
    for sampling in (np.random.default_rng(0).uniform(1, 2, (20, 3)), FloatRandomSampling()):
        run(problem := Formula(), FrontMGD(20, sampling), 100)
        assert len(problem.plain[0]) == 20 and problem.plain[0].all()


def test_a_centre_that_is_singular_does_no_harm():
    problem = Formula(lambda x: distances(x) + 1e-9 / np.sum(x**2, axis=1, keepdims=True))
    assert_on_front(run(problem, FrontMGD(), 1000))
