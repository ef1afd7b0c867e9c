import subprocess
import sys

import numpy as np
import pytest
from helpers import assert_on_front, distance_gradients, noted_warnings, run
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mgd import FrontMGD, polish
from pymoo_mgd.problems import JaxProblem

BOUNDS = {"n_var": 3, "n_obj": 2, "xl": -2.0, "xu": 2.0}
X = np.random.default_rng(0).uniform(-1, 1, (150, 3))


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def distances(x):
    return ((x[:, None] - np.arange(2.0)[:, None]) ** 2).sum(axis=2)


@pytest.mark.parametrize(("double", "error"), [(False, 1e-5), (True, 1e-12)])
def test_jacobians_of_objectives_and_constraints(jax, double, error):
    def function(x):
        return {"F": distances(x), "G": x[:, 0] * x[:, 1], "H": x[:, 2:] ** 3}

    problem = JaxProblem(function, n_ieq_constr=1, n_eq_constr=1, **BOUNDS)
    with jax.enable_x64(double):
        dF, dG, dH = problem.evaluate(X, return_values_of=["dF", "dG", "dH"])
    np.testing.assert_allclose(dF, distance_gradients(X), atol=error)
    np.testing.assert_allclose(dG[:, 0], X[:, [1, 0, 2]] * [1, 1, 0], atol=error)
    np.testing.assert_allclose(dH[:, 0], 3 * X**2 * [0, 0, 1], atol=error)


def test_a_run_compiles_a_few_times_only(jax, kind):
    compiled = []
    result = run(JaxProblem(lambda x: compiled.append(len(x)) or distances(x), **BOUNDS), kind(40))
    assert result.algorithm.jacobian_source == "provided"
    assert len(compiled) <= 4
    assert_on_front(result)


def test_neither_framework_is_imported_unasked():
    program = "import sys, pymoo_mgd.problems; sys.exit(bool({'torch', 'jax'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("algorithm", [FrontMGD, NSGA2])
def test_each_run_and_each_call_sees_the_model_as_it_is(jax, algorithm):
    weights = {"shift": 0.0}
    problem = JaxProblem(lambda x: distances(x) + weights["shift"], **BOUNDS)
    for weights["shift"] in (0.0, 5.0):
        np.testing.assert_allclose(problem.evaluate(X), distances(X) + weights["shift"], atol=1e-5)
        result = run(problem, algorithm(10), 20)
        np.testing.assert_allclose(result.F, distances(result.X) + weights["shift"], atol=1e-5)


@pytest.mark.parametrize("way", ["numpy", "while"])
def test_a_model_that_cannot_be_differentiated_gets_differences(jax, way):
    def function(x):
        if way == "numpy":
            return distances(np.asarray(x))
        return distances(jax.lax.while_loop(lambda y: y.max() > 9, lambda y: y / 2, x))

    with noted_warnings() as texts:
        result = run(JaxProblem(function, **BOUNDS), FrontMGD(10), 200)
    assert (result.algorithm.jacobian_source, len(texts)) == ("finite", 1)


def test_a_slice_whose_bound_depends_on_x(jax):
    def function(x):
        return distances(x[:, : (x[0, 0] < 9) + 2])

    result = run(JaxProblem(function, **BOUNDS), FrontMGD(10), 200)
    assert result.algorithm.n_jac and result.algorithm.jacobian_source == "provided"


def test_each_call_of_polish_sees_the_parameters_of_its_own_time(jax):
    centre = [0.0]

    def shifted(x):
        return distances(x - centre[0])

    problem = JaxProblem(shifted, n_var=3, n_obj=2, xl=-5.0, xu=5.0)
    for centre[0] in (0.0, 1.0, 2.0):
        done = polish(problem, [0.3, 0.1, 0.4])
        expected = [np.sum((done.X[0] - centre[0] - end) ** 2) for end in (0, 1)]
        np.testing.assert_allclose(done.F[0], expected, atol=1e-4)
