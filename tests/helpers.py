"""Small problems with known answers, and ways to run and compare algorithms."""

import warnings
from contextlib import contextmanager

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Real
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD, MGDWarning


def distances(x):
    """Squared distances to (0, 0, ...) and (1, 1, ...). The diagonal between them is optimal."""
    return np.column_stack([np.sum(x**2, axis=1), np.sum((x - 1) ** 2, axis=1)])


def distance_gradients(x):
    return np.stack([2 * x, 2 * (x - 1)], axis=1)


def off_diagonal(X):
    """How far each point is from the Pareto set of `distances`."""
    return np.abs(X - np.clip(X.mean(axis=1, keepdims=True), 0, 1)).max(axis=1)


class Formula(Problem):
    """A vectorised problem with a function for each key of `out`. It notes where it was called."""

    def __init__(self, F=distances, n_var=3, n_obj=2, xl=-2.0, xu=2.0, n_G=0, n_H=0, **others):
        super().__init__(n_var, n_obj, n_G, n_H, xl=xl, xu=xu)
        self.functions = {"F": F, **others}
        self.plain, self.traced = [], []

    def _evaluate(self, x, out, *args, **kwargs):
        is_plain = isinstance(x, np.ndarray)
        (self.plain if is_plain else self.traced).append(np.copy(x if is_plain else x._value))
        for key, function in self.functions.items():
            out[key] = function(x)

    @property
    def visited(self):
        return np.vstack(self.plain + self.traced)


class OnePoint(ElementwiseProblem):
    """An elementwise problem whose function gives the objectives of one point."""

    def __init__(self, function, n_var=3, **options):
        super().__init__(n_var=n_var, n_obj=2, xl=-2.0, xu=2.0, **options)
        self.function = function

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.function(x)


class OnOff(ElementwiseProblem):
    """Six units meet a demand. One that is on gives 40% to 100% of its size, at a fixed cost.

    Files in `tests/stored` name this class, so keep it as it is.
    """

    def __init__(self):
        loads = {f"p{i}": Real(bounds=(0, 1)) for i in range(6)}
        switches = {f"u{i}": Binary() for i in range(6)}
        super().__init__(vars=loads | switches, n_obj=2, n_ieq_constr=12, n_eq_constr=1)

    def _evaluate(self, x, out, *args, **kwargs):
        p, u = (np.array([x[f"{key}{i}"] for i in range(6)]) for key in "pu")
        size = np.linspace(2, 5, 6)
        out["F"] = [size @ (size * p) + u.sum(), (7 - size) @ (size * p) + u.sum()]
        out["G"] = np.concatenate([p - u, 0.4 * u - p])
        out["H"] = [size @ p - 9]


class Winding(Problem):
    """The Pareto set winds between the bounds, and each variable has other valleys beside it.

    Files in `tests/stored` name this class, so keep it as it is.
    """

    def __init__(self):
        super().__init__(6, 2, xl=np.r_[0, [-2.0] * 5], xu=np.r_[1, [2.0] * 5])

    def _evaluate(self, x, out, *args, **kwargs):
        y = x[:, 1:] - np.sin(6 * np.pi * x[:, :1] + np.arange(5))
        height = 2 * y**2 + 1 - np.cos(4 * np.pi * y)
        out["F"] = [x[:, 0] + height[:, ::2].sum(1), 1 - x[:, 0] + height[:, 1::2].sum(1)]


def point_distances(x):
    return [np.sum(x**2), np.sum((x - 1) ** 2)]


def run(problem, algorithm, budget=2000, **options):
    return minimize(problem, algorithm, ("n_eval", budget), **{"seed": 1, **options})


def off_centre(**options):
    """For pymoo's problems whose front runs through the centre of the box, where a run starts."""
    return FrontMGD(sampling=FloatRandomSampling(), **options)


def fewer_fits(kind):
    """Options under which a long run with differences takes little time."""
    return {} if kind is MGD else {"batch_size": 40}


def assert_same_run(a, b):
    np.testing.assert_array_equal(a.X, b.X)
    np.testing.assert_array_equal(a.F, b.F)
    np.testing.assert_array_equal(a.pop.get("X"), b.pop.get("X"))
    assert a.algorithm.evaluator.n_eval == b.algorithm.evaluator.n_eval
    assert a.algorithm.n_jac == b.algorithm.n_jac


def assert_on_front(result, tolerance=0.05):
    """Most of a result on `distances` lies on its Pareto set."""
    assert np.isfinite(result.F).all()
    assert np.median(off_diagonal(result.X)) < tolerance


def finish(algorithm):
    while algorithm.has_next():
        algorithm.next()
    return algorithm.result()


class Spy:
    """A direction that notes the gradients it is shown, and stays where it is."""

    def __call__(self, problem):
        self.dF = problem.dF
        return np.zeros(problem.lower.shape)


@contextmanager
def noted_warnings():
    """A list that holds the texts of the package's warnings once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MGDWarning)
        yield texts
    texts += [str(w.message) for w in caught if w.category is MGDWarning]


def gradients_at(problem, X):
    """What a run descends on at X, its source, and its warnings."""
    with noted_warnings() as texts:
        algorithm = minimize(
            problem, MGD(sampling=X, direction=Spy()), ("n_gen", 2), seed=1
        ).algorithm
    return (
        algorithm.direction.dF,
        algorithm.jacobian_source,
        [t for t in texts if "collapsed" not in t],
    )


def central_differences(problem, X):
    def values(X):
        return problem.do(X.copy(), ["F", "G", "H"])["F"]

    return np.stack([(values(X + h) - values(X - h)) / 2e-6 for h in 1e-6 * np.eye(X.shape[1])], 2)
