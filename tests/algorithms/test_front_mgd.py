import numpy as np
import pytest
from helpers import Formula, distances, off_centre, run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.problems import get_problem

from pymoo_mgd import FrontMGD

hypervolume = HV(ref_point=np.full(2, 1.1))


def test_it_covers_zdt1_in_300_variables_and_needs_descent_for_that():
    problem = get_problem("zdt1", n_var=300)
    F = run(problem, FrontMGD(), 3000).F
    assert len(F) == 100
    assert np.diff(np.sort(np.r_[0, F[:, 0], 1])).max() < 0.03
    np.testing.assert_allclose(F[:, 1], 1 - np.sqrt(F[:, 0]), atol=1e-3)
    blind = run(problem, FrontMGD(descent=False), 3000)
    assert blind.algorithm.n_jac == 0
    assert hypervolume(blind.F) < 0.5 * hypervolume(F)


def test_it_finds_all_five_pieces_of_zdt3():
    f1 = np.sort(run(get_problem("zdt3"), FrontMGD(), 4000).F[:, 0])
    assert np.count_nonzero(np.diff(f1) > 0.08) == 4


def test_it_leaves_local_fronts():
    """The true front has a hypervolume of 0.88, and the best of the local fronts has 0.69."""
    fronts = [run(get_problem("zdt4"), off_centre(), 12_000, seed=seed).F for seed in range(1, 6)]
    assert np.median([hypervolume(F) for F in fronts]) > 0.86


def test_it_beats_nsga2_on_a_shifted_and_rotated_problem():
    random = np.random.default_rng(5)
    turn, shift = np.linalg.qr(random.normal(size=(15, 15)))[0], random.uniform(-0.5, 0.5, 15)
    problem = Formula(lambda x: distances((x - shift) @ turn * 2) / 15, n_var=15)
    ours, theirs = (hypervolume(run(problem, kind(), 3000).F) for kind in (FrontMGD, NSGA2))
    assert ours > 1.03 > theirs


@pytest.mark.parametrize("jacobian", ["autograd", "finite"])
def test_units_do_not_matter(jacobian):
    """Powers of two change no rounding, so the two runs must be the same to the last bit."""

    def in_units(of_x, of_F, of_G):
        def G(x):
            return np.column_stack([1 - (x / of_x).sum(axis=1), (x / of_x)[:, 0] ** 2 - 0.5]) * of_G

        problem = Formula(lambda x: distances(x / of_x) * of_F, 3, 2, -2 * of_x, 2 * of_x, 2, G=G)
        return run(problem, FrontMGD(30, jacobian=jacobian), 1500).X / of_x

    scaled = in_units(
        2.0 ** np.array([-20, 0, 17]), 2.0 ** np.array([25, -15]), [2.0**-30, 2.0**12]
    )
    np.testing.assert_array_equal(scaled, in_units(np.ones(3), 1.0, 1.0))


def test_ten_objectives_and_a_population_of_1000():
    problem = get_problem("dtlz2", n_obj=10, n_var=14)
    fronts = [run(problem, FrontMGD(1000), 8000, seed=seed).F for seed in (1, 2, 3)]
    assert {F.shape for F in fronts} == {(1000, 10)}
    assert fronts[0].max(axis=0).min() > 0.9
    assert np.median([F.max(axis=0).min() for F in fronts]) > 0.9


def test_objectives_that_agree_give_one_point():
    problem = Formula(lambda x: distances(x)[:, [1, 1]] * [1, 3])
    np.testing.assert_allclose(run(problem, FrontMGD(20)).X, [[1, 1, 1]], atol=1e-2)


def test_a_front_that_is_a_speck_in_its_box():
    F = run(Formula(xl=-1e5, xu=1e5), FrontMGD(), 10_000).F
    assert hypervolume(F / 3) > 1.03
