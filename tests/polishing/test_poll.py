"""What is called converged survives a look around it, and a true optimum stays where it is."""

import numpy as np
import pytest
from helpers import Formula
from hypothesis import given, settings
from hypothesis import strategies as st

from pymoo_mgd import polish

pytestmark = pytest.mark.filterwarnings("ignore::pymoo_mgd.MGDWarning")


@pytest.fixture(params=["auto", "finite"])
def jacobian(request):
    return request.param


def with_term(term, n_var, n_obj=2, **options):
    """Parabolas in x0, which all have this term of the other variables added."""

    def F(x):
        return [(x[:, 0] - i) ** 2 + term(x) for i in range(n_obj)]

    return Formula(F, n_var, n_obj, **options)


def converged(problem, start, jacobian="auto"):
    done = polish(problem, start, jacobian=jacobian)
    assert set(done.status) == {"converged"}
    assert ((problem.xl <= problem.visited) & (problem.visited <= problem.xu)).all()
    return done


def ridge(x):
    return (x[:, 1] ** 2 - 1) ** 2


def positive(v):
    return np.where(v > 0, v, 0)


# Each has no gradient at 0, and comes with its least value in [-2, 2].
TERMS = {
    "ridge": (ridge, 0),
    "kink to the right": (lambda x: -positive(x[:, 1]), -2),
    "kink to the left": (lambda x: -positive(-x[:, 1]), -2),
    "peak": (lambda x: -np.abs(x[:, 1]), -2),
    "inflection": (lambda x: x[:, 1] ** 3, -8),
    "flat maximum": (lambda x: -(x[:, 1] ** 4) - x[:, 2] ** 4, -32),
    "saddle": (lambda x: x[:, 1] * x[:, 2], -4),
    "narrow saddle": (lambda x: x[:, 1] ** 2 + x[:, 2] ** 2 - 2.02 * x[:, 1] * x[:, 2], -0.08),
    "one quadrant": (lambda x: -positive(x[:, 1]) * positive(-x[:, 2]), -4),
}


@pytest.mark.parametrize("name", TERMS)
def test_a_stationary_point_that_is_no_minimum_is_left(name, jacobian):
    term, least = TERMS[name]
    done = converged(with_term(term, 3), [1.7, 0, 0], jacobian)
    assert term(done.X) == pytest.approx(least, abs=1e-8)


@pytest.mark.parametrize("name", ["ridge", "kink to the right", "inflection", "narrow saddle"])
def test_a_few_directions_find_the_way_among_hundreds_of_variables(name):
    (term, least), curvatures = TERMS[name], np.linspace(1, 30, 297)
    problem = with_term(lambda x: term(x) + x[:, 3:] ** 2 @ curvatures, 300)
    done = converged(problem, np.r_[0.4, np.zeros(299)])
    assert term(done.X) == pytest.approx(least, abs=1e-8) and done.n_eval < 2 * 300


def test_many_kinks_are_left_together():
    problem = with_term(lambda x: -np.sum(positive(x[:, 1:]), axis=1), 40)
    assert (converged(problem, np.r_[0.4, np.zeros(39)]).X[0, 1:] == 2).all()


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_a_saddle_is_left_whichever_way_it_is_turned(seed, n_obj):
    random = np.random.default_rng(seed)
    rotation, curvatures = np.linalg.qr(random.normal(size=(4, 4))).Q, random.uniform(1, 50, 3)

    def term(x):
        z = x[:, 1:] @ rotation
        return (z[:, 0] ** 2 - 1) ** 2 + z[:, 1:] ** 2 @ curvatures

    assert term(converged(with_term(term, 5, n_obj), np.zeros(5)).X) < 1e-6


def test_a_ridge_on_which_one_objective_pays_for_the_other(jacobian):
    """No move of one variable dominates. The sum of the objectives is least at x1^2 = 1/2."""

    def F(x):
        return [x[:, 0] + x[:, 1] ** 2, -x[:, 0] - 2 * x[:, 1] ** 2 + x[:, 1] ** 4]

    assert converged(Formula(F, 2), [0.4, 0], jacobian).F.sum() == pytest.approx(-0.25)


