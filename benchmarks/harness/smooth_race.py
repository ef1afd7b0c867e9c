"""Runs FrontMGD or the SciPy sweep on a smooth problem, and finds when it first held the front."""

import bisect
import contextlib
import time
from typing import NamedTuple

import autograd.numpy as anp
import moocore
import numpy as np
from autograd import make_vjp
from problems.smooth import Smooth
from pymoo.core.problem import Problem

from pymoo_mgd import FrontMGD
from pymoo_mgd.study.scipy_sweep import Sweep

TOLERANCES = (1e-4, 1e-6)


class Found(NamedTuple):
    """Every feasible point of a run, with the cost and the seconds at which it was known."""

    cost: np.ndarray
    seconds: np.ndarray
    F: np.ndarray
    spent: int


class Spent(Exception):
    pass


class Meter:
    """The sweep's model. It calls the formulas and autograd directly, as a user's script would."""

    def __init__(self, problem: Smooth, budget: int, price_factor: int) -> None:
        self.problem, self.budget, self.cost, self.found = problem, budget, 0, []
        self.n_obj, self.n_ieq, self.n_eq = problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr
        self.bounds, self.span = [(0.0, 1.0)] * problem.n_var, problem.xu - problem.xl
        self.price = price_factor * usual_price(problem)
        self.last = self.last_jacobian = (None, None)
        self.start = time.process_time()

    def values(self, z: np.ndarray) -> np.ndarray:
        if self.last[0] != z.tobytes():
            self._pay(1)
            v, m, r = self._outputs(self._point(z)[None])[0], self.n_obj, self.n_obj + self.n_ieq
            self.last = z.tobytes(), v
            if (v[m:r] <= 0).all() and (abs(v[r:]) <= 1e-4).all():
                self.found.append((self.cost, time.process_time() - self.start, *v[:m]))
        return self.last[1]

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        if self.last_jacobian[0] != z.tobytes():
            self._pay(self.price)
            rows = self.n_obj + self.n_ieq + self.n_eq
            pull, _ = make_vjp(self._outputs)(np.tile(self._point(z), (rows, 1)))
            self.last_jacobian = z.tobytes(), pull(np.eye(rows)) * self.span
        return self.last_jacobian[1]

    def _point(self, z: np.ndarray) -> np.ndarray:
        return self.problem.xl + self.span * z.clip(0, 1)

    def _outputs(self, X: np.ndarray) -> np.ndarray:
        out = self.problem.fill(X)
        return anp.concatenate([out[key] for key in "FGH" if key in out], 1)

    def _pay(self, cost: int) -> None:
        if self.cost + cost > self.budget:
            raise Spent
        self.cost += cost


def usual_price(problem: Problem) -> int:
    return min(problem.n_obj + problem.n_constr, problem.n_var)


def sweep_run(
    problem: Smooth,
    budget: int,
    seed: int,
    tolerance: float,
    price_factor: int = 1,
    solves: int = 300,
) -> Found:
    meter, random = Meter(problem, budget, price_factor), np.random.default_rng(seed)
    sweep = Sweep(meter, random.random(problem.n_var), tolerance, problem.form, random)
    with contextlib.suppress(Spent):
        for _ in range(solves):
            sweep.solve_next()
    return _as_found(meter.found, problem.n_obj, meter.cost)


def front_run(problem: Smooth, budget: int, seed: int, price_factor: int = 1) -> Found:
    """Points are noted as the problem gives them, each at the cost of its whole batch."""
    batches, start = [], time.process_time()
    algorithm = FrontMGD(jacobian_cost=price_factor * usual_price(problem))
    problem.callback = lambda X, out: batches.append(
        (algorithm.evaluator.n_eval + len(X), time.process_time() - start, out)
    )
    algorithm.setup(problem, termination=("n_eval", budget), seed=seed).run()
    problem.callback, rows = None, []
    for cost, seconds, out in batches:
        feasible = (out["G"] <= 0).all(axis=1) & (abs(out["H"]) <= 1e-4).all(axis=1)
        rows += [(cost, seconds, *F) for F in out["F"][feasible]]
    return _as_found(rows, problem.n_obj, algorithm.evaluator.n_eval)


def _as_found(rows: list, n_obj: int, spent: int) -> Found:
    table = np.reshape(rows, (-1, 2 + n_obj))
    return Found(table[:, 0], table[:, 1], table[:, 2:], spent)


def volume(U: np.ndarray) -> float:
    """The hypervolume of the best 100 rows, chosen greedily."""
    corner = np.full(U.shape[1], 1.1)
    U = U[(U < 1.1).all(axis=1)]
    U = U[moocore.is_nondominated(U)] if len(U) else U
    while len(U) > 100:
        worth = moocore.hv_contributions(U, ref=corner)
        U = np.delete(U, np.argsort(worth)[: max(1, (len(U) - 100) // 20)], 0)
    return moocore.hypervolume(U, ref=corner) if len(U) else 0.0


def long_sweep(problem: Smooth) -> np.ndarray:
    F = sweep_run(problem, 40_000 + 3000 * problem.n_constr, 0, 1e-8, solves=200).F
    return F[moocore.is_nondominated(F)]


class Reference(NamedTuple):
    """A front's corner, its sides, and the hypervolume of its best 100 points."""

    low: np.ndarray
    span: np.ndarray
    top: float

    @classmethod
    def of(cls, F: np.ndarray) -> "Reference":
        F = F[moocore.is_nondominated(F)]
        for _ in range(2):  # drop tails that are all but dominated
            U = (F - F.min(0)) / np.ptp(F, axis=0)
            F = F[moocore.is_nondominated(U + 1e-4 * U.sum(1, keepdims=True))]
        low, span = F.min(0), np.ptp(F, axis=0)
        return cls(low, span, volume((F - low) / span))

    def share(self, found: Found, cost: float = np.inf) -> float:
        return volume((found.F[found.cost <= cost] - self.low) / self.span) / self.top

    def reached(self, found: Found, share: float) -> tuple[float, float]:
        """The least cost at which the run held this share, and the seconds until then."""
        if self.share(found) < share:
            return np.inf, np.inf
        k = bisect.bisect_left(found.cost, True, key=lambda cost: self.share(found, cost) >= share)
        return found.cost[k], found.seconds[k]
