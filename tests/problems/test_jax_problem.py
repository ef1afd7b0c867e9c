import subprocess
import sys

import numpy as np
import pytest
from helpers import assert_on_front, distance_gradients, run

from pymoo_mgd.problems import JaxProblem

BOX = {"n_var": 3, "n_obj": 2, "xl": -2.0, "xu": 2.0}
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

    problem = JaxProblem(function, n_ieq_constr=1, n_eq_constr=1, **BOX)
    with jax.enable_x64(double):
        dF, dG, dH = problem.evaluate(X, return_values_of=["dF", "dG", "dH"])
    np.testing.assert_allclose(dF, distance_gradients(X), atol=error)
    np.testing.assert_allclose(dG[:, 0], X[:, [1, 0, 2]] * [1, 1, 0], atol=error)
    np.testing.assert_allclose(dH[:, 0], 3 * X**2 * [0, 0, 1], atol=error)


def test_a_run_compiles_a_few_times_only(jax, kind):
    compiled = []
    result = run(JaxProblem(lambda x: compiled.append(len(x)) or distances(x), **BOX), kind(40))
    assert result.algorithm.jacobian_source == "provided"
    assert len(compiled) <= 4
    assert_on_front(result)


def test_neither_framework_is_imported_unasked():
    program = "import sys, pymoo_mgd.problems; sys.exit(bool({'torch', 'jax'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", program], check=True)
