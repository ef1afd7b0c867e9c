import numpy as np
from helpers import Formula, off_diagonal
from scenes import run_with

from pymoo_mgd.front.operators import Evolution


def test_the_island_evolves_by_itself():
    result = run_with([Evolution], Formula(n_var=6), 1500, descent=False)
    assert np.median(off_diagonal(result.algorithm._exchange.engine.context.island.points.X)) < 0.3
