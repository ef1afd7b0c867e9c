"""Runs one operator by itself, or a search with some of them."""

from unittest.mock import patch

import numpy as np
from helpers import run

from pymoo_mgd import FrontMGD
from pymoo_mgd.front import search
from pymoo_mgd.front.operators import OPERATORS


def run_with(operators, problem, budget, starts=None, seed=1, **options):
    """Of these operators, only those that FrontMGD itself uses take part."""
    with patch.object(search, "OPERATORS", [kind for kind in OPERATORS if kind in operators]):
        algorithm = FrontMGD(40, starts, **options)
        return run(problem, algorithm, budget, seed=seed)


def context_of(problem, starts):
    """The shared state after these starting points."""
    algorithm = FrontMGD(len(starts), starts, descent=False).setup(problem, seed=1)
    algorithm.next()
    return algorithm._driver.engine.context


def evaluated(problem, context, X):
    outputs = problem.evaluate(X, return_values_of=["F", "G", "H"])
    return context.starts.like(X, np.hstack(outputs))


def children_of(kind, context, count=200):
    assert kind in OPERATORS
    return context.bounds.nearest(kind().propose(count, context))


def bowls(n, condition, m=2):
    """Rotated quadratics, each with its own centre."""
    random = np.random.default_rng(0)
    roots = np.linalg.qr(random.normal(size=(m, n, n)))[0] * np.geomspace(1, condition**0.5, n)
    centres = random.uniform(-1, 1, (m, n))
    return lambda x: [np.sum(((x - c) @ R) ** 2, 1) for c, R in zip(centres, roots, strict=True)]


def diagonal(count, n=3):
    """Points of the Pareto set of `distances`."""
    return np.linspace(0, 1, count)[:, None].repeat(n, axis=1)
