"""How many of MGD's sequences end feasible, and how close to a KKT point."""

import warnings

import numpy as np
from harness.report import conclude, show
from problems.own import Model, own_problems
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.optimize import nnls

from pymoo_mgd import MGD

CONVEX = ("bnh", "linear equality")
ACTIVE = 1e-4  # a constraint or a bound this close, as a share of the box, may carry a multiplier


def on_a_plane(x: np.ndarray) -> tuple:
    F = [np.sum((x - centre) ** 2, axis=1) for centre in ([1, 0, 0, 0.5], [-0.5, 1, 0.5, 0])]
    return F, [], [x @ np.array([1, 2, -1, 0.5]) - 0.3]


def kkt_residual(problem: Problem, x: np.ndarray) -> float:
    """The shortest convex combination of the objectives' gradients, helped by active normals.

    Gradients come from central differences and weights from least squares: no part of MGD.
    It is measured against the gradients' size at the centre of the box.
    """

    def linearised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moves = np.diag(1e-6 * (problem.xu - problem.xl))
        X = np.vstack([x, x + moves, x - moves])
        values = np.hstack(problem.evaluate(X, return_values_of=["F", "G", "H"]))
        return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6

    m, r = problem.n_obj, problem.n_ieq_constr
    values, J = linearised(x)
    size = np.linalg.norm(linearised(0.45 * problem.xl + 0.55 * problem.xu)[1][:m], axis=1)
    active = values[m : m + r] > -ACTIVE * np.linalg.norm(J[m : m + r], axis=1)
    place, axes = (x - problem.xl) / (problem.xu - problem.xl), np.eye(len(x))
    normals = [J[m : m + r][active], J[m + r :], -J[m + r :]]
    columns = np.vstack([J[:m] / size[:, None], *normals, -axes[place < ACTIVE]])
    columns = np.vstack([columns, axes[place > 1 - ACTIVE]]).T
    convexity = 1e3 * (np.arange(columns.shape[1]) < m)
    return nnls(np.vstack([columns, convexity]), np.r_[np.zeros(len(x)), 1e3])[1]


def main() -> None:
    warnings.filterwarnings("ignore", ".*collapsed")
    names = ("bnh", "srn", "osy", "truss2d", "welded_beam", "carside")
    problems = {name: get_problem(name) for name in names}
    problems["linear equality"] = Model(on_a_plane, [-2] * 4, [2] * 4)
    problems["curved equality"] = own_problems()["on_a_sphere"]
    rows, targets = [], {}
    for name, problem in problems.items():
        ends = minimize(problem, MGD(), ("n_gen", 251), seed=1).pop
        feasible = ends.get("feas")
        residuals = [kkt_residual(problem, x) for x in ends.get("X")[feasible]]
        quantiles = (f"{q:.0e}" for q in np.percentile(residuals, [50, 90, 100]))
        rows.append([name, f"{feasible.mean():.0%}", *quantiles])
        targets[f"{name}: 90% feasible"] = feasible.mean() >= 0.9
        if name in CONVEX:
            targets[f"{name}: every KKT residual under 1e-3"] = max(residuals) < 1e-3
    show(["problem", "feasible", "KKT residual: median", "90th percentile", "largest"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
