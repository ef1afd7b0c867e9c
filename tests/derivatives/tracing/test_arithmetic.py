"""The short cut gives the very numbers that autograd's general path does."""

import operator

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import Formula, central_differences, gradients_at
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd.derivatives.tracing import arithmetic

X = np.random.default_rng(0).uniform(0.5, 1.5, (6, 3))
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow]
OPERANDS = [
    lambda x: 3,
    lambda x: 0.7,
    lambda x: np.sqrt(x[:, ::-1]),
    lambda x: x[:, :1],
    lambda x: np.full(x.shape, 1.3),
    lambda x: np.array([1.0, 2.0, 0.5]),
]


def two_sums(y):
    return np.column_stack([np.sum(y, axis=1), np.sum(np.sin(y), axis=1)])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(OPERATORS), st.sampled_from(OPERANDS), st.booleans())
def test_it_rounds_as_the_general_path_does(apply, operand, reflected):
    problem = Formula(
        lambda x: two_sums(apply(operand(x), x) if reflected else apply(x, operand(x)))
    )
    found, source, _ = gradients_at(problem, X)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arithmetic, "TAPES", {})
        general = gradients_at(problem, X)[0]
    assert source == "autograd"
    np.testing.assert_array_equal(found, general)
    np.testing.assert_allclose(found, central_differences(problem, X), rtol=1e-5, atol=1e-6)


def test_plain_arithmetic_does_not_reach_the_general_path(monkeypatch):
    for name in ("add", "subtract", "multiply", "true_divide", "power"):
        monkeypatch.setattr(anp, name, None)
    problem = Formula(lambda x: (2 * x[:, :2] + x[:, 1:] ** 2 - 1) / x[:, 1:])
    assert gradients_at(problem, X)[1] == "autograd"


def test_a_gradient_that_autograd_leaves_broadcast_is_summed():
    problem = Formula(lambda x: two_sums(anp.where(np.array([1, 1, 0]), 2 * x[:, :1], x)))
    found, source, _ = gradients_at(problem, X)
    assert source == "autograd"
    np.testing.assert_allclose(found, central_differences(problem, X), atol=1e-6)
