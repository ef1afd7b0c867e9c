"""A replay gives the very Jacobian of a fresh trace, or none."""

import math
import operator
import pickle

import numpy as np
import pytest
from helpers import OnePoint, assert_same_run, central_differences, finish, noted_warnings, run
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real

from pymoo_mgd import MGD, FixedStep
from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing import replay, trace
from pymoo_mgd.derivatives.tracing.trace import Tracer

X = np.random.default_rng(0).uniform(-2, 2, (60, 3))
RECORDED, LATER = X[:40], X[40:]


def new_tracer(problem, variables=None):
    return Tracer(problem, variables or Variables(), {}, False, None)


def replays_after_tracing(problem, recorded=RECORDED, later=LATER, variables=None):
    """The replays at the later points. Each is compared with a fresh trace, to the last bit."""
    tracer = new_tracer(problem, variables)
    tracer.jacobians(recorded)
    assert tracer.failure is None
    replayed = tracer.tree.replay_all(later) if tracer.tree else {}
    for row, (values, J) in replayed.items():
        traced_values, traced_J = new_tracer(problem, variables).jacobians(later[[row]])
        assert np.array(values).tobytes() == traced_values.tobytes()
        assert np.array(J).tobytes() == traced_J.tobytes()
    return replayed


def assert_right(problem, replayed):
    J = np.array([J for _, J in replayed.values()])
    expected = central_differences(problem, LATER[list(replayed)])
    np.testing.assert_allclose(J, expected, rtol=1e-5, atol=1e-6)


def root_or_square(a, b):
    try:
        return math.sqrt(a + 0.123) * b
    except ValueError:
        return a * a


# Their kinks and jumps lie at odd numbers, which no other operation gives as a constant.
OPERATIONS = [
    operator.add,
    operator.sub,
    operator.mul,
    lambda a, b: a / (1 + b * b),
    lambda a, b: (1.5 + math.sin(a)) ** math.cos(b),
    lambda a, b: math.log(1 + a**2) - 2 * math.exp(-b * b),
    lambda a, b: math.hypot(a, 0.7) + math.atan2(b, 1.3),
    lambda a, b: abs(a - 0.217) * float(b),
    lambda a, b: max(a, b + 0.311),
    lambda a, b: min(-a, 0.419),
    lambda a, b: np.maximum(a, b - 0.523),
    lambda a, b: a * b if a > 0.137 else a - b,
    lambda a, b: b * (np.float64(0.291) <= a),
    lambda a, b: b * int(a + 0.613) + math.floor(b + 0.707) * a,
    lambda a, b: [a, b][round(math.sin(a + 0.171) ** 2)],
    lambda a, b: a * np.floor(b + 0.811),  # no guard covers this one
    root_or_square,
]
LINES = st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 20), st.integers(0, 20))


@settings(max_examples=60)
@given(st.lists(LINES, min_size=2, max_size=8))
def test_random_programs_with_branches(lines):
    def program(x):
        numbers = list(x)
        for operation, i, j in lines:
            result = operation(numbers[i % len(numbers)], numbers[j % len(numbers)])
            numbers.append(2 * math.tanh(result / 2))
        return [numbers[-1], sum(numbers)]

    problem = OnePoint(program)
    replayed = replays_after_tracing(problem)
    if replayed:
        assert_right(problem, replayed)
    traced = new_tracer(problem).jacobians(LATER)[1]
    np.testing.assert_allclose(traced, central_differences(problem, LATER), rtol=1e-5, atol=1e-6)

    unguarded = OPERATIONS[-2:]
    if not any(operation in unguarded for operation, _, _ in lines):
        assert len(replays_after_tracing(problem, RECORDED[:5], RECORDED[:5])) == 5


def nearest(x):
    best = math.inf
    for value in x:
        best = min(best, value * value)
    return [best, 1.0]


