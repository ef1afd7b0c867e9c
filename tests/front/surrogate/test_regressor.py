import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.front.surrogate.regressor import RbfRegressor


def bounds_of(n, low=0.0, high=1.0):
    return Bounds.around(np.full(n, low), np.full(n, high), np.zeros((1, n)))


def fitted(function, bounds, count, seed=0):
    X = np.random.default_rng(seed).uniform(
        bounds.lower, bounds.upper, (count + 200, len(bounds.scale))
    )
    X = bounds.nearest(X)
    return RbfRegressor.fit(X[:count], function(X[:count]), np.ones(count, bool), bounds), X[count:]


def error(function, bounds, count):
    """At new points, as a share of the function's spread."""
    regressor, X = fitted(lambda x: function(x)[:, None], bounds, count)
    return np.abs(regressor.values(X)[:, 0] - function(X)).mean() / function(X).std()


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([0.0, 0.5]))
def test_the_jacobians_are_those_of_the_values(seed, low):
    def outputs(x):
        a, b, c = x.T
        return np.column_stack([np.sin(a + b * c), a * b**2 / (c + 1), np.hypot(a - 1, b), a - c])

    regressor, X = fitted(outputs, bounds_of(3, low, 3.0), 30, seed)
    X = X[:5]
    values, J = regressor.values_and_jacobians(X)
    differences = [
        (regressor.values(X + h) - regressor.values(X - h)) / 2e-5 for h in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(values, regressor.values(X))
    np.testing.assert_allclose(J, np.stack(differences, axis=2), atol=1e-3)


@pytest.mark.parametrize(
    ("function", "bounds", "count", "most"),
    [
        (lambda x: (x @ np.arange(5.0)) ** 2 + x[:, 0] * x[:, 1], bounds_of(5), 30, 1e-2),
        (lambda x: x[:, 0] * x[:, 1] ** 3 / x[:, 2] ** 2, bounds_of(3, 0.1, 10.0), 8, 1e-5),
        (lambda x: np.linalg.norm(x - 0.4, axis=1), bounds_of(4), 14, 1e-2),
        (lambda x: np.sum((x - 0.3) ** 2, axis=1), bounds_of(30), 36, 0.2),
        (lambda x: np.sin(9 * x[:, 0]), bounds_of(8), 70, 0.1),
    ],
    ids=["quadratic", "product of powers", "cone", "a bowl from few points", "one variable of 8"],
)
def test_it_finds_the_form_in_which_a_function_is_simple(function, bounds, count, most):
    assert error(function, bounds, count) < most


def test_it_passes_between_noisy_values():
    random = np.random.default_rng(1)
    regressor, X = fitted(
        lambda x: x[:, :1] + 0.1 * random.normal(size=(len(x), 1)), bounds_of(2), 100
    )
    assert np.abs(regressor.values(X) - X[:, :1]).mean() < 0.04 < regressor.errors[0]


def test_the_options_of_a_choice_have_no_order():
    choice, prices = np.array([True, False]), np.array([3.0, -2, 7, 0, 5, -4])
    bounds = Bounds(
        np.zeros(2), np.array([5.0, 1]), np.array([5.0, 1]), choice, choice, choice & False
    )
    assert error(lambda x: prices[x[:, 0].astype(int)] + x[:, 1], bounds, 40) < 1e-5
