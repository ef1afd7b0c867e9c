"""Whole solves on problems with known answers. The numbers are Hock and Schittkowski's."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core.box import Box
from pymoo_mgd.core.needs import Hessians, NeedHessians
from pymoo_mgd.core.points import Points
from pymoo_mgd.solver import Outcome, Pool, Scalarisation, Solve
from pymoo_mgd.solver.scalarisation import SUM_WEIGHT


@pytest.fixture(params=["learned", "sparse and learned", "exact"])
def curvature(request):
    return request.param


def solved(model, start, curvature, lower=-10.0, upper=10.0, tolerance=1e-9, spoil=None, price=0.0):
    """`model` gives the objective, a list for G and a list for H."""
    x = np.array(start, float)
    box = Box.around(lower + 0 * x, upper + 0 * x, x[None])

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
            pool.take(answer(need), [solve], box)
        for trial in pool.trials([solve], box, tolerance):
            pool.judge(point(box.clip(trial)), [solve], box, tolerance)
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
