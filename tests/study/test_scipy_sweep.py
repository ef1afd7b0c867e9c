import numpy as np
import pytest
from helpers import Formula, off_diagonal, run

from pymoo_mgd import compare
from pymoo_mgd.study.catalogue import named_algorithm
from pymoo_mgd.study.scipy_sweep import ScipySweep


@pytest.fixture(params=[1, 2, 3])
def seed(request):
    return request.param + request.config.getoption("--shift-seeds")


def swept(problem, seed):
    settings = {"budget": 1500, "pop_size": 30, "seeds": [seed], "verbose": False}
    [row] = compare(problem, "scipy_sweep", **settings).runs
    assert not row["error"]
    assert row["n_eval"] <= 1500 + 30
    return row


def test_a_convex_front_with_a_constraint(seed):
    X = swept(Formula(n_G=1, G=lambda x: 1.5 - x.sum(axis=1)), seed)["X"]
    assert len(X) == 30
    assert np.median(off_diagonal(X)) < 1e-3
    assert X.sum(axis=1).min() >= 1.5


def test_it_turns_to_the_min_max_form_on_a_concave_front(seed):
    F = swept("fonseca_fleming", seed)["F"]
    assert np.diff(np.sort(F[:, 0])).max() < 0.15


def test_it_pays_for_every_value_and_jacobian(monkeypatch, seed):
    costs, evaluate = [], Formula._evaluate

    def counting(problem, x, *args, **kwargs):
        costs.append(len(x) * (1 if isinstance(x, np.ndarray) else 2))
        evaluate(problem, x, *args, **kwargs)

    monkeypatch.setattr(Formula, "_evaluate", counting)
    assert swept(Formula(), seed)["n_eval"] == pytest.approx(sum(costs), abs=5)


def test_it_starts_from_the_given_points():
    start = np.array([[0.3, 0.3, 0.3]])
    assert np.array_equal(run(Formula(), ScipySweep(sampling=start), 1).X, start)


def test_an_option_that_it_has_no_use_for_is_refused():
    with pytest.raises(ValueError, match="no option 'batch_size'"):
        named_algorithm("scipy_sweep:batch_size=4", Formula(), 20)
