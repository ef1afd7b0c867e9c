import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.plots import plot_convergence, plot_paths
from pymoo_mgd.problems import FonsecaFleming, Viennet

PROBLEM = FonsecaFleming()


def watched(algorithm, problem=PROBLEM, generations=6):
    return minimize(problem, algorithm, ("n_gen", generations), seed=1, save_history=True)


def labels(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("problem", [FonsecaFleming(1), Viennet(), get_problem("dtlz2", n_obj=4)])
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_paths_end_at_the_final_points(problem):
    result = minimize(problem, MGD(6), ("n_gen", 8), seed=1, save_history=True)
    ends = plot_paths(result).axes[0].lines[-1]
    drawn = ends.get_data_3d() if problem.n_obj > 2 else ends.get_data()
    np.testing.assert_array_equal(np.transpose(drawn), result.pop.get("F")[:, :3])
    with pytest.raises(ValueError, match="save_history=True"):
        plot_paths(minimize(problem, MGD(6), ("n_gen", 2), seed=1))


def test_the_curves_are_the_runs_own_figures():
    result = watched(MGD(9))
    volumes, betas, lengths = plot_convergence(result).axes
    costs, volume = volumes.lines[0].get_data()
    assert costs.tolist() == [entry.evaluator.n_eval for entry in result.history]
    front = PROBLEM.pareto_front()
    expected = HV(ref_point=[1.1, 1.1])((result.F - front.min(axis=0)) / np.ptp(front, axis=0))
    assert volume[-1] == pytest.approx(expected)
    for axes, key in ((betas, "beta"), (lengths, "step_length")):
        steps = [entry.pop.get(key, "step_length") for entry in result.history[1:]]
        medians = [np.median(values[length > 0]) for values, length in steps]
        np.testing.assert_allclose(axes.lines[0].get_ydata(), medians)


def test_several_runs_and_other_algorithms(tmp_path):
    runs = [
        watched(algorithm)
        for algorithm in (MGD(9), MGD(9, direction="lp_base"), NSGA2(9), FrontMGD(9))
    ]
    figure = plot_convergence(runs)
    assert [len(axes.lines) for axes in figure.axes] == [4, 2, 2]
    assert labels(figure) == ["MGD 1", "MGD 2", "NSGA2", "FrontMGD"]
    figure = plot_convergence({"$x_": runs[0], r"_$\oops$": runs[2]})
    figure.savefig(tmp_path / "picture.png")
    assert labels(figure) == ["$x_", r"_$\oops$"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("generations", [1, 2])
def test_a_run_with_nothing_feasible_or_no_step_is_drawn(generations, tmp_path):
    figure = plot_convergence(watched(NSGA2(4), get_problem("mw1"), generations))
    figure.savefig(tmp_path / "picture.png")
    assert not figure.axes[0].lines[0].get_ydata().any()


def test_bad_input_is_explained():
    for results in ([], minimize(PROBLEM, MGD(4), ("n_gen", 2), seed=1)):
        with pytest.raises(ValueError, match="save_history=True"):
            plot_convergence(results)
    with pytest.raises(ValueError, match="different problems"):
        plot_convergence([watched(NSGA2(4)), watched(NSGA2(4), get_problem("zdt1"))])
