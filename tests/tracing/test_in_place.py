"""Views, `out=` and updates in place are traced rightly, or noticed."""

import math

import numpy as np
import pytest
from helpers import Formula, OnePoint, central_differences, gradients_at
from hypothesis import given, settings
from hypothesis import strategies as st

# Only one start lies where the code below acts, so a check at a few of them would miss it.
STARTS = np.random.default_rng(0).uniform(0.5, 1.5, (12, 3))
STARTS[7, 0] = 0.05


def add_penalty(f, x):
    f += 50 * np.maximum(0, 0.15 - x[:, 0]) ** 2


def updated_by_a_callee(x):
    f = np.sum(x**2, 1)
    add_penalty(f, x)
    return f


def clipped_with_out(x):
    y = x.copy()
    np.clip(y, 0.15, 3, out=y)
    return np.sum(y**2, 1)


def written_through_a_view(x):
    y = x.copy()
    r = y.ravel()
    r[r < 0.15] = 0.15
    return np.sum(y**2, 1)


def read_through_a_view(x):
    y = x.copy()
    c = y[:, 0]
    y[y < 0.15] = 0.15
    return 3 * c


def swallowed(x):
    try:
        f = x @ x + (50 * math.pow(0.3 - x[0], 2) if x[0] < 0.3 else 0)
    except Exception:
        f = 1e10
    return [f, x[1]]


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (updated_by_a_callee, -9.9),
        (clipped_with_out, 0),
        (written_through_a_view, 0),
        (read_through_a_view, 0),
    ],
)
def test_aliases_stay_exact(function, slope):
    dF, source, _ = gradients_at(
        Formula(lambda x: [function(x) + x[:, 2], x[:, 1]], xl=0.0), STARTS
    )
    assert source == "autograd"
    assert dF[7, 0, 0] == pytest.approx(slope, abs=1e-9)


def test_an_error_that_the_user_swallows():
    assert gradients_at(OnePoint(swallowed), STARTS)[0][7, 0, 0] == pytest.approx(-24.9, rel=1e-4)


# Each acts on the arrays a and b (N, 3), which may be views of each other, and on f (N,).
STATEMENTS = [
    "b = a",
    "b = a.copy()",
    "b = a[:, ::-1]",
    "b = a.T.T",
    "b = a.reshape(-1).reshape(a.shape)",
    "a, b = b, a",
    "a = np.sin(a) + 0.5 * b",
    "a *= 0.7",
    "b += 0.3 * np.cos(a)",
    "b[:, 0] = a[:, 1] * a[:, 2] / 4",
    "a[a < 0.151] = 0.17",
    "b.ravel()[b.ravel() < 0.152] = 0.2",
    "np.clip(b, 0.153, 3, out=b)",
    "np.maximum(a, 0.154, out=a)",
    "np.multiply(a, 0.5, out=b, where=a < 0.155)",
    "np.copyto(b, a**2 / 3, where=a < 0.156)",
    "np.putmask(a, a < 0.157, 0.3)",
    "a.sort(axis=1)",
    "a.flat[a.ravel() < 0.158] = 0.4",
    "f = a[:, 0]",
    "f += b[:, 2] ** 2 / 5",
    "np.add(f, a[:, 1], out=f)",
    "np.sum(b, axis=1, out=f)",
    "for row in b:\n    if row[0] < 0.159:\n        row[1] -= row[0]",
    "for i in np.flatnonzero(a[:, 0] < 0.161):\n    f[i] += math.exp(a[i, 0])",
    "z = np.zeros(len(a))\nadd_penalty(z, a)\nf = f + z",
    "v = np.asarray(b)\nv[v < 0.162] *= 2",
]


@settings(max_examples=250)
@given(st.lists(st.sampled_from(STATEMENTS), min_size=1, max_size=7))
def test_random_programs_get_right_jacobians(statements):
    lines = ["a = x.copy()", "b = x * [1, 0.9, 0.8]", "f = np.sum(x, axis=1)", *statements]
    lines.append("return [f + np.sum(a**2, axis=1), np.sum(b * [1, 2, 3], axis=1)]")
    names = {"np": np, "math": math, "add_penalty": add_penalty}
    exec("def program(x):\n    " + "\n".join(lines).replace("\n", "\n    "), names)
    problem = Formula(names["program"], xl=0.0)
    dF, source, warnings = gradients_at(problem, STARTS)
    assert source == "autograd" or len(warnings) == 1
    np.testing.assert_allclose(dF, central_differences(problem, STARTS), atol=1e-4, rtol=1e-4)
