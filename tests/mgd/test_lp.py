"""The two solvers agree, and HiGHS leaves the user's process alone."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from pymoo_mgd.mgd.lp import LinearPrograms, batched, solve_batched, solve_highs
from pymoo_mgd.mgd.lp.highs import run_highs

SHAPES = ("random", "opposite", "parallel", "duplicate", "zero", "rank_one", "integers", "uneven")


def gradients(shape, random, count, m, n):
    G = random.normal(size=(count, m, n))
    factors = {"opposite": -2.5, "parallel": 3.0, "duplicate": 1.0, "zero": 0.0}
    if shape in factors:
        G[:, -1] = factors[shape] * G[:, 0]
    if shape == "rank_one":
        G = random.normal(size=(count, m, 1)) * G[:, :1]
    if shape == "uneven":
        G *= 10 ** random.uniform(-3, 3, (count, m, 1))
    return G.round() if shape == "integers" else G


def direction_programs(G, with_sum):
    count, m, n = G.shape
    size = np.abs(G).sum(axis=2).max(axis=1, keepdims=True)
    c = np.hstack([with_sum * G.sum(axis=1), np.ones((count, 1))])
    A = np.dstack([G, -np.ones((count, m, 1))])
    ones = np.ones((count, n))
    bounds = np.hstack([-ones, -size]), np.hstack([ones, 0 * size])
    return LinearPrograms(c, A, np.zeros((count, m)), *bounds)


def assert_solvers_agree(programs):
    c, A, b, lower, upper = programs
    reach = np.maximum(np.abs(lower), np.abs(upper))
    values = []
    for x in (solve_batched(programs), solve_highs(programs)):
        assert ((lower <= x) & (x <= upper)).all()
        excess = np.einsum("prk,pk->pr", A, x) - b
        assert (excess <= 1e-7 * np.einsum("prk,pk->pr", np.abs(A), reach)).all()
        values.append((c * x).sum(axis=1))
    assert (np.abs(values[0] - values[1]) <= 1e-6 * (np.abs(c) * reach).sum(axis=1)).all()


@pytest.mark.parametrize("shape", SHAPES)
@given(
    seed=st.integers(0, 2**32),
    m=st.integers(1, 7),
    n=st.integers(1, 9),
    exponent=st.integers(-12, 12),
    with_sum=st.booleans(),
)
def test_solvers_agree_on_direction_problems(shape, seed, m, n, exponent, with_sum):
    G = gradients(shape, np.random.default_rng(seed), 6, m, n) * 10.0**exponent
    assert_solvers_agree(direction_programs(G, with_sum))


def general_programs(random, count, rows, columns):
    A = random.normal(size=(count, rows, columns))
    lower, inside, upper = np.sort(random.normal(size=(3, count, columns)), axis=0)
    b = np.einsum("prk,pk->pr", A, inside) + random.exponential(size=(count, rows)).round()
    return LinearPrograms(random.normal(size=(count, columns)), A, b, lower, upper)


@given(seed=st.integers(0, 2**32), rows=st.integers(1, 12), columns=st.integers(1, 20))
def test_solvers_agree_on_general_rows_and_right_hand_sides(seed, rows, columns):
    assert_solvers_agree(general_programs(np.random.default_rng(seed), 5, rows, columns))


def test_batched_solver_matches_scipy_without_its_help(monkeypatch):
    monkeypatch.setattr(batched, "solve_highs", lambda _: pytest.fail("fell back on HiGHS"))
    programs = general_programs(np.random.default_rng(1), 40, 4, 9)
    for x, c, A, b, lower, upper in zip(solve_batched(programs), *programs, strict=True):
        expected = linprog(c, A, b, bounds=np.column_stack([lower, upper])).x
        np.testing.assert_allclose(x, expected, atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
def test_degenerate_programs_seldom_need_highs(shape, monkeypatch):
    """With many gradients of few variables, most optima are p = 0, where every row is active."""
    handed_on = []

    def counted(programs):
        handed_on.extend(programs.c)
        return solve_highs(programs)

    monkeypatch.setattr(batched, "solve_highs", counted)
    G = gradients(shape, np.random.default_rng(4), 1000, 7, 3)
    solve_batched(direction_programs(G, with_sum=True))
    assert len(handed_on) <= 5


@given(seed=st.integers(0, 2**32), rows=st.integers(1, 12), columns=st.integers(1, 20))
def test_a_solution_does_not_depend_on_the_rest_of_its_batch(seed, rows, columns):
    programs = general_programs(np.random.default_rng(seed), 5, rows, columns)
    programs.b[0, -1] = -1e3  # this one is infeasible
    alone = [solve_batched(programs.select([i]))[0] for i in range(5)]
    np.testing.assert_allclose(solve_batched(programs), alone, atol=1e-8)


def test_an_answer_that_cannot_be_certified_goes_to_highs(monkeypatch):
    programs = general_programs(np.random.default_rng(2), 10, 3, 5)
    monkeypatch.setattr(batched, "_dual_simplex", lambda batch: (batch.lower, 0 * batch.b))
    np.testing.assert_allclose(solve_batched(programs), solve_highs(programs), atol=1e-8)


@pytest.mark.parametrize("solve", [solve_batched, solve_highs])
def test_an_infeasible_program_gives_nan_and_spares_the_others(solve):
    programs = general_programs(np.random.default_rng(3), 5, 2, 4)
    expected = solve(programs)
    programs.b[2], expected[2] = -1e3, np.nan
    np.testing.assert_allclose(solve(programs), expected, atol=1e-8)


PRELUDE = """
import os, subprocess, sys, threading
import highspy, numpy as np
from scipy import optimize, sparse
from pymoo_mgd.mgd.lp.highs import run_highs

