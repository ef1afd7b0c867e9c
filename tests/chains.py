"""A sparse problem with a known front, in each of the ways that a user may write it."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from scipy import sparse


def chain_outputs(x, xp=np):
    """x holds N + 1 states and N pushes. The states follow a[k + 1] = a[k] + u[k] / N."""
    N = x.shape[1] // 2
    a, u = x[:, : N + 1], x[:, N + 1 :]
    F = xp.stack([(a[:, -1] - 1) ** 2, (u**2).sum(1) / N], 1)
    # The same equalities, bent so that their Jacobian varies.
    return {"F": F, "H": xp.sinh(a[:, 1:] - a[:, :-1] - u / N)}


def chain_sizes(N):
    xl, xu = np.full(2 * N + 1, -1.0), np.full(2 * N + 1, 2.0)
    xl[0] = xu[0] = 0.0
    return {"n_var": 2 * N + 1, "n_obj": 2, "n_eq_constr": N, "xl": xl, "xu": xu}


def assert_on_chain_front(F, count=50):
    """An even push is best, so the roots of the objectives sum to 1."""
    assert len(F) >= count
    np.testing.assert_allclose(np.sqrt(F).sum(axis=1), 1, atol=1e-2)
    assert (F.min(axis=0) < 1e-3).all()


def chain_derivatives(x):
    """dF, and dH as a sparse matrix, at one point."""
    N = len(x) // 2
    a, u, dF = x[: N + 1], x[N + 1 :], np.zeros((2, len(x)))
    dF[0, N], dF[1, N + 1 :] = 2 * (a[-1] - 1), 2 * u / N
    linear = sparse.hstack([sparse.eye(N, N + 1, 1) - sparse.eye(N, N + 1), -sparse.eye(N) / N])
    return dF, sparse.diags(np.cosh(linear @ x)) @ linear


class Chain(Problem):
    """`given` names the derivatives that it sets. It counts the points that it sees."""

    def __init__(self, N=100, given=()):
        super().__init__(**chain_sizes(N))
        self.given, self.n_seen = given, 0

    def _evaluate(self, x, out, *args, **kwargs):
        self.n_seen += len(x)
        out.update(chain_outputs(x))
        if "dF" in out and self.given:
            dF, dH = zip(*map(chain_derivatives, x), strict=True)
            known = {"dF": np.array(dF), "dH": list(dH)}
            out.update({key: known[key] for key in self.given})


class PointChain(ElementwiseProblem):
    def __init__(self, N=100, given=False):
        super().__init__(**chain_sizes(N))
        self.given = given

    def _evaluate(self, x, out, *args, **kwargs):
        out.update({key: value[0] for key, value in chain_outputs(x[None]).items()})
        if self.given:
            out["dF"], out["dH"] = chain_derivatives(x)
