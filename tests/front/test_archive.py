import numpy as np
from helpers import Formula
from scenes import context_of, diagonal


def test_the_ends_of_a_large_front_are_often_parents():
    archive = context_of(Formula(), diagonal(500)).archive
    x = archive.points.X[archive.draw(4000, np.random.default_rng(0)), 0]
    assert 0.05 < np.mean(x == 0) < 0.1 and 0.05 < np.mean(x == 1) < 0.1
