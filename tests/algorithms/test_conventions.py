"""What pymoo's users expect of any algorithm."""

import pickle

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.evaluator import Evaluator
from pymoo.core.termination import TerminateIfAny
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.util.archive import MultiObjectiveArchive

from pymoo_mgd import MGDWarning
from pymoo_mgd.core.pareto.dominance import non_dominated
from pymoo_mgd.problems import Viennet


def test_the_result_is_a_small_true_front(kind):
    result = run(Viennet(), kind(20), 6000)
    assert len(result.F) == len(result.pop) == 20
    assert non_dominated(result.F).all()
    np.testing.assert_array_equal(Viennet().evaluate(result.X), result.F)
    front = result.algorithm.front
    assert len(front.F) > 20
    assert non_dominated(front.F, keep_equal=True).all()
    assert {*map(tuple, result.F)} <= {*map(tuple, front.F)}


@pytest.mark.parametrize(("price", "options"), [(2, {}), (7, {"jacobian_cost": 7})])
def test_every_evaluation_and_jacobian_is_paid_for(kind, price, options):
    problem = Formula()
    algorithm = minimize(problem, kind(10, **options), ("n_gen", 12), seed=1).algorithm
    plain, traced = (sum(map(len, calls)) for calls in (problem.plain, problem.traced))
    assert algorithm.evaluator.n_eval == plain + price * traced
    assert 0 < algorithm.n_jac == traced - 3  # the check of the source takes three


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("budget", [10, 11, 57, 333, 1001])
def test_the_budget_is_met_within_pop_size(kind, budget, jacobian):
    problem = Formula(n_var=40)
    n_eval = run(problem, kind(10, jacobian=jacobian), budget).algorithm.evaluator.n_eval
    assert budget <= n_eval < budget + 10
    assert jacobian == "auto" or len(problem.visited) == n_eval


def test_a_budget_inside_another_termination(kind):
    either = TerminateIfAny(get_termination("n_gen", 999), get_termination("n_eval", 500))
    for termination in (either, DefaultMultiObjectiveTermination(n_max_evals=500)):
        result = minimize(Formula(n_var=40), kind(10, jacobian="finite"), termination, seed=1)
        assert 500 <= result.algorithm.evaluator.n_eval < 510


def test_time_limit_and_forced_termination(kind):
    assert minimize(Formula(), kind(10), ("time", 1e-9), seed=1).algorithm.n_gen == 2

    def stop(algorithm):
        if algorithm.n_gen == 3:
            algorithm.termination.terminate()

    assert run(Formula(), kind(10), 10**6, callback=stop).algorithm.n_gen <= 5


def test_the_seed_decides_the_run(kind):
    assert_same_run(run(Formula(), kind(10), 500), run(Formula(), kind(10), 500))
    assert run(Formula(), kind(10), 500, seed=2).F[0, 0] != run(Formula(), kind(10), 500).F[0, 0]


def test_watching_does_not_change_the_run(kind, capsys):
    seen = []

    def watch(algorithm):
        seen.append((algorithm.n_gen, len(algorithm.opt), len(algorithm.front.F)))

    problem = get_problem("kursawe")  # its front would be a download
    options = {"callback": watch, "save_history": True, "verbose": True}
    watched = run(problem, kind(10), **options)
    assert_same_run(watched, run(problem, kind(10)))
    assert [n for n, *_ in seen] == [entry.n_gen for entry in watched.history]
    assert [size for _, size, _ in seen] == [len(entry.opt) for entry in watched.history]
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].replace("|", " ").split()[:2] == ["n_gen", "n_eval"]
    assert len(lines) == len(seen) + 3


def test_progress_bar(kind):
    assert_same_run(run(Formula(), kind(10), 500, progress=True), run(Formula(), kind(10), 500))


@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_history_does_not_copy_the_store(kind):
    history = minimize(Viennet(), kind(10), ("n_gen", 150), seed=1, save_history=True).history
    assert len(pickle.dumps(history[-2])) < 1.5 * len(pickle.dumps(history[20]))
    costs = [entry.evaluator.n_eval for entry in history]
    assert costs == sorted(set(costs))


def test_a_users_archive_and_evaluator(kind):
    batches = []
    evaluator = Evaluator(callback=lambda pop: batches.append(len(pop)))
    problem = Formula()
    result = run(
        problem, kind(10, evaluator=evaluator, archive=MultiObjectiveArchive(max_size=1000)), 600
    )
    assert_same_run(result, run(Formula(), kind(10), 600))
    assert sum(batches) >= sum(map(len, problem.plain)) - 3
    archived = {*map(tuple, result.archive.get("F"))}
    assert len(archived & {*map(tuple, result.F)}) >= 9


def test_extra_keys_stay_with_their_points(kind):
    problem = Formula(mass=lambda x: x[:, 0] * 2, tag=lambda x: np.array(["steel"] * len(x)))
    result = run(problem, kind(10), 600)
    assert result.algorithm.jacobian_source == "autograd"
    for population in (result.opt, result.pop):
        np.testing.assert_array_equal(population.get("mass"), 2 * population.get("X")[:, 0])
        assert set(population.get("tag")) == {"steel"}


def test_warm_start_from_nsga2_leaves_its_population_alone(kind):
    rough = run(Formula(), NSGA2(20), 100).pop
    X, F = rough.get("X", "F")
    result = run(Formula(), kind(20, rough))
    np.testing.assert_array_equal(rough.get("X"), X)
    np.testing.assert_array_equal(rough.get("F"), F)
    assert_on_front(result)


@pytest.mark.parametrize("sampling", [[2, -1, 0], np.array([[2, -1, 0], [0, 0, 2]]), LHS()])
def test_other_ways_to_start(kind, sampling):
    assert_on_front(run(Formula(), kind(10), sampling=sampling))


def test_a_population_from_another_problem_is_evaluated_again(kind):
    other = run(Formula(lambda x: distances(x) - 100), NSGA2(10), 20).pop
    assert run(Formula(), kind(10, other), 200).F.min() >= 0


@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_inside_pymoos_constraint_wrapper(kind):
    problem = Formula(n_G=1, G=lambda x: 1.5 - x.sum(axis=1))
    with pytest.warns(MGDWarning, match="has no effect"):
        result = run(problem, AdaptiveEpsilonConstraintHandling(kind(10)))
    assert (result.X.sum(axis=1) >= 1.5).all()
    assert_on_front(result)
