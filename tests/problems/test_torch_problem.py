import numpy as np
import pytest
from helpers import (
    Formula,
    assert_on_front,
    central_differences,
    distance_gradients,
    noted_warnings,
    run,
)
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mgd import FrontMGD
from pymoo_mgd.problems import TorchProblem

torch = pytest.importorskip("torch")
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
BOUNDS = {"n_var": 3, "n_obj": 2, "xl": -2.0, "xu": 2.0}
X = np.random.default_rng(0).uniform(-1, 1, (5, 3))


def distances(x):
    return torch.stack([(x**2).sum(1), ((x - 1) ** 2).sum(1)], dim=1)


def test_jacobians_of_objectives_and_constraints():
    def function(x):
        return {"F": distances(x), "G": x[:, 0] * x[:, 1], "H": x[:, 2:] ** 3}

    problem = TorchProblem(function, n_ieq_constr=1, n_eq_constr=1, **BOUNDS)
    dF, dG, dH = problem.evaluate(X, return_values_of=["dF", "dG", "dH"])
    np.testing.assert_allclose(dF, distance_gradients(X))
    np.testing.assert_allclose(dG[:, 0], X[:, [1, 0, 2]] * [1, 1, 0])
    np.testing.assert_allclose(dH[:, 0], 3 * X**2 * [0, 0, 1])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_model_is_solved_exactly_and_left_alone(kind, dtype):
    torch.manual_seed(0)
    layers = torch.nn.Linear(3, 16), torch.nn.BatchNorm1d(16), torch.nn.Dropout(), torch.nn.Tanh()
    model = torch.nn.Sequential(*layers, torch.nn.Linear(16, 2)).to(getattr(torch, dtype))
    before = {name: value.clone() for name, value in model.state_dict().items()}
    result = run(TorchProblem(model, **BOUNDS), kind(10), 1500)
    assert result.algorithm.jacobian_source == "provided"
    assert all(torch.equal(before[name], value) for name, value in model.state_dict().items())
    assert all(p.grad is None and p.requires_grad for p in model.parameters())
    assert all(module.training for module in model.modules())
    expected = model.eval()(torch.tensor(result.X).to(getattr(torch, dtype))).detach()
    np.testing.assert_allclose(result.F, expected, atol=1e-5)


@pytest.mark.parametrize("algorithm", [FrontMGD, NSGA2])
def test_it_is_an_ordinary_problem(algorithm):
    assert_on_front(run(TorchProblem(distances, **BOUNDS), algorithm(20)), 0.2)


def test_a_wrong_shape_is_explained():
    with pytest.raises(ValueError, match=r"n_obj=2.*shape \(5, 3\)"):
        TorchProblem(lambda x: x, **BOUNDS).evaluate(X)


def test_a_plain_problem_is_pointed_to_the_adapter():
    problem = Formula(lambda x: distances(torch.tensor(x, dtype=torch.float32)).numpy())
    with noted_warnings() as texts:
        run(problem, FrontMGD(10), 100)
    assert "TorchProblem" in texts[0]


def in_place(x):
    y = torch.exp(x)
    y += 1
    return distances(y - 2)


@pytest.mark.parametrize("function", [in_place, lambda x: distances(torch.tensor(x.numpy()))])
def test_a_model_that_cannot_be_differentiated_gets_differences(kind, function):
    with noted_warnings() as texts:
        result = run(TorchProblem(function, **BOUNDS), kind(10), 200)
    assert (result.algorithm.jacobian_source, len(texts)) == ("finite", 1)
    assert "RuntimeError" in texts[0] and "TorchProblem" not in texts[0]


def test_a_cut_gradient_gets_advice_for_pytorch():
    model = torch.nn.Linear(2, 1).double()

    def losses(weights):
        torch.nn.utils.vector_to_parameters(weights, model.parameters())
        return (model(torch.eye(2).double())[:, 0] - torch.tensor([1.0, -1.0])) ** 2

    with noted_warnings() as texts:
        run(TorchProblem(lambda x: torch.stack(list(map(losses, x))), **BOUNDS), FrontMGD(10), 200)
    [text] = texts
    assert "vector_to_parameters" in text and "NumPy" not in text and "pymoo_mgd" not in text


@pytest.mark.parametrize("way", ["once", "numpy"])
def test_forward_products_keep_a_term_that_has_a_backward_rule_only(way):
    def backward(context, g):
        [x] = context.saved_tensors
        return 3 * x**2 * g if way == "once" else torch.tensor((3 * x**2 * g).detach().numpy())

    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.save_for_backward(x)
            return x**3

    once = torch.autograd.function.once_differentiable
    Cube.backward = staticmethod(once(backward) if way == "once" else backward)
    problem = TorchProblem(lambda x: distances(x) + Cube.apply(x)[:, :2], **BOUNDS)
    pushed = problem._products(X, np.zeros((1, 0, 2)), np.eye(3)[None])[1]
    expected = distance_gradients(X) + 3 * X[:, None] ** 2 * np.eye(2, 3)
    np.testing.assert_allclose(pushed, expected.transpose(0, 2, 1))


def set_the_flag(x):
    x.requires_grad = True


@pytest.mark.parametrize("prepare", [id, torch.Tensor.requires_grad_, set_the_flag])
def test_a_function_may_differentiate_by_itself(prepare):
    def function(x):
        prepare(x)
        [gradient] = torch.autograd.grad((x**3).sum() / 3, x, create_graph=True)
        return distances(gradient)

    problem = TorchProblem(function, **BOUNDS)
    np.testing.assert_allclose(problem.evaluate(X), distances(torch.tensor(X**2)))
    dF = problem.evaluate(X, return_values_of=["dF"])
    np.testing.assert_allclose(dF, distance_gradients(X**2) * 2 * X[:, None])


def test_a_checkpoint_runs_its_modules_again_in_the_same_mode():
    model = torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.BatchNorm1d(2)).double()
    problem = TorchProblem(lambda x: checkpoint(model, x, use_reentrant=False) ** 2, **BOUNDS)
    dF = problem.evaluate(X, return_values_of=["dF"])
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-7)
    assert not model[1].num_batches_tracked


def test_a_model_of_mixed_types_gets_the_most_precise_that_it_accepts():
    rough, fine = torch.nn.Linear(3, 2).bfloat16(), torch.nn.Linear(3, 2).double()
    model, x = torch.nn.ModuleList([rough, fine]), torch.tensor(X)
    for function, argument in [
        (lambda x: model[0](x.bfloat16()) + model[1](x.double()), x),
        (lambda x: model[0](x) + model[1](x.double()), x.bfloat16()),
    ]:
        F = TorchProblem(function, **BOUNDS).evaluate(X)
        np.testing.assert_array_equal(F, function(argument).detach())
