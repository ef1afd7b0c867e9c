import csv
import pickle

import numpy as np
import pytest
from helpers import Formula, assert_same_run, distances, finish, run
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.operators.mutation.pm import PM
from pymoo.operators.sampling import rnd

from pymoo_mgd import MGD, FrontMGD, MGDWarning, compare

COSTS = {"steel": 2.0, "=wood": 0.0, "glass": 1.0}


class Mixed(ElementwiseProblem):
    """Best with wood, 3 ribs, a coat, and a = b in [0, 1]."""

    def __init__(self):
        reals = {name: Real(bounds=(-2, 2)) for name in "ab"}
        others = {
            "ribs": Integer(bounds=(1, 9)),
            "coat": Binary(),
            "stuff": Choice(options=[*COSTS]),
        }
        super().__init__(vars=reals | others, n_obj=2)
        self.types = set()

    def _evaluate(self, x, out, *args, **kwargs):
        self.types.add(tuple(np.asarray(x[name]).dtype.kind for name in ("ribs", "coat", "stuff")))
        extra = (x["ribs"] - 3) ** 2 + COSTS[x["stuff"]] + (not x["coat"])
        out["F"] = [
            extra + x["a"] ** 2 + x["b"] ** 2,
            extra + (x["a"] - 1) ** 2 + (x["b"] - 1) ** 2,
        ]


def test_it_descends_on_the_reals_and_varies_the_rest():
    problem = Mixed()
    results = [run(problem, FrontMGD(20), seed=seed) for seed in range(3)]
    assert problem.types == {("i", "b", "U")}
    for result in results:
        assert result.algorithm.jacobian_source == "autograd"
        assert {(x["ribs"], x["coat"], x["stuff"]) for x in result.X} == {(3, True, "=wood")}
    assert np.median([abs(x["a"] - x["b"]) for result in results for x in result.X]) < 0.01


def test_ask_and_tell_through_checkpoints_gives_the_same_run():
    algorithm = FrontMGD(10).setup(Mixed(), termination=("n_eval", 400), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm = pickle.loads(pickle.dumps(algorithm))
        algorithm.tell(infills=Evaluator().eval(algorithm.problem, infills))
    assert_same_run(finish(algorithm), run(Mixed(), FrontMGD(10), 400))


def test_a_study_writes_choices_as_text(tmp_path):
    settings = {"budget": 300, "pop_size": 10, "seeds": 1, "verbose": False, "out": tmp_path}
    study = compare(Mixed(), ["front_mgd", "nsga2"], **settings)
    assert [run["error"] for run in study.runs] == ["", ""]
    again = compare(Mixed(), ["front_mgd", "nsga2"], **settings)
    assert list(again.runs[0]["X"]) == list(study.runs[0]["X"])
    with open(tmp_path / "runs.csv") as file:
        assert len(list(csv.DictReader(file))) == 2


@pytest.mark.parametrize(
    ("vtype", "sampling", "dtype"),
    [
        (int, None, "i"),
        (None, rnd.IntegerRandomSampling(), "i"),
        (None, rnd.BinaryRandomSampling(), "b"),
    ],
)
def test_arrays_of_whole_numbers(vtype, sampling, dtype):
    problem = Formula(lambda x: distances(1.0 * x), n_var=12, xl=0, xu=1 if dtype == "b" else 3)
    problem.vtype = vtype
    result = run(problem, FrontMGD(20, sampling), 1500)
    assert problem.visited.dtype.kind == result.X.dtype.kind == dtype
    assert result.algorithm.n_jac == 0
    assert len(np.unique(problem.visited, axis=0)) > 0.98 * len(problem.visited)
    assert (result.F.sum(axis=1) == 12).all()


def test_a_small_space_is_exhausted_and_the_run_ends():
    problem = Formula(lambda x: distances(1.0 * x), xl=0, xu=2)
    problem.vtype = int
    assert run(problem, FrontMGD(10), 5000).algorithm.evaluator.n_eval < 60


def test_a_steep_tail_of_whole_numbers_is_kept():
    problem = Formula(lambda x: [1.0 * x[:, 0], 0.1 ** x[:, 0]], n_var=1, xl=0, xu=9)
    problem.vtype = int
    assert sorted(run(problem, FrontMGD(20), 200).X[:, 0]) == list(range(10))


def test_whole_starting_points_do_not_make_a_problem_integer():
    X = run(Formula(), FrontMGD(20, np.array([[2, -1, 0], [0, 0, 2]])), 500).X
    assert (X.round() != X).any()


def test_permutations_are_refused():
    with pytest.raises(ValueError, match="permutations"):
        run(Formula(n_var=6, xl=0, xu=5), FrontMGD(sampling=rnd.PermutationRandomSampling()))


def test_mgd_warns_of_an_integer_sampler():
    with pytest.warns(MGDWarning, match="FrontMGD"):
        run(Formula(xl=0, xu=5), MGD(5, rnd.IntegerRandomSampling()), 50)


def test_dictionaries_beside_bounds_that_are_arrays_and_one_of_pymoos_operators():
    class ByName(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [x["a"] ** 2 + x["b"], (x["a"] - 1) ** 2 + x["b"]]

    variables = {name: Real(bounds=(0, 1)) for name in "ab"}
    problem = ByName(vars=variables, n_obj=2, xl=np.zeros(2), xu=np.ones(2))
    result = run(problem, FrontMGD(10, mutation=PM()), 200)
    assert np.median([x["b"] for x in result.X]) < 0.01
