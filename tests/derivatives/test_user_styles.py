"""Problems as people write them get right Jacobians, with no change to their code."""

import math
import warnings

import autograd.numpy as anp
import numpy as np
import pymoo.gradient.toolbox as toolbox
import pytest
from helpers import Formula, OnePoint, Spy
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from scipy import integrate, special

from pymoo_mgd import MGD, MGDWarning

W = np.array([0.3, -1.2, 2.0])


def first(x):
    return np.sum(x**2, axis=1)


def into_zeros(x):
    F = np.zeros((len(x), 2))
    F[:, 0], F[:, 1] = first(x), np.sin(x[:, 0])
    return F


def into_zeros_like(x):
    F = np.zeros_like(x[:, :2])
    F[:, 0], F[:, 1] = first(x), np.sin(x[:, 0])
    return F


def accumulated(x):
    total = np.zeros(len(x))
    for i in range(3):
        total += (x[:, i] - i) ** 2
    return [first(x), total]


def overwrites_its_input(x):
    x -= 0.5
    x[:, 0] = x[:, 0] * x[:, 1]
    return [first(x), x[:, 0] + x[:, 2]]


def second(function):
    return Formula(lambda x: np.column_stack([first(x), function(x)]))


TRACEABLE = {
    "autograd.numpy": Formula(lambda x: anp.column_stack([first(x), anp.sin(x[:, 0])])),
    "toolbox": Formula(lambda x: toolbox.column_stack([first(x), toolbox.sin(x[:, 0])])),
    "list": Formula(lambda x: [first(x), np.sin(x[:, 0])]),
    "np.array": Formula(lambda x: np.array([first(x), np.exp(x[:, 1])]).T),
    "np.stack": Formula(lambda x: np.stack([first(x), np.exp(x[:, 1])], axis=1)),
    "np.c_": Formula(lambda x: np.c_[first(x), np.exp(x[:, 1])]),
    "np.r_": OnePoint(lambda x: [x @ x, np.exp(np.r_[x, 1.0]).sum()]),
    "into zeros": Formula(into_zeros),
    "math": OnePoint(lambda x: [x @ x, math.sin(x[0])]),
    "float": OnePoint(lambda x: [float(x @ x), x[0]]),
    "interp": second(lambda x: np.interp(x[:, 0], [-2, 0.1, 2], [1, 3, -1])),
    "cumprod": second(lambda x: np.cumprod(x, axis=1).sum(axis=1)),
    "take": second(lambda x: np.take(x, [0, 2], axis=1).prod(axis=1)),
    "ptp": second(lambda x: np.ptp(x, axis=1)),
    "cbrt": second(lambda x: np.cbrt(x[:, 0])),
    "full_like": second(lambda x: np.full_like(x[:, 0], 2.0) * x[:, 1]),
    "eigvalsh": OnePoint(lambda x: [x @ x, np.linalg.eigvalsh(np.outer(x, x) + np.diag(x))[0]]),
    "real": second(lambda x: np.sin(x[:, 0]).real),
    "floor division": second(lambda x: x[:, 0] // 0.7 + x[:, 1]),
    "rounded": second(lambda x: np.round(x[:, 0], 1) + x[:, 1].round() + x[:, 2]),
    "tidied": second(lambda x: np.round(x[:, 0], 14) + x[:, 1].round(13)),
    "round()": OnePoint(lambda x: [x @ x + round(x[2]), round(x[0], 14) + round(x[1], 1)]),
    "logsumexp": second(lambda x: special.logsumexp(x, axis=1)),
    "ndtr": second(lambda x: special.ndtr(x[:, 0])),
    "outer": OnePoint(lambda x: [x @ x, W @ np.subtract.outer(x, x**2) @ np.hypot.outer(W, x[0])]),
    "outer of a number": OnePoint(lambda x: [x @ x, W @ np.multiply.outer(x[0], x)]),
    "norm at zero": second(lambda x: x[:, 0] + np.linalg.norm(np.maximum(0, x - 3), axis=1)),
    "zeros_like": Formula(into_zeros_like),
    "+=": Formula(accumulated),
    "in place": Formula(overwrites_its_input),
    "loop": Formula(lambda x: np.array([[r @ r, r[0] * r[1]] for r in x])),
    "dot": second(lambda x: np.dot(x, W)),
    "where": second(lambda x: np.where(x[:, 0] > 0, np.sqrt(x[:, 0]), x[:, 1] ** 3)),
    "asarray": second(lambda x: np.sum(np.cos(np.asarray(x)), axis=1)),
    "norm": second(lambda x: np.linalg.norm(x - W, axis=1)),
    "clip and max": second(lambda x: np.clip(x, -1, 1).sum(axis=1) + np.max(x, axis=1)),
    "einsum": second(lambda x: np.einsum("pi,ij,pj->p", x, np.outer(W, W), x)),
    "prod and mean": second(lambda x: np.prod(x, axis=1) + np.mean(x, axis=1)),
    "erf": second(lambda x: special.erf(x[:, 0] * x[:, 1])),
    "elementwise list": OnePoint(lambda x: [x @ x, np.sin(x[0])]),
    "elementwise array": OnePoint(lambda x: np.array([np.dot(x, W), np.linalg.norm(x)])),
    "elementwise branch": OnePoint(lambda x: [x @ x, x[1] if x[0] > 0 else abs(x[2])]),
    "lambdas": FunctionalProblem(3, [lambda x: x @ x, lambda x: np.sum(np.exp(x))], xl=-2, xu=2),
    "wrapped": ConstraintsAsPenalty(Formula(first, n_obj=1, n_G=1, G=lambda x: x @ W), penalty=9.0),
    **{name: get_problem(name) for name in ("zdt1", "dtlz2", "df1", "kursawe")},
    "wfg4": get_problem("wfg4", n_var=6, n_obj=2),
}
UNTRACEABLE = {
    "percentile": OnePoint(lambda x: [x @ x, np.percentile(x, 30)]),
    "scipy": OnePoint(lambda x: [x @ x, integrate.quad(np.cos, 0, x[0])[0]]),
    "one row escapes": second(lambda x: np.sin(getattr(x, "_value", x)[:, 0])),
    "one term escapes": second(lambda x: x[:, 1] + np.sin(getattr(x, "_value", x)[:, 0])),
}


def check_gradients(problem, source):
    X = problem.xl + np.random.default_rng(0).uniform(0.1, 0.9, (7, problem.n_var)) * (
        problem.xu - problem.xl
    )
    result = minimize(problem, MGD(sampling=X, direction=Spy()), ("n_gen", 2), seed=1)

    def values(X):
        return problem.evaluate(
            X.copy(), return_values_of=["F", "G", "H"], return_as_dictionary=True
        )["F"]

    with np.errstate(all="ignore"):
        slopes = [(values(X + h) - values(X - h)) / 2e-6 for h in 1e-6 * np.eye(problem.n_var)]
    expected = np.stack(slopes, axis=2)
    found = result.algorithm.direction.dF
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    assert result.algorithm.jacobian_source == source


@pytest.mark.parametrize("style", TRACEABLE)
def test_traceable_code_gets_exact_gradients(style):
    check_gradients(TRACEABLE[style], "autograd")


@pytest.mark.parametrize("style", UNTRACEABLE)
def test_other_code_gets_differences_and_one_warning(style):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MGDWarning)
        check_gradients(UNTRACEABLE[style], "finite")
    [message] = [str(w.message) for w in caught if w.category is MGDWarning]
    assert "finite differences" in message
    assert "For exact gradients" in message


@pytest.mark.parametrize("style", UNTRACEABLE)
def test_autograd_by_name_is_an_error_where_it_cannot_work(kind, style):
    with pytest.raises(ValueError, match="For exact gradients"):
        minimize(UNTRACEABLE[style], kind(10, jacobian="autograd"), ("n_gen", 3), seed=1)


@pytest.mark.parametrize(
    "function, name",
    [(lambda x: special.fresnel(x)[0], "fresnel"), (np.maximum.accumulate, "maximum.accumulate")],
)
def test_a_function_with_no_rule_is_named(function, name):
    with pytest.warns(MGDWarning, match=f"no rule for {name}"):
        check_gradients(OnePoint(lambda x: [x @ x, function(x) @ W]), "finite")


def test_rows_that_depend_on_each_other_are_not_traced():
    problem = second(lambda x: np.exp(x[:, 0]) / np.max(np.exp(x[:, 0])))
    with pytest.warns(MGDWarning, match="objective 1.*mixes rows"):
        result = minimize(problem, MGD(5), ("n_gen", 2), seed=1)
    assert result.algorithm.jacobian_source == "finite"
