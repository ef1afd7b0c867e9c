"""Where a trace cannot go on, the call still runs to its end."""

import io
import json

import numpy as np
import pytest
from helpers import OnePoint, central_differences, gradients_at
from scipy import integrate, interpolate, linalg, optimize, sparse, special, stats

X = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3)) + np.array([0, 0, 0.5])
SPLINE = interpolate.CubicSpline([-2, 0, 1, 2], [1, 0, 2, 1])


def decay(x):
    def rate(t, y):
        change = np.zeros(1)
        change[0] = -x[0] * y[0]
        return change

    return integrate.solve_ivp(rate, (0, 1), [1.0], first_step=0.25, max_step=0.25).y[0, -1]


def masked(x):
    y = x.copy()
    np.putmask(y, y > 1.2, 1.2)
    return y.sum()


SCIPY = {
    "spline": lambda x: SPLINE(x[0]),
    "ODE": decay,
    "integral": lambda x: integrate.quad(lambda t: np.sin(x[0] * t), 0, 1)[0],
    "root": lambda x: optimize.brentq(lambda t: t**3 + t - x[0], -5, 5, xtol=1e-15),
    "matrix function": lambda x: linalg.expm(np.array([[x[0], 1], [0, x[1]]])).sum(),
    "distribution": lambda x: stats.gamma.cdf(x, 2).sum(),
}
OTHERS = {
    "no rule": lambda x: special.fresnel(x)[0].sum(),
    "least squares": lambda x: np.linalg.lstsq(np.eye(3) + x, x, rcond=None)[0].sum(),
    "method": lambda x: sum(x.flat),
    "in place": masked,
    "sparse matrix": lambda x: (x[0] * sparse.eye(3, format="csr")).max(),
    "long loop": lambda x: sum(np.sin(k * x[0]) / 900 for k in range(900)),
}


def logged(function):
    xs, fs = [], []

    def objectives(x):
        xs.append(x.copy())
        fs.append(function(x))
        return [x @ x, fs[-1]]

    problem = OnePoint(objectives)
    problem.log = xs, fs
    return problem


@pytest.mark.parametrize("name", SCIPY | OTHERS)
def test_the_call_ends_on_plain_numbers(name):
    function = (SCIPY | OTHERS)[name]
    problem = logged(function)
    dF, source, [text] = gradients_at(problem, X)
    assert source == "finite"
    assert ("sensitivity equations" in text) == (name in SCIPY)
    xs, fs = problem.log
    np.testing.assert_allclose(fs[:20], [function(x) for x in xs[:20]])
    assert len(xs) == len(fs)
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-3)


def test_a_line_of_json_is_whole():
    file = io.StringIO()

    def write(x):
        json.dump({"x": x.tolist(), "f": x[0]}, file)
        return file.write("\n") * x[0]

    assert gradients_at(logged(write), X)[1] == "finite"
    assert all(len(json.loads(line)["x"]) == 3 for line in file.getvalue().splitlines())
    assert json.JSONEncoder.default.__module__ == "json.encoder"


def test_code_that_rejects_a_traced_value_is_tried_only_once():
    problem = logged(lambda x: len(memoryview(x)) * x[0])
    [text] = gradients_at(problem, X)[2]
    assert "memoryview" in text
    assert len(problem.log[0]) == len(problem.log[1]) + 1


def test_a_trace_of_an_array_of_objects_ends_at_its_limit():
    weights, layers_done = np.full((3, 3), 0.3), []

    def network(x):
        table = np.array(list(x), dtype=object)
        for _ in range(200):
            table = table @ weights
            layers_done.append(isinstance(x, np.ndarray))
        return [table[0], x[0]]

    _, source, [text] = gradients_at(OnePoint(network), X)
    assert source == "finite" and "number by number" in text
    assert 0 < layers_done.count(False) < 50


def test_an_error_that_plain_numbers_cause_too_spoils_no_trace():
    def guarded(x):
        try:
            return np.linalg.cholesky(-np.outer(x, x)).sum()
        except np.linalg.LinAlgError:
            return x[0]

    assert gradients_at(logged(guarded), X)[1:] == ("autograd", [])
