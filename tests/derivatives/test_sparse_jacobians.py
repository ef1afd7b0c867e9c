import pickle
from unittest.mock import patch

import numpy as np
import pytest
from chains import Chain, PointChain, assert_on_chain_front, chain_outputs, chain_sizes
from helpers import Formula, assert_same_run, distances, finish, noted_warnings, off_centre, run
from pymoo.termination import get_termination
from scipy import sparse

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.core.engine import Hessians
from pymoo_mgd.derivatives.failures import Failure, SourceFailed
from pymoo_mgd.front.search import FrontSearch
from pymoo_mgd.problems import JaxProblem, TorchProblem


@pytest.fixture
def told(monkeypatch):
    """Each point that the engine got a Jacobian or a Hessian for, with what it got."""
    seen, tell = {"J": [], "hessians": []}, FrontSearch.tell

    def spy(search, answer):
        need = search.next_need()
        if isinstance(answer, np.ndarray):
            seen["J"] += zip(need.points.X, answer, strict=True)
        elif isinstance(answer, Hessians):
            seen["hessians"] += zip(need.X, need.multipliers, answer.matrices, strict=True)
        return tell(search, answer)

    monkeypatch.setattr(FrontSearch, "tell", spy)
    return seen


def central(problem, x):
    steps = 1e-6 * np.eye(len(x))
    up, down = (
        np.hstack(problem.evaluate(x + h, return_values_of=list("FGH"))) for h in (steps, -steps)
    )
    return (up - down).T / 2e-6 * (problem.xl < problem.xu)


