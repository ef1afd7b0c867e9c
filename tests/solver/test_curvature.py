import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import null_space

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.solver import Linearisation, Secants
from pymoo_mgd.solver.convexification import Convexified


def secants_of(steps, changes, form=np.asarray):
    """The Jacobian's first row is an objective's, and the others are inequalities'."""
    secants, (rows, n) = Secants(), changes[0].shape
    bounds = Bounds.around(np.zeros(n), np.ones(n), np.zeros((1, n)))
    for s, dJ in zip(steps, changes, strict=True):
        values = np.zeros((1, 1)), np.zeros((1, rows - 1)), np.zeros((1, 0))
        ends = (
            Linearisation.of(Points(k * s[None], *values), form(k * dJ), bounds) for k in (0, 1)
        )
        secants.add(*ends, bounds)
    return secants


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@given(st.integers(0, 10**6), st.floats(0, 1))
def test_one_set_of_secants_gives_the_hessian_of_any_blend(form, seed, share):
    random, n = np.random.default_rng(seed), 6
    roots = random.normal(size=(2, n, 2 * n))
    hessians, steps = roots @ roots.transpose(0, 2, 1), np.linalg.qr(random.normal(size=(n, n)))[0]
    secants = secants_of(steps, [hessians @ s for s in steps], form)
    model = secants.hessian(np.array([share, 1 - share]), np.zeros(n), 1.0)
    expected = share * hessians[0] + (1 - share) * hessians[1]
    np.testing.assert_allclose([model.times(p) for p in np.eye(n)], expected, atol=1e-5)
    np.testing.assert_allclose(model.inverse_on(np.arange(n))(expected), np.eye(n), atol=1e-5)


def test_negative_curvature_is_left_out():
    assert secants_of([np.ones(2)], [-np.ones((1, 2))]).hessian(np.ones(1), np.zeros(2), 1) is None


def test_memory_is_bounded_however_many_steps_are_taken():
    s = np.ones(10_000)
    assert secants_of([s] * 300, [np.array([s, s])] * 300).dJ.nbytes < 20e6


def convexified(H, A):
    rows, nothing = np.ones(len(A), bool), np.zeros(len(H), bool)
    return Convexified.of(sparse.csr_array(H), A, rows, rows, nothing, 0.0, 0.0).matrix.toarray()


@given(st.integers(0, 10**6))
def test_any_hessian_becomes_convex_on_the_equalities(seed):
    random = np.random.default_rng(seed)
    H, A = random.normal(size=(8, 8)), random.normal(size=(3, 8))
    along = null_space(A)
    assert np.linalg.eigvalsh(along.T @ convexified(H + H.T, A) @ along).min() > 0


def test_one_that_is_so_already_is_left_alone():
    H = np.diag([1.0, -50.0])
    np.testing.assert_allclose(convexified(H, np.array([[0.01, 1.0]])), H, atol=1e-4)


def test_a_concave_variable_does_not_stiffen_the_others():
    assert convexified(np.diag([1.0, -1e3]), np.zeros((0, 2)))[0, 0] == pytest.approx(1, abs=1e-3)


def test_nor_does_one_that_a_bound_holds():
    H, none = sparse.csr_array([[1e-4, 1.0], [1.0, 0.0]]), np.zeros(0, bool)
    exact = Convexified.of(H, np.zeros((0, 2)), none, none, np.array([False, True]), 0.0, 0.0)
    assert exact.matrix.toarray()[0] == pytest.approx([1e-4, 0], abs=1e-6)


def test_a_huge_curvature_elsewhere_does_not_damp_a_slight_one():
    assert convexified(np.diag([1e-3, 1e9]), np.zeros((0, 2)))[0, 0] == pytest.approx(
        1e-3, rel=0.01
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_diagonal_model_is_exact_for_separate_variables_and_never_concave(form):
    steps = np.random.default_rng(0).normal(size=(3, 4)) * [1, 1, 1, 0]
    curvatures = np.array([[1.0, 2.0, -3.0, 4.0], [2.0, 0.0, 1.0, 0.0]])
    secants = secants_of(steps, [curvatures * s for s in steps], form)
    np.testing.assert_allclose(secants.diagonal(np.array([1.0, 0.5])), [2, 2, 0, 0], atol=1e-6)
