"""Points that the search chooses never end a run that random points would not."""

import math
import sys
from itertools import combinations
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import Formula, OnePoint, assert_same_run, distances, finish, run
from hypothesis import given
from hypothesis import strategies as st
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.parallelization.starmap import StarmapParallelization
from pymoo.problems.static import StaticProblem
from scipy.spatial import ConvexHull

from pymoo_mgd import MGD, FrontMGD, polish
from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.caller import FailureFilter

pytestmark = pytest.mark.filterwarnings("ignore::pymoo_mgd.MGDWarning")
PRICES = [3.0, 2.0, 1.0]


def from_a_list(x):
    return [PRICES[int(x[0])] - x[0] + x[1], (x[1] - 3) ** 2 - x[0]]


def in_single_precision(x):
    return from_a_list(x.astype(np.float32).astype(float))


def reciprocal(x):
    return [x[0] + x[1], 1 / float(x[1]) + x[0]]


def entropy(x):
    return [sum(v * math.log(v) for v in x) + 9 * x[0], (x[1] - 3) ** 2 + x[0]]


def exits(x):
    if x[0] <= 0:
        sys.exit("the first input must be positive")
    return [x.sum(), x[0] - x[1]]


def charges(x):
    places = x.reshape(-1, 2).tolist()
    return [sum(1 / math.dist(a, b) for a, b in combinations(places, 2)), x.sum()]


def hull(x):
    return [-ConvexHull(x.reshape(-1, 2)).volume, x.sum()]


def design_of_experiments(x):
    V = np.vander(x, 3)
    return [np.log(abs(np.trace(np.linalg.inv(V.T @ V)))), x.sum()]


def problem_of(function, n_var=2, *, in_batches=False, **options):
    if in_batches:
        return Formula(lambda X: np.array([function(x) for x in X]), n_var, xl=0.0, xu=3.0)
    problem = OnePoint(function, n_var, **options)
    problem.xl, problem.xu = np.zeros(n_var), np.full(n_var, 3.0)
    return problem


def assert_is_true_front(result, function):
    assert len(result.F) >= 2
    np.testing.assert_array_equal(result.F, [function(x) for x in result.X])


@pytest.mark.parametrize("in_batches", [False, True])
@pytest.mark.parametrize("function", [from_a_list, in_single_precision, reciprocal, entropy, exits])
def test_a_model_that_raises_on_a_bound(kind, function, in_batches):
    algorithm = MGD(20) if kind is MGD else FrontMGD(20, batch_size=40)
    result = run(problem_of(function, in_batches=in_batches), algorithm, 500)
    assert_is_true_front(result, function)


@pytest.mark.parametrize("function", [charges, hull, design_of_experiments])
def test_a_model_that_raises_where_points_coincide(function):
    result = run(problem_of(function, 8), FrontMGD(20, batch_size=100), 800)
    assert_is_true_front(result, function)


