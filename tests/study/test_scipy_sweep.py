import numpy as np
import pytest
from helpers import Formula, off_diagonal

from pymoo_mgd import compare


def swept(problem):
    [run] = compare(problem, "scipy_sweep", budget=1500, pop_size=30, seeds=1, verbose=False).runs
    assert not run["error"]
    assert run["n_eval"] <= 1500 + 30
    return run


def test_a_convex_front_with_a_constraint():
    X = swept(Formula(n_G=1, G=lambda x: 1.5 - x.sum(axis=1)))["X"]
    assert len(X) == 30
    assert np.median(off_diagonal(X)) < 1e-3
    assert X.sum(axis=1).min() >= 1.5


def test_it_turns_to_the_min_max_form_on_a_concave_front():
    F = swept("fonseca_fleming")["F"]
    assert np.diff(np.sort(F[:, 0])).max() < 0.15


def test_it_pays_for_every_value_and_jacobian(monkeypatch):
    costs, evaluate = [], Formula._evaluate

    def counting(problem, x, *args, **kwargs):
        costs.append(len(x) * (1 if isinstance(x, np.ndarray) else 2))
        evaluate(problem, x, *args, **kwargs)

    monkeypatch.setattr(Formula, "_evaluate", counting)
    assert swept(Formula())["n_eval"] == pytest.approx(sum(costs), abs=5)
