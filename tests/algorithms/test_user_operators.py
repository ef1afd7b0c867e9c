"""What a user's operators and repair keep true stays true, and they are not called in vain."""

import numpy as np
import pytest
from helpers import Formula, distances, noted_warnings, run
from pymoo.algorithms.moo.nsga2 import NSGA2, binary_tournament
from pymoo.core.crossover import Crossover
from pymoo.core.mating import Mating
from pymoo.core.mixed import MixedVariableMating, MixedVariableSampling
from pymoo.core.mutation import Mutation
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.nox import NoCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.search import FrontSearch

RANDOM = np.random.default_rng(0)
COSTS = RANDOM.random((20, 2))


class Swap(Mutation):
    """Keeps the number of chosen items, which are the first 20 variables."""

    def _do(self, problem, X, random_state=None, **kwargs):
        X, rows = X.copy(), np.arange(len(X))
        i, j = (np.argmax(random_state.random((len(X), 20)) * (X[:, :20] == v), 1) for v in (0, 1))
        X[rows, i], X[rows, j] = 1, 0
        return X


def four_of_twenty(n_real=0, skips=False):
    def F(x):
        costs = x[:, :20] @ COSTS + distances(1.0 * x[:, 20:])
        return np.where(x[:, :3].sum(axis=1)[:, None] > 2, costs, np.inf) if skips else costs

    limit = {"n_G": 1, "G": lambda x: 2.5 - x[:, :3].sum(axis=1)} if skips else {}
    problem = Formula(F, 20 + n_real, xl=0, xu=1, **limit)
    problem.vars = dict(enumerate([Binary()] * 20 + [Real(bounds=(0, 1))] * n_real))
    random = np.random.default_rng(1)
    items = random.permuted(np.tile(np.arange(20) < 4, (15, 1)), axis=1)
    return problem, np.c_[items, random.random((15, n_real))] if n_real else items


@pytest.mark.parametrize("n_real", [0, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jacobian": "finite"},
        {"descent": False},
        {"ref_points": [0, 0]},
        {"batch_size": 8},
        {"skips": True},
    ],
    ids=str,
)
def test_only_the_users_operator_moves_discrete_variables(n_real, options):
    options = dict(options)
    problem, starts = four_of_twenty(n_real, options.pop("skips", False))
    with noted_warnings() as texts:
        result = run(problem, FrontMGD(15, starts, mutation=Swap(), **options), 1200)
    assert set(problem.visited[:, :20].sum(axis=1)) == {4} and result.success
    assert len(np.unique(problem.visited[:, :20], axis=0)) > 50
    loses_descent = n_real > 0 and options.get("descent", True)
    assert ["repair=" in text for text in texts] == [True] * loses_descent


class Blend(Crossover):
    def __init__(self):
        super().__init__(2, 1)

    def _do(self, problem, X, random_state=None, **kwargs):
        share = random_state.random((X.shape[1], 1))
        return (share * X[0] + (1 - share) * X[1])[None]


class Shift(Mutation):
    """Moves a part of one weight to another."""

    def _do(self, problem, X, random_state=None, **kwargs):
        X, rows = X.copy(), np.arange(len(X))
        giver, taker = random_state.integers(X.shape[1], size=(2, len(X)))
        amount = X[rows, giver] * random_state.random(len(X))
        X[rows, giver] -= amount
        X[rows, taker] += amount
        return X


@pytest.mark.parametrize(
    "options",
    [{}, {"crossover": None}, {"jacobian": "finite"}, {"ref_points": [0, 0]}, {"batch_size": 8}],
    ids=str,
)
def test_without_a_repair_only_the_users_operators_move_real_variables(options):
    ends = np.random.default_rng(0).dirichlet(np.ones(5), 2)
    problem = Formula(lambda x: ((x[:, None] - ends) ** 2).sum(axis=2), 5, xl=0, xu=1)
    starts = np.random.default_rng(1).dirichlet(np.ones(5), 20)
    algorithm = FrontMGD(20, starts, **{"crossover": Blend(), "mutation": Shift(), **options})
    with noted_warnings() as texts:
        result = run(problem, algorithm, 600)
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1, rtol=1e-12)
    assert len(texts) == 1 and "descent back" in texts[0]
    shortest = np.linalg.norm(ends[0] - ends[1])
    assert np.median(np.sqrt(result.F).sum(axis=1)) < 1.1 * shortest


def test_it_is_level_with_nsga2_on_the_users_operator():
    def volume(kind, seed):
        problem, starts = four_of_twenty()
        algorithm = kind(15, starts, crossover=NoCrossover(), mutation=Swap())
        return HV(ref_point=[4, 4])(run(problem, algorithm, 300, seed=seed).F)

    ours, theirs = (np.median([volume(kind, s) for s in range(5)]) for kind in (FrontMGD, NSGA2))
    assert ours >= 0.995 * theirs


@pytest.mark.parametrize("way", [{"vtype": float, "repair": RoundingRepair()}, {"vtype": int}])
def test_operators_that_round_make_every_point_whole(way):
    problem = Formula(lambda x: distances(x / 10), xl=-20, xu=20)
    starts = RANDOM.integers(-20, 20, (20, 3))
    result = run(problem, FrontMGD(20, starts, crossover=SBX(**way), mutation=PM(**way)), 400)
    assert problem.visited.dtype.kind == result.X.dtype.kind == "i"


