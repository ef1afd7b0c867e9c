"""Sparse matrices that depend on x are exact, or else the call goes on with plain ones."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy
import scipy.sparse as sp
from helpers import Formula, OnePoint, central_differences, gradients_at
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_matrix, linalg
from scipy.sparse.linalg import factorized, splu, spsolve

from pymoo_mgd.core.variables import Variables
from pymoo_mgd.derivatives.tracing.trace import Tracer

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
RANDOM = np.random.default_rng(0)
X, LOAD = RANDOM.uniform(0.5, 1.5, (3, 3)), np.array([0.3, -1.2, 2.0, 0.7])
ROWS, COLUMNS = np.array([0, 1, 2, 3, 0, 1, 3, 1, 1]), np.array([0, 1, 2, 3, 2, 0, 1, 1, 0])
BLOCK, FREE = RANDOM.normal(size=(2, 2)), [0, 1, 3]
CONSTANT = sp.csr_matrix(5 * np.eye(4) + np.triu(RANDOM.normal(size=(4, 4))))
B = sp.csr_matrix(np.eye(3, 4) - np.eye(3, 4, 1))


def stiffness(x, kind=None):
    values = np.concatenate([4 + x, [5.0], x * x[::-1], x[:2]])
    return (kind or coo_matrix)((values, (ROWS, COLUMNS)), shape=(4, 4))


def from_lists(x):
    values = [5.0 + x[i % 3] if i < 4 else x[i % 3] for i in range(9)]
    return spsolve(sp.csc_matrix((values, (list(ROWS), list(COLUMNS)))), LOAD)


def by_entries(x, kind):
    K = getattr(sp, kind)((4, 4)) if kind != "lil_matrix" else sp.lil_matrix((4, 4))
    for i in range(3):
        for a, b, sign in [(0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)]:
            K[i + a, i + b] += sign * x[i] ** 2
    K[0, :] = 0
    K[0, 0] = 1.0
    return spsolve(K.tocsr(), LOAD)


def by_blocks(x):
    K = sp.lil_matrix(CONSTANT)
    for i in range(3):
        K[np.ix_([i, 3], [i, 3])] += x[i] * BLOCK
    K[2, [0, 1]] = x[1]
    K += stiffness(x)
    return spsolve(K.tocsc(), LOAD)


def updated(x):
    values = x * 1.0
    K = sp.diags(values).tocsr()
    values[0] = 7.0
    other = K
    K *= x[1]
    K -= sp.eye(3)
    return other @ x + copy.deepcopy(K) @ values


def in_turn(x):
    solve, u = factorized(stiffness(x).tocsc()), LOAD
    for _ in range(3):
        u = 4 * solve(u * x[0])
    return u


CODE = {
    "spsolve": lambda x: spsolve(stiffness(x).tocsr(), LOAD * x[0]),
    "by its full name": lambda x: scipy.sparse.linalg.spsolve(A=stiffness(x).tocsc(), b=LOAD),
    "arrays": lambda x: linalg.spsolve(stiffness(x, sp.csr_array), np.outer(LOAD, x)),
    "lists": from_lists,
    "supports": lambda x: spsolve(stiffness(x).tocsr()[FREE][:, FREE], x),
    "ix_": lambda x: stiffness(x).tocsc()[np.ix_(FREE, [1, 1, 0])] @ x,
    "slices": lambda x: stiffness(x).tocsr()[1:, :-1] @ x * stiffness(x).tolil()[1, 0],
    "splu": lambda x: splu(stiffness(x).tocsc()).solve(np.outer(LOAD, x)),
    "factorized": in_turn,
    "a constant matrix": lambda x: (
        splu(CONSTANT.tocsc()).solve(B.T @ x) + spsolve(CONSTANT, B.T @ x)
    ),
    "element matrices": lambda x: spsolve(sum(x[i] * CONSTANT**i for i in range(3)), LOAD),
    "scaled": lambda x: (CONSTANT * x[0] - stiffness(x) / x[1] + CONSTANT / x[2]) * LOAD,
    "incidence": lambda x: spsolve((B.T @ sp.diags(x) @ B + CONSTANT).tocsc(), LOAD),
    "dot": lambda x: CONSTANT.dot(stiffness(x)).dot(stiffness(x).T).dot(LOAD),
    "compliance": lambda x: (B.T @ x) @ stiffness(x) @ (B.T @ x) + LOAD @ (-stiffness(x)),
    "entrywise": lambda x: stiffness(x).multiply(stiffness(x).T).multiply(x[0]).toarray(),
    "bands": lambda x: sp.diags([-x, 4 + x[0], x**2], [-1, 0, 1], shape=(4, 4)) @ LOAD,
    "compressed": lambda x: sp.csc_matrix((x, [2, 0, 1], [0, 2, 2, 3]), (3, 3)).toarray(),
    "from dense": lambda x: sp.csr_matrix(np.outer(x, x)) @ x,
    "blocks": lambda x: sp.bmat([[stiffness(x), B.T], [x[0] * B, None]]).toarray(),
    "stacks": lambda x: sp.block_diag([stiffness(x), sp.vstack([B, B * x[1]])]).toarray(),
    "complex": lambda x: spsolve((stiffness(x) + 1j * x[0] * CONSTANT).tocsc(), LOAD),
    "asked what it is": lambda x: x * sp.issparse(K := stiffness(x)) * isinstance(K, coo_matrix),
    "updated": updated,
    "a sparse vector": lambda x: sp.coo_array(LOAD[:3]) @ x + stiffness(x, sp.csr_array)[1] @ LOAD,
    "lil by entries": lambda x: by_entries(x, "lil_matrix"),
    "dok by entries": lambda x: by_entries(x, "dok_array"),
    "lil by blocks": by_blocks,
}
WITHOUT_RULE = {
    "an iterative solver": lambda x: linalg.gmres(stiffness(x).tocsr(), LOAD)[0],
    "inv": lambda x: linalg.inv(stiffness(x).tocsc()).toarray(),
    "kron": lambda x: sp.kron(B, stiffness(x)).toarray(),
    "data": lambda x: stiffness(x).data,
    "abs": lambda x: abs(stiffness(x)) @ LOAD,
    "the factors": lambda x: splu(stiffness(x).tocsc()).U.diagonal(),
    "a constant's method": lambda x: CONSTANT.multiply(stiffness(x)) @ LOAD,
    "a triangle": lambda x: sp.triu(stiffness(x)).toarray(),
    "the diagonal": lambda x: stiffness(x).diagonal(),
    "a transposed solve": lambda x: splu(stiffness(x).tocsc()).solve(LOAD, trans="T"),
    "a broadcast product": lambda x: stiffness(x).multiply(B.T @ x).toarray(),
    "a broadcast constant": lambda x: (stiffness(x, sp.csr_array) * LOAD).toarray(),
    "a broadcast sum": lambda x: sp.csr_array(CONSTANT) + B.T @ x,
    "pickled": lambda x: pickle.loads(pickle.dumps(stiffness(x))) @ LOAD,
}


def problem_of(code):
    def objectives(x):
        z = np.ravel(code(x))
        return [np.sum(np.sin(np.real(z) + np.arange(len(z)))), x @ x + np.sum(np.imag(z) ** 3)]

    return OnePoint(objectives)


@pytest.mark.parametrize("name", CODE)
def test_the_gradients_are_exact(name):
    dF, source, texts = gradients_at(problem := problem_of(CODE[name]), X)
    assert (source, texts) == ("autograd", [])
    np.testing.assert_allclose(dF, central_differences(problem, X), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", WITHOUT_RULE)
def test_a_call_without_a_rule_runs_to_its_end(name):
    dF, source, [text] = gradients_at(problem := problem_of(WITHOUT_RULE[name]), X)
    assert source == "finite" and "spsolve" in text
    assert "ODE" not in text
    np.testing.assert_allclose(dF, central_differences(problem, X), rtol=1e-3, atol=1e-3)


REFUSED = """
K = stiffness(x).tocsr(); M = sp.csr_matrix(K); M *= x[0]; r = K @ LOAD
K = stiffness(x).tocsr(); M = K.T; K[0, 0] = x[1]; r = M @ LOAD
K = stiffness(x).tolil(); M = sp.lil_matrix(K); M[0, 0] = x[1]; r = K @ LOAD
K = stiffness(x).todok(); M = sp.dok_matrix(K); M[0, 0] = x[1]; r = K @ LOAD
K = CONSTANT.copy(); M = K.T; K *= x[0]; r = M @ LOAD
v = x * x; K = coo_matrix((v, ([0, 1, 2], [1, 2, 0]))); K /= x[0]; r = v
v = x * x; K = coo_matrix((v, ([0, 1, 2], [1, 2, 0]))); v *= x[0]; r = K @ x
v = x * x; K = sp.spdiags(v, 0, 3, 3); v[0] = x[1]; r = K @ x
v = x * x; K = sp.csr_matrix((v, [1, 0, 1], [0, 2, 3])); r = spsolve(K, x[:2]) + v[:2]
K = sp.diags(x); d = K.diagonal(); d *= x[1]; r = K @ x
D = stiffness(x) + np.eye(4); r = D * D
r = (CONSTANT - np.outer(B.T @ x, LOAD)) ** 2
r = stiffness(x).tocsr()[FREE, FREE].sum(axis=0) * x[:, None]
r = splu(stiffness(x).tocsc()).solve(LOAD, trans="t")
r = np.zeros((4, 4)); stiffness(x).toarray(out=r)
r = sp.csr_matrix(np.outer(x, x), shape=(3, 4)) @ LOAD
r = sp.coo_array(CUBE * x) @ x
r = (sp.coo_array(np.outer(x, x * x)) @ sp.coo_array(CUBE)).toarray()
r = (CUBE * x) @ sp.coo_array(CUBE[0])
"""


def traced_unchecked(line, traces_new_arrays):
    names = {**globals(), "CUBE": np.arange(27.0).reshape(3, 3, 3) / 27}
    exec(f"def code(x): {line}; return r", names)
    problem = problem_of(names["code"])
    assert np.isfinite(problem.evaluate(X)).all()
    return Tracer(problem, Variables(), {}, traces_new_arrays, None).jacobians(X), problem


@pytest.mark.parametrize("traces_new_arrays", [False, True])
@pytest.mark.parametrize("line", REFUSED.strip().splitlines())
def test_a_form_that_would_be_traced_wrongly_is_refused(line, traces_new_arrays):
    assert traced_unchecked(line, traces_new_arrays)[0].cause in ("sparse", "shared")


@pytest.mark.parametrize("product", ["operator.dot(x)", "operator @ x"])
def test_a_linear_operator_is_not_taken_for_a_sparse_matrix(product):
    line = f"operator = linalg.aslinearoperator(B.T); r = {product}"
    assert traced_unchecked(line, False)[0].cause == "conversion"


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("style", ["matrix", "array"])
def test_a_constant_of_any_format_leaves_its_operators_to_a_traced_value(kind, style):
    line = (
        f"K = sp.{kind}_{style}(CONSTANT); v = B.T @ x; "
        "r = K @ v + K.dot(v) + (K * x[0] + K / x[1] + K @ stiffness(x)) @ LOAD"
    )
    (_, J), problem = traced_unchecked(line, False)
    np.testing.assert_allclose(J, central_differences(problem, X), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "line",
    [
        "K = CONSTANT.copy(); K *= x[0]; r = K @ LOAD",
        "K = stiffness(x).tocsr(); M = sp.csr_matrix(K, copy=True); M *= x[0]; r = (K + M) @ LOAD",
        "r = spsolve(sp.csc_matrix(stiffness(x).tocsc()).T, LOAD)",
        "r = (stiffness(x, sp.csr_array) + np.eye(4)) ** 2",
    ],
)
def test_its_neighbours_stay_exact(line):
    (_, J), problem = traced_unchecked(line, False)
    np.testing.assert_allclose(J, central_differences(problem, X), rtol=1e-5, atol=1e-5)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 2, st.integers(0, 2)), min_size=1, max_size=9))
def test_any_assembly_has_the_derivatives_of_the_dense_one(terms):
    rows, columns, variables = map(np.array, zip(*terms, strict=True))

    def code(x):
        K = coo_matrix((x[variables] / 9, (rows, columns)), (4, 4)) + CONSTANT
        return spsolve(K[FREE][:, FREE].T, x)

    problem = problem_of(code)
    found = gradients_at(problem, X[:1])[0]
    np.testing.assert_allclose(found, central_differences(problem, X[:1]), rtol=1e-5, atol=1e-6)


def test_kept_matrices_and_factors_are_scipys_own_afterwards():
    class Keeper(OnePoint):
        def _evaluate(self, x, out, *args, **kwargs):
            K = stiffness(x).tocsc()
            self.log.append((K, splu(K), factorized(K)))
            out["F"] = self.log[-1][2](LOAD)[:2]

    problem = Keeper(None)
    problem.log = []
    assert gradients_at(problem, X)[1:] == ("autograd", [])
    assert {tuple(map(type, entry)) for entry in problem.log} == {
        (sp.csc_matrix, linalg.SuperLU, type(splu(CONSTANT.tocsc()).solve))
    }


def test_many_outputs_go_forward_through_a_solve():
    def along(x):
        springs = np.repeat(2.5 + x, 20)
        return spsolve(sp.diags([springs + 2, -np.ones(59)], [0, 1], format="csc"), np.ones(60))

    problem = Formula(lambda X: np.stack([along(x) for x in X]), n_obj=60)
    dF, source, _ = gradients_at(problem, X)
    assert source == "autograd"
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-7)


def test_nothing_is_made_dense():
    n = 5000

    def rod(x):
        springs = np.repeat(2.5 + x, n // 2)[:n]
        K = sp.diags([2 * springs + 1, -springs[1:], -springs[1:]], [0, 1, -1], format="csr")
        return spsolve(K[1:][:, np.arange(1, n)], np.ones(n - 1))[[0, -1]]

    tracemalloc.start()
    try:
        source, peak = gradients_at(OnePoint(rod), X[:1])[1], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert source == "autograd" and peak < n * n  # an eighth of the dense matrix
