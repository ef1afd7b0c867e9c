import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd.front.surrogate.rbf import Centres, Kernel, Rbf


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 4), st.booleans(), st.sampled_from([0.0, 0.1]))
def test_leaving_out_by_formula_equals_fitting_again(seed, d, coupled, ridge):
    random, kernel = np.random.default_rng(seed), Kernel(coupled=100.0 * coupled, ridge=ridge)
    half = random.normal(size=(8, d))
    U, Z = np.vstack([half, -half, np.zeros(d)]), random.normal(size=(17, 2))
    centres = Centres.of(U)
    rbf, left_out = Rbf.fit(centres, Z, kernel)
    others = Centres(centres.origin, centres.stretch, centres.points[:-1])
    without = Rbf.fit(others, Z[:-1], kernel)[0].values(U[-1:])[0]
    assert left_out[-1] == pytest.approx(without, abs=1e-3 * (1 + np.abs(without).max()))
    assert (np.abs(rbf.values(U) - Z).max() < 0.05) == (not ridge) or d == 1
