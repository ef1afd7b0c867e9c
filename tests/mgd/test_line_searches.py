"""FixedStep, and training with it. test_pseudocode.py covers the paper's line searches."""

import numpy as np
import pytest
from helpers import Formula, distance_gradients, distances, noted_warnings, off_diagonal
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, FixedStep, FrontMGD

pytestmark = pytest.mark.filterwarnings("ignore:.*collapsed")
STARTS = np.random.default_rng(0).uniform(-2, 2, (6, 3))


def uphill(problem):
    return np.ones(problem.X.shape)


class OnBatches(Formula):
    """Each call moves the two centres of `distances` at random."""

    def __init__(self, *, provides):
        super().__init__()
        self.random, self.provides = np.random.default_rng(0), provides

    def _evaluate(self, x, out, *args, **kwargs):
        moved = x + 0.3 * self.random.normal(size=3)
        out["F"] = distances(moved)
        if self.provides:
            out["dF"] = distance_gradients(moved)


@pytest.mark.parametrize(
    ("length", "path"), [(0.5, 2.0), (lambda k: 2.0**k, 15.0), (lambda k: k % 2, 2.0)]
)
def test_it_takes_its_length_and_tests_nothing(length, path):
    algorithm = MGD(6, STARTS, uphill, FixedStep(length), enforce_bounds=False)
    result = minimize(Formula(), algorithm, ("n_gen", 5), seed=1)
    np.testing.assert_allclose(result.pop.get("X"), STARTS + path)


def test_unchecked_a_step_costs_a_jacobian_and_a_value():
    algorithm = MGD(6, STARTS, line_search=FixedStep(0.01), check_gradients=False)
    history = minimize(Formula(), algorithm, ("n_gen", 200), seed=1, save_history=True).history
    assert set(np.diff([entry.evaluator.n_eval for entry in history[1:]])) == {6 * (2 + 1)}


def test_it_keeps_to_the_bounds_and_returns_to_the_constraints():
    problem = get_problem("bnh")
    result = minimize(problem, MGD(20, line_search=FixedStep(0.02)), ("n_gen", 40), seed=1)
    X = result.pop.get("X")
    assert ((problem.xl <= X) & (problem.xu >= X)).all() and result.pop.get("feas").all()


def test_a_step_into_failure_stops_its_sequence_before_it():
    problem = Formula(lambda x: distances(x) + np.sqrt(3 - x[:, :1]))
    algorithm = MGD(6, STARTS, uphill, FixedStep(1.0), enforce_bounds=False)
    with noted_warnings():
        pop = minimize(problem, algorithm, ("n_gen", 9), seed=1).pop
    assert set(pop.get("status")) == {"non_finite_value"} and np.isfinite(pop.get("F")).all()


@pytest.mark.parametrize("length", [0, -1.0, np.nan, "0.1", None, [0.1]])
def test_a_bad_length_is_refused(length):
    with pytest.raises((TypeError, ValueError), match="FixedStep's length"):
        FixedStep(length)


@pytest.mark.parametrize("late", [-0.1, np.inf, None, [0.1, 0.1]])
def test_a_bad_schedule_is_explained_and_the_steps_so_far_are_kept(late):
    algorithm = MGD(
        6, STARTS, uphill, FixedStep(lambda k: 0.1 if k < 3 else late), "auto", "batched", False
    )
    with pytest.raises(ValueError, match="for step 3"):
        algorithm.setup(Formula(), termination=("n_gen", 9), seed=1).run()
    np.testing.assert_allclose(algorithm.pop.get("X"), STARTS + 0.3)


@pytest.mark.parametrize("provides", [True, False])
@pytest.mark.parametrize("direction", ["lp_new", "lp_base", "min_norm"])
def test_it_trains_on_batches(direction, provides):
    search = FixedStep(lambda k: 0.1 * (1 - k / 150))
    algorithm = MGD(6, STARTS, direction, search, check_gradients=False)
    result = minimize(OnBatches(provides=provides), algorithm, ("n_gen", 151), seed=1)
    assert result.algorithm.jacobian_source == ("provided" if provides else "autograd")
    assert set(result.pop.get("status")) == {"running"}
    assert off_diagonal(result.pop.get("X")).max() < 0.2 < off_diagonal(STARTS).min()


@pytest.mark.parametrize("jacobian", ["auto", "provided"])
def test_the_check_names_the_cure_for_values_that_change(jacobian):
    with noted_warnings() as texts:
        minimize(OnBatches(provides=True), MGD(6, jacobian=jacobian), ("n_gen", 3), seed=1)
    assert any("check_gradients=False" in text and "FixedStep" in text for text in texts)


def test_the_check_names_it_for_a_traced_problem_too():
    with noted_warnings() as texts:
        minimize(OnBatches(provides=False), MGD(6), ("n_gen", 3), seed=1)
    assert any("check_gradients=False" in text and "FixedStep" in text for text in texts)


@pytest.mark.parametrize("is_checked", [True, False])
def test_a_wrong_gradient_is_noticed_only_if_checked_and_not_blamed_on_batches(is_checked):
    problem = Formula(dF=lambda x: distance_gradients(x + 1))
    with noted_warnings() as texts:
        result = minimize(problem, MGD(6, check_gradients=is_checked), ("n_gen", 3), seed=1)
    assert (result.algorithm.jacobian_source == "provided") != is_checked
    assert bool(texts) == is_checked and "FixedStep" not in "".join(texts)


def test_front_mgd_says_who_takes_the_option():
    with pytest.raises(TypeError, match="MGD takes it"):
        FrontMGD(check_gradients=False)


def test_no_collapse_is_reported_from_the_values_of_one_batch():
    problem = Formula(lambda x: distances(x)[:, [0, 0]])
    for is_checked in (True, False):
        algorithm = MGD(
            12, None, lambda problem: -problem.X, FixedStep(0.5), check_gradients=is_checked
        )
        with noted_warnings() as texts:
            minimize(problem, algorithm, ("n_gen", 20), seed=1)
        assert any("collapsed" in text for text in texts) == is_checked