class Counted(Repair):
    n_rows = 0

    def _do(self, problem, X, **kwargs):
        self.n_rows += len(X)
        return (X + 1e-9) / (X + 1e-9).sum(axis=1, keepdims=True)


class Compiled(Counted):
    def _do(self, problem, X, **kwargs):
        return super()._do(problem, np.frombuffer(X.tobytes()).reshape(X.shape))


def test_an_operators_repair_holds_for_every_point():
    problem = Formula(n_var=5, xl=0, xu=1)
    run(problem, FrontMGD(20, mutation=PM(repair=Counted())), 500)
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1)


@pytest.mark.parametrize("repair", [Counted, Compiled])
@pytest.mark.parametrize(("jacobian", "budget"), [("finite", 320), ("auto", 1500)])
def test_a_repair_gets_about_as_many_rows_as_are_evaluated(repair, jacobian, budget):
    ends = np.random.default_rng(0).dirichlet(np.ones(20), 2)
    problem = Formula(lambda x: ((x[:, None] - ends) ** 2).sum(axis=2), 20, xl=0, xu=1)
    result = run(problem, FrontMGD(20, jacobian=jacobian, repair=repair()), budget)
    assert 0.5 * budget < result.algorithm.repair.n_rows < 1.3 * budget
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1)


class Noted(PM):
    seen = ()

    def _do(self, problem, X, **kwargs):
        self.seen = (*self.seen, X.shape[1])
        return super()._do(problem, X, **kwargs)


class Mixed(ElementwiseProblem):
    def __init__(self):
        reals = {name: Real(bounds=(0, 1)) for name in "ab"}
        others = {"n": Integer(bounds=(0, 9)), "on": Binary(), "c": Choice(options=["x", "y", "z"])}
        super().__init__(vars=reals | others, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        shared = (x["n"] - 3) ** 2 + x["on"] + (x["c"] != "y") + (x["b"] - 0.5) ** 2
        out["F"] = [shared + x["a"] ** 2, shared + (x["a"] - 1) ** 2]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_call_of_pymoos_mixed_example(seed):
    parts = {"mating": MixedVariableMating(), "survival": RankAndCrowding()}
    result = run(Mixed(), FrontMGD(20, MixedVariableSampling(), **parts), 1200, seed=seed)
    assert {(x["n"], x["on"], x["c"]) for x in result.X} == {(3, False, "y")}


@pytest.mark.filterwarnings("ignore:.*repair=")
def test_a_mixed_matings_operators_get_their_own_variables():
    mating = MixedVariableMating()
    mating.mutation[Real] = Noted()
    result = run(Mixed(), FrontMGD(20, mating=mating), 600)
    assert set(result.algorithm.mating.mutation[Real].seen) == {2}
    assert {(x["n"], x["on"], x["c"]) for x in result.X} == {(3, False, "y")}


def test_a_plain_matings_operators_and_repair():
    mating = Mating(TournamentSelection(binary_tournament), SBX(), Noted(), repair=Counted())
    problem = Formula(xl=0, xu=1)
    assert run(problem, FrontMGD(20), 600, mating=mating).algorithm.mating.mutation.seen
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1)


class Sum(Repair):
    def _do(self, problem, X, **kwargs):
        return [x | {key: x[key] / (x["a"] + x["b"] + 1e-12) for key in "ab"} for x in X]


def test_a_repair_of_dictionaries_is_traced(monkeypatch):
    """The repair undoes a move along (a, b), so the objectives' derivatives along it are 0."""
    derivatives, tell = [], FrontSearch.tell

    def spy(search, answer):
        if isinstance(answer, np.ndarray):
            X = search.next_need().points.X
            is_inside = (X[:, :2] > 0).all(axis=1)
            derivatives.extend(np.einsum("pmn,pn->pm", answer[:, :, :2], X[:, :2])[is_inside])
        return tell(search, answer)

    monkeypatch.setattr(FrontSearch, "tell", spy)
    run(Mixed(), FrontMGD(20, repair=Sum()), 600)
    assert len(derivatives) > 5
    np.testing.assert_allclose(derivatives, 0, atol=1e-6)


def test_a_mating_whose_own_code_would_be_lost_is_refused():
    with pytest.raises(TypeError, match="would have no effect"):
        FrontMGD(mating=type("Mine", (MixedVariableMating,), {})())


@pytest.mark.parametrize("takes_a_matrix", [True, False])
def test_vars_beside_bounds_that_are_arrays(takes_a_matrix):
    class Typed(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            x = x if takes_a_matrix else np.array([[point["a"], point["c"]] for point in x])
            out["F"] = distances(x[:, :2] / [1, 2])

    kinds = {"a": Real(bounds=(0, 1)), "c": Choice(options=[0, 1, 2])}
    problem = Typed(vars=kinds, n_obj=2, xl=np.zeros(2), xu=np.array([1, 2]))
    X = run(problem, FrontMGD(10, batch_size=3), 200).X
    assert {x[1 if takes_a_matrix else "c"] for x in X} == {0, 1, 2}
