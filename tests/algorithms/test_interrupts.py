import signal

import pytest
from helpers import Formula, distances, run

from pymoo_mgd.algorithms.interrupts import InterruptGuard


@pytest.fixture(autouse=True)
def default_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def users_handler(*_):
    pass


@pytest.mark.parametrize("place", ["before", "problem", "callback"])
def test_a_users_handler_stays(kind, place):
    def install(here):
        if here == place:
            signal.signal(signal.SIGINT, users_handler)

    install("before")
    problem = Formula(lambda x: install("problem") or distances(x))
    run(problem, kind(4, jacobian="finite"), 30, callback=lambda _: install("callback"))
    assert signal.getsignal(signal.SIGINT) is users_handler


def test_the_problem_sees_the_default_handler(kind):
    seen = set()
    problem = Formula(lambda x: seen.add(signal.getsignal(signal.SIGINT)) or distances(x))
    run(problem, kind(4, jacobian="finite"), 30)
    assert seen == {signal.default_int_handler} == {signal.getsignal(signal.SIGINT)}


def test_a_handler_that_was_saved_during_a_run_holds_nothing_back_later():
    with InterruptGuard():
        saved = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, saved)
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
