"""`polish` on FrontMGD's results: how many points it proves, and whether others agree.

The check takes the returned weights and multipliers, and derivatives from autograd or CasADi. It
knows nothing of curvature, so a point that it doubts goes to Benson's test with SLSQP,
or to IPOPT if the problem is sparse. On
the sparse problems IPOPT also solves for the front at some points, and gives its own multipliers.
"""

import warnings
from collections.abc import Callable

import autograd.numpy as anp
import casadi as ca
import numpy as np
import smooth
import sparse
from autograd import jacobian, make_vjp, value_and_grad
from harness.report import conclude, show
from harness.runs import gather
from problems.held_out_sparse import held_out_sparse
from problems.smooth import held_out
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from rivals.ipopt_sweep import solvers, symbolic
from scipy import optimize

from pymoo_mgd import FrontMGD, polish

SHARE_OF_SPARSE = 4  # every fourth point of theirs, for time


def gradients(problem: Problem, X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Of the outputs' sums under `seeds`, in units of the variables' ranges."""

    def outputs(X: np.ndarray) -> np.ndarray:
        out = problem.fill(X)
        return anp.concatenate([out[key] for key in "FGH" if key in out], 1)

    if hasattr(problem, "fill"):
        return make_vjp(outputs)(X)[0](seeds) * (problem.xu - problem.xl)
    x, *parts = symbolic(problem)
    y = ca.SX.sym("y", seeds.shape[1])
    pull = ca.Function("pull", [x, y], [ca.gradient(ca.dot(y, ca.vertcat(*parts)), x)])
    return pull(X.T, seeds.T).full().T * (problem.xu - problem.xl)


def checked_residuals(problem: Problem, done: object) -> np.ndarray:
    """Infinite where a sign, a constraint or complementarity is wrong."""
    X, m, r = done.X, problem.n_obj, problem.n_ieq_constr
    seeds = np.nan_to_num(np.hstack([done.weights, done.multipliers]))
    rest = gradients(problem, X, seeds)
    rest[((problem.xl == X) & (rest > 0)) | ((problem.xu == X) & (rest < 0))] = 0
    alone = (np.tile(np.eye(seeds.shape[1])[i], (len(X), 1)) for i in range(m))
    slopes = np.column_stack([np.linalg.norm(gradients(problem, X, s), axis=1) for s in alone])
    width = np.ptp(done.F, axis=0)
    floor = 1e-3 * np.maximum((slopes / width).max(axis=1), 1) * (seeds[:, :m] @ width)
    size = (seeds[:, :m] * slopes).sum(axis=1) + floor
    _, G, H = problem.evaluate(X, return_values_of=["F", "G", "H"])
    slack = np.abs(G * seeds[:, m : m + r]).sum(axis=1) / size
    is_sound = (
        (G <= 0).all(axis=1)
        & (np.abs(H) <= 1e-8).all(axis=1)
        & (seeds[:, : m + r] >= 0).all(axis=1)
    )
    return np.where(is_sound, np.maximum(np.linalg.norm(rest, axis=1) / size, slack), np.inf)


def gain_by_slsqp(problem: Problem, x: np.ndarray, width: np.ndarray) -> float:
    """Benson's test: what the objectives can gain in sum, in widths, while none gets worse."""

    def output(key: str, y: np.ndarray) -> np.ndarray:
        return problem.fill(y[None])[key][0] / (width if key == "F" else 1)

    level = output("F", x)
    limits = [("ineq", lambda y: level - output("F", y))]
    limits += [("ineq", lambda y: -output("G", y))] * bool(problem.n_ieq_constr)
    limits += [("eq", lambda y: output("H", y) - output("H", x))] * bool(problem.n_eq_constr)
    found = optimize.minimize(
        value_and_grad(lambda y: anp.sum(output("F", y) - level)),
        x,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(problem.xl, problem.xu),
        constraints=[{"type": kind, "fun": f, "jac": jacobian(f)} for kind, f in limits],
        options={"ftol": 1e-15, "maxiter": 100},
    )
    return -float(found.fun)


def min_max_by_ipopt(problem: Problem, width: np.ndarray) -> Callable[[np.ndarray], dict]:
    """Its solve for the largest gain in both objectives at once, from a point."""
    solve, n_ieq, n_eq = (
        solvers(*symbolic(problem), True)[1],
        problem.n_ieq_constr,
        problem.n_eq_constr,
    )
    return lambda x: solve(
        x0=np.r_[x, 0],
        p=np.r_[0, 0, problem.evaluate(x, return_values_of=["F"]), width],
        lbx=np.r_[problem.xl, -np.inf],
        ubx=np.r_[problem.xu, np.inf],
        lbg=np.r_[np.full(2 + n_ieq, -np.inf), np.zeros(n_eq)],
        ubg=np.zeros(2 + n_ieq + n_eq),
    )


def gains(problem: Problem, X: np.ndarray, width: np.ndarray) -> list[float]:
    if hasattr(problem, "fill") or not len(X):
        return [gain_by_slsqp(problem, x, width) for x in X]
    solve = min_max_by_ipopt(problem, width)
    return [-float(solve(x)["x"][-1]) for x in X]


def gap_from_ipopt(problem: Problem, done: object) -> tuple[float, float]:
    """The largest relative difference in the weights, and in the multipliers, at three points."""
    width, gaps = np.ptp(done.F, axis=0), []
    solve = min_max_by_ipopt(problem, width)
    rows = np.flatnonzero(done.status == "converged")
    for row in rows[(len(rows) * np.array([0.25, 0.5, 0.75])).astype(int)] if len(rows) else ():
        duals = solve(done.X[row])["lam_g"].full().ravel() / np.r_[width, np.ones(problem.n_constr)]
        duals /= duals[:2].sum()
        gap = np.linalg.norm(duals[2:] - done.multipliers[row]) / np.linalg.norm(duals[2:])
        gaps.append([np.abs(duals[:2] / done.weights[row] - 1).max(), gap])
    return tuple(np.max(gaps or [[np.nan] * 2], axis=0))


def certify(name: str) -> dict:
    warnings.simplefilter("ignore")
    is_sparse = name in sparse.problems()
    problem = (sparse if is_sparse else smooth).problems()[name]
    result = minimize(problem, FrontMGD(), ("n_eval", 10_000 if is_sparse else 5000), seed=2)
    rows = np.argsort(result.F[:, 0])[:: SHARE_OF_SPARSE if is_sparse else 1]
    done = polish(problem, result.X[rows])
    certified = done.status == "converged"
    looked_into = done.X[certified & (checked_residuals(problem, done) > 1.01e-6)]
    width = np.ptp(result.F, axis=0)
    return {
        "points": len(rows),
        "certified": int(certified.sum()),
        "looked_into": len(looked_into),
        "rejected": sum(gain > 1e-6 for gain in gains(problem, looked_into, width)),
        "cost": done.n_eval / len(rows),
        "worse": max(((done.F - result.F[rows]) / width).max(), 0),
        "ipopt": gap_from_ipopt(problem, done) if is_sparse else (),
    }


def main() -> None:
    problems, unseen = smooth.problems() | sparse.problems(), {*held_out(), *held_out_sparse()}
    found = {job[0]: r for job, r in gather(certify, [(p,) for p in problems], ours=True).items()}
    rows = [
        [
            p + " *" * (p in unseen),
            f"{r['certified']} of {r['points']}",
            r["looked_into"],
            r["rejected"],
            f"{r['cost']:,.0f}",
        ]
        + [f"{r['worse']:.0e}" if r["worse"] else "0"]
        + ([f"{gap:.0e}" for gap in r["ipopt"]] or ["", ""])
        for p, r in found.items()
    ]
    guards = {}
    for title, group in (("all", problems), ("kept out of tuning", unseen)):
        share = np.mean([found[p]["certified"] / found[p]["points"] for p in group])
        rows.append([f"mean of {title}", f"{share:.1%}", *[""] * 6])
        guards[f"{title}: 95% are certified"] = share >= 0.95
    header = ["problem", "converged", "looked into", "rejected by the check", "evaluations a point"]
    show([*header, "largest loss", "weights off IPOPT's", "multipliers off IPOPT's"], rows)
    guards["the check rejects none"] = not any(r["rejected"] for r in found.values())
    free = [p for p, problem in problems.items() if not problem.n_eq_constr]
    guards["no loss without equalities"] = not any(found[p]["worse"] for p in free)
    guards["weights within 1% of IPOPT's"] = all(
        found[p]["ipopt"][0] < 0.01 for p in sparse.problems()
    )
    conclude(guards)


if __name__ == "__main__":
    main()
