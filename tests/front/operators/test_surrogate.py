import numpy as np
import pytest
from helpers import Formula, distances, off_diagonal, run
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Integer, Real
from pymoo.indicators.hv import HV
from pymoo.problems import get_problem
from scenes import bowls, context_of, evaluated

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators.surrogate import Restart, Surrogate


def black_box(problem, budget, seed=1, **options):
    return run(problem, FrontMGD(jacobian="finite", **options), budget, seed=seed)


def test_a_hundred_evaluations_hold_a_constrained_front():
    volume = HV(ref_point=[-19.0, 83.2])(black_box(get_problem("osy"), 100).F)
    assert volume > 0.95 * 16_100


@pytest.mark.parametrize(("n", "budget"), [(2, 30), (50, 200)])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_few_and_many_variables(n, budget, seed):
    result = black_box(Formula(n_var=n), budget, seed)
    assert len(result.F) >= 10 and np.median(off_diagonal(result.X)) < 0.05


@pytest.mark.filterwarnings("ignore:.*Using finite differences")
def test_code_that_cannot_be_traced_gets_it_by_default():
    problem = Formula(lambda x: distances(np.frombuffer(x.tobytes()).reshape(x.shape)))
    results = [run(problem, FrontMGD(), 60, seed=seed).X for seed in range(1, 6)]
    assert min(map(len, results)) > 25
    assert np.median([np.median(off_diagonal(X)) for X in results]) < 0.01


def test_exact_jacobians_and_plain_variation_go_without_it(watch):
    turns = watch(Surrogate)
    run(Formula(), FrontMGD(), 150)
    run(Formula(), FrontMGD(descent=False), 150)
    assert not turns
    black_box(Formula(), 30)
    assert turns


def test_it_meets_a_curved_equality():
    problem = Formula(n_var=4, n_H=1, H=lambda x: np.sin(2 * x[:, 0]) + np.cosh(x[:, 1]) - 1.7)
    result = black_box(problem, 160)
    assert len(result.F) >= 15 and np.ptp(result.F[:, 0]) > 1


@pytest.mark.parametrize("bound", [0.5, 9.0])
def test_a_constraint_that_is_zero_wherever_it_holds(bound):
    result = black_box(Formula(n_G=1, G=lambda x: np.maximum(x[:, 0] - bound, 0)), 70)
    assert len(result.F) > 30


@pytest.mark.parametrize("seed", range(1, 6))
def test_it_learns_where_evaluations_fail(seed):
    problem = Formula(lambda x: np.where(x.sum(axis=1)[:, None] > 1.5, np.nan, distances(x)))
    result = black_box(problem, 90, seed)
    assert np.mean(problem.visited[30:].sum(axis=1) > 1.5) < 0.3
    assert result.X.sum(axis=1).max() > 1.3 and len(result.F) > 25


