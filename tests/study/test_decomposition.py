import numpy as np
import pytest
from helpers import Formula
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real

from pymoo_mgd import compare
from pymoo_mgd.cli import main
from pymoo_mgd.study.decomposition import reference_directions

SMALL = {"budget": 40, "pop_size": 8, "seeds": 1, "verbose": False}


class Mixed(ElementwiseProblem):
    def __init__(self):
        super().__init__(vars={"a": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 9))}, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [x["a"] + x["n"], 9 - x["n"]]


@pytest.mark.parametrize("n_obj", [2, 3, 5, 10, 32])
@pytest.mark.parametrize("count", [2, 11, 91, 100])
def test_there_is_one_direction_for_each_member_and_the_corners_come_first(n_obj, count):
    directions = reference_directions(n_obj, count)
    assert np.unique(directions, axis=0).shape == directions.shape == (count, n_obj)
    np.testing.assert_allclose(directions.sum(axis=1), 1)
    assert (directions == 1).sum() == min(n_obj, count)


@pytest.mark.parametrize("budget", [8, 40, 43])
def test_both_fit_each_problem_and_spend_what_nsga2_spends(budget, made):
    integer = Formula(xl=-9, xu=9)
    integer.vtype = int
    problems = ["zdt1", "dtlz2", integer]
    study = compare(problems, ["nsga2", "moead", "rvea"], **SMALL | {"budget": budget})
    assert [row["error"] for row in study.runs] == [""] * 9
    assert len({row["n_eval"] for row in study.runs}) == 1
    shapes = [task.algorithm.ref_dirs.shape for task in made if hasattr(task.algorithm, "ref_dirs")]
    assert shapes == [(8, 2), (8, 2), (8, 3), (8, 3), (8, 2), (8, 2)]


@pytest.mark.parametrize(
    ("problem", "cause", "n_refused"),
    [("bnh", "no constraints", 1), (Mixed(), "no mixed variables", 1), ("sphere", "2 objec", 2)],
)
def test_what_they_cannot_take_fails_at_once_and_alone(problem, cause, n_refused, made, tmp_path):
    study = compare({"hard": problem, "easy": "zdt1"}, ["moead", "rvea"], out=tmp_path, **SMALL)
    errors = [row["error"] for row in study.runs]
    assert all(cause in error and "Use " in error for error in errors[:n_refused])
    assert not any(errors[n_refused:]) and len(made) == 4 - n_refused
    assert f"FAILED: hard, moead, seed 1: {errors[0]}" in str(study)


def test_a_single_run_is_refused_as_bad_input(capsys):
    assert main(["run", "bnh", "--algorithm", "moead"]) == 2
    assert "no constraints. Use rvea" in capsys.readouterr().err
