"""Complex numbers, sparse constants, SciPy's linear algebra and Fourier transforms are exact."""

import cmath

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from helpers import Formula, OnePoint, central_differences, gradients_at
from scipy import sparse
from scipy.linalg import eigh

RANDOM = np.random.default_rng(0)
X, W = RANDOM.uniform(0.5, 1.5, (3, 3)), np.array([0.3, -1.2, 2.0])
A, B = RANDOM.normal(size=(2, 3, 3))
Y = sparse.csr_matrix(np.triu(A + 1j * B))


def general(x):
    return 4 * np.eye(3) + A * x


def positive(x):
    return general(x) @ general(x).T


def hermitian(x):
    return positive(x) + 1j * x[0] * (B - B.T)


def phasors(x):
    return x * np.exp(1j * x[::-1])


def filled(x):
    Z = np.zeros((3, 3), dtype=complex)
    Z[[0, 1, 2], [0, 1, 2]] = x + 3j
    Z[0, 1:] -= 1 / complex(x[0], x[1])
    np.add.at(Z, ([2, 2], [0, 0]), x[1:] ** 2)
    return np.linalg.solve(Z, W) * np.linalg.eigh(Z.real)[0]


CODE = {
    "parts": lambda x: phasors(x).real * np.imag(phasors(x).conj()) + np.angle(phasors(x)) + x.imag,
    "sizes": lambda x: abs(phasors(x) + 1) * np.linalg.norm(phasors(x) - 2) + np.vdot(x, 1j * x),
    "mixed": lambda x: np.concatenate([np.abs(x), phasors(x)]) * np.where(x[0] > 1, x[1], 2j),
    "dot": lambda x: np.dot(A + 1j * B, x) + np.einsum("ij,j", A * x, phasors(x)),
    "cmath": lambda x: cmath.sqrt(x[0] - 3) * cmath.rect(x[1], x[2]) + cmath.phase(x[0] + 1j),
    "astype": lambda x: np.sqrt(x.astype(complex) - 2) + np.array([x[0], 1j, 2], dtype=complex),
    "filled": filled,
    "power flow": lambda x: phasors(x) * np.conj(Y @ phasors(x)),
    "sparse": lambda x: Y.real.dot(x) + Y.T * x + x @ sparse.csc_array(Y) + sparse.coo_array(A) @ x,
    "solve": lambda x: scipy.linalg.solve(general(x), x**2, transposed=True),
    "solve a list": lambda x: scipy.linalg.solve([[x[0] + 3, 1], [x[1], 4]], [1, x[2]]),
    "solve by a triangle": lambda x: scipy.linalg.solve(general(x), B, assume_a="pos"),
    "solve complex": lambda x: scipy.linalg.solve(general(x) + 1j * B, phasors(x)),
    "solve a stack": lambda x: np.linalg.solve(general(x), np.stack([A, B * x])),
    "inv": lambda x: scipy.linalg.inv(general(x) + 1j * x) * scipy.linalg.det(general(x)),
    "cholesky": lambda x: scipy.linalg.cholesky(general(x)) + np.linalg.cholesky(hermitian(x)),
    "cho_solve": lambda x: scipy.linalg.cho_solve(scipy.linalg.cho_factor(positive(x)), x),
    "triangular": lambda x: scipy.linalg.solve_triangular(general(x), x, trans="T", lower=True),
    "eigh": lambda x: eigh(general(x))[0] * np.abs(eigh(general(x), lower=False)[1]),
    "eigenvectors": lambda x: eigh(general(x), positive(x), subset_by_index=[0, 1])[1] ** 2,
    "kept dimensions": lambda x: x * np.linalg.norm(A * x, "nuc", keepdims=True)[0, 0],
    "hermitian": lambda x: scipy.linalg.eigvalsh(hermitian(x)) * scipy.linalg.norm(x),
    "fft": lambda x: np.fft.fft(x**2, 5)[:3] + np.fft.ifft(phasors(x), norm="ortho"),
    "rfft": lambda x: np.fft.irfft(np.fft.rfft(A * x, axis=0) ** 2, 3) + scipy.fft.rfft(x)[1],
    "fft2": lambda x: np.fft.irfft2(
        np.fft.fftshift(np.fft.fft2(A * x)) * np.fft.rfftn(B * x)[0, 1]
    ),
}


@pytest.mark.parametrize("name", CODE)
def test_the_gradients_are_exact(name):
    def objectives(x, code=CODE[name]):
        z = np.ravel(code(x))
        return [np.sum(np.sin(np.real(z) + np.arange(len(z)))), x @ x + np.sum(np.imag(z) ** 3)]

    problem = OnePoint(objectives)
    dF, source, texts = gradients_at(problem, X)
    assert (source, texts) == ("autograd", [])
    np.testing.assert_allclose(dF, central_differences(problem, X), rtol=1e-5, atol=1e-5)


def test_power_flow_in_a_batch():
    def objectives(x):
        V = x * np.exp(1j * x[:, ::-1])
        S = V * np.conj((Y @ V.T).T + V @ Y)
        return [S.real.sum(axis=1), np.abs(S).max(axis=1)]

    problem = Formula(objectives)
    dF, source, _ = gradients_at(problem, X)
    assert source == "autograd"
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-6)
