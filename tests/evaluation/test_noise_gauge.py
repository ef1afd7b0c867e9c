"""Noise and few digits: the warning, and the step of differences."""

import re

import numpy as np
import pytest
from helpers import Formula, Spy, distance_gradients, distances, noted_warnings, off_diagonal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD


def noisy(size, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: distances(x) + size * random.normal(size=(len(x), 2))


def rounded(digits):
    return lambda x: np.vectorize(lambda f: float(f"{f:.{digits}g}"))(distances(x))


def warned(function, budget=70, seed=1, **options):
    with noted_warnings() as texts:
        algorithm = FrontMGD(**{"jacobian": "finite", **options})
        result = run(Formula(function), algorithm, budget, seed=seed)
    return result, texts


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([0.06, 0.2]))
def test_noise_that_flatters_gets_one_warning_with_its_size(seed, size):
    [text] = warned(noisy(size, seed), seed=seed)[1]
    assert size / 5 < float(re.search(r"noise of about (\S+)", text)[1]) < 5 * size


@pytest.mark.parametrize("options", [{"descent": False}, {"jacobian": "auto"}])
def test_the_warning_does_not_need_differences(options):
    assert sum("noise of" in text for text in warned(noisy(0.1), 400, **options)[1]) == 1


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.column_stack([np.abs(x).sum(axis=1), np.abs(x - 1).max(axis=1)]),
        lambda x: distances(x) + 1e5 * np.abs(x[:, :1] - x[:, 1:2]),
        lambda x: distances(x) + np.floor(4 * x[:, :1]) % 2,
        lambda x: np.column_stack([x[:, 0] + 2, 2 - np.sqrt(x[:, 0] + 2)]),
        rounded(4),
        noisy(1e-6),
    ],
    ids=["kinks", "a sharp ridge", "steps", "an infinite slope", "4 digits", "slight noise"],
)
def test_no_alarm(function):
    assert not warned(function, 300, batch_size=20)[1]


def test_noise_is_noticed_once_the_front_has_shrunk_to_it():
    random = np.random.default_rng(0)

    def function(x):
        return distances(10 * x) + 0.05 * random.normal(size=(len(x), 2))

    assert len(warned(function, 150)[1]) == 1


@pytest.mark.parametrize(
    ("function", "buys"), [(noisy(0.1), False), (rounded(1), False), (rounded(4), True)]
)
def test_differences_are_bought_only_where_they_mean_something(function, buys):
    result = warned(function, 1200, batch_size=20)[0]
    assert (result.algorithm.n_jac > 5) == buys
    assert np.median(off_diagonal(result.X)) < 0.3


@pytest.mark.parametrize(
    ("function", "most"), [(rounded(4), 0.05), (rounded(7), 0.002), (noisy(1e-3), 0.05)]
)
def test_the_step_suits_the_noise_and_the_digits(function, most):
    X = np.random.default_rng(0).uniform(-2, 2, (20, 3))
    algorithm = MGD(sampling=X, direction=Spy(), jacobian="finite")
    with noted_warnings() as texts:
        dF = minimize(Formula(function), algorithm, ("n_gen", 2), seed=1).algorithm.direction.dF
    true = distance_gradients(X)
    assert np.abs(dF - true).mean() < most * np.abs(true).mean()
    assert not any("flat" in text for text in texts)
