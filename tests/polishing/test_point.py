"""What is called converged is optimal, whatever the units, the bounds and the other rows."""

import numpy as np
import pytest
from helpers import Formula, distance_gradients, distances, noted_warnings, off_diagonal
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy import optimize

from pymoo_mgd import MGDWarning, polish
from pymoo_mgd.problems import FonsecaFleming
from pymoo_mgd.solver import subproblem

pytestmark = pytest.mark.filterwarnings("ignore:The gradient is flat")


@pytest.fixture(params=["auto", "finite"])
def jacobian(request):
    return request.param


def converged(problem, X, jacobian):
    done = polish(problem, X, jacobian=jacobian)
    assert set(done.status) == {"converged"}
    return done


@pytest.mark.parametrize("start", [0.0, 0.7, 5e8])
def test_a_wide_bound_hides_no_variable(jacobian, start):
    problem = Formula(xl=np.array([0, -2, -2.0]), xu=np.array([1e9, 2, 2]))
    assert off_diagonal(converged(problem, [start, -1.5, 1.8], jacobian).X) < 1e-5


def test_starts_that_nearly_agree_in_an_open_variable(jacobian):
    problem = Formula(lambda x: distances(x[:, :1]) + (x[:, 1:] - 1.3) ** 2, 2, xl=0, xu=np.inf)
    done = converged(problem, [[0.2, 0.3], [0.8, 0.1 + 0.2]], jacobian)
    np.testing.assert_allclose(done.X[:, 1], 1.3, atol=1e-5)


@pytest.mark.parametrize("bound", [40, np.inf])
def test_a_far_row_sets_no_scale_for_the_others(jacobian, bound):
    def F(x):
        return [x[:, 0] + (x[:, 1] - 0.5) ** 2, np.exp(-x[:, 0]) + (x[:, 1] - 0.5) ** 2]

    problem = Formula(F, 2, xl=-bound, xu=bound)
    done = converged(problem, [[1, 0.9], [2, 0.1], [-30, 0.5]], jacobian)
    np.testing.assert_allclose(done.X[:, 1], 0.5, atol=1e-5)


def test_a_plateau_is_left_or_named(jacobian):
    problem = FonsecaFleming()
    problem.xl[:], problem.xu[:] = -4, 4
    starts = np.vstack([np.random.default_rng(0).uniform(-4, 4, (20, 3)), [4, -4, 4]])
    done = polish(problem, starts, jacobian=jacobian)
    X = done.X[done.status == "converged"]
    assert set(done.status) == {"converged", "flat"} and len(X) >= 17
    assert np.ptp(X, axis=1).max() < 1e-4 and np.abs(X).max() < 3**-0.5 + 1e-4


@pytest.mark.parametrize("turn", [0.0, 0.6])
def test_a_weak_optimum_in_a_valley_goes_on_to_the_front(jacobian, turn):
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])

    def F(x):
        z = x @ rotation
        return [z[:, 0] ** 2, (z[:, 0] - 1) ** 2 + z[:, 1] ** 2]

    [(first, second)] = converged(Formula(F, 2), rotation @ [0, 1.5], jacobian).F
    assert first < 1e-12 and second == pytest.approx(1, abs=1e-6)


def test_a_weak_optimum_on_a_constraint_goes_on_to_the_front(jacobian):
    def F(x):
        return [x.sum(axis=1), (x[:, 0] - x[:, 1]) ** 2 - x.sum(axis=1)]

    problem = Formula(F, 2, n_G=1, G=lambda x: -x.sum(axis=1))
    np.testing.assert_allclose(converged(problem, [0.75, -0.75], jacobian).F, 0, atol=1e-9)


def test_the_very_ends_of_a_front_stay_where_they_are(jacobian):
    ends = [[0.0] * 3, [1.0] * 3]
    assert converged(Formula(), ends, jacobian).X.tolist() == ends


def test_no_weak_optimum_of_a_concave_front_converges_and_no_underflow_is_blamed(capfd):
    """Most points of dtlz4 lie at an edge of its front, where objectives are all but zero."""
    problem, shares = get_problem("dtlz4"), []
    # The last four seeds are hard cases, with weak optima or objectives that underflow.
    for seed in (*range(4), 6, 7, 18, 29):
        done = polish(problem, minimize(problem, NSGA2(40), ("n_gen", 20), seed=seed).X[:10])
        is_converged = done.status == "converged"
        np.testing.assert_allclose(np.linalg.norm(done.F[is_converged], axis=1), 1, atol=1e-6)
        assert not {"few_digits", "flat"} & set(done.status)
        shares.append(is_converged.mean())
    assert capfd.readouterr() == ("", "")
    assert min(shares) > 0.5 and np.median(shares) >= 0.9


def test_objectives_that_are_all_but_zero_hide_nothing():
    problem = get_problem("dtlz4")
    done = converged(problem, minimize(problem, NSGA2(40), ("n_gen", 20), seed=1).X[:10], "auto")
    np.testing.assert_allclose(np.linalg.norm(done.F, axis=1), 1, atol=1e-6)


