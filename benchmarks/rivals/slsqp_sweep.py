"""The rival on CUTEst's problems: SLSQP on both ends, and on points between them."""

from collections.abc import Callable

import moocore
import numpy as np
from harness.smooth_race import usual_price
from problems.redesign import Redesign
from scipy import optimize


def slsqp_sweep(problem: Redesign, solves: int = 20) -> tuple[np.ndarray, int]:
    """The front and its cost: both ends from x0, then caps on the distance, each from the last."""
    values, slopes = {}, {}

    def cached(store: dict, function: Callable) -> Callable:
        def call(x: np.ndarray) -> tuple:
            if x.tobytes() not in store:
                store[x.tobytes()] = function(np.clip(x, problem.xl, problem.xu))
            return store[x.tobytes()]

        return call

    v, d = cached(values, problem.values), cached(slopes, problem.slopes)

    def solve(i: int, x: np.ndarray, cap: float | None = None) -> np.ndarray:
        size = max(1, np.abs(d(x)[0][i]).max())
        rows = (
            [dict(type="ineq", fun=lambda x: -v(x)[1] - 1e-7, jac=lambda x: -d(x)[1])]
            if problem.n_ieq_constr
            else []
        )
        if problem.n_eq_constr:
            rows.append(dict(type="eq", fun=lambda x: v(x)[2], jac=lambda x: d(x)[2]))
        if cap is not None:
            rows.append(
                dict(type="ineq", fun=lambda x: cap - v(x)[0][1], jac=lambda x: -d(x)[0][1])
            )
        options = dict(
            bounds=list(zip(problem.xl, problem.xu, strict=True)),
            constraints=rows,
            method="SLSQP",
            options=dict(ftol=1e-8, maxiter=100),
        )
        return optimize.minimize(
            lambda x: v(x)[0][i] / size, x, jac=lambda x: d(x)[0][i] / size, **options
        ).x

    near = solve(1, problem.x0)
    X = [solve(0, near), near]
    for cap in np.linspace(v(near)[0][1] ** 0.5, v(X[0])[0][1] ** 0.5, solves)[1:-1] ** 2:
        X.append(solve(0, X[-1], cap))
    F = np.array(
        [v(x)[0] for x in X if (v(x)[1] <= 0).all() and (abs(v(x)[2]) <= 1e-4).all()]
    ).reshape(-1, 2)
    cost = len(values) + usual_price(problem) * len(slopes)
    return F[moocore.is_nondominated(F)] if len(F) else F, cost
