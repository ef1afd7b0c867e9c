"""A job is replayed from its answers, after a checkpoint or an error."""

import pickle

import numpy as np
import pytest
from chains import Chain
from helpers import Formula, assert_same_run, distance_gradients, distances, finish, run
from pymoo.core.repair import Repair
from pymoo.termination import get_termination

from pymoo_mgd import MGD, FrontMGD

pytestmark = pytest.mark.filterwarnings("ignore::pymoo_mgd.MGDWarning")


def with_stairs(x):
    return distances(x) + (np.floor(1e4 * x) / 1e4).sum(axis=1, keepdims=True)


def with_ripples(x):
    return distances(x) + 0.05 * np.sin(1e9 * x).sum(axis=1, keepdims=True)


def first_two(x):
    return x[:, :2]


def wrong_gradients(x):
    return distance_gradients(x) + 0.5


class RandomRepair(Repair):
    """It draws from the run's generator, so a replay that called it again would be seen."""

    def _do(self, problem, X, random_state=None, **kwargs):
        random_state.random()
        return X - np.maximum(X.sum(axis=1, keepdims=True) - 2, 0) / X.shape[1]


RUNS = {
    "wrong gradients": (lambda: Formula(dF=wrong_gradients), MGD(4), 120),
    "a staircase": (lambda: Formula(with_stairs), MGD(4), 150),
    "noise": (lambda: Formula(with_ripples), FrontMGD(10, descent=False), 120),
    "a repair": (Formula, FrontMGD(10, repair=RandomRepair()), 150),
    "workers": (Formula, FrontMGD(8, batch_size=4), 100),
    "sparse Hessians": (Chain, FrontMGD(10), 300),
    "coloured differences": (
        lambda: Formula(n_var=20, n_G=20, G=np.square, F=first_two),
        MGD(2, jacobian="finite"),
        100,
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_pickled_after_every_few_evaluations_equals_an_unbroken_one(name):
    make, algorithm, budget = RUNS[name]
    stopped = run(make(), algorithm, 12).algorithm
    for cost in range(15, budget + 1, 3):
        stopped = pickle.loads(pickle.dumps(stopped))
        stopped.termination = get_termination("n_eval", cost)
        finish(stopped)
    unbroken = run(make(), algorithm, stopped.evaluator.n_eval)
    assert_same_run(stopped.result(), unbroken)


def test_a_replay_gives_no_warning_twice():
    algorithm = MGD(4).setup(Formula(dF=wrong_gradients), termination=("n_eval", 150), seed=1)
    with pytest.warns(UserWarning, match="disagrees") as caught:
        while algorithm.has_next():
            infills = algorithm.ask()
            algorithm = pickle.loads(pickle.dumps(algorithm))
            algorithm.tell(algorithm.evaluator.eval(algorithm.problem, infills))
    assert len(caught) == 1


def test_answers_that_a_replay_does_not_ask_for_are_not_used():
    """As on another processor, where the job's points differ in their last bits."""
    algorithm = MGD(4, jacobian="finite").setup(Formula(), termination=("n_gen", 2), seed=1)
    while not (algorithm._driver and algorithm._driver.evaluator.job.name == "jacobians"):
        algorithm.tell(algorithm.evaluator.eval(algorithm.problem, algorithm.ask()))
    infills = algorithm.ask()
    algorithm = pickle.loads(pickle.dumps(algorithm))
    algorithm._driver.evaluator.job.asked += 1
    algorithm.tell(infills.set(F=np.zeros((len(infills), 2))))
    expected = finish(MGD(4, jacobian="finite").setup(Formula(), termination=("n_gen", 2), seed=1))
    np.testing.assert_array_equal(finish(algorithm).pop.get("X"), expected.pop.get("X"))


def test_an_error_within_a_job_loses_nothing():
    class FailsOnce(Repair):
        n_calls = 0

        def _do(self, problem, X, **kwargs):
            self.n_calls += 1
            if self.n_calls == self.fails_at:
                raise OSError("no licence")
            return X

    def algorithm(fails_at):
        repair = FailsOnce()
        repair.fails_at = fails_at
        return FrontMGD(10, repair=repair).setup(Formula(), termination=("n_eval", 150), seed=1)

    broken = algorithm(fails_at=6)  # the first step of the check of the gradients
    with pytest.raises(OSError, match="no licence"):
        finish(broken)
    assert broken._driver.evaluator.job.records
    assert_same_run(finish(broken), finish(algorithm(fails_at=0)))
