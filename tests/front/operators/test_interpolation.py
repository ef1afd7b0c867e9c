import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from scenes import run_with

from pymoo_mgd.front.operators import Interpolation


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_by_itself_it_puts_a_point_on_each_reference_direction(seed):
    ref_dirs = get_reference_directions("das-dennis", 3, n_partitions=4)
    starts = np.c_[np.random.default_rng(0).random((20, 2)), np.full((20, 4), 0.5)]
    starts[:3, :2] = [[0, 0], [0, 1], [1, 0]]
    problem = get_problem("dtlz2", n_var=6)
    F = run_with([Interpolation], problem, 600, starts, seed, ref_dirs=ref_dirs).F
    lengths = np.linalg.norm(F, axis=1) * np.linalg.norm(ref_dirs, axis=1)
    cosines = (F * ref_dirs).sum(axis=1) / lengths
    assert np.median(cosines) > np.cos(0.02)
