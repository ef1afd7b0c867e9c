import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.front.surrogate.model import Model
from pymoo_mgd.front.surrogate.rbf import Centres, Kernel, Rbf


def box_of(n, low=0.0, high=1.0):
    return Bounds.around(np.full(n, low), np.full(n, high), np.zeros((1, n)))


def fitted(function, bounds, count, seed=0):
    X = np.random.default_rng(seed).uniform(
        bounds.lower, bounds.upper, (count + 200, len(bounds.scale))
    )
    X = bounds.nearest(X)
    return Model.fit(X[:count], function(X[:count]), np.ones(count, bool), bounds), X[count:]


def error(function, bounds, count):
    """At new points, as a share of the function's spread."""
    model, X = fitted(lambda x: function(x)[:, None], bounds, count)
    return np.abs(model.values(X)[:, 0] - function(X)).mean() / function(X).std()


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


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([0.0, 0.5]))
def test_the_jacobians_are_those_of_the_values(seed, low):
    def outputs(x):
        a, b, c = x.T
        return np.column_stack([np.sin(a + b * c), a * b**2 / (c + 1), np.hypot(a - 1, b), a - c])

    model, X = fitted(outputs, box_of(3, low, 3.0), 30, seed)
    values, J = model.values_and_jacobians(X := X[:5])
    slopes = [(model.values(X + h) - model.values(X - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(values, model.values(X))
    np.testing.assert_allclose(J, np.stack(slopes, axis=2), atol=1e-3)


@pytest.mark.parametrize(
    ("function", "bounds", "count", "most"),
    [
        (lambda x: (x @ np.arange(5.0)) ** 2 + x[:, 0] * x[:, 1], box_of(5), 30, 1e-2),
        (lambda x: x[:, 0] * x[:, 1] ** 3 / x[:, 2] ** 2, box_of(3, 0.1, 10.0), 8, 1e-5),
        (lambda x: np.linalg.norm(x - 0.4, axis=1), box_of(4), 14, 1e-2),
        (lambda x: np.sum((x - 0.3) ** 2, axis=1), box_of(30), 36, 0.2),
        (lambda x: np.sin(9 * x[:, 0]), box_of(8), 70, 0.1),
    ],
    ids=["quadratic", "product of powers", "cone", "a bowl from few points", "one variable of 8"],
)
def test_it_finds_the_form_in_which_a_function_is_simple(function, bounds, count, most):
    assert error(function, bounds, count) < most


def test_it_passes_between_noisy_values():
    random = np.random.default_rng(1)
    model, X = fitted(lambda x: x[:, :1] + 0.1 * random.normal(size=(len(x), 1)), box_of(2), 100)
    assert np.abs(model.values(X) - X[:, :1]).mean() < 0.04 < model.errors[0]


def test_the_options_of_a_choice_have_no_order():
    choice, prices = np.array([True, False]), np.array([3.0, -2, 7, 0, 5, -4])
    bounds = Bounds(
        np.zeros(2), np.array([5.0, 1]), np.array([5.0, 1]), choice, choice, choice & False
    )
    assert error(lambda x: prices[x[:, 0].astype(int)] + x[:, 1], bounds, 40) < 1e-5
