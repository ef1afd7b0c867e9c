import numpy as np
import pytest
from helpers import Formula, OnePoint, distances, off_diagonal, point_distances
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real
from pymoo.problems import get_problem
from scipy.integrate import solve_ivp

from pymoo_mgd import polish

X = np.random.default_rng(0).uniform(-0.5, 1.5, (6, 3))


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_points_reach_a_known_front_with_its_normals(jacobian, unit):
    """At x = (t, t, t), the weights 1 - t and t make the gradients cancel."""
    problem = Formula(lambda x: distances(x) * [1, unit])
    done = polish(problem, X, jacobian=jacobian)
    assert set(done.status) == {"converged"} and done.residual.max() <= 1e-6
    assert off_diagonal(done.X).max() < 1e-5 and (distances(X) * [1, unit] >= done.F).all()
    normals = np.c_[1 - done.X[:, 0], done.X[:, 0] / unit]
    np.testing.assert_allclose(done.weights, normals / normals.sum(axis=1)[:, None], rtol=1e-3)
    assert done.n_eval == len(np.vstack(problem.plain)) + 2 * sum(map(len, problem.traced))


def test_multipliers_are_what_the_constraints_cost():
    """The weighted sum's gradient is 2 (x - w2). G holds x0 at -1, and H holds x1 at 2."""
    G, H = (lambda x: [3 * (x[:, 0] + 1), x[:, 2] - 9]), (lambda x: x[:, 1] ** 2 - 4)
    done = polish(Formula(n_G=2, G=G, n_H=1, H=H, xl=-3.0, xu=3.0), X + np.array([0, 1.5, 0]))
    assert (
        set(done.status) == {"converged"} and (done.G <= 0).all() and np.abs(done.H).max() <= 1e-8
    )
    w = done.weights[:, 1]
    np.testing.assert_allclose(
        done.multipliers, np.c_[2 * (1 + w) / 3, 0 * w, (w - 2) / 2], atol=1e-5
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_no_feasible_point_gets_worse_and_every_certificate_holds(seed, m):
    random = np.random.default_rng(seed)
    roots, centres = random.normal(size=(m, 4, 4)), random.normal(size=(m, 4))

    def F(x):
        return [np.sum(((x - c) @ R) ** 2, axis=1) for c, R in zip(centres, roots, strict=True)]

    problem = Formula(F, 4, m, -1.0, 1.0, n_G=1, G=lambda x: np.sum(x**2, axis=1) - 1.5)
    starts = random.uniform(-0.6, 0.6, (2, 4))
    done = polish(problem, starts)
    assert (np.transpose(F(starts)) >= done.F).all() and set(done.status) == {"converged"}
    for x, w, y in zip(done.X, done.weights, done.multipliers, strict=True):
        gradients = np.array([2 * (x - c) @ R @ R.T for c, R in zip(centres, roots, strict=True)])
        rest = (w @ gradients + 2 * y * x)[np.abs(x) < 1]
        assert np.linalg.norm(rest) < 1e-5 * max(np.abs(gradients).max(), 1)
        assert y * (1.5 - x @ x) < 1e-6


def test_a_weak_optimum_on_a_bound_goes_on_to_the_front():
    done = polish(get_problem("zdt1", n_var=4), [[0.0, 0.5, 0.5, 0.5], [0.3, 0.2, 0.1, 0.4]])
    assert done.F[0, 0] == 0 and done.X[:, 1:].max() < 1e-9


def test_an_optimal_point_is_left_where_it_is():
    done = polish(OnePoint(point_distances), Population.new(X=np.full((1, 3), 0.25)))
    assert done.X.tolist() == [[0.25] * 3] and repr(done).startswith("<Polished: 1 converged")


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_a_kink_is_named(jacobian):
    problem = Formula(lambda x: distances(x) + 5 * np.abs(x[:, :1] - x[:, 1:2] - 0.123))
    done = polish(problem, X[:3], jacobian=jacobian)
    assert set(done.status) == {"kink"} and (problem.evaluate(X[:3]) >= done.F).all()


def test_infeasible_and_failed_points_are_named():
    F = lambda x: distances(x) + np.where(x[:, :1] > 1.9, np.nan, 0)  # noqa: E731
    done = polish(Formula(F, n_G=1, G=lambda x: np.sum(x**2, axis=1) + 1), [X[0], [2, 0, 0]])
    assert done.status.tolist() == ["infeasible", "failed"] and done.G[0, 0] < 1.01


def test_a_budget_is_kept_and_what_it_bought_is_returned():
    problem, starts = get_problem("bnh"), np.random.default_rng(0).uniform(1, 3, (20, 2))
    done = polish(problem, starts, budget=100)
    assert 90 <= done.n_eval <= 100 and set(done.status) == {"converged", "out_of_budget"}
    np.testing.assert_array_equal(problem.evaluate(done.X)[0], done.F)
    assert (problem.evaluate(starts)[0] >= done.F).all()


def test_neighbours_share_their_curvature():
    roots = np.random.default_rng(0).normal(size=(2, 12, 12))
    problem = Formula(lambda x: [np.sum(((x - i) @ roots[i]) ** 2, axis=1) for i in (0, 1)], 12)
    starts = np.linspace(0.2, 0.8, 10)[:, None] * np.ones(12)
    assert polish(problem, starts).n_eval < 6 * polish(problem, starts[5]).n_eval


def test_discrete_variables_are_held():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [(x["a"] - x["n"]) ** 2 + x["n"], (x["a"] - x["n"] - 1) ** 2]

    problem = Mixed(vars={"a": Real(bounds=(0, 9)), "n": Integer(bounds=(0, 5))}, n_obj=2)
    done = polish(problem, {"a": 8.0, "n": 3})
    assert done.status[0] == "converged" and done.X[0]["n"] == 3 and 3 <= done.X[0]["a"] <= 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"X": None}, "needs points"),
        ({"X": [1, 2]}, "in X have shape"),
        ({"X": [[1, 2, 3], [1, 2]]}, "in X differ in length"),
        ({"budget": 2}, "cannot pay"),
    ],
)
def test_bad_input_is_explained(options, words):
    with pytest.raises(ValueError, match=words):
        polish(Formula(), **{"X": X, **options})


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 13, 40, 41])
def test_no_budget_is_exceeded(budget, jacobian):
    done = polish(get_problem("osy"), [5, 1, 2, 0, 5, 1], jacobian=jacobian, budget=budget)
    assert done.n_eval <= budget and np.isfinite(done.F).all()


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("share", [0.0, 0.7])
def test_an_error_carries_every_row_and_the_finished_points(error, share):
    starts = np.random.default_rng(0).uniform(-0.5, 1.5, (20, 3))
    whole = polish(counting := Formula(), starts)

    def breaking(x):
        if len(problem.plain) > share * len(counting.plain):
            raise error
        return distances(x)

    with pytest.raises(error) as raised:
        polish(problem := Formula(breaking), starts)
    done, [note] = raised.value.polished, raised.value.__notes__
    assert "`polished`" in note
    finished = done.status == "converged"
    assert len(done.X) == 20 and set(done.status[~finished]) == {"interrupted"}
    assert finished.any() == bool(share)
    np.testing.assert_array_equal(done.X[finished], whole.X[finished])