def assert_right(problem, pairs, atol=1e-5):
    assert len(pairs) > 5
    for x, J in pairs[:: len(pairs) // 5]:
        np.testing.assert_allclose(sparse.csr_array(J).toarray(), central(problem, x), atol=atol)


def adapted(kind, function, **sizes):
    module = pytest.importorskip("torch" if kind is TorchProblem else "jax.numpy")
    return kind(lambda x: function(x, module), **sizes)


WRITINGS = {
    "traced": Chain,
    "elementwise": PointChain,
    "a list of sparse dH": lambda: Chain(given=("dF", "dH")),
    "elementwise sparse dH": lambda: PointChain(given=True),
    "torch": lambda: adapted(TorchProblem, chain_outputs, **chain_sizes(100)),
}


@pytest.mark.parametrize("writing", WRITINGS)
def test_a_hundred_equalities_take_a_few_passes(writing, told):
    problem = WRITINGS[writing]()
    result = run(problem, FrontMGD(50), 1200)  # twelve dense Jacobians
    assert_on_chain_front(result.F)
    assert_right(Chain(), told["J"])
    assert all(sparse.issparse(J) for _, J in told["J"])
    assert any(hessian is not None for *_, hessian in told["hessians"])


def test_a_source_that_fails_for_a_hessian_is_not_asked_for_another():
    failure = SourceFailed(Failure("error", ""))
    with patch("pymoo_mgd.derivatives.hessians.products", side_effect=failure) as products:
        result = run(Chain(), FrontMGD(50), 1500)
    assert products.call_count == 1 and result.algorithm.n_jac > 20


def test_differences_move_many_variables_at_once(told):
    problem = Chain(given=("dF",))
    with noted_warnings():
        algorithm = FrontMGD(50).setup(problem, termination=("n_eval", 2500), seed=1)
        algorithm.next()
        algorithm._driver.evaluator.derivatives.untried = ["provided"]
        result = finish(algorithm)
    assert_on_chain_front(result.F)
    assert_right(problem, told["J"])
    assert algorithm.n_jac > 50


def test_differences_under_a_dense_objective_still_give_sparse_jacobians(told):
    problem = Chain()
    run(problem, FrontMGD(10, jacobian="finite", return_least_infeasible=True), 5000)
    assert_right(problem, told["J"])
    assert all(sparse.issparse(J) for _, J in told["J"])


def stretched(x, xp=np):
    """The last variable stands in every equality, and the inequality holds all variables."""
    body, factor = x[:, :-1], x[:, -1:]
    H = body[:, 1:] - body[:, :-1] - 0.01 * factor * xp.cos(body[:, 1:])
    F = xp.stack([factor[:, 0] ** 2, ((body - 1) ** 2).sum(1)], 1)
    return {"F": F, "G": x.sum(1)[:, None] - 60, "H": H}


@pytest.mark.parametrize("kind", [None, TorchProblem, JaxProblem])
def test_a_dense_row_and_a_dense_column(kind, told):
    parts = {key: lambda x, key=key: stretched(x)[key] for key in "FGH"}
    problem = plain = Formula(n_var=100, n_G=1, n_H=98, **parts)
    if kind:
        sizes = {"n_var": 100, "n_obj": 2, "n_ieq_constr": 1, "n_eq_constr": 98}
        problem = adapted(kind, stretched, **sizes, xl=-2.0, xu=2.0)
    # From the centre it would need fewer Jacobians, whatever they cost.
    result = run(problem, off_centre(pop_size=20), 700)
    assert result.algorithm.n_jac > 15
    assert_right(plain, told["J"], atol=1e-4)


@pytest.mark.parametrize("n", [4, 40])
def test_far_more_constraints_than_variables(n, told):
    left = np.arange(500) % (n - 1)
    limits = {"G": lambda x: x[:, left] * x[:, left + 1] - np.linspace(0.5, 1, 500)}
    problem = Formula(n_var=n, n_G=500, **limits)
    with patch.object(FrontSearch, "begin", autospec=True, side_effect=FrontSearch.begin) as begin:
        result = run(problem, FrontMGD(20), 800)
    _, jacobian_price = begin.call_args.args
    assert result.algorithm.jacobian_source == "autograd" and jacobian_price <= 8
    assert_right(problem, told["J"])


@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_a_branch_that_changes_the_pattern_is_followed(jacobian, told):
    def limits(x):
        return x - 1.5 + 0.1 * np.maximum(0.5 - x, 0) * x[:, ::-1]

    problem = Formula(lambda x: distances(x[:, :2]), n_var=100, n_G=100, G=limits)
    starts = np.random.default_rng(0).uniform(1.0, 1.4, (10, 100))
    run(problem, FrontMGD(10, starts, jacobian), 1500)
    crossed = [(x, J) for x, J in told["J"] if x[0] < 0.49]
    assert any(sparse.csr_array(J)[[2], [99]] != 0 for _, J in crossed)
    assert_right(problem, crossed)


def test_hessians_are_those_of_the_lagrangian(told):
    problem = Chain()
    run(problem, FrontMGD(10, return_least_infeasible=True), 400)
    x, multipliers, hessian = next(each for each in told["hessians"] if each[2] is not None)
    v = np.random.default_rng(0).normal(size=len(x)) * (problem.xl < problem.xu)
    up, down = (multipliers @ central(problem, x + h * v) for h in (1e-4, -1e-4))
    expected = (up - down) / 2e-4
    np.testing.assert_allclose(hessian @ v, expected, atol=1e-3 * np.abs(expected).max())


def test_every_pass_is_paid_for_and_a_price_can_be_set():
    usual, dear = (run(Chain(), FrontMGD(10, jacobian_cost=c), 3000).algorithm for c in (None, 102))
    assert usual.problem.n_seen <= usual.evaluator.n_eval
    assert dear.n_jac <= 3000 / 102 < usual.n_jac / 3


def test_a_run_that_is_stopped_and_pickled_again_and_again_is_the_same():
    whole = run(Chain(), FrontMGD(20), 800)
    algorithm = FrontMGD(20).setup(Chain(), seed=1)
    with noted_warnings():
        for budget in [*range(30, 800, 37), 800]:
            algorithm = pickle.loads(stored := pickle.dumps(algorithm))
            assert b"scipy" not in stored
            algorithm.termination = get_termination("n_eval", budget)
            result = finish(algorithm)
    assert_same_run(whole, result)


def test_mgd_takes_the_same_steps_with_sparse_derivatives():
    with noted_warnings():
        traced, given = (
            MGD(3).setup(Chain(20, given), termination=("n_gen", 3), seed=1).run().pop.get("X")
            for given in ((), ("dF", "dH"))
        )
    np.testing.assert_allclose(traced, given, atol=1e-8)


def test_one_matrix_for_a_whole_batch_is_refused():
    class Shared(Chain):
        def _evaluate(self, x, out, *args, **kwargs):
            out.update(chain_outputs(x), dH=sparse.eye(100, 201))

    with pytest.raises(ValueError, match="one for each point"):
        run(Shared(), FrontMGD(10))


def test_a_wrong_sparse_derivative_is_caught():
    class Wrong(Chain):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out)
            if out.get("dH"):
                out["dH"] = [2 * matrix for matrix in out["dH"]]

    with noted_warnings() as texts:
        result = run(Wrong(given=("dF", "dH")), FrontMGD(50), 4000)
    assert len(texts) == 1 and "equality 0" in texts[0]
    assert_on_chain_front(result.F)