def ours():
    bounds, sides = (np.zeros(2), np.full(2, 3.0)), ([0.0], [7.0])
    x = run_highs([-1.0, -2.0], sparse.csc_array([[2.0, 3]]), sides, bounds, [True] * 2, {}).x
    assert x @ [1, 2] == 4
"""


def output_of(program, **options):
    command = [sys.executable, "-c", PRELUDE + program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_highs_is_loaded_by_its_first_call():
    program = """
import sys
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo_mgd import MGD, FrontMGD

for algorithm in MGD(5), FrontMGD(20), MGD(5, lp_solver="highs"):
    minimize(get_problem("zdt1", n_var=4), algorithm, ("n_gen", 4), seed=1)
    print("highspy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert done.stdout.decode().split() == ["False", "False", "True"]


@pytest.mark.parametrize(("factor", "least"), [(1.0, 2.0), (1e30, 0.0)])
def test_a_program_that_is_infeasible_or_refused_has_no_solution(factor, least, capfd):
    A, bounds = sparse.csc_array([[factor]]), (np.zeros(1), np.ones(1))
    solution = run_highs(np.ones(1), A, ([least], [3.0]), bounds, np.ones(1, bool), {})
    assert solution == (None, False, 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("first", ["ours", "users"])
def test_the_users_own_calls_keep_their_number_of_threads(first):
    program = f"""
import warnings
warnings.filterwarnings("ignore", "Unrecognized options")

def users():
    assert optimize.milp([-1], integrality=1, bounds=(0, 1.5), options=dict(threads=4)).x == 1
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    assert highs.maximize(highs.addIntegral(0, 1.5)) == highspy.HighsStatus.kOk

{first}(), users(), ours(), users()
"""
    assert not output_of(program)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_other_threads_wait_for_input_print_and_start_processes():
    program = """
import ctypes

def talk():
    for i in range(20):
        print(i, flush=True)
        subprocess.run(["echo", "child"])

# On a terminal, input() waits in C's own reading, and holds the lock of that stream.
threading.Thread(target=ctypes.CDLL(None).getchar, daemon=True).start()
talker = threading.Thread(target=talk)
talker.start()
ours()
while talker.is_alive():
    ours()
os._exit(0)
"""
    keyboard, terminal = os.openpty()
    with open(keyboard), open(terminal) as stdin:
        lines = output_of(program, stdin=stdin).split()
    assert lines == [word for i in range(20) for word in (str(i), "child")]
