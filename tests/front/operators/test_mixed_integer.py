import pickle
import signal
from itertools import combinations

import numpy as np
import pytest
from helpers import Formula, assert_same_run, finish, noted_warnings, run
from pymoo.core.mutation import Mutation
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Integer, Real
from pymoo.indicators.hv import HV
from scipy.optimize import linprog

from pymoo_mgd import FrontMGD
from pymoo_mgd.front import mixed_integer, mixed_integer_subproblem
from pymoo_mgd.front.operators import MixedInteger

N, DEMAND = 7, 9.0
RANDOM = np.random.default_rng(0)
SIZES, RATES = RANDOM.uniform(2, 5, N), RANDOM.uniform(1, 3, (2, N))


class Commitment(ElementwiseProblem):
    """A unit that runs gives 40% to 100% of its size, and has a fixed cost."""

    def __init__(self, nonlinearity=0.0, exponent=1):
        reals = {f"p{i}": Real(bounds=(0, 1)) for i in range(N)}
        variables = reals | {f"u{i}": Binary() for i in range(N)}
        super().__init__(vars=variables, n_obj=2, n_ieq_constr=2 * N, n_eq_constr=1)
        self.nonlinearity, self.exponent = nonlinearity, exponent

    def _evaluate(self, x, out, *args, **kwargs):
        p, u = (np.array([x[f"{key}{i}"] for i in range(N)]) for key in "pu")
        power = SIZES * (p + self.nonlinearity * (p**2 - p))
        out["F"] = RATES @ power**self.exponent + u.sum()
        out["G"] = np.concatenate([power - SIZES * u, 0.4 * SIZES * u - power])
        out["H"] = [power.sum() - DEMAND]


class Knapsack(ElementwiseProblem):
    """Five capacities make its programs hard."""

    def __init__(self, n, most):
        variables = {f"u{i}": Integer(bounds=(0, most)) for i in range(n)}
        super().__init__(vars=variables | {"r": Real(bounds=(0, 1))}, n_obj=2, n_ieq_constr=5)
        self.values, self.weights = np.split(np.random.default_rng(0).uniform(1, 9, (7, n)), [2])
        self.capacities = self.weights.sum(axis=1) * most / 2

    def _evaluate(self, x, out, *args, **kwargs):
        u, r = np.array([x[f"u{i}"] for i in range(self.n_var - 1)]), x["r"]
        out["F"] = [r**2 - self.values[0] @ u, (1 - r) ** 2 - self.values[1] @ u]
        out["G"] = self.weights @ u - self.capacities


def least(weights):
    """Over every pattern of units that run."""
    costs = []
    for on in (list(on) for count in range(2, N + 1) for on in combinations(range(N), count)):
        bounds = np.outer(SIZES[on], [0.4, 1])
        done = linprog(weights @ RATES[:, on], A_eq=[[1] * len(on)], b_eq=[DEMAND], bounds=bounds)
        costs += [done.fun + len(on)] if done.success else []
    return min(costs)


@pytest.mark.parametrize("nonlinearity", [0.0, 0.4])
def test_the_defaults_find_the_best_patterns_and_print_nothing(nonlinearity, capfd):
    """Without this operator, the worst of a run's three sums is 25% or more above the best."""
    weights = np.array([[1, 0], [0.5, 0.5], [0, 1]])
    best = np.array([least(each) for each in weights])
    fronts = [run(Commitment(nonlinearity), FrontMGD(), 1000, seed=seed).F for seed in (1, 2, 3)]
    excess = np.array([(F @ weights.T).min(axis=0) / best - 1 for F in fronts])
    assert excess.max() < 0.005
    assert capfd.readouterr() == ("", "")


def test_of_the_solves_that_begin_together_only_one_starts_at_random(monkeypatch):
    """Such a solve takes several times as long, and holds the others up."""
    batches, prepare = [], MixedInteger.prepare

    def noting(self, allowance, context):
        n_before = len(self.solves)
        prepare(self, allowance, context)
        batches.append([not solve.point.feasible[0] for solve in self.solves[n_before:]])

    monkeypatch.setattr(MixedInteger, "prepare", noting)
    for seed in (1, 2, 3):
        run(Commitment(0.4), FrontMGD(), 600, seed=seed)
    assert max(sum(batch) for batch in batches if len(batch) > 1) == 1