def test_an_objective_that_a_bound_holds_at_zero(jacobian):
    done = converged(get_problem("dtlz2", n_var=6), [0.4, 0, 0.9, 0.9, 0.9, 0.9], jacobian)
    assert np.linalg.norm(done.F) == pytest.approx(1) and done.n_eval < 500


def test_a_term_that_the_users_gradient_forgets():
    def F(x):
        return distances(x) + np.maximum(0, x[:, :1] - x[:, 1:2] + 0.3) ** 2

    with pytest.warns(MGDWarning, match="own derivative"):
        done = converged(Formula(F, dF=distance_gradients), [-0.8, 1.8, 1], "auto")
    [(a, b, c)] = done.X
    assert (b - a, c) == pytest.approx((0.2, (a + b) / 2), abs=1e-5)


class RandomQuadratics:
    """Convex quadratics in a ball, so that a local optimum is a global one. Some are singular."""

    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)
        self.n, self.m = random.integers(2, 6), random.integers(2, 4)
        self.roots = random.normal(size=(self.m, self.n, self.n))
        self.roots[0, :, random.integers(1, 2 * self.n) :] = 0
        self.centres, self.radius = random.normal(size=(self.m, self.n)), random.choice([1.5, 20])
        self.starts = random.uniform(-0.6, 0.6, (2, self.n))

    def F(self, z):
        pairs = zip(self.centres, self.roots, strict=True)
        return np.stack([np.sum(((z - c) @ R) ** 2, axis=-1) for c, R in pairs], axis=-1)

    def G(self, z):
        return np.sum(z**2, axis=-1) - self.radius**2

    def gain(self, z):
        """Benson's test: the most that the objectives can gain in sum, with none getting worse."""
        level, best = self.F(z), 0.0
        limits = [lambda y: level - self.F(y), lambda y: -self.G(y)]
        for shift in (0.0, 0.01):
            y = optimize.minimize(
                lambda y: self.F(y).sum(),
                z + shift,
                method="SLSQP",
                constraints=[{"type": "ineq", "fun": limit} for limit in limits],
                options={"ftol": 1e-14, "maxiter": 200},
            ).x
            if all(np.min(limit(y)) > -1e-12 for limit in limits):
                best = max(best, (level - self.F(y)).sum())
        return best / (1 + level.sum())


def disguised(case, jacobian):
    """The statuses and points from the starts, in other units and bounds, beside other rows."""
    random, n = case.random, case.n
    unit, shift = 10 ** random.uniform(-6, 6, n), random.choice([0, 0, 100], n)
    output_units = 10 ** random.uniform(-8, 8, case.m + 1)
    xl, xu = ((shift + side * random.choice([25, 1e4, 1e9, np.inf], n)) * unit for side in (-1, 1))
    problem = Formula(
        lambda x: case.F(x / unit - shift) * output_units[1:],
        n_var=n,
        n_obj=case.m,
        xl=xl,
        xu=xu,
        n_G=1,
        G=lambda x: case.G(x / unit - shift) * output_units[0],
    )
    others = random.uniform(-25, 25, (random.integers(3), n))
    with noted_warnings():
        done = polish(problem, (np.vstack([case.starts, others]) + shift) * unit, jacobian=jacobian)
    return done.status, done.X / unit - shift


@settings(max_examples=40)
@example(7019, "finite")  # just off a constraint, at the front's end
@given(st.integers(0, 10**6), st.sampled_from(["auto", "finite"]))
def test_an_independent_check_rejects_no_converged_point(seed, jacobian):
    case = RandomQuadratics(seed)
    status, Z = disguised(case, jacobian)
    assert list(status[:2]) == ["converged"] * 2
    assert all(case.gain(z) < 1e-4 and case.G(z) < 1e-9 for z in Z[status == "converged"])


def test_the_independent_check_rejects_the_starts():
    cases = map(RandomQuadratics, range(10))
    assert np.median([case.gain(case.starts[0]) for case in cases]) > 1e-2


def test_an_error_of_the_inexact_programs_is_not_taken_for_infeasibility(monkeypatch):
    """An interior point that is put on its bounds can miss the equalities by 1e-7."""
    solve_interior, errors = subproblem.solve_interior, []

    def inexact(program, penalty, accuracy):
        solution = solve_interior(program, penalty, accuracy)
        if solution is not None and accuracy:
            solution.p[1] -= 1e-7
            errors.append(accuracy)
        return solution

    def objectives(x):
        rest = np.sum((x[:, 1:] - 0.3) ** 2, axis=1)
        return np.column_stack([rest + x[:, 0] ** 2, rest + (x[:, 0] - 1) ** 2])

    monkeypatch.setattr(subproblem, "solve_interior", inexact)
    problem = Formula(objectives, n_var=199, n_H=99, H=lambda x: x[:, 1:100] + x[:, 100:] - 1)
    done = converged(problem, np.random.default_rng(0).random((3, 199)), "auto")
    assert errors and np.abs(done.H).max() < 1e-8
