"""The rival on the truss: SLSQP, with slopes derived by hand, under a series of caps on the sag."""

import numpy as np
from problems.truss import DENSITY, MODULUS, STRENGTH, Truss
from scipy.optimize import minimize


def truss_sweep(truss: Truss, solves: int = 70) -> np.ndarray:
    """Masses and deflections, from the stiffest design to the lightest. It has no budget.

    It works on the areas' logarithms, in which SLSQP converges far better.
    """
    B = np.zeros((truss.n_var, len(truss.forces)))
    np.put_along_axis(B, truss.dofs, truss.cosines, axis=1)
    B, k, weights = B[:, truss.free], MODULUS / truss.lengths, DENSITY * truss.lengths

    def analysed(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The deflection and the relative stresses, and their slopes in t."""
        inverse = np.linalg.inv(B.T @ (B * (k * np.exp(t))[:, None]))
        u = inverse @ truss.forces[truss.free]
        outputs = np.vstack([-1000 * np.eye(len(u))[-3], B * k[:, None] / STRENGTH])
        return outputs @ u, -outputs @ inverse @ B.T * (k * (B @ u) * np.exp(t))

    def solved(t: np.ndarray, cap: float) -> np.ndarray:
        def slack(t: np.ndarray) -> np.ndarray:
            values = analysed(t)[0]
            return np.r_[np.log(cap / values[0]), 1 - values[1:], 1 + values[1:]]

        def slopes(t: np.ndarray) -> np.ndarray:
            values, J = analysed(t)
            return np.vstack([-J[0] / values[0], -J[1:], J[1:]])

        def mass(t: np.ndarray) -> tuple[float, np.ndarray]:
            masses = weights * np.exp(t)
            return 10 * np.log(masses.sum()), 10 * masses / masses.sum()

        limits = {"type": "ineq", "fun": slack, "jac": slopes}
        bounds, options = np.log([truss.xl, truss.xu]).T, {"maxiter": 200, "ftol": 1e-8}
        return minimize(
            mass, t, (), "SLSQP", True, bounds=bounds, constraints=limits, options=options
        ).x

    t, found = np.log(truss.xu), []
    stiffest = analysed(t)[0][0]
    for cap in stiffest * (1 + np.geomspace(1e-4, 15, solves)):
        t = solved(t, cap)
        found.append((weights @ np.exp(t), analysed(t)[0][0]))
    return np.array(found)