@pytest.mark.parametrize(("n_obj", "unit"), [(1, 1.0), (2, 1e-6), (3, 1e5)])
def test_the_top_of_a_circular_equality_is_left(n_obj, unit):
    def H(x):
        return unit * (x[:, 1] ** 2 + x[:, 2] ** 2 - 1)

    done = converged(with_term(lambda x: x[:, 2], 3, n_obj, n_H=1, H=H), [0.4, 0, 1])
    assert done.X[0, 2] == pytest.approx(-1, abs=1e-5)


def test_a_ridge_along_a_binding_inequality_is_left(jacobian):
    def G(x):
        return 1 - x[:, 1] ** 2 - x[:, 2] ** 2

    problem = with_term(lambda x: x[:, 1] ** 2 / 2 + x[:, 2] ** 2, 3, n_G=1, G=G)
    done = converged(problem, [0.4, 0, 1], jacobian)
    assert np.abs(done.X[0, 1:]) == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize(("sign", "end"), [(-1, 2), (1, 0)])
def test_a_saddle_in_a_corner_is_left_only_if_it_falls_inward(jacobian, sign, end):
    problem = with_term(lambda x: sign * x[:, 1] * x[:, 2], 3, xl=0.0)
    assert converged(problem, [0.4, 0, 0], jacobian).X[0, 1:].tolist() == [end, end]


@pytest.mark.parametrize("bound", [400, 1e9, np.inf])
def test_wide_bounds_hide_no_ridge(jacobian, bound):
    assert ridge(converged(with_term(ridge, 2, xl=-bound, xu=bound), [1.7, 0], jacobian).X) < 1e-8


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: np.char.mod("%f", x).astype(float),
        lambda x: np.c_[x[:, 0], x[:, 1].round(6)],
        lambda x: np.c_[x[:, 0], x[:, 1].round(3)],
    ],
    ids=["both through %f", "one to 6 decimals", "one to 3 decimals"],
)
def test_rounded_inputs_give_no_false_convergence(rounded):
    """The product of the objectives is 10 on the front, and more elsewhere."""

    def F(x):
        length, thickness = rounded(x).T
        g = 1 + (thickness / 0.004 - 1) ** 2
        return [g * length / 100, g * 1000 / length]

    xl, xu = np.array([100, 0.001]), np.array([1000, 0.01])
    starts = np.random.default_rng(0).uniform(xl, xu, (10, 2))
    done = polish(Formula(F, 2, xl=xl, xu=xu), starts, jacobian="finite")
    is_optimal = done.F.prod(axis=1) < 10.001
    assert set(done.status[~is_optimal]) <= {"few_digits"} and is_optimal.mean() > 0.5


def test_a_local_optimum_stays_beside_a_deeper_one(jacobian):
    """The wells are a tenth of the range apart, and the one at 0 is the highest."""
    problem = with_term(lambda x: -np.cos(5 * np.pi * x[:, 1]) - x[:, 1] ** 2, 2)
    assert converged(problem, [0.4, 0], jacobian).X.tolist() == [[0.4, 0]]


@pytest.mark.parametrize(("n_obj", "x0"), [(1, 0.0), (2, 0.4)])
def test_slight_noise_does_not_move_an_optimum(n_obj, x0):
    random = np.random.default_rng(0)
    problem = with_term(lambda x: 1 + x[:, 1] ** 2 + 1e-9 * random.normal(size=len(x)), 3, n_obj)
    assert converged(problem, [x0, 0, 0]).X[0] == pytest.approx([x0, 0, 0], abs=1e-6)


def test_no_budget_is_exceeded_or_lets_a_ridge_converge():
    problem, start = with_term(ridge, 2), np.array([0.4, 0])
    for budget in range(1, polish(problem, start).n_eval, 5):
        done = polish(problem, start, budget=budget)
        assert done.n_eval <= budget and done.status[0] == "out_of_budget"
        assert (problem.evaluate(done.X) == done.F).all()
        assert (problem.evaluate(start) >= done.F).all()
