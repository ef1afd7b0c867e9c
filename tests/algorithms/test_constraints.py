import numpy as np
import pytest
from helpers import Formula, distance_gradients, run
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.optimize import nnls

from pymoo_mgd import MGD, BTNew, MGDWarning

CENTRE = np.array([1.5, -0.5, 0.5])


def ball(x):
    return np.sum((x - CENTRE) ** 2, axis=1) - 1


def plane(x):
    return x[:, 0] - x[:, 1] - 1


CONVEX = {
    "ball": ({"n_G": 1, "G": ball}, lambda x: [x - CENTRE]),
    "plane": ({"n_H": 1, "H": plane}, lambda x: [[1, -1, 0], [-1, 1, 0]]),
    "sphere": ({"n_H": 1, "H": ball}, lambda x: [x - CENTRE, CENTRE - x]),
}


def kkt_residual(x, normals):
    """The shortest convex combination of unit gradients, helped by the constraints' normals."""
    gradients = distance_gradients(x[None])[0]
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    weights = np.r_[1e3, 1e3, np.zeros(len(normals))]
    return nnls(np.vstack([np.vstack([gradients, normals]).T, weights]), [0, 0, 0, 1e3])[1]


@pytest.mark.parametrize("direction", ["lp_new", "lp_base", "min_norm"])
@pytest.mark.parametrize("name", CONVEX)
def test_sequences_become_feasible_stay_so_and_end_at_kkt_points(name, direction):
    constraints, normals = CONVEX[name]
    algorithm = MGD(
        9, direction=direction, line_search=BTNew(c1=0.1) if direction == "min_norm" else "bt_new"
    )
    result = minimize(Formula(**constraints), algorithm, ("n_gen", 80), seed=1, save_history=True)
    feasible = np.array([entry.pop.get("feas") for entry in result.history])
    assert feasible[-1].all()
    assert (feasible[1:] >= feasible[:-1]).all()
    assert max(kkt_residual(x, normals(x)) for x in result.pop.get("X")) < 0.02


@pytest.mark.parametrize("name", CONVEX)
def test_the_result_is_feasible_and_optimal(kind, name):
    constraints, normals = CONVEX[name]
    problem = Formula(**constraints)
    result = run(problem, kind(20), 8000)
    G, H = problem.evaluate(result.X, return_values_of=["G", "H"])
    assert (G <= 0).all()
    assert (np.abs(H) <= 1e-4).all()
    assert len(result.X) >= 10
    assert np.median([kkt_residual(x, normals(x)) for x in result.X]) < 0.05


@pytest.mark.filterwarnings("ignore:.*collapsed")
@pytest.mark.parametrize("name", ["bnh", "srn", "osy", "truss2d", "welded_beam", "carside"])
def test_nine_in_ten_sequences_end_feasible(name):
    result = minimize(get_problem(name), MGD(40), ("n_gen", 25), seed=1)
    assert result.pop.get("feas").mean() >= 0.9


def test_when_nothing_is_feasible_it_says_so(kind):
    problem = Formula(n_G=1, G=lambda x: ball(x) + 2)
    with pytest.warns(MGDWarning, match="No feasible point"):
        result = run(problem, kind(10))
    assert result.X is None
    assert not result.success
    assert len(result.algorithm.front.F) == 0
    with pytest.warns(MGDWarning, match="No feasible point"):
        result = run(problem, kind(10), return_least_infeasible=True)
    np.testing.assert_allclose(result.X, [CENTRE], atol=0.1)
