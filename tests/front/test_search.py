"""The search while no point is feasible, and when it begins anew."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import Formula, assert_same_run, distances, finish, noted_warnings, run

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.front.operators import Mutation

CENTRE = np.linspace(-1, 1, 20)


def balls(x):
    return ((x - CENTRE).reshape(-1, 5, 4) ** 2).sum(axis=2) - 0.6


def objectives_or(value, x):
    return np.where((balls(x) > 0).any(axis=1)[:, None], value, distances(x))


def skipping(value):
    return Formula(partial(objectives_or, value), 20, n_G=5, G=balls)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (Formula(n_var=20, n_G=5, G=balls), {"descent": False}),
        (Formula(n_var=20, n_G=5, G=lambda x: balls(np.floor(8 * x) / 8)), {}),
        (Formula(n_var=20, n_G=1, G=lambda x: balls(x).max(axis=1)), {}),
        (Formula(n_var=20, n_G=1, G=lambda x: balls(x).max(axis=1)), {"jacobian": "finite"}),
        (skipping(np.inf), {}),
        (skipping(np.nan), {}),
        (skipping(1e6), {}),
    ],
)
def test_the_search_works_toward_feasibility(problem, options):
    result = run(problem, FrontMGD(**options), 2500)
    assert result.success and (balls(result.X) < 0.5).all()
    np.testing.assert_allclose(result.F, distances(result.X))


def test_a_run_without_objectives_yet_can_be_read_and_resumed():
    algorithm = FrontMGD().setup(skipping(np.inf), termination=("n_eval", 1500), seed=1)
    algorithm.next()
    algorithm.next()
    with noted_warnings() as texts:
        assert algorithm.result().F is None and len(algorithm.pop) == 100
    assert "No feasible point" in texts[0]
    copy = pickle.loads(pickle.dumps(algorithm))
    assert_same_run(finish(algorithm), finish(copy))


def test_mgd_needs_objectives_at_a_start():
    with pytest.raises(ValueError, match="non-finite"):
        run(skipping(np.inf), MGD())


def test_known_points_are_recalled_with_their_own_values(monkeypatch):
    """The starting points come in two parts, between which the search begins anew."""
    problem, learn, errors = Formula(), Mutation.learn, []

    def starts_again(self, count, context):
        self.parents = context.starts[np.arange(len(context.starts) - count, len(context.starts))]
        return self.parents.X

    def spy(self, points, improvements, context):
        errors.append(np.abs(points.F - distances(points.X)).max())
        learn(self, points, improvements, context)

    monkeypatch.setattr(Mutation, "propose", starts_again)
    monkeypatch.setattr(Mutation, "learn", spy)
    monkeypatch.setattr(Mutation, "makes_offspring", False)
    run(problem, FrontMGD(), 1500)
    assert errors and max(errors) == 0
