from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from helpers import Formula, distance_gradients, distances, off_centre, run
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem
from scenes import bowls, context_of, diagonal, run_with

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.engine import NeedJacobians
from pymoo_mgd.front.continuation.mesh import Mesh
from pymoo_mgd.front.continuation.passes import Passes
from pymoo_mgd.front.operators import Continuation
from pymoo_mgd.solver import Solve

SEEDS = (1, 2, 3)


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


def test_a_front_of_strongly_curved_objectives():
    loads = np.geomspace(1, 1000, 30)

    def rod(x):
        return np.log(np.column_stack([x.sum(1), (loads / x).sum(1)]))

    def excess(F):
        """Off the bounds, the best sections go with the roots of the loads."""
        roots = np.sqrt(loads)
        thinnest = np.exp(F[:, 0]) / roots.sum()
        is_off_the_bounds = (thinnest > 0.02) & (thinnest * roots.max() < 10.0)
        return np.median(F[is_off_the_bounds].sum(axis=1)) - 2 * np.log(roots.sum())

    problem = Formula(rod, 30, xl=0.02, xu=10.0)
    assert np.median([excess(run(problem, FrontMGD(), 3000, seed=s).F) for s in range(1, 9)]) < 2e-3


def test_a_restart_finds_the_better_of_two_branches():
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


def test_it_seeks_the_corners_of_a_surface():
    def triangle(x):
        gap = ((x[:, 2:] - 0.3) ** 2).sum(axis=1)
        return [x[:, 0] * x[:, 1] + gap, x[:, 0] * (1 - x[:, 1]) + gap, 1 - x[:, 0] + gap]

    fronts = [
        run_with([Continuation], Formula(triangle, 6, 3, 0, 1), 300, seed=s).F for s in range(9)
    ]
    assert np.median([F.max(axis=0).min() for F in fronts]) > 0.85


def test_with_many_objectives_it_seeks_the_corners():
    problem = get_problem("dtlz2", n_obj=6, n_var=8)
    reaches = [run_with([Continuation], problem, 1500, seed=s).F.max(axis=0) for s in (1, 2, 3)]
    assert np.mean(np.array(reaches) > 0.99) > 0.8


def test_a_surface_in_hundreds_of_variables_is_covered():
    problem, hypervolume = get_problem("dtlz2", n_var=300), HV(ref_point=np.full(3, 1.1))
    fronts = [run(problem, off_centre(), 2000, seed=seed).F for seed in SEEDS]
    assert np.median([hypervolume(F) for F in fronts]) > 0.7  # one side of the front has 0.46


@pytest.mark.parametrize("seed", SEEDS)
def test_an_end_on_a_bound_is_not_left_weakly_optimal(seed):
    """At zdt2's end f1 is held at 0, and only the small weight of f2 moves the other variables."""
    with patch.object(Mesh, "add", autospec=True, side_effect=Mesh.add) as add:
        run(get_problem("zdt2"), FrontMGD(), 450, seed=seed)
    nodes = [call.args[1] for call in add.call_args_list]
    ends = [node.point.F[0] for node in nodes if node.goal.counted.tolist() == [True, False]]
    assert ends[-1][1] < 1.02


@pytest.mark.parametrize("is_paired", [True, False])
def test_a_single_jacobian_waits_only_where_it_would_cost_two(is_paired):
    operator, context = Continuation(), context_of(Formula(), diagonal(5))
    context.pads_single_rows = is_paired
    operator.prepare(10, context)
    solve = operator.solves[0]
    solve.take_jacobian(distance_gradients(solve.point.X)[0], operator.pool.secants, context.bounds)
    operator.prepare(10, context)
    assert isinstance(operator.need(), NeedJacobians) != is_paired


@dataclass
class Record:
    """What a spy has seen of continuation, up to the end of its priority phase."""

    cost: int = 0
    has_priority: bool = True
    has_met_a_penalty: bool = False


def priority_phase(problem, seed, budget=4000, **options):
    """Its cost is that of the starting points, and of continuation's points and Jacobians."""
    algorithm = FrontMGD(**options).setup(problem, termination=("n_eval", budget), seed=seed)
    algorithm.next()
    record, take, learn = Record(algorithm.evaluator.n_eval), Continuation.take, Continuation.learn

    def spy_on_take(self, answer, context):
        if self.has_priority and isinstance(self.need(), NeedJacobians):
            record.cost += len(answer) * context.jacobian_price
        take(self, answer, context)

    def spy_on_learn(self, points, improvements, context):
        if self.has_priority:
            record.cost += len(points)
        learn(self, points, improvements, context)
        record.has_priority, record.has_met_a_penalty = self.has_priority, context.has_met_a_penalty

    with patch.multiple(Continuation, take=spy_on_take, learn=spy_on_learn):
        while record.has_priority and algorithm.has_next():
            algorithm.next()
    return record


