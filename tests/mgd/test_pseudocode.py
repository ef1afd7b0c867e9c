"""MGD beside the paper's three algorithms, written out for one sequence at a time."""

import numpy as np
import pytest
from autograd import jacobian
from pymoo.optimize import minimize
from scipy.optimize import linprog

from pymoo_mgd import MGD, BTBase, BTNew, global_pareto_ratio
from pymoo_mgd.problems import FonsecaFleming, Viennet

C1, ALPHA, THETA, STEPS = 1e-4, 0.5, 6, 10


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


def lp_direction(G, name):
    m, n = G.shape
    c, radius = np.r_[np.zeros(n), 1], 1
    if name == "lp_new":
        g = G.sum(axis=0)
        c, radius = np.r_[g, np.linalg.norm(g) + 1], max(np.abs(G).max(), np.abs(g).max())
        G = G / np.linalg.norm(G, axis=1, keepdims=True)
    bounds = [(-radius, radius)] * n + [(None, 0)]
    *p, beta = linprog(c, np.c_[G, -np.ones(m)], np.zeros(m), bounds=bounds).x
    return np.zeros(n) if name == "lp_base" and beta > -1e-12 else np.array(p)


def min_norm_direction(G):
    a, b = G
    return -(b + np.clip(b @ (b - a) / np.sum((a - b) ** 2), 0, 1) * (a - b))


def sequence(problem, x, direction, algorithm):
    """The last point and the stored points of Algorithm 1, 2 or 3."""

    def f(x):
        out = {}
        problem._evaluate(x[None], out)
        return out["F"][0]

    stored = []
    for _ in range(STEPS):
        G = jacobian(f)(x)
        p = min_norm_direction(G) if direction == "min_norm" else lp_direction(G, direction)
        if not p.any():
            break
        eta = 1.0
        for _ in range(THETA):
            if (f(x + eta * p) <= f(x) + C1 * eta * G @ p).all():
                break
            eta *= ALPHA
        trial = x + eta * p
        armijo = (f(trial) <= f(x) + C1 * eta * G @ p).all()
        if not armijo if algorithm == 3 else dominates(f(x), f(trial)):
            break
        if algorithm == 2 and not dominates(f(trial), f(x)):
            stored.append(x)
        x = trial
    return x, stored


@pytest.mark.parametrize("solver", ["batched", "highs"])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize(
    ("problem", "direction"),
    [
        (Viennet(), "lp_new"),
        (Viennet(), "lp_base"),
        (FonsecaFleming(2), "lp_new"),
        (FonsecaFleming(2), "min_norm"),
    ],
)
def test_steps_stored_points_and_ratio_follow_the_pseudocode(problem, direction, algorithm, solver):
    starts = np.random.default_rng(0).uniform(-1.3, 1.3, (9, 2))
    options = {"c1": C1, "alpha": ALPHA, "max_backtracks": THETA}
    search = BTBase(**options) if algorithm == 3 else BTNew(**options, store=algorithm == 2)
    method = MGD(9, starts, direction, search, lp_solver=solver, enforce_bounds=False)
    result = minimize(problem, method, ("n_gen", STEPS + 1), seed=1)

    ends, stored = zip(*(sequence(problem, x, direction, algorithm) for x in starts), strict=True)
    np.testing.assert_allclose(result.pop.get("X"), ends, atol=1e-6)
    outputs = [(j, f) for j in range(9) for f in problem.evaluate(np.array([ends[j], *stored[j]]))]
    front = sorted((j, *f) for j, f in outputs if not any(dominates(g, f) for _, g in outputs))
    found = result.algorithm.front
    found = sorted((j, *f) for j, f in zip(found.sequence, found.F, strict=True))
    np.testing.assert_allclose(found, front, atol=1e-6)
    assert global_pareto_ratio(result) == len({row[0] for row in front}) / 9
