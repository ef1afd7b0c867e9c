from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pymoo_mgd import FrontMGD
from pymoo_mgd.solver import dual_qp
from pymoo_mgd.solver.dual_qp import _dual, solve_dual
from pymoo_mgd.solver.interior_qp import solve_interior
from pymoo_mgd.solver.program import Program
from pymoo_mgd.solver.quasi_newton import LowRank
from pymoo_mgd.solver.subproblem import PenaltySteering


def random_program(seed, n, n_eq, n_ieq):
    """One that has a feasible step."""
    random = np.random.default_rng(seed)
    B = LowRank(1.0, random.normal(size=(2, n)) * [[1], [0.5 / n]], np.array([1.0, -1.0]))
    A, gradients = random.normal(size=(n_ieq + n_eq, n)), random.normal(size=(2, n))
    lower, upper = -random.random(n) * (random.random(n) < 0.8), random.random(n)
    c = -A @ random.uniform(lower, upper)
    return Program(B, random.normal(size=2), gradients, c, A, n_ieq, lower, upper)


def assert_kkt(program, solution):
    p, weights, multipliers = solution
    gradient = program.B.times(p) + weights @ program.gradients + multipliers @ program.A
    np.testing.assert_allclose(np.clip(p - gradient, program.lower, program.upper), p, atol=2e-2)
    assert program.violation(p) < 1e-5
    pieces, slack = program.offsets + program.gradients @ p, (program.c + program.A @ p)
    assert weights @ (pieces.max() - pieces) < 2e-2 and weights.sum() == pytest.approx(1)
    assert (multipliers[: program.n_ieq] >= 0).all() and abs(multipliers @ slack) < 1e-4


@given(st.integers(0, 10**6), st.integers(4, 14), st.integers(0, 2), st.integers(0, 3))
def test_both_methods_meet_the_kkt_conditions(seed, n, n_eq, n_ieq):
    program = random_program(seed, n, n_eq, n_ieq)
    assert_kkt(program, solve_interior(program, None, 1e-9))
    assert_kkt(program, solve_interior(program, 1e5, 1e-9))
    assert_kkt(program, PenaltySteering(1e6).solve(program, 1.0, 1e-9))


def test_the_dual_solves_a_small_program_by_itself():
    program = random_program(1, 10, 2, 2)
    assert_kkt(program, solve_dual(program))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_contradictory_rows_get_the_least_violation(form):
    rows = {"c": np.array([0.3, -0.5]), "A": form([[1.0, 0, 0, 0]] * 2), "n_ieq": 0}
    program, steering = replace(random_program(1, 4, 0, 0), **rows), PenaltySteering()
    assert form is not np.array or solve_dual(program) is None
    assert program.violation(steering.solve(program, 1.0, 1e-9).p) == pytest.approx(0.8)
    assert steering.elastic


def test_the_penalty_rises_until_the_step_restores():
    B, ones = LowRank.multiple_of_identity(1e5, 1), np.ones(1)
    program = Program(B, 0 * ones, ones[None], -0.5 * ones, ones[None], 0, -ones, ones)
    steering = PenaltySteering()
    assert steering.solve(program, 1.0, 1e-9).p == pytest.approx(0.5)
    assert steering.penalty > 5e4


def test_the_penalty_stays_where_bounds_allow_no_more_restoration():
    B, ones = LowRank.multiple_of_identity(1.0, 1), np.ones(1)
    program = Program(B, 0 * ones, ones[None], -5 * ones, ones[None], 0, -ones, ones)
    steering = PenaltySteering()
    assert steering.solve(program, 1.0, 1e-9).p == pytest.approx(1)
    assert steering.elastic and steering.penalty == PenaltySteering().penalty


@given(st.integers(0, 10**6), st.integers(0, 2))
def test_of_many_inequalities_the_dual_takes_only_a_few(seed, n_eq):
    program, sizes = random_program(seed, 6, n_eq, 600), []
    slack = np.random.default_rng(seed).uniform(0.05, 1, 600)
    program = replace(program, c=program.c - np.r_[slack, np.zeros(n_eq)])
    with patch.object(dual_qp, "_dual", lambda Q, *rest: sizes.append(len(Q)) or _dual(Q, *rest)):
        assert_kkt(program, solve_dual(program))
    assert max(sizes) < 100


@pytest.mark.parametrize("penalty", [None, 1e3])
@pytest.mark.parametrize("seed", range(5))
def test_a_huge_slack_changes_nothing(seed, penalty):
    program = random_program(seed, 8, 1, 3)
    near, far = (replace(program, c=np.r_[-slack, program.c[1:]]) for slack in (1e2, 1e14))
    expected = solve_interior(near, penalty, 1e-9).p
    np.testing.assert_allclose(solve_interior(far, penalty, 1e-9).p, expected, atol=1e-5)


def test_piqp_without_its_solver_is_explained(monkeypatch):
    monkeypatch.delattr("piqp.SparseSolver")
    with pytest.raises(ImportError, match="without -O"):
        FrontMGD()


@given(st.integers(0, 10**6), st.integers(4, 14), st.integers(0, 2), st.integers(0, 3))
def test_an_exact_solution_is_on_its_bounds_and_has_no_residual(seed, n, n_eq, n_ieq):
    program = random_program(seed, n, n_eq, n_ieq)
    p, weights, multipliers = solve_interior(program, None, 0.0)
    gradient = program.B.times(p) + weights @ program.gradients + multipliers @ program.A
    np.testing.assert_allclose(np.clip(p - gradient, program.lower, program.upper), p, atol=1e-7)
    assert program.violation(p) < 1e-12


def test_a_bound_that_binds_only_weakly_is_met_exactly():
    B, none = LowRank.multiple_of_identity(1.0, 2), np.zeros(0)
    bounds = -np.ones(2), np.ones(2)
    program = Program(
        B, np.zeros(1), np.array([[1 + 1e-7, 0.5]]), none, np.zeros((0, 2)), 0, *bounds
    )
    assert solve_interior(program, None, 0.0).p[0] == -1 < solve_interior(program, None, 1e-6).p[0]


def test_a_slight_violation_among_many_rows_is_elastic_if_its_multiplier_is_at_the_cap():
    c, A = np.r_[5e-6, -np.ones(999)], sparse.csr_array(np.ones((1000, 1)))
    B, bounds = LowRank.multiple_of_identity(1.0, 1), (np.zeros(1), np.ones(1))
    steering = PenaltySteering()
    steering.solve(Program(B, np.zeros(1), -np.ones((1, 1)), c, A, 1000, *bounds), 1.0, 1e-9)
    assert steering.elastic
