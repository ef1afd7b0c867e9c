"""What users pass to NSGA2, and read from it."""

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, off_centre, run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.individual import Individual, default_config
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.sampling import Sampling
from pymoo.core.variable import Choice, Integer, Real
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import FrontMGD, MGDWarning


def test_the_call_of_pymoos_tutorial_is_seeded_and_uses_the_operators(monkeypatch):
    used = set()
    for operator in (SBX, PM):

        def noting(self, *args, real=operator._do, **kwargs):
            used.add(type(self))
            return real(self, *args, **kwargs)

        monkeypatch.setattr(operator, "_do", noting)
    options = {
        "n_offsprings": 10,
        "crossover": SBX(),
        "mutation": PM(),
        "eliminate_duplicates": True,
    }
    a, b = (run(Formula(), FrontMGD(pop_size=40, **options), disp=False) for _ in range(2))
    assert used == {SBX, PM}
    assert_same_run(a, b)
    assert_on_front(a)


def test_n_offsprings_is_the_cost_of_a_generation():
    result = minimize(Formula(), FrontMGD(40, n_offsprings=20), ("n_gen", 101), seed=1)
    assert 20 <= (result.algorithm.evaluator.n_eval - 40) / 100 <= 1.5 * 20


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [("mating", "crossover="), ("mutaton", "'mutation'")],
)
def test_other_keywords_get_advice(keyword, advice):
    with pytest.raises(TypeError, match=advice):
        FrontMGD(**{keyword: 1})


def test_rank_crowding_and_off_in_results_callbacks_and_history(kind):
    seen = []
    result = run(
        Formula(), kind(10), 300, save_history=True, callback=lambda a: seen.append(len(a.off))
    )
    assert len(seen) == len(result.history)
    assert sum(seen) > 30
    for algorithm in (result.algorithm, *result.history):
        F, rank, crowding = algorithm.pop.get("F", "rank", "crowding")
        beaten = ((F[:, None] >= F).all(axis=2) & (F[:, None] > F).any(axis=2)).any(axis=1)
        np.testing.assert_array_equal(rank == 0, ~beaten)
        assert np.isinf(crowding).any()
        assert algorithm.off is not None


def test_a_configured_equality_tolerance(monkeypatch):
    def strict():
        config = default_config()
        config["cv_eq"]["eps"] = 1e-8
        return config

    monkeypatch.setattr(Individual, "default_config", strict)
    X = run(Formula(n_H=1, H=lambda x: np.sum(x**2, axis=1) - 1 + x[:, 0]), FrontMGD(20), 3000).X
    assert len(X) > 10
    assert np.abs(np.sum(X**2, axis=1) - 1 + X[:, 0]).max() <= 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_no_batch_has_one_row(seed):
    problem = Formula(n_G=1, G=lambda x: 1 - x.sum(axis=1))
    run(problem, FrontMGD(10), 500 + seed, seed=seed)
    assert min(map(len, problem.plain + problem.traced)) > 1


class SumToOne(Repair):
    def _do(self, problem, X, **kwargs):
        return (X + 1e-300) / (X + 1e-300).sum(axis=1, keepdims=True)


def portfolio():
    random = np.random.default_rng(0)
    loadings, gains = random.normal(size=(30, 40)) / 6, random.random(30)
    return Formula(lambda x: [np.sum((x @ loadings) ** 2, 1), 1 - x @ gains], n_var=30, xl=0, xu=1)


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_descent_gains_under_a_repair_that_projects(jacobian):
    problem, hypervolume = portfolio(), HV(ref_point=np.array([1.0, 0.6]))
    ours = run(problem, FrontMGD(jacobian=jacobian, repair=SumToOne()), 3000)
    np.testing.assert_allclose(ours.X.sum(axis=1), 1)
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1)
    assert hypervolume(ours.F) > hypervolume(run(portfolio(), NSGA2(repair=SumToOne()), 3000).F)


def test_a_repair_that_rounds_buys_no_jacobian_and_no_point_twice():
    problem = Formula(lambda x: distances(x / 10), xl=-20, xu=20)
    result = run(problem, FrontMGD(20, repair=RoundingRepair()), 1000)
    assert result.algorithm.n_jac == 0
    np.testing.assert_array_equal(problem.visited, problem.visited.round())
    assert len(np.unique(problem.visited, axis=0)) > 0.98 * len(problem.visited)
    assert np.median(np.ptp(result.X, axis=1)) <= 1


class Rows(Sampling):
    def _do(self, problem, n_samples, *args, random_state=None, **kwargs):
        return problem.draw(n_samples, random_state)


def test_vars_may_give_only_the_types_of_a_matrix():
    class Typed(Problem):
        def draw(self, count, random):
            return np.c_[random.random(count), random.integers(4, size=(count, 2))]

        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = distances(x / [1, 3, 3])

    kinds = {
        "a": Real(bounds=(0, 1)),
        "b": Integer(bounds=(0, 3)),
        "c": Choice(options=list("wxyz")),
    }
    X = run(Typed(vars=kinds, n_obj=2), FrontMGD(10, Rows()), 300).X
    assert set(X[:, 1]) == set(X[:, 2]) == {0, 1, 2, 3} and len(set(X[:, 0])) > 4


def test_a_sampler_sees_the_problems_attributes_beside_an_open_bound(kind):
    class Open(Formula):
        def draw(self, count, random):
            return random.uniform(self.xl, self.xu, (count, self.n_var))

    problem = Open(xl=-1.0, xu=None)
    assert len(run(problem, kind(5, Rows()), 50).F) and problem.xu is None


@pytest.mark.parametrize(
    "change",
    [
        lambda algorithm: algorithm.pop.set("F", algorithm.pop.get("F") + 1),
        lambda algorithm: algorithm.pop.__setitem__(-1, Individual(X=np.zeros(3))),
        lambda algorithm: setattr(algorithm, "initialization", 1),
    ],
)
def test_a_change_without_effect_is_warned_of(kind, change):
    with pytest.warns(MGDWarning, match="sampling="):
        minimize(Formula(), kind(5), ("n_gen", 3), seed=1, callback=change)


def test_a_hook_that_is_never_called_is_warned_of(kind):
    with pytest.warns(MGDWarning, match="never calls _advance"):
        type("Mine", (kind,), {"_advance": print})().setup(Formula())


def test_mating_says_what_to_write():
    with pytest.raises(AttributeError, match=r"mutation=PM\(prob=0.3\)"):
        FrontMGD().mating.mutation.prob = 0.3


def test_the_population_follows_a_front_of_one_point():
    result = run(Formula(lambda x: 100 * np.sum(x**2, axis=1), n_obj=1), FrontMGD(20), 1000)
    assert len(result.pop) == 20 and result.pop.get("F").mean() < 1


def test_points_far_behind_do_not_fill_a_front_of_many_objectives():
    problem = get_problem("dtlz1", n_obj=8, n_var=12)
    sums = [run(problem, off_centre(), 6000, seed=seed).F.sum(axis=1) for seed in (1, 2, 3)]
    assert np.median(np.concatenate(sums)) < 5  # the front's is 0.5, and a random point's about 300
