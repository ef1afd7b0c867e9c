"""PIQP against SciPy's tools, on quadratic programs that FrontMGD meets in sparse problems."""

import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from harness.report import conclude, seconds, show
from problems.sparse import sparse_problems
from pymoo.optimize import minimize
from scipy import optimize, sparse

from pymoo_mgd import FrontMGD
from pymoo_mgd.solver import subproblem
from pymoo_mgd.solver.dual_qp import solve_dual
from pymoo_mgd.solver.interior_qp import solve_interior
from pymoo_mgd.solver.program import Program
from pymoo_mgd.solver.quasi_newton import LowRank

NAMES, ACCURACY = ("opf-118", "cart-pole-100", "van-der-pol-300"), 1e-7


def programs(name: str) -> list[Program]:
    """The first three of a run that have a solution, and that all three methods can state.

    Those are of solves for an end of the front, whose Hessian is replaced by its mean diagonal.
    """
    met = []

    def noted(program: Program, penalty: float | None, accuracy: float) -> object:
        solution = solve_interior(program, penalty, accuracy)
        if solution and penalty is None and len(program.gradients) == 1:
            sigma = float(program.B.lifted()[0].diagonal().mean())
            met.append(replace(program, B=LowRank.multiple_of_identity(sigma, len(program.lower))))
        return solution

    with patch.object(subproblem, "solve_interior", noted):
        minimize(sparse_problems()[name], FrontMGD(), ("n_eval", 1200), seed=1)
    return met[:3]


def trust_constr(program: Program) -> None:
    g, sigma, c, n = program.gradients[0], program.B.sigma, program.c, len(program.lower)
    lowest = np.where(np.arange(len(c)) < program.n_ieq, -np.inf, -c)
    optimize.minimize(
        lambda p: (g @ p + sigma * p @ p / 2, g + sigma * p),
        np.zeros(n),
        method="trust-constr",
        jac=True,
        hess=lambda p: sigma * sparse.identity(n),
        bounds=optimize.Bounds(program.lower, program.upper),
        constraints=optimize.LinearConstraint(program.A, lowest, -c),
        options={"gtol": ACCURACY, "maxiter": 300},
    )


def main() -> None:
    rows, targets = [], {}
    for name in NAMES:
        times = [
            [
                seconds(solve_interior, program, None, ACCURACY),
                seconds(solve_dual, replace(program, A=program.A.toarray())),
                seconds(trust_constr, program),
            ]
            for program in programs(name)
        ]
        ours, *others = np.median(times, axis=0)
        rows.append([name, f"{1000 * ours:.0f}", *(f"{other / ours:.0f}" for other in others)])
        targets[f"{name}: PIQP is the fastest"] = ours < min(others)
    show(["a step of", "PIQP, ms", "the dual, times as long", "trust-constr, times as long"], rows)
    conclude(targets)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
