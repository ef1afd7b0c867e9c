"""A source is checked through the whole run, and gives way to differences when it fails."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import (
    Formula,
    OnePoint,
    assert_on_front,
    central_differences,
    distance_gradients,
    distances,
    gradients_at,
    noted_warnings,
    point_distances,
    run,
)
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from scipy import linalg
from scipy.interpolate import interp1d

from pymoo_mgd.derivatives.check import is_check_due
from pymoo_mgd.derivatives.state import CheckLog

X = np.random.default_rng(0).uniform(-1.5, 1.5, (8, 3))
FAR_STARTS = np.random.default_rng(0).uniform(1.2, 2, (10, 3))
CURVE = interp1d([-2, 2], [0.0, 1e-3])


def test_a_nan_entry_does_not_excuse_a_wrong_sign():
    def dF(x):
        J = -distance_gradients(np.asarray(x, float))
        J[:, :, 2] = np.nan
        return J

    problem = Formula(dF=dF)
    found, source, texts = gradients_at(problem, X)
    assert source != "provided"
    assert "dF" in texts[0]
    np.testing.assert_allclose(found, distance_gradients(X), atol=1e-4)


def test_a_penalty_wrapper_does_not_pass_on_the_inner_gradient():
    functions = {"G": lambda x: x[:, 0] - 0.1, "dF": lambda x: 2 * x[:, None]}
    inner = Formula(lambda x: np.sum(x**2, axis=1), n_obj=1, n_G=1, **functions)
    problem = ConstraintsAsPenalty(inner, penalty=100.0)
    starts = np.vstack([-np.abs(X), [0.6, 0, 0]])
    np.testing.assert_allclose(
        gradients_at(problem, starts)[0], central_differences(problem, starts), atol=1e-3
    )


def test_a_gradient_that_is_wrong_only_near_the_front_is_found_out(kind):
    def dF(x):
        return distance_gradients(x) + 2.0 * (x.max(axis=1) < 1.15)[:, None, None] * [1, -1, 0]

    with noted_warnings() as texts:
        result = run(
            Formula(lambda x: distances(np.asarray(x)), dF=dF), kind(sampling=FAR_STARTS), 4000
        )
    assert result.algorithm.jacobian_source != "provided"
    assert "dF" in texts[0]


@pytest.mark.parametrize("call", [CURVE, lambda v: 1e-3 * linalg.expm([[v]])[0, 0]])
def test_a_library_call_in_a_branch_that_is_reached_late(kind, call):
    problem = OnePoint(lambda x: np.array(point_distances(x)) + (call(x[0]) if x[0] < 1.1 else 0))
    with noted_warnings() as texts:
        result = run(problem, kind(sampling=FAR_STARTS), 3000)
    assert (result.algorithm.jacobian_source, len(texts)) == ("finite", 1)
    assert_on_front(result, 0.1)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: distances(x) + np.abs(x - 0.4).sum(axis=1, keepdims=True),
        lambda x: distances(x) + 1e9,
        lambda x: distances(x) + 1e-6 * NOISE.normal(size=(len(x), 2)),
    ],
    ids=["kinks", "offset", "noise"],
)
def test_no_false_alarm(kind, function):
    assert run(Formula(function), kind(20), 5000).algorithm.jacobian_source == "autograd"


NOISE = np.random.default_rng(1)


def test_a_trace_that_would_crawl_gives_way(kind):
    problem = Formula(lambda x: sum(distances(x) for _ in range(720)), n_var=2)
    with noted_warnings() as texts:
        assert run(problem, kind(10), 100).algorithm.jacobian_source == "finite"
    assert "slower than finite differences" in texts[0]


def test_the_user_is_told_of_differences_behind_an_exact_source(kind):
    def dF(x):
        return distance_gradients(x) * [1, 1, np.nan]

    with noted_warnings() as texts:
        result = run(Formula(dF=dF), kind(10, jacobian="provided"))
    assert "differences" in texts[0]
    assert "filled in" in result.message


def test_the_warning_names_the_users_line():
    [text] = gradients_at(OnePoint(lambda x: [x @ x, CURVE(x[0])]), X)[2]
    assert f"test_check.py, line {sys._getframe().f_lineno - 1}:" in text


def test_a_renamed_private_name_of_autograd_costs_only_the_tracing():
    program = """
import autograd.numpy, autograd.tracer
del autograd.tracer.new_box
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo_mgd import FrontMGD
print(minimize(get_problem("zdt1"), FrontMGD(10), ("n_eval", 300)).algorithm.jacobian_source)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[-1] == "finite"
    assert "does not fit autograd" in done.stderr


def test_a_long_run_spaces_its_checks_out_and_never_stops_them():
    state, checked_at = SimpleNamespace(checks=CheckLog()), []
    for state.spent in range(1000, 2_000_000, 1000):
        if is_check_due(state):
            state.checks.spent_at_last_check = state.spent
            checked_at.append(state.spent)
    assert checked_at[:100] == list(range(1000, 101_000, 1000))
    growth = np.divide(checked_at[100:], checked_at[99:-1])
    assert 1.01 <= growth.min() <= growth.max() <= 1.02
    assert checked_at[-1] > 1_950_000
