import pickle
import subprocess
import sys

import pytest
from helpers import Formula, assert_same_run, finish, run
from pymoo.problems import get_problem
from pymoo.termination import get_termination

RESUME = """
import pickle, sys
algorithm = pickle.load(sys.stdin.buffer)
while algorithm.has_next():
    algorithm.next()
pickle.dump(algorithm.result(), sys.stdout.buffer)
"""


def test_a_run_resumed_in_a_new_process_equals_an_unbroken_one(kind):
    problem = get_problem("bnh")
    algorithm = kind(9).setup(problem, termination=("n_eval", 1500), seed=1)
    for _ in range(4):
        algorithm.next()
    done = subprocess.run(
        [sys.executable, "-c", RESUME], input=pickle.dumps(algorithm), capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert_same_run(pickle.loads(done.stdout), run(problem, kind(9), 1500))


def test_a_pickle_between_each_ask_and_tell(kind):
    algorithm = kind(5).setup(Formula(), termination=("n_eval", 300), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm = pickle.loads(pickle.dumps(algorithm))
        algorithm.evaluator.eval(algorithm.problem, infills)
        algorithm.tell(infills=infills)
    assert_same_run(algorithm.result(), run(Formula(), kind(5), 300))


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("first_budget", [12, 101, 444])
def test_a_finished_run_can_be_given_more_budget(kind, first_budget, jacobian):
    algorithm = run(Formula(), kind(9, jacobian=jacobian), first_budget).algorithm
    algorithm = pickle.loads(pickle.dumps(algorithm))
    algorithm.termination = get_termination("n_eval", 900)
    assert_same_run(finish(algorithm), run(Formula(), kind(9, jacobian=jacobian), 900))


def test_a_checkpoint_of_a_later_format_is_refused(kind):
    state = {**kind().__getstate__(), "format_version": 99}
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        kind().__setstate__(state)
