"""LP_new and BT_new as a plain script, which the speed benchmarks measure against."""

from collections.abc import Iterator

import autograd.numpy as anp
import moocore
import numpy as np
import pymoo.gradient
from autograd import make_vjp
from pymoo.core.problem import Problem
from scipy.optimize import linprog
from scipy.sparse import bsr_matrix


def jacobians(problem: Problem, X: np.ndarray) -> np.ndarray:
    def objectives(x: np.ndarray) -> np.ndarray:
        out: dict = {}
        problem._evaluate(x, out)
        return anp.column_stack(out["F"]) if isinstance(out["F"], list) else out["F"]

    pymoo.gradient.activate("autograd")
    pull_back, F = make_vjp(objectives)(X)
    rows = [pull_back(np.broadcast_to(unit, F.shape)) for unit in np.eye(problem.n_obj)]
    pymoo.gradient.deactivate()
    return np.stack(rows, axis=1)


def directions(J: np.ndarray) -> np.ndarray:
    """LP_new at every point, as one block-diagonal LP, eq. (29)."""
    count, m, n = J.shape
    g = J.sum(axis=1)
    gamma = np.maximum(np.abs(J).max(axis=(1, 2)), np.abs(g).max(axis=1))[:, None] * np.ones(n)
    blocks = np.dstack([J / np.linalg.norm(J, axis=2, keepdims=True), -np.ones((count, m))])
    A = bsr_matrix((blocks, np.arange(count), np.arange(count + 1)))
    c = np.column_stack([g, np.linalg.norm(g, axis=1) + 1])
    lower, upper = np.c_[-gamma, np.full(count, -np.inf)], np.c_[gamma, np.zeros(count)]
    bounds = np.column_stack([lower.ravel(), upper.ravel()])
    return linprog(c.ravel(), A, np.zeros(count * m), bounds=bounds).x.reshape(count, -1)[:, :n]


def dominates(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return (A <= B).all(axis=1) & (A < B).any(axis=1)


def descend(problem: Problem, X: np.ndarray, steps: int) -> Iterator[float | None]:
    """Algorithm 2 from each row of X. Yields None after each step, and P^N at the end."""
    X, F = X.copy(), problem.evaluate(X)
    running, stored = np.arange(len(X)), []
    for _ in range(steps):
        J = jacobians(problem, X[running])
        sloped = (np.linalg.norm(J, axis=2) > 1e-14).all(axis=1)
        running, J = running[sloped], J[sloped]
        p = directions(J)
        slopes = np.einsum("pmn,pn->pm", J, p)
        x, f = X[running], F[running]
        new_x, new_f, open_rows = x.copy(), f.copy(), np.arange(len(x))
        for eta in 0.8 ** np.arange(41):
            new_x[open_rows] = x[open_rows] + eta * p[open_rows]
            new_f[open_rows] = problem.evaluate(new_x[open_rows])
            armijo = new_f[open_rows] <= f[open_rows] + 1e-9 * eta * slopes[open_rows]
            open_rows = open_rows[~armijo.all(axis=1)]
            if not len(open_rows):
                break
        moved = p.any(axis=1) & ~dominates(f, new_f)
        kept = moved & ~dominates(new_f, f)
        stored.append((running[kept], x[kept], f[kept]))
        running = running[moved]
        X[running], F[running] = new_x[moved], new_f[moved]
        if not len(running):
            break
        yield None
    sequence, _, F = map(np.concatenate, zip((np.arange(len(X)), X, F), *stored, strict=True))
    yield len(np.unique(sequence[moocore.is_nondominated(F, keep_weakly=True)])) / len(X)
