"""A form of a call is traced rightly, or else ends the trace. The check plays no part."""

import cmath
import math
import typing

import numpy as np
import pytest
from helpers import Formula, OnePoint, central_differences
from scipy import fft, linalg, sparse, special

from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.failures import Failure
from pymoo_mgd.derivatives.tracing import trace
from pymoo_mgd.derivatives.tracing.backward import _Graph
from pymoo_mgd.derivatives.tracing.trace import Tracer

RANDOM = np.random.default_rng(0)
X, (B, D) = RANDOM.uniform(0.5, 1.5, (2, 3)), RANDOM.normal(size=(2, 3, 3))
PROGRAM = """
def objectives(x):
    A = 4 * np.eye(3) + D * x + np.sin(B * x[:, None])
    C, P, z = A + 1j * B * x**2, A @ A.T, x * np.exp(1j * x[::-1])
    stack = np.stack([A, A * A, A.T])
    {}
    r = np.ravel(r)
    return [np.sum(np.sin(part(r) / 3 + np.arange(len(r)))) for part in (np.real, np.imag)]
"""
EXACT = """
r = x @ [1, 2, 3] + [1, 2, 3] @ A + np.outer(x, (1, 2, 3)) + x ** [1, 2, 3]
r = np.linalg.eigh(A).eigenvalues * np.linalg.slogdet(A).logabsdet + np.linalg.eig(P).eigenvalues
r = np.linalg.eigh(C).eigenvectors + np.linalg.eigh(C, "U")[1]
r = linalg.eigh(C, driver="evd")[1] + linalg.eigh(C, P + 0.1j * (A - A.T), lower=False)[1]
r = linalg.solve(C, x, assume_a="her") + linalg.cholesky(P + 0.1j * A, lower=True)
r = linalg.solve(A, x, assume_a="upper triangular") + linalg.solve(A, x, assume_a="diagonal")
r = linalg.solve(A, x, assume_a="lower triangular") + linalg.solve(A, x, assume_a="tridiagonal")
r = linalg.solve_triangular(stack[:2], A, unit_diagonal=True)
r = fft.rfft(x, workers=1) + fft.fft(x=x, overwrite_x=False)[:2]
r = fft.fft2(A, s=(-1, 4)) + fft.irfft2(C, s=(-1, 4))
r = cmath.log(z[0], 2) + cmath.log(z[0], z[1]) + cmath.log(x[0], -2)
r = sparse.coo_array(B).dot(x) + sparse.coo_matrix(B).dot(A)
r = np.sign(z) * (np.sign(z) ** 2 + np.arccosh(-3 * z))
r = np.sum(A, where=B > 0) + A.prod(0, where=B > 0) + A.max(initial=100) + A.min(initial=x[0])
r = A.T.ravel("A") + A.T.reshape(9, order="A") + A.T.flatten("K")
r = (3 * x).astype(int) * x + x.astype(bool) + np.heaviside(x * [1, 0, 1], x)
r = np.nan_to_num(np.where(B[0] > 0, x, np.nan), nan=2)
r = np.ascontiguousarray(A.T); r[0] = 0; r = r + A
r = A.T.copy(); r.ravel()[1] = 0
r = np.asarray(A.T); r[0] = 0; r = r + A
r = x[1:] * 1.0; A[1:] = A[:-1]; r = r[0] * A
r = B.copy(); r += x * x; r *= x
r = B.copy(); r *= x; r /= A
r = (B + 9).copy(); r /= x
r = np.tile(B[0], (2, 1)); r -= x
r = x * isinstance(x[0], int | float | np.ndarray) * (not isinstance(x, None | float))
r = math.sin(annotated()(x[0]))
"""
WITHOUT_A_RULE = """
r = np.linalg.eig(P)[1]
r = np.linalg.svd(C, full_matrices=False)[0]
r = np.linalg.slogdet(C)[0]
r = np.linalg.pinv(C[:2])
r = A.mean(where=B > 0)
r = np.var(A, where=B > 0)
r = special.jv(x, 1)
r = np.dstack([A, A * A])[..., 1]
r = linalg.eigh(A, P, type=2)[0]
r = B.copy(); other = r; r += x; r = other
r = B.copy(); view = r[0]; view += x; view *= 2
r = B.copy(); add(r, x)
r = B.copy(); other = r; r += x; kept = other.sum(); other = None; r = r + kept
"""


def add(a, b):
    a += b


def annotated():
    def inner(k: int | float | np.ndarray, j: typing.Optional[float] = None) -> list[float]:  # noqa: UP045
        return 2 * k

    return inner


def problem_of(line):
    names = {**globals(), "cmath": cmath, "math": math, "fft": fft, "linalg": linalg}
    names |= {"sparse": sparse, "special": special}
    exec(PROGRAM.format(line.replace("; ", "\n    ")), names)
    return OnePoint(names["objectives"])


def traced(problem, n_saved=None):
    return Tracer(problem, Variables(), {}, False, n_saved).jacobians(X)


@pytest.mark.parametrize("line", EXACT.strip().splitlines())
def test_a_form_is_exact(line):
    problem = problem_of(line)
    values, J = traced(problem)
    np.testing.assert_allclose(values, problem.evaluate(X))
    np.testing.assert_allclose(J, central_differences(problem, X), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("line", WITHOUT_A_RULE.strip().splitlines())
def test_a_form_without_a_rule_ends_the_trace(line):
    found = traced(problem := problem_of(line))
    if isinstance(found, Failure):
        assert found.cause != "rejected"
    else:  # some versions of NumPy get there by other ways
        np.testing.assert_allclose(found[1], central_differences(problem, X), atol=1e-6)


def test_a_batch_times_a_list():
    J = traced(Formula(lambda x: [x @ [1, 2, 3], x[:, 0]]))[1]
    assert J[:, 0].tolist() == [[1, 2, 3]] * 2


def test_an_overlapping_write_is_done_once_wherever_the_limit_falls(monkeypatch):
    def shifted(x):
        a = x * 1.0
        a[1:] = a[:-1]
        problem.log.append(a)
        return a[:2]

    problem = OnePoint(shifted)
    for most in range(12):
        monkeypatch.setattr(trace, "_STEPS_PER_POINT", trace._Limit(most, 0))
        problem.log = []
        traced(problem, 0)
        assert problem.log[0].tolist() == X[-1, [0, 0, 1]].tolist()


def test_forward_mode_traces_the_backward_pass(monkeypatch):
    """Else it would take a pass for each output."""
    seeds, gradient = [], _Graph.gradient
    monkeypatch.setattr(_Graph, "gradient", lambda *args: seeds.append(args) or gradient(*args))
    problem = OnePoint(
        lambda x: [x[0] * np.sin(x).sum() + x[0], abs(np.exp(1j * x[1]) + x[:2]).sum()]
    )
    tracer = Tracer(
        problem, Variables(), {}, False, None, (np.zeros((1, 0, 2)), np.ones((1, 1, 3)))
    )
    pushed = tracer.jacobians(X)[2]
    np.testing.assert_allclose(pushed[:, 0], central_differences(problem, X).sum(axis=2), rtol=1e-6)
    assert len(seeds) == len(X)
