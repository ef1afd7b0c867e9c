import numpy as np
from helpers import Formula
from scenes import context_of, evaluated

from pymoo_mgd.front.operators import Surrogate
from pymoo_mgd.front.surrogate.restart import Restart


def two_basins(x):
    """A wide one around -1, and a deeper one around 1.3."""
    z = x[:, 1:]
    height = np.minimum(1 + 0.3 * np.sum((z + 1) ** 2, 1), 3 * np.sum((z - 1.3) ** 2, 1))
    return [height + x[:, 0], height - x[:, 0]]


def in_the_first_basin(seed):
    """With a full front there, and samples elsewhere of which none beats it."""
    problem, random = Formula(two_basins), np.random.default_rng(seed)
    X = random.uniform(-2, 2, (40, 3))
    front = np.column_stack([np.linspace(-2, 2, 100), -np.ones((100, 2))])
    context = context_of(problem, np.vstack([front, X[np.sum(two_basins(X), axis=0) > 2.5]]))
    context.samples, context.spent, context.random = context.starts, 140.0, random
    context.archive.capacity = 100
    return problem, context


def test_once_its_gains_dry_up_the_model_searches_another_basin():
    n_found = 0
    for seed in range(5):
        (problem, context), model = in_the_first_basin(seed), Surrogate()
        for _ in range(12):
            points = evaluated(problem, context, context.bounds.nearest(model.propose(4, context)))
            improvements = context.archive.improvements(points.F)
            context.absorb(points, points[improvements > 0])
            model.learn(points, improvements, context)
        n_found += context.archive.points.F.sum(axis=1).min() < 1
    assert n_found >= 3


def test_a_restart_leaves_the_archive_alone_and_ends_when_it_stands_still():
    context = in_the_first_basin(0)[1]
    before, restart = context.archive.points.F.copy(), Restart.afar(context)
    assert [restart.goes_on(restart.samples, context.archive) for _ in range(3)] == [1, 1, 0]
    np.testing.assert_array_equal(context.archive.points.F, before)


def test_there_is_no_restart_where_every_sample_is_on_the_front():
    context = in_the_first_basin(0)[1]
    context.samples = context.archive.points
    assert Restart.afar(context) is None
