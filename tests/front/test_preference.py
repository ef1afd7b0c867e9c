"""Reference points gather the search and the result. Reference directions spread them."""

import pickle

import numpy as np
import pytest
from helpers import Formula, assert_same_run, finish, run
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from scenes import run_with

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.front.operators import ReferenceSolves

REF_DIRS = get_reference_directions("das-dennis", 3, n_partitions=4)


@pytest.mark.parametrize("ref_point", [[0.0, 0.0], [2.0, 2.0]], ids=["beyond reach", "easy"])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_results_and_effort_gather_where_a_point_is_met_best(ref_point, unit):
    """The front runs from (0, 3) to (3, 0), through (0.75, 0.75)."""
    problem, units = Formula(), np.array([1, unit])
    problem.functions["F"] = lambda x, F=problem.functions["F"]: F(x) * units
    F = run(problem, FrontMGD(30, ref_points=units * ref_point), 1500).F / units
    assert (
        len(F) == 30 and np.abs(F - 0.75).max() < 0.6 and np.abs(F - 0.75).max(axis=1).min() < 0.06
    )
    assert np.sqrt(F / 3).sum(axis=1) == pytest.approx(1, abs=0.01)
    late = np.vstack(problem.plain)[-500:].mean(axis=1)
    assert np.mean(np.abs(late - 0.5) < 0.15) > 0.45


def test_each_of_two_points_gets_its_share():
    F = run(Formula(), FrontMGD(30, ref_points=[[0, 1.8], [1.8, 0]]), 1500).F
    assert (F[:, 0] < 0.4).sum() == (F[:, 1] < 0.4).sum() == 15


def angles(F):
    cosines = (
        (F * REF_DIRS).sum(axis=1) / np.linalg.norm(F, axis=1) / np.linalg.norm(REF_DIRS, axis=1)
    )
    return np.arccos(cosines.clip(max=1))


def test_each_direction_gets_one_result_in_its_row():
    problem = get_problem("dtlz2", n_var=6)
    fronts = [run(problem, FrontMGD(ref_dirs=REF_DIRS), 3000, seed=seed).F for seed in range(3)]
    assert all(angles(F).max() < 0.05 for F in fronts)
    assert np.median([np.linalg.norm(F, axis=1).max() for F in fronts]) < 1.01


def test_solves_reach_the_reference_directions_by_themselves():
    problem = get_problem("dtlz2", n_var=6)
    fronts = [
        run_with([ReferenceSolves], problem, 3000, seed=s, ref_dirs=REF_DIRS).F for s in (1, 2, 3)
    ]
    assert all(np.median(np.linalg.norm(F, axis=1)) < 1.001 for F in fronts)
    assert np.median([np.median(angles(F)) for F in fronts]) < 0.05


def test_along_an_equality():
    problem = Formula(n_H=1, H=lambda x: x[:, 0] - x[:, 1] ** 2)
    F = run(problem, FrontMGD(20, ref_points=[0, 0]), 2500).F
    assert len(F) > 10 and np.ptp(F, axis=0).max() < 1.2


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_a_steered_run_resumes(jacobian):
    algorithm = FrontMGD(10, jacobian=jacobian, ref_points=[10, 20], batch_size=4)
    unbroken = run(get_problem("bnh"), algorithm, 200)
    algorithm.setup(get_problem("bnh"), termination=("n_eval", 200), seed=1)
    for _ in range(4):
        algorithm.next()
    assert_same_run(finish(pickle.loads(pickle.dumps(algorithm))), unbroken)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ref_points": [1, 2, 3]}, "of which there are 2"),
        ({"ref_points": [1, np.nan]}, "NaN"),
        ({"ref_dirs": [[1, -1]]}, "negative"),
        ({"ref_dirs": "das-dennis"}, "array of numbers"),
        ({"ref_dirs": [[1, 1]], "ref_points": [1, 1]}, "only one"),
    ],
)
def test_bad_references_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        FrontMGD(**options).setup(Formula())
    with pytest.raises(TypeError, match="FrontMGD takes it"):
        MGD(**options)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "ref_point", "width"), [("zdt1", [100, 100], [1, 1]), ("bnh", [40, 1e9], [136, 46])]
)
def test_a_reference_point_that_is_far_too_easy_still_gathers_the_result(
    name, ref_point, width, seed
):
    U = (
        run(get_problem(name), FrontMGD(ref_points=ref_point), 2000, seed=seed).F - ref_point
    ) / width
    assert len(U) > 50 and np.linalg.norm(U - U[U.max(axis=1).argmin()], axis=1).max() <= 0.2
