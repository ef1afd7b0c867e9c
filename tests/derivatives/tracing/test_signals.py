"""What a signal's handler raises within a trace reaches the user."""

import signal
import sys
from functools import partial

import numpy as np
import pytest
from helpers import Formula, OnePoint, distances, gradients_at, point_distances

from pymoo_mgd.derivatives.tracing.internals import OPEN_TAPES

X = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3))


def leave(number, frame):
    del number, frame
    sys.exit(3)


def leave_once(status, *_):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(status)


def time_out(number, frame):
    raise TimeoutError


@pytest.fixture(
    params=[(leave, SystemExit), (partial(leave_once, 3), SystemExit), (time_out, TimeoutError)]
)
def error(request):
    """What SIGTERM raises."""
    before = signal.signal(signal.SIGTERM, request.param[0])
    yield request.param[1]
    signal.signal(signal.SIGTERM, before)


def terminate():
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("trace", [1, 2])
def test_in_the_problems_code(error, trace):
    def objectives(x):
        if len(problem.traced) == trace and not isinstance(x, np.ndarray):
            terminate()
        return distances(x)

    problem = Formula(objectives)
    with pytest.raises(error):
        gradients_at(problem, X)
    assert not OPEN_TAPES


def test_within_a_rule(error):
    class Axis:
        def __index__(self):
            if len(problem.traced) == 1 and not sent:
                sent.append(True)
                terminate()
            return 1

    problem, sent = Formula(lambda x: distances(np.cumsum(x, axis=Axis()))), []
    with pytest.raises(error):
        gradients_at(problem, X)


def test_in_the_clean_up(error):
    class Touchy(list):
        def __setitem__(self, place, item):
            if not hasattr(self, "was_touched"):
                self.was_touched = True
                terminate()
            super().__setitem__(place, item)

    problem = OnePoint(lambda x: problem.log.extend(x) or point_distances(x))
    problem.log = Touchy()
    with pytest.raises(error):
        gradients_at(problem, X)
    assert set(map(type, problem.log)) == {np.float64}


def test_a_model_that_exits_for_want_of_an_array_gets_finite_differences():
    problem = Formula(lambda x: distances(x) if isinstance(x, np.ndarray) else sys.exit("no array"))
    assert gradients_at(problem, X)[1] == "finite"
