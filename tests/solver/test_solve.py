"""Whole solves on problems with known answers. The numbers are Hock and Schittkowski's."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.engine import Hessians, NeedHessians
from pymoo_mgd.core.points import Points
from pymoo_mgd.solver import Outcome, Pool, Scalarisation, Solve
from pymoo_mgd.solver.scalarisation import SUM_WEIGHT


@pytest.fixture(params=["learned", "sparse and learned", "exact"])
def curvature(request):
    return request.param


def solved(model, start, curvature, lower=-10.0, upper=10.0, tolerance=1e-9, spoil=None, price=0.0):
    """`model` gives the objective, a list for G and a list for H."""
    x = np.array(start, float)
    bounds = Bounds.around(lower + 0 * x, upper + 0 * x, x[None])

    def point(x):
        f, G, H = model(x)
        return Points(x[None], *(np.array([part], float) for part in ([f], G, H)))

    def outputs(x):
        f, G, H = model(x)
        return anp.array([f, *G, *H])

    solve = Solve.at(point(x), Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1)))
    solve.multipliers[1:] = price

    def hessian(x):
        return autograd.hessian(lambda x: anp.dot(solve.multipliers, outputs(x)) + 0 * x[0] ** 3)(x)

    def answer(need):
        if isinstance(need, NeedHessians):
            return Hessians([sparse.csr_array(hessian(need.X[0]))], 0, True)
        J = autograd.jacobian(outputs)(need.X[0]) * (1 if spoil is None else spoil)
        return [J if curvature == "learned" else sparse.csr_array(J)]

    pool = Pool(has_hessians=curvature == "exact")
    while solve.outcome is None:
        while need := pool.need([solve]):
            pool.take(answer(need), [solve], bounds)
        for trial in pool.trials([solve], bounds, tolerance):
            pool.judge(point(bounds.clip(trial)), [solve], bounds, tolerance)
    return solve


def hs71(x, g_unit=1.0, h_unit=1.0):
    f = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    return f, [g_unit * (25 - x[0] * x[1] * x[2] * x[3])], [h_unit * (anp.sum(x**2) - 40)]


def circle(x):
    return anp.sum(x**2) - 2


KNOWN = {
    "6": (lambda x: ((1 - x[0]) ** 2, [], [10 * (x[1] - x[0] ** 2)]), [-1.2, 1], [1, 1]),
    "7": (
        lambda x: (anp.log(1 + x[0] ** 2) - x[1], [], [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4]),
        [2, 2],
        [0, 3**0.5],
    ),
    "12": (
        lambda x: (
            x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x[0] - 7 * x[1],
            [4 * x[0] ** 2 + x[1] ** 2 - 25],
            [],
        ),
        [0, 0],
        [2, 3],
    ),
    "rosenbrock": (
        lambda x: (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [], []),
        [-1.2, 1],
        [1, 1],
    ),
    "dependent equalities": (
        lambda x: (x[0] + x[1], [circle(x)], [circle(x), 3 * circle(x)]),
        [0.5, -3],
        [-1, -1],
    ),
    "a start where the linearisations contradict": (
        lambda x: ((x[0] - 3) ** 2 + x[1] ** 2, [x[0] - 2, 1 - x[0] ** 2], []),
        [0.1, 1],
        [2, 0],
    ),
    "linear": (lambda x: (-x[0] - 2 * x[1], [x[0] + x[1] - 4, x[1] - 3], []), [-5, -5], [1, 3]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name, curvature):
    model, start, best = KNOWN[name]
    solve = solved(model, start, curvature)
    assert solve.outcome is Outcome.CONVERGED
    np.testing.assert_allclose(solve.point.X[0], best, atol=1e-3)


@pytest.mark.parametrize("units", [(1, 1), (1e9, 1e-9), (1e-9, 1e9)])
def test_the_point_and_its_multipliers_whatever_the_units(units, curvature):
    solve = solved(lambda x: hs71(x, *units), [1, 5, 5, 1], curvature, 1.0, 5.0)
    assert solve.outcome is Outcome.CONVERGED
    np.testing.assert_allclose(solve.point.X[0], [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-4)
    multipliers = solve.multipliers[1:] * units / (1 + SUM_WEIGHT)
    np.testing.assert_allclose(multipliers, [0.5522937, 0.1614686], rtol=1e-3)


def test_curved_constraints_do_not_slow_the_last_steps(curvature):
    """The example of the Maratos effect in Nocedal and Wright."""

    def model(x):
        return 2 * (anp.sum(x**2) - 1) - x[0], [], [anp.sum(x**2) - 1]

    solve = solved(model, [np.cos(0.8), np.sin(0.8)], curvature)
    assert solve.outcome is Outcome.CONVERGED and solve.progress.n_steps <= 10


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: ([], [x[0] - 1, x[0] + 1]),
        lambda x: ([circle(x), 3 - x[0]], []),
        lambda x: ([], [circle(x) + 3]),
        lambda x: ([1 + 0 * x[0]], []),
    ],
)
def test_contradictory_constraints_never_look_solved(constraints, curvature):
    solve = solved(lambda x: (x[0] + x[1] ** 2, *constraints(x)), [0.3, 0.7], curvature)
    assert solve.outcome is Outcome.INFEASIBLE


@pytest.mark.parametrize(
    ("spoil", "outcome"), [(np.nan, Outcome.INVALID_JACOBIAN), (-1, Outcome.NO_DESCENT)]
)
def test_a_bad_jacobian_never_looks_solved(spoil, outcome):
    solve = solved(lambda x: (circle(x), [], []), [3, 1], "learned", spoil=spoil)
    assert solve.outcome is outcome


def test_exact_curvature_takes_fewer_steps():
    def model(x):
        return anp.sum(np.geomspace(1, 1e4, 20) * (x - 1) ** 2 + x**4), [], [anp.sum(x) - 3]

    exact, learned = (solved(model, np.zeros(20), kind) for kind in ("exact", "learned"))
    np.testing.assert_allclose(exact.point.X, learned.point.X, atol=1e-3)
    assert exact.progress.n_steps < learned.progress.n_steps / 2


def test_a_step_that_fails_off_the_constraints_leads_to_restoration(monkeypatch):
    step, failed = Solve.step, []

    def failing_once(solve, *args):
        if failed or solve.restoration.active or solve.here.distance < 1e-4:
            return step(solve, *args)
        return failed.append(solve.here.distance)

    monkeypatch.setattr(Solve, "step", failing_once)
    solve = solved(hs71, [1, 5, 5, 1], "exact", 1.0, 5.0)
    assert failed and solve.outcome is Outcome.CONVERGED


def test_a_multiplier_inherited_for_a_far_inequality_does_not_pull_the_step_to_it():
    def model(x):
        return (x[0] + 2 * x[1]) ** 2 + 0.1 * x[1] ** 2, [x[0] + x[1] - 8], []

    solve = solved(model, [1, 1], "exact", price=1.0)
    np.testing.assert_allclose(solve.point.X, 0, atol=1e-3)


@pytest.mark.parametrize("units", [(2.0**-30, 2.0**12), (2.0**12, 2.0**-30)])
def test_when_it_gives_up_does_not_depend_on_the_constraints_units(units):
    def hopeless(first, second):
        """The first violation dwindles for ever, and the second stays."""
        return lambda x: (x[0], [first * anp.exp(-x[0]), second * (9 - 1e-3 * x[1])], [])

    plain, scaled = (
        solved(hopeless(*each), [0, 0], "learned", -50.0, 50.0) for each in ((1.0, 1.0), units)
    )
    assert plain.outcome is scaled.outcome is Outcome.INFEASIBLE
    assert plain.progress.n_steps == scaled.progress.n_steps
