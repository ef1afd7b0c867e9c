"""The check of slopes accepts right ones, and a constant objective is called just that."""

import numpy as np
import pytest
from helpers import Formula, distances, noted_warnings, run
from pymoo.core.repair import Repair

from pymoo_mgd import FrontMGD

pytestmark = pytest.mark.parametrize("seed", [1, 2, 3])


@pytest.mark.parametrize(
    ("n", "G"), [(200, lambda x: x**12 - 1.9**12), (40, lambda x: np.exp(-20 * (x - 1) ** 2) - 0.5)]
)
def test_a_slope_that_is_lost_in_its_values_digits(n, G, seed):
    result = run(Formula(n_var=n, n_G=n, G=G), FrontMGD(), 600, seed=seed)
    assert result.algorithm.jacobian_source == "autograd"


class LargestEight(Repair):
    def _do(self, problem, X, **kwargs):
        X = np.where(np.sort(X, axis=1)[:, -8:-7] <= X, X + 1e-9, 0)
        return X / X.sum(axis=1, keepdims=True)


def test_a_repair_that_undoes_most_of_a_step(seed):
    sectors = 1.0 * (np.arange(50)[:, None] % 5 == np.arange(5))
    problem = Formula(n_var=50, xl=0, xu=1, n_G=5, G=lambda x: x @ sectors - 0.4)
    result = run(problem, FrontMGD(repair=LargestEight()), 1000, seed=seed)
    assert result.algorithm.jacobian_source == "autograd"


CONSTANTS = {
    "plain": lambda x: np.full(len(x), 3.0),
    "rounded": lambda x: np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2,
    "zero": lambda x: np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2 - 1,
    "shares": lambda x: (np.exp(x) / np.exp(x).sum(axis=1, keepdims=True)).sum(axis=1),
}


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("name", CONSTANTS)
def test_a_constant_objective_gets_at_most_one_warning(name, jacobian, seed):
    problem = Formula(lambda x: [distances(x)[:, 0], CONSTANTS[name](x)])
    with noted_warnings() as texts:
        run(problem, FrontMGD(30, jacobian=jacobian), 800, seed=seed)
    assert [text[:23] for text in texts] in ([], ["Objective 1 is constant"])
    assert texts or name != "plain"


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_an_objective_with_a_wide_plateau_is_not_called_constant(kind, jacobian, seed):
    problem = Formula(lambda x: distances(np.minimum(x[:, :1], 40) / 40), 2, xl=0, xu=300)
    with noted_warnings() as texts:
        run(problem, kind(50, jacobian=jacobian), 300, seed=seed)
    assert not [text for text in texts if "constant" in text]