def test_a_point_moves_no_farther_than_it_must_and_later_ones_stay_inside():
    calls = []

    def noted(x):
        calls.append(x.copy())
        return entropy(x)

    result = run(problem_of(noted), FrontMGD(20, descent=False), 1000)
    assert 0 < result.X[:, 0].min() < 1e-10
    assert not [x for x in calls[len(calls) // 2 :] if not x.all()]


def test_a_singular_point_inside_the_bounds(kind):
    def sinc(x):
        return [math.sin(x[0] - 1) / float(x[0] - 1), x[0] + x[1]]

    result = run(problem_of(sinc), kind(3, np.array([[1.0, 1.0], [2, 2], [0.5, 2]])), 60)
    assert_is_true_front(result, sinc)


@pytest.mark.parametrize("error", [ValueError, RuntimeError])
def test_an_error_at_an_ordinary_point_reaches_the_user(kind, error):
    def picky(x):
        if x[0] < 0.1:
            raise error("too thin")
        return entropy(x)

    with pytest.raises(error, match="too thin"):
        run(problem_of(picky), kind(5, np.linspace([1, 1], [2, 2], 5)), 500)


def test_a_repair_holds_for_a_point_that_is_moved():
    class SumToOne(Repair):
        def _do(self, problem, X, **kwargs):
            return X / X.sum(axis=1, keepdims=True)

    def checked(x):
        assert abs(x.sum() - 1) < 1e-9
        return entropy(x)

    algorithm = FrontMGD(20, repair=SumToOne(), descent=False)
    assert_is_true_front(run(problem_of(checked, 3), algorithm, 2000), checked)


def test_workers_a_users_evaluator_and_ask_and_tell(kind):
    def algorithm(**options):
        return kind(10, jacobian="finite", **options)

    expected = run(problem_of(entropy), algorithm(), 150)
    with ThreadPool(2) as pool:
        problem = problem_of(entropy, elementwise_runner=StarmapParallelization(pool.starmap))
        assert_same_run(run(problem, algorithm(), 150), expected)
    watched = algorithm(evaluator=Evaluator(callback=len))
    assert_is_true_front(run(problem_of(entropy), watched, 150), entropy)

    asking = algorithm().setup(problem_of(entropy), termination=("n_eval", 150), seed=1)
    while asking.has_next():
        infills = asking.ask()
        asking.evaluator.eval(asking.problem, infills)
        asking.tell(infills)
    assert_same_run(asking.result(), expected)


def test_values_from_outside_are_never_asked_for_on_a_bound(kind):
    problem = Problem(n_var=2, n_obj=2, xl=0.0, xu=3.0)
    algorithm = kind(10).setup(problem, termination=("n_eval", 150), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        F = np.array([entropy(x) for x in infills.get("X")])
        algorithm.tell(Evaluator().eval(StaticProblem(problem, F=F), infills))
    assert algorithm.result().X[:, 0].min() < 1e-10


def test_the_users_setting_for_floating_point_errors_holds_for_the_problem_alone(kind):
    def strict(x):
        assert np.geterr()["divide"] == "raise"
        return np.where(x[:, :1] > 2, np.inf, distances(x) + x * np.log(x))

    with np.errstate(all="raise"):
        algorithm = kind(10, jacobian="finite")
        algorithm.setup(Formula(strict, 2, xl=0, xu=3), termination=("n_eval", 150), seed=1)
        assert finish(algorithm).success


@given(
    st.floats(-1e9, 1e9),
    st.floats(1e-3, 1e9),
    st.lists(st.sampled_from([0.0, 0.5, 1.0]), min_size=2, max_size=6),
    st.sampled_from([1e-12, 1e-6]),
)
def test_a_nudged_point_is_strictly_inside_and_near(low, width, shares, hair):
    lower, upper = np.full(len(shares), low), np.full(len(shares), low + width)
    X = np.clip(lower + np.array([shares]) * width, lower, upper)
    moved = Bounds.around(lower, upper, X).nudged(X, hair)
    assert ((lower < moved) & (moved < upper) & (moved != X)).all()
    assert (np.abs(moved - X) <= 2 * hair * width + 5 * np.spacing(abs(low) + width)).all()


@pytest.mark.parametrize("in_batches", [False, True])
@pytest.mark.parametrize("function", [from_a_list, exits])
def test_polish_of_a_model_that_raises_on_a_bound(function, in_batches):
    starts = np.array([[2.5, 1.0], [0.5, 2.0]])
    done = polish(problem_of(function, in_batches=in_batches), starts)
    np.testing.assert_array_equal(done.F, [function(x) for x in done.X])
    assert ([function(x) for x in starts] > done.F).any(axis=1).all()
    assert (done.status == "converged").all()
    assert np.minimum(done.X[:, 0], 3 - done.X[:, 0]).min() < 1e-8


def test_a_round_value_near_the_ordinary_ones_of_any_earlier_batch_is_real():
    failures = FailureFilter((1, 0, 0), np.zeros(1))
    for value in (100.0, 912_345.0, 1e6):
        assert failures.points(np.zeros((1, 1)), {"F": [[value]]}).valid.all()
