"""A slope that short steps cannot see is not lost in silence."""

import numpy as np
import pytest
from helpers import Formula, OnePoint, distance_gradients, distances, gradients_at, run

X = np.random.default_rng(0).uniform(-1.5, 1.5, (8, 3))
GRID = np.linspace(-2, 2, 1001)
ROUGH = np.random.default_rng(0).normal(size=1001)


def cached(v, store={}):  # noqa: B006
    return store.setdefault(float(np.round(v, 6)), 3 * float(np.round(v, 6)))


def bisected(v):
    low, high = -10.0, 10.0
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if middle < 3 * v else (low, middle)
    return low


def looked_up(v):
    return 3 * GRID[int((v + 2) * 250)]


@pytest.mark.parametrize("term", [cached, bisected, looked_up])
@pytest.mark.parametrize("shift", range(4))
def test_a_staircase_gives_way_to_differences_that_see_it(term, shift):
    starts = np.roll(X, shift, axis=0)
    dF, source, [text] = gradients_at(
        OnePoint(lambda x: [x[:2] @ x[:2] + term(x[2]), x[0]]), starts
    )
    assert source == "finite" and "objective 0" in text
    np.testing.assert_allclose(dF[:, 0, 2], 3, rtol=0.15)


def test_a_staircase_that_is_reached_late(kind):
    def objectives(x):
        term = bisected(x[2]) if x[0] < 1.1 else 3 * x[2]
        return [x[:2] @ x[:2] + term, (x - 1) @ (x - 1)]

    starts = np.random.default_rng(0).uniform(1.3, 2, (10, 3))
    with pytest.warns(UserWarning, match="objective 0"):
        assert (
            run(OnePoint(objectives), kind(sampling=starts), 3500).algorithm.jacobian_source
            == "finite"
        )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("noise", "is_lost", "source"),
    [
        (1e-3, True, "finite"),
        (1e-3, False, "autograd"),
        (0.03, False, "autograd"),
        (30, False, "finite"),
    ],
)
def test_noise_excuses_no_more_than_it_explains(seed, noise, is_lost, source):
    random = np.random.default_rng(seed)

    def objectives(x):
        term = bisected(x[2]) if is_lost else 3 * x[2]
        return [x[:2] @ x[:2] + term + noise * random.normal(), x[0]]

    assert gradients_at(OnePoint(objectives), X)[1] == source


def test_a_users_gradient_that_leaves_out_a_table():
    problem = Formula(lambda x: distances(x) + np.round(3 * x[:, :1], 4), dF=distance_gradients)
    [text] = gradients_at(problem, X)[2]
    assert "problem's own gradient" in text


@pytest.mark.parametrize("shift", range(4))
@pytest.mark.parametrize(
    "term",
    [
        lambda v: np.interp(v, GRID, 0.01 * ROUGH),
        lambda v: np.abs(v % 0.004 - 0.002),
        lambda v: np.floor(v),
        lambda v: 1e-2 * np.sin(500 * v),
    ],
    ids=["rough table", "zigzag", "rare jumps", "ripple"],
)
def test_what_has_no_fine_jumps_raises_no_alarm(term, shift):
    problem = Formula(lambda x: distances(x) + term(x[:, :1]))
    assert gradients_at(problem, np.roll(X, shift, axis=0))[1:] == ("autograd", [])
