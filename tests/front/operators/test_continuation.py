import numpy as np
import pytest
from helpers import Formula, distance_gradients, distances, run
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scenes import bowls, context_of, diagonal, run_with

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.needs import NeedJacobians
from pymoo_mgd.front import allocation
from pymoo_mgd.front.continuation.passes import Passes
from pymoo_mgd.front.operators import Continuation
from pymoo_mgd.solver import Pool


def misalignment(function, X):
    """0 where the two gradients oppose each other, as they do on the Pareto set."""
    steps = 1e-5 * np.eye(X.shape[1])
    a, b = np.stack([np.subtract(function(X + h), function(X - h)) for h in steps], axis=2)
    return 1 + np.sum(a * b, axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)


@pytest.mark.parametrize(("jacobian", "budget"), [("auto", 1000), ("finite", 4000)])
def test_the_defaults_solve_an_ill_conditioned_front(jacobian, budget):
    function = bowls(20, 1e4)
    result = run(Formula(function, n_var=20), FrontMGD(jacobian=jacobian), budget)
    assert len(result.F) == 100
    assert (result.F.min(axis=0) < 2e-3 * result.F.max(axis=0)).all()
    assert np.median(misalignment(function, result.X)) < 1e-2


def test_a_concave_front():
    def quarter_circle(x):
        radius, angle = 1 + np.sum((x[:, 1:] - x[:, :1] / 2) ** 2, axis=1), np.pi / 2 * x[:, 0]
        return [radius * np.cos(angle), radius * np.sin(angle)]

    F = run_with([Continuation], Formula(quarter_circle, 10, xl=0, xu=1), 1000).F
    # At an end, a solve gives little weight to the other objective.
    misses = np.abs(np.hypot(*F[F[:, 0].argsort()].T) - 1)
    assert misses[1:-1].max() < 1e-3 and misses.max() < 5e-3
    assert np.diff(np.sort(np.r_[0, np.arctan2(*F.T), np.pi / 2])).max() < 0.2


def test_three_objectives():
    problem = Formula(lambda x: np.sum((x[:, None] - np.eye(3, 8)) ** 2, axis=2), 8, 3)
    X = run_with([Continuation], problem, 1000).X
    np.testing.assert_allclose(X[:, :3].sum(axis=1), 1, atol=0.02)
    assert len(X) == 40


@pytest.mark.parametrize("key", ["G", "H"])
def test_a_front_on_a_curved_constraint(key):
    sphere = {key: lambda x: np.sum((x - [1, 0, 0]) ** 2, axis=1) - 0.25, f"n_{key}": 1}
    result = run_with([Continuation], Formula(**sphere), 1500)
    np.testing.assert_allclose(np.linalg.norm(result.X - [1, 0, 0], axis=1), 0.5, atol=2e-3)
    np.testing.assert_allclose(result.F.min(axis=0), [0.25, (2**0.5 - 0.5) ** 2], atol=5e-3)
    assert len(result.F) == 40


def test_a_model_that_predicts_badly_costs_little():
    def rough(x):
        return distances(x) + np.sum(1 - np.cos(40 * x), axis=1, keepdims=True)

    result = run(Formula(rough, 6), FrontMGD(), 700)
    assert not result.algorithm._driver.engine.operators[0].has_priority
    assert HV(ref_point=np.array([20, 20]))(result.F) > 0


def cost_of_the_opening(problem, seed=1):
    """The starts, and the generations that began with continuation as the opener."""
    algorithm = FrontMGD().setup(problem, termination=("n_eval", 4000), seed=seed)
    algorithm.next()
    algorithm.next()
    engine, cost = algorithm._driver.engine, algorithm.evaluator.n_eval
    while algorithm.has_next() and engine.operators[0].has_priority:
        is_opener = allocation.prioritised(engine.operators, engine.context) is engine.operators[0]
        before = algorithm.evaluator.n_eval
        algorithm.next()
        cost += is_opener * (algorithm.evaluator.n_eval - before)
    return cost


def test_it_gives_up_at_a_local_minimum_of_the_violation():
    assert cost_of_the_opening(get_problem("mw1")) < 600


def test_it_gives_up_where_one_point_beats_all_that_it_solved():
    problem = Formula(lambda x: distances(x)[:, :1] * [1, 2])
    assert cost_of_the_opening(problem) < 400


def test_its_opening_ends_once_the_front_is_solved():
    assert cost_of_the_opening(Formula(n_var=20)) < 1500


def test_a_front_of_strongly_curved_objectives():
    loads = np.geomspace(1, 1000, 30)

    def rod(x):
        return np.log(np.column_stack([x.sum(1), (loads / x).sum(1)]))

    problem = Formula(rod, 30, xl=0.02, xu=10.0)
    sums = [np.median(run(problem, FrontMGD(), 3000, seed=s).F.sum(axis=1)) for s in range(1, 9)]
    # Off the bounds, the best sections go with the roots of the loads.
    assert np.median(sums) < 2 * np.log(np.sqrt(loads).sum()) + 2e-3


