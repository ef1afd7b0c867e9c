import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.front.sqp.curvature import Secants


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_one_set_of_secants_gives_the_hessian_of_any_blend(seed, share):
    random, n = np.random.default_rng(seed), 6
    roots = random.normal(size=(2, n, 2 * n))
    hessians, secants = roots @ roots.transpose(0, 2, 1), Secants.empty(2, n)
    for s in np.linalg.qr(random.normal(size=(n, n)))[0]:
        secants.add(s, s, hessians @ s)
    model = secants.hessian(np.array([share, 1 - share]), np.zeros(n), 1.0)
    expected = share * hessians[0] + (1 - share) * hessians[1]
    np.testing.assert_allclose([model.times(p) for p in np.eye(n)], expected, atol=1e-5)
    np.testing.assert_allclose(model.inverse_on(np.arange(n))(expected), np.eye(n), atol=1e-5)


def test_negative_curvature_is_left_out():
    secants = Secants.empty(1, 2)
    secants.add(np.ones(2), np.ones(2), -np.ones((1, 2)))
    assert secants.hessian(np.ones(1), np.zeros(2), 1.0) is None


def test_memory_is_bounded_however_many_steps_are_taken():
    secants, s = Secants.empty(2, 10_000), np.ones(10_000)
    for _ in range(300):
        secants.add(s, s, np.array([s, s]))
    assert secants.dJ.nbytes < 20e6