class Mixed(ElementwiseProblem):
    PRICES = {"a": 3, "b": 5, "c": 0, "d": 4, "e": 2}  # noqa: RUF012

    def __init__(self):
        kinds = {"x": Real(bounds=(-5, 5)), "metal": Choice(options=list(self.PRICES))}
        super().__init__(vars=kinds | {i: Integer(bounds=(-9, 9)) for i in range(4)}, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        shared = self.PRICES[x["metal"]] + sum((x[i] - i) ** 2 for i in range(4))
        out["F"] = [shared + x["x"] ** 2, shared + (x["x"] - 1) ** 2]


def test_integer_variables_and_choices():
    result = black_box(Mixed(), 90)
    assert len(result.F) > 5
    assert {(x["metal"], *(x[i] for i in range(4))) for x in result.X} == {("c", 0, 1, 2, 3)}


class SumToOne(Repair):
    def _do(self, problem, X, **kwargs):
        return (X + 1e-9) / (X + 1e-9).sum(axis=1, keepdims=True)


def test_it_searches_behind_a_repair():
    ends = np.array([[0.6, 0.2, 0.1, 0.1, 0.0], [0.0, 0.2, 0.1, 0.1, 0.6]])
    problem = Formula(lambda x: ((x[:, None] - ends) ** 2).sum(axis=2), 5, 2, 0.0, 1.0)
    result = black_box(problem, 70, repair=SumToOne())
    np.testing.assert_allclose(problem.visited.sum(axis=1), 1)
    assert len(result.F) > 20 and np.median(np.abs(result.X[:, 1:4] - ends[0, 1:4])) < 0.01


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_lucky_offspring_of_idle_workers_do_not_end_its_priority(seed):
    algorithm = FrontMGD(jacobian="finite", batch_size=4)
    assert len(run(Formula(n_var=2), algorithm, 40, seed=seed).F) > 20


def test_it_fades_where_nothing_can_be_predicted(watch):
    states = watch(Surrogate, lambda operator, context: (operator.has_priority, operator.hit_rate))
    problem = Formula(
        lambda x: np.floor(997 * x) @ np.array([[0.31, 0.77]] * 3) ** [[1], [2], [3]] % 1
    )
    black_box(problem, 250)
    has_priority, hit_rate = states[-1]
    assert not has_priority and hit_rate < 0.1


def test_finite_differences_are_bought_later_and_then_finish_a_hard_smooth_problem():
    def valleys(x):
        floor = np.sum(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2, axis=1)
        return distances(x) + floor[:, None]

    assert not black_box(Formula(valleys, 5), 150).algorithm.n_jac
    result = black_box(Formula(valleys, 5), 1800)
    assert result.algorithm.n_jac > 50 and result.F.min(axis=0).max() < 0.05


def test_its_memory_and_the_number_of_its_fits_are_bounded(watch):
    n_samples = watch(Surrogate, lambda operator, context: len(context.samples))
    black_box(Formula(bowls(2, 10), 2), 8000)
    assert 20 < len(n_samples) < 80
    assert max(n_samples) <= 1000


class OntoTheSphere(Repair):
    def _do(self, problem, X, **kwargs):
        return (X + 1e-9) / np.linalg.norm(X + 1e-9, axis=1, keepdims=True)


def test_it_learns_what_a_curved_repair_does():
    """The front lies on the great circle through both ends."""
    ends = np.random.default_rng(0).random((2, 8))
    problem = Formula(lambda x: ((x[:, None] - ends) ** 2).sum(axis=2), 8, 2, 0.0, 1.0)
    results = [black_box(problem, 150, seed, repair=OntoTheSphere()).X for seed in (1, 2, 3)]
    off = [np.linalg.norm(X - X @ np.linalg.pinv(ends) @ ends, axis=1) for X in results]
    assert np.median(np.concatenate(off)) < 0.05


def two_basins(x):
    """A wide one around -1, and a deeper one around 1.3."""
    z = x[:, 1:]
    height = np.minimum(1 + 0.3 * np.sum((z + 1) ** 2, 1), 3 * np.sum((z - 1.3) ** 2, 1))
    return [height + x[:, 0], height - x[:, 0]]


def in_the_first_basin(seed):
    """With a full front there, and samples elsewhere of which none beats it."""
    problem, random = Formula(two_basins), np.random.default_rng(seed)
    X = random.uniform(-2, 2, (40, 3))
    front = np.column_stack([np.linspace(-2, 2, 100), -np.ones((100, 2))])
    context = context_of(problem, np.vstack([front, X[np.sum(two_basins(X), axis=0) > 2.5]]))
    context.samples, context.spent, context.random = context.starts, 140.0, random
    context.archive.capacity = 100
    return problem, context


def test_once_it_has_converged_it_searches_another_basin():
    n_found = 0
    for seed in range(5):
        problem, context = in_the_first_basin(seed)
        operator = Surrogate()
        for _ in range(12):
            X = context.bounds.nearest(operator.propose(4, context))
            points = evaluated(problem, context, X)
            improvements = context.archive.improvements(points.F)
            context.absorb(points, points[improvements > 0])
            operator.learn(points, improvements, context)
        n_found += context.archive.points.F.sum(axis=1).min() < 1
    assert n_found >= 3


def test_a_restart_leaves_the_archive_alone_and_ends_when_it_stands_still():
    context = in_the_first_basin(0)[1]
    before, restart = context.archive.points.F.copy(), Restart.in_another_basin(context)
    for goes_on in (True, True, False):
        restart.take(restart.samples, context.archive)
        assert restart.goes_on(context.archive) == goes_on
    np.testing.assert_array_equal(context.archive.points.F, before)


def test_there_is_no_restart_where_every_sample_is_on_the_front():
    context = in_the_first_basin(0)[1]
    context.samples = context.archive.points
    assert Restart.in_another_basin(context) is None