def test_a_scout_finds_the_better_of_two_branches():
    problem = Formula(n_var=6, n_H=1, H=lambda x: x[:, 0] ** 2 - 2.25, xl=-2.0, xu=4.0)
    starts = np.random.default_rng(0).uniform(-2, 4, (10, 6))
    starts[:, 0] = [-1.5, -1.5, *[3.0] * 8]
    X = run_with([Continuation], problem, 1500, starts).X
    np.testing.assert_allclose(X[:, 0], 1.5, atol=1e-3)


def test_no_result_leans_on_the_tolerance_of_an_equality():
    """The front is F.sum(axis=1) = 1, and the tolerance would allow 0.9."""
    problem = Formula(
        lambda x: x[:, :2],
        xl=0,
        xu=1,
        n_H=1,
        H=lambda x: (np.exp(x[:, 0] + x[:, 1] - 1) - 1) / 1000,
    )
    result = run(problem, FrontMGD(), 2500)
    assert len(result.F) > 90 and result.algorithm.front.F.sum(axis=1).min() > 1 - 5e-4


def test_a_surface_does_not_keep_the_other_operators_waiting():
    assert cost_of_the_opening(get_problem("carside")) < 2000


def test_far_nodes_on_the_rim_do_not_keep_a_surface_coarse():
    problem = get_problem("dtlz2", n_var=300)
    F = minimize(problem, FrontMGD(), ("n_eval", 4000), seed=23).F
    assert HV(ref_point=np.full(3, 1.1))(F) > 0.7  # one edge of the front has 0.46


def test_rounds_in_which_it_has_nothing_to_evaluate_end_its_opening(monkeypatch):
    context, operator = context_of(Formula(), diagonal(5)), Continuation()
    monkeypatch.setattr(Passes, "find_work", lambda *args: None)
    for _ in range(100):
        operator.prepare(100, context)
        assert not len(operator.propose(100, context))
        operator.learn(context.starts[np.arange(0)], np.zeros(0), context)
    assert not operator.has_priority


@pytest.mark.parametrize(("pace", "goes_on"), [(0.05, True), (0.001, False)])
def test_a_solve_behind_the_archive_keeps_the_opening_if_it_will_soon_catch_up(pace, goes_on):
    passes, context = Passes(), context_of(Formula(), diagonal(5))
    passes.find_work(context)
    middle = context.archive.points.row(2)
    for solve in passes.solves:
        solve.point = middle.like(middle.X, middle.F + 0.3 * passes.scale)
        solve.progress.last_decrease = pace
    for _ in range(50):
        passes.note_round(2, 0.0, context)
    assert passes.opening.goes_on == goes_on


def test_an_end_on_a_bound_is_not_left_weakly_optimal():
    """At zdt2's end f1 is held at 0, and only the small weight of f2 moves the other variables."""
    result = run(get_problem("zdt2"), FrontMGD(), 450)
    assert result.algorithm._driver.engine.operators[0].passes.mesh.F.max() < 1.02


def test_the_middle_beside_one_known_end_is_solved_once():
    """It may end as no node, and must then not be sought again and again."""
    passes, context = Passes(), context_of(Formula(), diagonal(5))
    passes.find_work(context)
    first, second = passes.tasks
    first.solve.take_jacobian(
        distance_gradients(first.solve.point.X)[0], Pool().secants, context.bounds
    )
    passes.mesh.add(first, passes.tolerance)
    n_tasks = []
    for _ in range(2):
        passes.tasks = [second]
        passes._refine(context)
        n_tasks.append(len(passes.tasks))
    assert n_tasks == [2, 1]


@pytest.mark.parametrize("is_paired", [True, False])
def test_a_lone_jacobian_waits_only_where_it_would_cost_two(is_paired):
    operator, context = Continuation(), context_of(Formula(), diagonal(5))
    context.pairs_lone_points = is_paired
    operator.prepare(10, context)
    solve = operator.passes.solves[0]
    solve.take_jacobian(distance_gradients(solve.point.X)[0], operator.pool.secants, context.bounds)
    operator.prepare(10, context)
    assert isinstance(operator.need(), NeedJacobians) != is_paired


def test_it_seeks_the_corners_of_a_surface():
    def triangle(x):
        gap = ((x[:, 2:] - 0.3) ** 2).sum(axis=1)
        return [x[:, 0] * x[:, 1] + gap, x[:, 0] * (1 - x[:, 1]) + gap, 1 - x[:, 0] + gap]

    fronts = [
        run_with([Continuation], Formula(triangle, 6, 3, 0, 1), 300, seed=s).F for s in range(1, 7)
    ]
    assert min(F.max(axis=0).min() for F in fronts) > 0.8


def test_with_many_objectives_it_seeks_the_corners():
    problem = get_problem("dtlz2", n_obj=6, n_var=8)
    reaches = [run_with([Continuation], problem, 1500, seed=s).F.max(axis=0) for s in (1, 2, 3)]
    assert np.mean(np.array(reaches) > 0.99) > 0.8
