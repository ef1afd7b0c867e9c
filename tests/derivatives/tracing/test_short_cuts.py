"""The short cuts give the gradients of autograd's general path, to rounding."""

import math
import operator

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import Formula, OnePoint, central_differences, gradients_at
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd.derivatives.tracing import backward, short_cuts, trace
from pymoo_mgd.derivatives.tracing.internals import rule_of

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


@pytest.fixture(autouse=True)
def no_recording(monkeypatch):
    """Scalars then take the tape's backward pass, as they do among steps on arrays."""
    monkeypatch.setattr(trace, "Recording", lambda point: None)


def two_sums(y):
    return np.column_stack([np.sum(y, axis=1), np.sum(np.sin(y), axis=1)])


def assert_as_on_the_general_path(problem, rtol=0):
    found, source, _ = gradients_at(problem, X)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(short_cuts, "OPEN_TAPES", {})
        patch.setattr(short_cuts, "_BASIC_INDEX_TYPES", set())
        general = gradients_at(problem, X)[0]
    assert source == "autograd"
    np.testing.assert_allclose(found, general, rtol=rtol, atol=0)
    np.testing.assert_allclose(found, central_differences(problem, X), rtol=1e-5, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(OPERATORS), st.sampled_from(OPERANDS), st.booleans())
def test_operators_agree_with_the_general_path(apply, operand, reflected):
    assert_as_on_the_general_path(
        Formula(lambda x: two_sums(apply(operand(x), x) if reflected else apply(x, operand(x))))
    )


@pytest.mark.parametrize("ufunc", short_cuts._OPERAND_RULES, ids=lambda ufunc: ufunc.__name__)
def test_each_rule_on_arrays_and_on_scalars(ufunc):
    def both(a, b):
        if ufunc in (np.arcsin, np.arccos):
            a = a / 2  # within their domain
        return ufunc(a) * b if ufunc.nin == 1 else ufunc(a, b) + ufunc(1.1, a) * ufunc(b, 0.9)

    # Autograd has g x / |x| for this one, which rounds where the sign of x does not.
    last_digit = 2 * np.finfo(float).eps
    rtol = last_digit if ufunc is np.absolute else 0
    assert_as_on_the_general_path(Formula(lambda x: two_sums(both(x[:, 1:], x[:, :1]))), rtol)

    # With AVX-512, np.power rounds otherwise than the operator ** on scalars.
    scalars = OnePoint(lambda x: [both(x[0], x[1]), both(x[-1], x[-1] + 2)])
    assert_as_on_the_general_path(scalars, last_digit if ufunc is np.power else rtol)


def looped(x):
    total = 0.0
    for i, value in enumerate(x):
        term = float(value) * math.sin(x[i - 1]) if value > 1 else -abs(value) / math.exp(x[0])
        total += max(term, -0.4) + math.log(2.5) * i
    return [total, math.sqrt(x[2]) - 1]


def test_a_loop_over_scalars_takes_only_short_cuts(monkeypatch):
    assert_as_on_the_general_path(OnePoint(looped))
    rules = set()
    propagate = backward._Graph._propagate

    def noting(graph, node, *args):
        rules.add(type(rule_of(node)).__name__)
        propagate(graph, node, *args)

    monkeypatch.setattr(backward._Graph, "_propagate", noting)
    monkeypatch.setattr(anp, "greater", None)
    assert gradients_at(OnePoint(looped), X)[1] == "autograd"
    assert rules == {"IndexRule", "function"}  # autograd only stacks the outputs


def test_math_still_raises_outside_its_domain():
    def guarded(x):
        try:
            return [math.sqrt(x[0] - 1), x[1]]
        except ValueError:
            return [3 * x[2], x[1]]

    assert_as_on_the_general_path(OnePoint(guarded))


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
