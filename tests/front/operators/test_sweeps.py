import pickle

import numpy as np
import pytest
from helpers import Formula, Winding, assert_same_run, finish, run
from scenes import context_of, diagonal

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators.sweeps import Sweeps


def is_sweeping(algorithm):
    operators = algorithm._driver.engine.operators
    return any(sweep.step for each in operators if type(each) is Sweeps for sweep in each.running)


def test_it_leaves_a_few_variables_to_variation():
    contexts = [context_of(Formula(n_var=n), diagonal(5, n)) for n in (4, 5)]
    for context in contexts:
        context.has_exact_jacobians = True
    assert [Sweeps.applies(context) for context in contexts] == [False, True]


def test_the_defaults_follow_a_narrow_valley_to_both_ends():
    gaps = []
    for seed in range(1, 6):
        F = run(Winding(), FrontMGD(), 6000, seed=seed).F
        gaps.append(np.diff(np.sort(np.r_[0, F[F.sum(axis=1) < 1.02, 0], 1])).max())
    assert np.median(gaps) < 0.15


@pytest.mark.parametrize("pop_size", [1, 100])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_whole_front_gets_no_sweep(seed, pop_size, watch):
    turns = watch(Sweeps)
    run(Formula(n_var=5), FrontMGD(pop_size), 3500, seed=seed)
    assert not turns


def test_a_run_goes_on_exactly_from_the_middle_of_a_sweep(monkeypatch):
    monkeypatch.setattr("pymoo_mgd.front.operators.sweeps._WIDE_GAP", 0.0)  # so that one begins
    algorithm = FrontMGD(n_offsprings=20).setup(Winding(), termination=("n_eval", 4000), seed=1)
    algorithm.next()
    while algorithm.has_next() and not is_sweeping(algorithm):
        algorithm.next()
    resumed = pickle.loads(pickle.dumps(algorithm))
    assert is_sweeping(resumed)
    assert_same_run(finish(algorithm), finish(resumed))