@pytest.mark.parametrize("decimals", [2, 6])
def test_values_with_few_digits_are_named(decimals):
    done = polish(Formula(lambda x: np.round(distances(x), decimals)), X, jacobian="finite")
    assert set(done.status) == {"few_digits"} and "unrounded" in done.report()


def decayed(x):
    return solve_ivp(lambda t, y: np.sin(3 * t) - (2 + x[0]) * y, (0, 9), [1.0]).y[0, -1]


@pytest.mark.parametrize("source", ["random", "inner solver"])
def test_noise_is_not_taken_for_a_kink(source):
    random = np.random.default_rng(0)
    error = decayed if source == "inner solver" else lambda x: 1e-3 * random.normal()
    problem = OnePoint(lambda x: np.add(point_distances(x), error(x)))
    done = polish(problem, X[:3], jacobian="finite")
    assert "noise" in done.status and set(done.status) <= {"noise", "converged"}
    assert "Tighten" in done.report()


def test_starts_that_are_not_finite_have_failed():
    assert polish(Formula(), np.full((2, 3), np.nan)).status.tolist() == ["failed"] * 2
    assert polish(Formula(lambda x: np.nan * x[:, :2]), X[0]).status.tolist() == ["failed"]
    assert polish(Formula(), [[np.nan] * 3, X[0]]).status.tolist() == ["failed", "converged"]


def test_the_report_gives_the_trade_off_and_what_binds():
    """At x = (-1, 1/4, 1/4), the weights are 3/4 and 1/4, and G's multiplier is 5/2."""
    done = polish(Formula(n_G=2, G=lambda x: x[:, [0, 1]] + [1, -9]), [-1, 0.25, 0.25])
    assert done.report().splitlines()[2:] == [
        "Point 0, with F = (1.125, 5.125): converged.",
        "  It is locally optimal, to first order.",
        "  Trade-off: one unit less of F[1] costs 0.3333 of F[0].",
        "  G[0] binds: each unit allowed above 0 saves 3.333 of F[0].",
    ]
    bounded = polish(Formula(xu=np.array([-1, 2, 2])), [-1, 0.25, 0.25]).report()
    assert "x[0] is at its upper bound: each unit allowed above it saves 3.333" in bounded
