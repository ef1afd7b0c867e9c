import numpy as np
import pytest
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD
from pymoo_mgd.plots import plot_paths
from pymoo_mgd.problems import FonsecaFleming, Viennet


@pytest.mark.parametrize("problem", [FonsecaFleming(1), Viennet(), get_problem("dtlz2", n_obj=4)])
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_paths_end_at_the_final_points(problem):
    result = minimize(problem, MGD(6), ("n_gen", 8), seed=1, save_history=True)
    ends = plot_paths(result).axes[0].lines[-1]
    drawn = ends.get_data_3d() if problem.n_obj > 2 else ends.get_data()
    np.testing.assert_array_equal(np.transpose(drawn), result.pop.get("F")[:, :3])
    with pytest.raises(ValueError, match="save_history=True"):
        plot_paths(minimize(problem, MGD(6), ("n_gen", 2), seed=1))