REPLAYED = {
    "slices": lambda x: [sum(a * b for a, b in zip(x[:2], x[:0:-1], strict=True)), x[len(x) - 1]],
    "np.array": lambda x: np.array([x[0] * x[1], 2.0]),
    "column_stack": lambda x: np.column_stack([x[0] * x[1], np.sin(x[2])]),
    "hstack": lambda x: np.hstack([[], x[1:2], np.ones(1)]),
    "asarray": lambda x: np.asarray(x, dtype=float)[::2],
    "tolist": lambda x: [math.prod(x.tolist()), math.pow(x[0] + 3, 1.4)],
    "sum of a list": lambda x: [np.sum([value**2 for value in x]), np.int64(3) * x[0]],
    "sorted": lambda x: sorted(x)[:2],
    "truth": lambda x: [x[1] if x[0] else x[2], math.radians(x[0])],
    "from infinity": nearest,
}
ALWAYS_TRACED = {
    "arrays": lambda x: [np.sum(x**2), x[0]],
    "argmax": lambda x: [x[np.argmax(x)], x[0]],
    "a mask": lambda x: [x[0] * (x > 0).sum(), x[0]],
    "sign": lambda x: [x[0] * np.sign(x[1]), x[0]],
    "floor division": lambda x: [x[0] * (x[1] // 0.7), x[0]],
    "astype": lambda x: [x[0] * x.astype(int)[1], x[0]],
    "integers": lambda x: [x[0] * np.array([x[1], x[2]], dtype=int)[0], x[0]],
    "a write": lambda x: (x.__setitem__(0, x[1]), x[:2])[1],
}


@pytest.mark.parametrize("name", REPLAYED)
def test_common_styles_are_replayed(name):
    problem = OnePoint(REPLAYED[name])
    replayed = replays_after_tracing(problem)
    assert len(replayed) == len(LATER)
    assert_right(problem, replayed)


@pytest.mark.parametrize("name", ALWAYS_TRACED)
def test_a_use_of_the_numbers_without_a_guard_ends_the_recording(name):
    assert not replays_after_tracing(OnePoint(ALWAYS_TRACED[name]))


def test_a_branch_that_is_not_recorded_is_not_replayed():
    problem = OnePoint(lambda x: [x[1] if x[0] > 0 else x[2], x[0]])
    replayed = replays_after_tracing(problem, RECORDED[RECORDED[:, 0] > 0])
    assert list(replayed) == list(np.flatnonzero(LATER[:, 0] > 0))


@pytest.mark.parametrize(
    "function",
    [
        lambda a: 1 / (1 / (a + abs(a))),
        lambda a: min(1.0, a**0.5),
        lambda a: min(1.0, np.log(a)),
        lambda a: np.sqrt(np.maximum(a, 0.0)),
        lambda a: root_or_square(a - 0.123, 1.0),
    ],
)
def test_a_point_with_an_error_or_a_number_that_is_not_finite_is_left_to_a_trace(function):
    problem = OnePoint(lambda x: [function(x[0]), x[1]])
    assert list(replays_after_tracing(problem)) == list(np.flatnonzero(LATER[:, 0] > 0))


def test_plain_variables_have_recordings_of_their_own():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [x["count"] * x["size"], x["size"]]

    problem = Mixed(vars={"count": Integer(bounds=(1, 3)), "size": Real(bounds=(0, 1))}, n_obj=2)
    variables = Variables(["integer", "real"], ["count", "size"])
    recorded = np.array([[1, 0.1], [2, 0.2], [2, 0.3]])
    later = np.array([[1, 0.0], [2, 0.0], [3, 0.0]])
    replayed = replays_after_tracing(problem, recorded, later, variables)
    assert {row: J[0][1] for row, (_, J) in replayed.items()} == {0: 1, 1: 2}


def test_random_numbers_and_kept_values_rule_out_replays():
    random = np.random.default_rng(0)
    assert not replays_after_tracing(OnePoint(lambda x: [x[0] + 1e-14 * random.normal(), x[1]]))
    problem = OnePoint(lambda x: problem.log.append(x[0]) or [x[0], x[1]])
    problem.log = []
    assert not replays_after_tracing(problem)


def test_the_tree_is_bounded(monkeypatch):
    monkeypatch.setattr(replay, "_MAX_SLOTS_KEPT", 100)
    problem = OnePoint(lambda x: [x[1] * int(1e6 * x[0]), x[2]])  # a new branch at every point
    tracer = new_tracer(problem)
    tracer.jacobians(X)
    assert sum(len(root.successors) for root in tracer.tree.roots.values()) < 10


class Loop(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=4, n_obj=2, n_ieq_constr=1, xl=0.0, xu=2.0)
        self.weight, self.n_traces = 1.0, 0

    def _evaluate(self, x, out, *args, **kwargs):
        self.n_traces += not isinstance(x, np.ndarray)
        near = sum(self.weight * (a - 0.3) ** 2 if a > 0.3 else 0.3 - a for a in x)
        out["F"] = [near, sum(math.cosh(a - 1.5) for a in x)]
        out["G"] = [max(x) - 1.4]


def test_a_run_is_the_same_without_replays_and_after_a_checkpoint(kind, monkeypatch):
    unbroken = run(Loop(), kind(10), 600)
    algorithm = kind(10).setup(Loop(), termination=("n_eval", 600), seed=1)
    while algorithm.evaluator.n_eval < 300:
        algorithm.next()
    stored = pickle.dumps(algorithm)
    assert b"TraceTree" not in stored
    assert_same_run(unbroken, finish(pickle.loads(stored)))

    monkeypatch.setattr(trace.TraceTree, "replay_all", lambda tree, X: {})
    traced = run(Loop(), kind(10), 600)
    assert_same_run(unbroken, traced)
    assert unbroken.problem.n_traces < traced.problem.n_traces / 2


def test_a_replay_that_misses_the_known_values_is_not_used():
    seen = []

    def downhill(problem):
        seen.append((loop.weight, problem.dF[:, 0].copy()))
        loop.weight /= 2  # The new points then have new values, and lower ones.
        return np.zeros(problem.lower.shape) - 0.01

    loop = Loop()
    starts = np.random.default_rng(0).uniform(1, 1.3, (5, 4))
    algorithm = MGD(sampling=starts, direction=downhill, line_search=FixedStep(1.0))
    with noted_warnings():
        finish(algorithm.setup(loop, termination=("n_gen", 5), seed=1))
    assert algorithm.jacobian_source == "autograd"
    assert len(seen) == 4
    for step, (weight, gradients) in enumerate(seen):
        np.testing.assert_allclose(gradients, 2 * weight * (starts - 0.01 * step - 0.3))