def rough(x):
    return distances(x) + np.sum(1 - np.cos(40 * x), axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("problem", "most"),
    [
        pytest.param(get_problem("mw1"), 600, id="at a local minimum of the violation"),
        pytest.param(Formula(lambda x: distances(x)[:, :1] * [1, 2]), 400, id="with no front"),
        pytest.param(Formula(rough, 6), 700, id="among local optima"),
        pytest.param(Formula(n_var=20), 1500, id="once a curve is solved"),
        pytest.param(get_problem("carside"), 2000, id="before a surface is finely solved"),
    ],
)
def test_its_priority_ends(problem, most):
    records = [priority_phase(problem, seed) for seed in SEEDS]
    assert np.median([np.inf if each.has_priority else each.cost for each in records]) < most


def test_rounds_in_which_it_has_nothing_to_evaluate_end_its_priority(monkeypatch):
    context, operator = context_of(Formula(), diagonal(5)), Continuation()
    monkeypatch.setattr(Passes, "plan", lambda *args, **options: None)
    for _ in range(100):
        operator.prepare(100, context)
        assert not len(operator.propose(100, context))
        operator.learn(context.starts[np.arange(0)], np.zeros(0), context)
    assert not operator.has_priority


@pytest.mark.parametrize(("pace", "has_priority"), [(0.05, True), (0.001, False)])
def test_a_solve_behind_the_archive_keeps_the_priority_if_it_will_soon_catch_up(pace, has_priority):
    context, operator = context_of(Formula(), diagonal(5)), Continuation()
    operator.prepare(100, context)
    middle = context.archive.points.row(2)
    for solve in operator.solves:
        solve.point = middle.like(middle.X, middle.F + 0.3 * operator.passes.scale)
        solve.progress.last_decrease = pace
    for _ in range(50):
        operator.learn(context.starts[np.arange(0)], np.zeros(0), context)
    assert operator.has_priority == has_priority


def test_the_gains_of_points_that_fill_its_batches_do_not_count(monkeypatch):
    improvements, propose, learn = [], Continuation.propose, Continuation.learn

    def spy(self, points, own_improvements, context):
        improvements.append(own_improvements.max(initial=0))
        learn(self, points, own_improvements, context)

    def in_place(self, count, context):
        return np.repeat(context.starts.X[:1], len(propose(self, count, context)), axis=0)

    monkeypatch.setattr(Continuation, "learn", spy)
    monkeypatch.setattr(Continuation, "propose", in_place)
    run(Formula(), FrontMGD(20, batch_size=20), 1500)
    assert len(improvements) > 3 and not any(improvements)


def with_a_penalty(x):
    return distances(x) + 1e4 * np.maximum(np.sum((x - [1, 0, 0]) ** 2, axis=1) - 0.5, 0)[:, None]


@pytest.mark.parametrize(("F", "has_met_a_penalty"), [(with_a_penalty, True), (distances, False)])
def test_trials_that_run_into_penalties_tell_the_search_of_them(F, has_met_a_penalty):
    records = [priority_phase(Formula(F), seed, 300, pop_size=40) for seed in range(5)]
    assert np.median([each.has_met_a_penalty for each in records]) == has_met_a_penalty


def test_the_sides_of_one_objectives_basins_are_not_taken_for_penalties():
    with patch.object(Solve, "give_up", autospec=True, side_effect=Solve.give_up) as give_up:
        for seed in range(8):
            run(get_problem("zdt4"), off_centre(), 3000, seed=seed)
    give_up.assert_not_called()


def test_the_result_of_an_isolated_population_still_covers_the_front():
    results = [run(Formula(with_a_penalty), FrontMGD(40), 1000, seed=seed) for seed in range(3)]
    assert np.median([IGD(each.F)(each.pop.get("F")) for each in results]) < 0.06  # else 0.2


@pytest.mark.parametrize("seed", range(1, 9))
def test_its_priority_outlasts_the_slow_convergence_of_both_ends(seed):
    """Their last steps gain nothing. Without priority, the middle costs ten times as much."""
    problem = Formula(bowls(200, 1e3), 200)
    algorithm = FrontMGD().setup(problem, termination=("n_eval", 2500), seed=seed)
    algorithm.next()
    while algorithm.has_next():
        algorithm.next()
        [operator] = (o for o in algorithm._driver.engine.operators if type(o) is Continuation)
        if operator.passes.mesh.nodes:
            break
    assert operator.passes.mesh.nodes and operator.has_priority
