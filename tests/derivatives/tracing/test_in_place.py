"""Views, `out=` and updates in place are traced rightly, or noticed."""

import json
import math

import numpy as np
import pytest
from helpers import Formula, OnePoint, central_differences, gradients_at
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.problem import Problem
from scipy import linalg

from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing import trace
from pymoo_mgd.derivatives.tracing.trace import Tracer

# Only one start lies where the code below acts, so a check at a few of them would miss it.
STARTS = np.random.default_rng(0).uniform(0.5, 1.5, (12, 3))
STARTS[7, 0] = 0.05


def add_penalty(f, x):
    f += 50 * np.maximum(0, 0.15 - x[:, 0]) ** 2


def updated_by_a_callee(x):
    f = np.sum(x**2, 1)
    add_penalty(f, x)
    return f


def clipped_with_out(x):
    y = x.copy()
    np.clip(y, 0.15, 3, out=y)
    return np.sum(y**2, 1)


def written_through_a_view(x):
    y = x.copy()
    r = y.ravel()
    r[r < 0.15] = 0.15
    return np.sum(y**2, 1)


def read_through_a_view(x):
    y = x.copy()
    c = y[:, 0]
    y[y < 0.15] = 0.15
    return 3 * c


def swallowed(x):
    try:
        f = x @ x + (50 * math.pow(0.3 - x[0], 2) if x[0] < 0.3 else 0)
    except Exception:
        f = 1e10
    return [f, x[1]]


@pytest.mark.parametrize(
    ("function", "derivative"),
    [
        (updated_by_a_callee, -9.9),
        (clipped_with_out, 0),
        (written_through_a_view, 0),
        (read_through_a_view, 0),
    ],
)
def test_aliases_stay_exact(function, derivative):
    dF, source, _ = gradients_at(
        Formula(lambda x: [function(x) + x[:, 2], x[:, 1]], xl=0.0), STARTS
    )
    assert source == "autograd"
    assert dF[7, 0, 0] == pytest.approx(derivative, abs=1e-9)


def test_an_error_that_the_user_swallows():
    assert gradients_at(OnePoint(swallowed), STARTS)[0][7, 0, 0] == pytest.approx(-24.9, rel=1e-4)


# Each acts on the arrays a and b (N, 3), which may be views of each other, and on f (N,).
STATEMENTS = [
    "b = a",
    "b = a.copy()",
    "b = a[:, ::-1]",
    "b = a.T.T",
    "b = a.reshape(-1).reshape(a.shape)",
    "a, b = b, a",
    "a = np.sin(a) + 0.5 * b",
    "a *= 0.7",
    "b += 0.3 * np.cos(a)",
    "b[:, 0] = a[:, 1] * a[:, 2] / 4",
    "a[a < 0.151] = 0.17",
    "b.ravel()[b.ravel() < 0.152] = 0.2",
    "np.clip(b, 0.153, 3, out=b)",
    "np.maximum(a, 0.154, out=a)",
    "np.multiply(a, 0.5, out=b, where=a < 0.155)",
    "np.copyto(b, a**2 / 3, where=a < 0.156)",
    "np.putmask(a, a < 0.157, 0.3)",
    "a.sort(axis=1)",
    "a.flat[a.ravel() < 0.158] = 0.4",
    "f = a[:, 0]",
    "f += b[:, 2] ** 2 / 5",
    "np.add(f, a[:, 1], out=f)",
    "np.sum(b, axis=1, out=f)",
    "for row in b:\n    if row[0] < 0.159:\n        row[1] -= row[0]",
    "for i in np.flatnonzero(a[:, 0] < 0.161):\n    f[i] += math.exp(a[i, 0])",
    "z = np.zeros(len(a))\nadd_penalty(z, a)\nf = f + z",
    "v = np.asarray(b)\nv[v < 0.162] *= 2",
]


def compiled(statements, arguments="x"):
    lines = ["a = x.copy()", "b = x * [1, 0.9, 0.8]", "f = np.sum(x, axis=1)", *statements]
    lines.append("return [f + np.sum(a**2, axis=1), np.sum(b * [1, 2, 3], axis=1)]")
    names = {"np": np, "math": math, "json": json, "linalg": linalg, "add_penalty": add_penalty}
    exec(f"def program({arguments}):\n    " + "\n".join(lines).replace("\n", "\n    "), names)
    return names["program"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(STATEMENTS), min_size=1, max_size=7))
def test_random_programs_get_right_jacobians(statements):
    problem = Formula(compiled(statements), xl=0.0)
    dF, source, warnings = gradients_at(problem, STARTS)
    assert source == "autograd" or len(warnings) == 1
    np.testing.assert_allclose(dF, central_differences(problem, STARTS), atol=1e-4, rtol=1e-4)