def test_curvature_holds_a_solve_back_only_once_a_linear_step_has_failed(monkeypatch):
    curved, step = {}, mixed_integer.solve_subproblem

    def noting(point, J, goal, curvature, *rest):
        curved.setdefault(id(goal), [goal]).append(curvature.any())
        return step(point, J, goal, curvature, *rest)

    monkeypatch.setattr(mixed_integer, "solve_subproblem", noting)
    run(Commitment(exponent=2), FrontMGD(), 1000)
    assert not any(steps[1] for steps in curved.values())
    assert any(any(steps[2:]) for steps in curved.values())


def test_a_run_that_is_stored_at_every_step_is_the_same(watch):
    def algorithm():
        return FrontMGD(10).setup(Commitment(0.4), termination=("n_eval", 300), seed=1)

    n_begun, stored = watch(MixedInteger, lambda operator, context: operator.n_begun), algorithm()
    while stored.has_next():
        stored.next()
        state = pickle.dumps({**stored.__getstate__(), "problem": None})
        stored.__setstate__({**pickle.loads(state), "problem": stored.problem})
    assert n_begun[-1] > 2
    assert_same_run(stored.result(), finish(algorithm()))


def test_binary_variables_that_a_users_operator_owns_are_left_to_it(watch):
    class Still(Mutation):
        def _do(self, problem, X, **kwargs):
            return X

    turns = watch(MixedInteger)
    with noted_warnings():
        run(Commitment(), FrontMGD(20, mutation=Still()), 200)
        assert not turns
        run(Commitment(), FrontMGD(20), 200)
        assert turns


@pytest.mark.parametrize(("n", "most"), [(50, 1), (30, 9)])
def test_the_programs_work_grows_only_with_the_evaluations(n, most, monkeypatch, capfd):
    algorithm = FrontMGD().setup(Knapsack(n, most), termination=("n_eval", 1000), seed=1)
    spent, iterations, run_highs = [], [], mixed_integer_subproblem.run_highs

    def counting(*arguments):
        solution = run_highs(*arguments)
        spent.append(algorithm.evaluator.n_eval)
        iterations.append(solution.n_iterations)
        return solution

    monkeypatch.setattr(mixed_integer_subproblem, "run_highs", counting)
    finish(algorithm)
    assert (np.cumsum(iterations) < 3000 + 5 * np.array(spent)).all()
    assert max(spent) > 700  # the programs go on after a rest
    assert np.bincount(spent, iterations).max() < 1500  # the most that a Ctrl-C waits for
    assert capfd.readouterr() == ("", "")


def test_a_run_goes_on_after_ctrl_c_in_each_program(monkeypatch):
    def algorithm():
        return FrontMGD(20).setup(Knapsack(30, 1), termination=("n_eval", 400), seed=1)

    def interrupted(*arguments):
        monkeypatch.undo()  # a second Ctrl-C would not be held
        signal.raise_signal(signal.SIGINT)
        return run_highs(*arguments)

    expected, run_highs, broken, n_stops = (
        finish(algorithm()),
        mixed_integer_subproblem.run_highs,
        algorithm(),
        0,
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        while broken.has_next():
            monkeypatch.setattr(mixed_integer_subproblem, "run_highs", interrupted)
            try:
                broken.next()
            except KeyboardInterrupt:
                n_stops += 1
    finally:
        signal.signal(signal.SIGINT, handler)
    assert n_stops > 5
    assert_same_run(broken.result(), expected)


def test_an_untraced_knapsack_with_a_real_variable_takes_mixed_integer_steps_at_once():
    profits, weights = np.split(np.random.default_rng(0).uniform(1, 10, (30, 5)), [2], axis=1)

    problem = Formula(lambda x: x[:, :1] * [1, -1] - x[:, 1:] @ profits, 31, 2, 0, 1, 3)
    problem.functions["G"] = lambda x: x[:, 1:] @ weights - weights.sum(axis=0) / 2
    problem.vars = dict(enumerate([Real(bounds=(0, 1))] + [Binary()] * 30))
    ours, plain = (run(problem, FrontMGD(jacobian="finite", descent=d), 330) for d in (True, False))
    assert ours.algorithm.n_jac > 0  # a surrogate would put them off for twice as long
    assert HV(ref_point=[0, 0])(ours.F) > HV(ref_point=[0, 0])(plain.F)
