"""What a direction is shown of the sequences, and what they show of their last step."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import Formula, assert_same_run, distance_gradients, distances, finish
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination

from pymoo_mgd import MGD, BTNew, FixedStep, LPBase, LPNew
from pymoo_mgd.problems import Viennet

pytestmark = pytest.mark.filterwarnings("ignore:.*collapsed")
STARTS = np.random.default_rng(0).uniform(-2, 2, (8, 3))


class Momentum:
    def __init__(self):
        self.mean = np.zeros((len(STARTS), 2, 3))

    def __call__(self, problem):
        self.mean[problem.sequence] = 0.5 * self.mean[problem.sequence] + problem.dF
        return LPNew()(replace(problem, dF=self.mean[problem.sequence]))


def assert_steps_explain_the_paths(history):
    for before, after in pairwise(entry.pop for entry in history):
        X, p, length = after.get("X", "direction", "step_length")
        np.testing.assert_allclose(X, before.get("X") + length[:, None] * p, atol=1e-12)
        np.testing.assert_array_equal(length > 0, (before.get("X") != X).any(axis=1))


def test_a_direction_sees_each_rows_point_values_sequence_and_step():
    seen = []

    def direction(problem):
        seen.append(problem)
        return np.where(problem.sequence[:, None] == problem.step, 0.0, 0.01 * LPBase()(problem))

    algorithm = MGD(sampling=STARTS, direction=direction)
    history = minimize(Formula(), algorithm, ("n_gen", 5), seed=1, save_history=True).history
    assert [problem.step for problem in seen] == [0, 1, 2, 3]
    for k, problem in enumerate(seen):
        assert problem.sequence.tolist() == list(range(k, 8))  # one more has stopped at each step
        np.testing.assert_array_equal(problem.X, history[k].pop.get("X")[k:])
        np.testing.assert_array_equal(problem.F, distances(problem.X))
        np.testing.assert_allclose(problem.dF, distance_gradients(problem.X), atol=1e-9)


def test_a_direction_that_writes_to_its_arrays_harms_nothing():
    def careless(problem):
        p = LPNew()(problem)
        problem.X[:], problem.F[:], problem.dF[:], problem.sequence[:] = 0, 0, 0, 0
        return p

    runs = [
        minimize(Formula(), MGD(8, direction=d), ("n_gen", 6), seed=1) for d in (careless, LPNew())
    ]
    assert_same_run(*runs)


@pytest.mark.parametrize("paper", [LPNew(), LPBase()])
def test_changed_gradients_can_be_handed_on(paper):
    """Descent on the first objective alone ends at its minimum."""
    algorithm = MGD(
        sampling=STARTS,
        direction=lambda p: paper(replace(p, dF=p.dF[:, :1])),
        line_search=FixedStep(lambda k: 0.3 * 0.9**k),
    )
    assert np.abs(minimize(Formula(), algorithm, ("n_gen", 60), seed=1).pop.get("X")).max() < 0.01


def test_gradients_of_a_wrong_shape_are_explained():
    algorithm = MGD(sampling=STARTS, direction=lambda p: LPNew()(replace(p, dF=p.dF.sum(axis=1))))
    with pytest.raises(ValueError, match=r"dF has shape \(8, 3\).*\(8, m, 3\)"):
        minimize(Formula(), algorithm, ("n_gen", 3), seed=1)


def test_a_directions_memory_survives_a_checkpoint():
    def started(direction):
        algorithm = MGD(sampling=STARTS, direction=direction, line_search=FixedStep(harmonic))
        return algorithm.setup(Formula(), termination=("n_gen", 9), seed=1)

    algorithm = started(Momentum())
    for _ in range(4):
        algorithm.next()
    resumed = finish(pickle.loads(pickle.dumps(algorithm)))
    assert_same_run(resumed, finish(started(Momentum())))
    algorithm.direction.mean[:] = 0
    assert not np.allclose(finish(algorithm).pop.get("X"), resumed.pop.get("X"))


def harmonic(k):
    return 0.05 / (1 + k)


@settings(max_examples=25)
@given(
    st.sampled_from([Viennet(), get_problem("kursawe"), get_problem("tnk"), get_problem("bnh")]),
    st.sampled_from(["lp_new", "lp_base", "min_norm"]),
    st.sampled_from(["bt_new", "bt_base", FixedStep(harmonic)]),
    st.sampled_from([("n_gen", 7), ("n_eval", 400)]),
    st.integers(0, 100),
)
def test_the_new_point_is_the_old_one_plus_length_times_direction(
    problem, direction, search, termination, seed
):
    algorithm = MGD(12, None, direction, search, enforce_bounds=False, return_least_infeasible=True)
    result = minimize(problem, algorithm, termination, seed=seed, save_history=True)
    assert_steps_explain_the_paths(result.history)
    assert not result.history[0].pop.get("step_length").any()
    for key in ("direction", "step_length", "beta"):
        np.testing.assert_array_equal(result.pop.get(key), result.history[-1].pop.get(key))


def test_a_step_that_the_budget_cuts_in_two_is_reported_once():
    algorithm = MGD(12, enforce_bounds=False, save_history=True).setup(Viennet(), seed=1)
    for budget in range(60, 900, 37):
        algorithm.termination = get_termination("n_eval", budget)
        finish(algorithm)
    assert_steps_explain_the_paths(algorithm.history)


def test_ask_and_tell_and_callbacks_show_the_step_just_taken():
    noted = []
    algorithm = MGD(
        12,
        enforce_bounds=False,
        callback=lambda a: noted.append(a.pop.get("beta")),
        save_history=True,
    )
    algorithm.setup(Viennet(), termination=("n_gen", 6), seed=1)
    while algorithm.has_next():
        generation, infills = algorithm.n_gen, algorithm.ask()
        algorithm.tell(infills=algorithm.evaluator.eval(algorithm.problem, infills))
        if algorithm.n_gen != generation:
            np.testing.assert_array_equal(algorithm.pop.get("beta"), noted[-1])
    assert_steps_explain_the_paths(algorithm.history)
    np.testing.assert_array_equal(noted, [entry.pop.get("beta") for entry in algorithm.history])


@pytest.mark.parametrize("direction", ["lp_new", "lp_base", "min_norm"])
def test_beta_is_the_largest_directional_derivative(direction):
    algorithm = MGD(sampling=STARTS, direction=direction, enforce_bounds=False)
    p, beta = minimize(Formula(), algorithm, ("n_gen", 2), seed=1).pop.get("direction", "beta")
    G = distance_gradients(STARTS)
    G = G / np.linalg.norm(G, axis=2, keepdims=True) if direction == "lp_new" else G
    np.testing.assert_allclose(beta, np.einsum("pmn,pn->pm", G, p).max(axis=1), atol=1e-9)
    assert (beta < 0).all()


def test_a_step_that_is_lost_in_rounding_has_no_length():
    def uphill(problem):
        return 1e-14 * problem.dF[:, 0]

    pop = minimize(Formula(), MGD(sampling=STARTS, direction=uphill), ("n_gen", 2), seed=1).pop
    stayed = (pop.get("X") == STARTS).all(axis=1)
    assert stayed.any() and not pop.get("step_length")[stayed].any()


def test_lengths_are_trial_steps_of_the_line_search():
    search = BTNew(alpha=0.5, eta0=3.0)
    pop = minimize(Formula(), MGD(sampling=STARTS, line_search=search), ("n_gen", 2), seed=1).pop
    assert set(pop.get("step_length")) <= set(search.steps()[1:])


def test_a_problems_own_output_keeps_its_name():
    problem = Formula(beta=lambda x: x[:, 0])
    algorithm = MGD(5)
    algorithm.evaluator.evaluate_values_of = ["F", "G", "H", "beta"]
    pop = minimize(problem, algorithm, ("n_gen", 3), seed=1).pop
    np.testing.assert_array_equal(pop.get("beta").ravel(), pop.get("X")[:, 0])