# Each acts on the problem, `self`.
SIDE_EFFECTS = [
    "self.log.append((self.part, f[0], a[0].copy()))",
    "self.log.append(float(f[-1]))",
    "self.log.append(b)",
    "self.log.append(json.dumps(np.round(f, 12).tolist()))",
    "self.log.append(np.array([a[0, 0], 1.0]))",
    "self.log.append(linalg.expm(a[:1, :1]))",
    "self.log.append(linalg.solve(a[:2, :2] + 9 * np.eye(2), f[:2]))",
    "self.log.append(len(memoryview(a.copy())))",
    "type(self).total += f.sum()",
    "self.sum += a[0]",
    "self.own += b[1]",
    "self.sum[1] = f[0]",
    "self.part.best = min(self.part.best, f.min())",
    "self.notes[len(self.notes)] = {'f': f * 1.0}",
]


def with_state(program):
    class Part:
        best = np.inf

    class Stateful(Problem):
        total = 0.0

        def _evaluate(self, x, out, *args, **kwargs):
            self.calls.append(np.array(getattr(x, "_value", x)))
            out["F"] = program(self, x)

    problem = Stateful(3, 2, xl=0.0, xu=2.0)
    problem.calls, problem.log, problem.notes, problem.part = [], [], {}, Part()
    problem.own, problem.sum = np.zeros(3), np.zeros(3)
    problem.alias = problem.sum
    return problem


def state_of(problem):
    """Each value that it holds, with its type."""

    def leaves(thing):
        if type(thing) in (list, tuple, dict):
            items = thing.values() if type(thing) is dict else thing
            return [leaf for item in items for leaf in leaves(item)]
        return [(type(thing), getattr(thing, "dtype", None), thing is problem.part or thing)]

    kept = [problem.log, problem.notes, problem.part.best, type(problem).total, problem.own]
    return leaves([*kept, problem.sum, problem.alias, problem.sum is problem.alias])


@settings(max_examples=120)
@given(
    st.lists(st.sampled_from(STATEMENTS) | st.sampled_from(SIDE_EFFECTS), min_size=2, max_size=6)
)
def test_random_programs_leave_the_state_that_plain_calls_leave(statements):
    program = compiled(statements, "self, x")
    traced, plain = with_state(program), with_state(program)
    warnings = gradients_at(traced, STARTS[6:9])[2]
    if warnings and any("memoryview" in line for line in statements):  # its error ends the call
        return
    for x in traced.calls:
        plain.evaluate(x)
    for found, expected in zip(state_of(traced), state_of(plain), strict=True):
        assert found[1] == expected[1] and (found[0] is expected[0] or found[2] is True)
        if found[0] is not str:
            np.testing.assert_allclose(found[2], expected[2], rtol=1e-9)


def stiffness(x):
    K = np.zeros((len(x), 90 * 90)).reshape(-1, 90, 90)
    for e in range(88):
        K[:, e : e + 3, e : e + 3] += (
            x[:, e % 3, None, None] ** 2 * (K[:, e : e + 1, e : e + 1] + 1) / 9
        )
    return K.sum(axis=1)


def test_a_write_costs_the_part_that_is_written(monkeypatch):
    monkeypatch.setattr(trace, "_EXTRA_STEPS_PER_BATCH", trace._Limit(3000, 0))
    monkeypatch.setattr(trace, "_BYTES_PER_TRACE", trace._Limit(3e6, 0))  # 88 copies take 17e6
    monkeypatch.setattr(trace, "_BYTES_PER_PART", 1e6)
    problem = Formula(lambda x: stiffness(x)[:, [3, 80]], xl=0.0)
    dF, source, _ = gradients_at(problem, STARTS)
    assert source == "autograd" and max(map(len, problem.traced)) < len(STARTS)
    np.testing.assert_allclose(dF, central_differences(problem, STARTS), atol=1e-6)
    monkeypatch.setattr(trace, "_BYTES_PER_TRACE", trace._Limit(5e5, 0))
    assert "more memory" in gradients_at(problem, STARTS)[2][0]


def test_forward_mode_sees_what_was_overwritten():
    tracer = Tracer(Formula(stiffness, n_obj=90), Variables(), {}, True, None)
    J = tracer.jacobians(STARTS[:2])[1]
    tracer.seeds = np.zeros((1, 0, 90)), np.eye(3)[None]
    np.testing.assert_allclose(tracer.jacobians(STARTS[:2])[2], J.transpose(0, 2, 1))
    np.testing.assert_allclose(J, central_differences(tracer.problem, STARTS[:2]), atol=1e-6)
