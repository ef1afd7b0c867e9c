import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from pymoo_mgd.front.sqp.curvature import Hessian
from pymoo_mgd.front.sqp.quadratic import quadratic_step


@given(st.integers(0, 10**6), st.integers(3, 12), st.integers(0, 2), st.integers(0, 3))
def test_the_step_is_as_good_as_slsqps(seed, n, n_eq, n_ieq):
    random = np.random.default_rng(seed)
    B = Hessian(1.0, random.normal(size=(2, n)), np.ones(2))
    A = random.normal(size=(n_eq + 2 + n_ieq, n))
    lower, upper = -random.random(n) * (random.random(n) < 0.8), random.random(n)
    b = -A @ random.uniform(lower, upper)  # so that a feasible step exists
    equal, goals, rest = np.split(np.arange(len(A)), [n_eq, n_eq + 2])

    def slack(v):
        return np.r_[v[-1] - (b + A @ v[:-1])[goals], -(b + A @ v[:-1])[rest]]

    rules = [{"type": "ineq", "fun": slack}]
    rules += [{"type": "eq", "fun": lambda v: (b + A @ v[:-1])[equal]}] * (n_eq > 0)
    bounds = [*zip(lower, upper, strict=True), (None, None)]
    best = minimize(
        lambda v: v[-1] + v[:-1] @ B.times(v[:-1]) / 2,
        np.zeros(n + 1),
        bounds=bounds,
        constraints=rules,
    )
    p, _ = quadratic_step(B, A, b, n_eq, 2, lower, upper)
    reached = b + A @ p
    assert reached[goals].max() + p @ B.times(p) / 2 < best.fun + 1e-2
    assert np.abs(reached[equal]).max(initial=0) < 1e-5 > reached[rest].max(initial=0)
    assert ((lower <= p) & (p <= upper)).all()
