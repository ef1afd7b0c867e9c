import operator

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.evaluation.tracing import traced_jacobians

X = np.random.default_rng(0).uniform(0.5, 1.5, (4, 3))
OPERANDS = [
    lambda x: x,
    lambda x: x[:, ::-1],
    lambda x: x[:, :1],
    lambda x: X[::-1],
    lambda x: X[0],
    lambda x: np.float64(1.5),
    lambda x: 2,
    lambda x: 0.3,
]
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow]
steps = st.tuples(st.sampled_from(OPERATORS), st.sampled_from(OPERANDS), st.booleans())


@given(st.lists(steps, min_size=1, max_size=4))
def test_short_cuts_equal_autograds_own_rules(program):
    def objective(x):
        z = x
        for compute, operand, reflected in program:
            z = 1.2 + anp.sin(compute(operand(x), z) if reflected else compute(z, operand(x)))
        return anp.sum(z, axis=1)

    J = traced_jacobians(Formula(objective, n_obj=1), X, {})
    np.testing.assert_allclose(J[:, 0], autograd.elementwise_grad(objective)(X), atol=1e-9)


@pytest.mark.parametrize(("exponent", "slope"), [(0, 0), (1, 1), (2, 0)])
def test_powers_at_zero(exponent, slope):
    problem = Formula(lambda x: x**exponent, n_var=1, n_obj=1)
    assert traced_jacobians(problem, np.zeros((1, 1)), {}).item() == slope


def test_a_problem_that_uses_autograd_itself():
    slopes = autograd.elementwise_grad(lambda x: x**3 * x - 2 * x)
    J = traced_jacobians(Formula(lambda x: slopes(x)[:, 0], n_obj=1), X, {})
    np.testing.assert_allclose(J[:, 0, 0], 12 * X[:, 0] ** 2)
