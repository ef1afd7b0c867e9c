import copy
import pickle

import numpy as np
import pytest
from helpers import central_differences, noted_warnings
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FixedStep, FrontMGD
from pymoo_mgd.problems import TorchProblem

torch = pytest.importorskip("torch")
nn = torch.nn
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
INPUTS = torch.linspace(-1, 1, 40, dtype=torch.float64).reshape(20, 2)


def network(*middle):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(2, 3), *middle, nn.Tanh(), nn.Linear(3, 2)).double()


def losses(module):
    guess = module(INPUTS)
    return [((guess[:, 0] - INPUTS[:, 0]) ** 2).mean(), ((guess[:, 1] - 1) ** 2).mean()]


def weights(module):
    return nn.utils.parameters_to_vector(module.parameters()).detach().numpy()


def test_the_variables_are_the_weights():
    module = network()
    problem = TorchProblem.from_module(module, losses)
    assert (problem.n_var, problem.n_obj) == (17, 2)
    X = np.random.default_rng(0).normal(size=(3, 17))
    F, dF = problem.evaluate(X, return_values_of=["F", "dF"])
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-7)
    problem.load(X[1])
    np.testing.assert_array_equal(weights(module), X[1])
    np.testing.assert_allclose([loss.item() for loss in losses(module)], F[1])


def test_a_run_leaves_the_module_as_it_was(kind):
    module = network(nn.BatchNorm1d(3), nn.Dropout())
    module[2].eval()
    before = {name: value.clone() for name, value in module.state_dict().items()}
    tensors, modes = list(module.parameters()), [part.training for part in module.modules()]
    problem = TorchProblem.from_module(module, lambda module: losses(module.train()))
    with noted_warnings():
        minimize(problem, kind(4), ("n_eval", 60), seed=1)
    assert all(torch.equal(before[name], value) for name, value in module.state_dict().items())
    assert all(a is b and a.grad is None for a, b in zip(tensors, module.parameters(), strict=True))
    assert modes == [part.training for part in module.modules()]


def test_runs_start_at_the_modules_weights_and_near_them():
    module = network()
    result = minimize(TorchProblem.from_module(module, losses), MGD(5), ("n_gen", 1), seed=1)
    moves = np.abs(result.pop.get("X") - weights(module)).max(axis=1)
    assert moves[0] == 0 < moves[1:].min() and moves.max() < 0.3


def test_frozen_weights_stay_and_tied_ones_count_once():
    twice, tied = nn.Linear(3, 3), nn.Linear(3, 3, bias=False)
    tied.weight = twice.weight
    module = network(twice, nn.Tanh(), twice, tied)
    module[0].requires_grad_(requires_grad=False)
    frozen = weights(module[0])
    problem = TorchProblem.from_module(module, losses)
    x = np.linspace(-1, 1, 12 + 8)
    F = problem.evaluate(x)
    problem.load(x)
    np.testing.assert_array_equal(weights(module), np.r_[frozen, x])
    np.testing.assert_allclose([loss.item() for loss in losses(module)], F)


def test_constraints_and_bounds():
    def outputs(module):
        return {"F": torch.stack(losses(module)), "G": module[2].bias.sum() - 0.1}

    problem = TorchProblem.from_module(network(), outputs, xl=-1.0, xu=1.0)
    X = minimize(problem, FrontMGD(10), ("n_eval", 300), seed=1).X
    assert np.abs(X).max() <= 1 and X[:, -2:].sum(axis=1).max() <= 0.1


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_it_trains_on_batches_once_the_check_is_off(dtype):
    module = network().to(dtype)

    def on_a_batch(module):
        inputs = INPUTS[torch.randint(20, (5,))].to(dtype)
        return ((module(inputs) - inputs) ** 2).mean(dim=0)

    problem = TorchProblem.from_module(module, on_a_batch)
    search = FixedStep(lambda k: 0.05 * (1 - k / 80))
    algorithm = MGD(2, direction="lp_base", line_search=search, check_gradients=False)
    problem.load(minimize(problem, algorithm, ("n_gen", 81), seed=1).pop.get("X")[0])
    assert ((module(INPUTS.to(dtype)) - INPUTS) ** 2).mean() < 0.01
    with noted_warnings() as texts:
        minimize(problem, MGD(2), ("n_gen", 2), seed=1)
    assert "check_gradients=False" in texts[0]


def test_the_problem_can_be_pickled():
    problem = TorchProblem.from_module(network(), losses)
    x = np.linspace(-1, 1, 17)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(problem)).evaluate(x), problem.evaluate(x)
    )


@pytest.mark.parametrize(
    ("module", "function", "message"),
    [
        (nn.Linear, losses, "torch.nn.Module object"),
        (network(), None, "a function that maps"),
        (network().requires_grad_(requires_grad=False), losses, "Unfreeze"),
        (network(), lambda m: [loss.item() for loss in losses(m)], r"Leave out item\(\)"),
        (network(), lambda m: list(m(INPUTS).T), "Take means"),
        (network(), lambda m: {"left": losses(m)[0]}, "under the key 'F'"),
    ],
)
def test_bad_input_is_explained(module, function, message):
    with pytest.raises((TypeError, ValueError), match=message):
        TorchProblem.from_module(module, function)


@pytest.mark.parametrize("x", [np.zeros(16), np.zeros((2, 17)), np.full(17, np.nan)])
def test_a_bad_design_is_not_loaded(x):
    module = network()
    with pytest.raises(ValueError, match="design"):
        TorchProblem.from_module(module, losses).load(x)
    np.testing.assert_array_equal(weights(module), weights(network()))


def test_only_a_problem_of_weights_loads():
    with pytest.raises(TypeError, match="from_module"):
        TorchProblem(network(), n_var=2, n_obj=2).load(np.zeros(2))


def physics_informed(module):
    inputs = INPUTS.clone().requires_grad_()
    u = module(inputs)[:, 0]
    [du] = torch.autograd.grad(u.sum(), inputs, create_graph=True)
    return [((du[:, 0] - u) ** 2).mean(), (u[0] - 1) ** 2]


def weight_decay(module):
    return [losses(module)[0], sum((p**2).sum() for p in module.parameters() if p.requires_grad)]


def gradient_penalty(module):
    loss, penalty = losses(module)
    if loss.requires_grad:
        [gradient] = torch.autograd.grad(loss, module[0].weight, create_graph=True)
        penalty = penalty + (gradient**2).sum()
    return [loss, penalty]


def with_a_backward_pass(module):
    found = losses(module)
    found[0].backward(retain_graph=True)
    return found


def checkpointed(module):
    return losses(lambda inputs: checkpoint(module, inputs, use_reentrant=False))


def closed_over(module):
    parameters, row = list(module.parameters()), module[0].weight[0]
    return lambda _: [losses(module)[0], (parameters[-1] ** 2).sum() + (row**3).sum()]


def assert_as_if_loaded(module, function, tolerance=1e-12):
    """Values, Jacobians and products are those that PyTorch gives after `load`."""
    trained = [p for p in module.parameters() if p.requires_grad]
    before = copy.deepcopy(module.state_dict())
    problem = TorchProblem.from_module(module, function)
    X = np.random.default_rng(0).normal(size=(2, problem.n_var))
    F, dF = problem.evaluate(X), problem.evaluate(X, return_values_of=["dF"])
    pulled, pushed = problem._products(X, np.eye(2)[None], np.ones((1, 1, problem.n_var)))
    assert all(torch.equal(before[name], value) for name, value in module.state_dict().items())
    assert all(p.grad is None for p in trained)
    for i, x in enumerate(X):
        problem.load(x)
        for j, loss in enumerate(function(module.eval())):
            parts = torch.autograd.grad(loss, trained, retain_graph=True, materialize_grads=True)
            gradient = torch.cat([part.to_dense().double().flatten() for part in parts])
            assert F[i, j] == loss.item()
            np.testing.assert_allclose(dF[i, j], gradient, atol=tolerance)
    np.testing.assert_allclose(pulled, dF, atol=tolerance)
    np.testing.assert_allclose(pushed[:, 0], dF.sum(axis=2), atol=tolerance)


@pytest.mark.parametrize(
    "function",
    [physics_informed, weight_decay, gradient_penalty, with_a_backward_pass, checkpointed, None],
)
def test_the_losses_see_what_they_see_after_load(function):
    module = network(nn.BatchNorm1d(3), nn.Dropout())
    assert_as_if_loaded(module, function or closed_over(module))


@pytest.mark.parametrize("is_frozen", [True, False])
def test_each_layer_keeps_its_own_precision(is_frozen):
    module = network()
    module[0].bfloat16().requires_grad_(not is_frozen)
    assert_as_if_loaded(module, lambda m: losses(lambda x: m[1:](m[0](x.bfloat16()).double())))


def test_an_embedding_with_sparse_gradients():
    module = nn.Embedding(4, 2, sparse=True).double()
    assert_as_if_loaded(module, lambda m: list((m(torch.tensor([0, 2])) ** 2).sum(dim=0)))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_physics_informed_network_trains_in_any_mode(kind, mode):
    module = network()
    start = sum(physics_informed(module)).item()
    with mode():
        problem = TorchProblem.from_module(module, physics_informed)
        result = minimize(problem, kind(4), ("n_eval", 200), seed=1)
    assert result.algorithm.jacobian_source == "provided"
    assert result.F.sum(axis=1).min() < start / 2


def test_autocast_sees_each_points_weights():
    problem = TorchProblem.from_module(network().float(), lambda m: m(INPUTS.float()).mean(dim=0))
    X = np.random.default_rng(0).normal(size=(3, 17))
    with torch.autocast("cpu"):
        F = problem.evaluate(X)
    np.testing.assert_allclose(F, problem.evaluate(X), atol=0.05)


@pytest.mark.parametrize(
    "forward",
    [
        lambda m, x: checkpoint(m, x, use_reentrant=True),
        lambda m, x: checkpoint(m, x.clone().requires_grad_(), use_reentrant=True),
        lambda m, x: checkpoint(m[1:], m[0](x), use_reentrant=True),
    ],
)
def test_a_reentrant_checkpoint_is_refused(forward):
    with pytest.raises(ValueError, match="Pass use_reentrant=False"):
        TorchProblem.from_module(network(), lambda m: losses(lambda x: forward(m, x)))


def test_a_loss_that_closes_over_the_module_survives_a_copy_of_the_problem():
    module, x = network(), np.linspace(-1, 1, 17)
    problem = copy.deepcopy(TorchProblem.from_module(module, lambda _: losses(module)))
    expected = TorchProblem.from_module(module, losses).evaluate(x)
    np.testing.assert_array_equal(problem.evaluate(x), expected)
    with pytest.raises(ValueError, match="another module"):
        TorchProblem.from_module(copy.deepcopy(module), lambda _: losses(module))


def test_losses_that_leave_pytorch_still_have_values():
    module, x = network(), np.linspace(-1, 1, 17)
    problem = TorchProblem.from_module(module, lambda m: torch.tensor(m(INPUTS).numpy()[0]))
    F = problem.evaluate(x)
    problem.load(x)
    np.testing.assert_array_equal(F, module(INPUTS).detach()[0])


def test_an_interrupted_loss_leaves_the_module_as_it_was():
    def interrupted(module):
        found = with_a_backward_pass(module)
        if not module[0].weight.any():
            raise KeyboardInterrupt
        return found

    module = network()
    gradient = module[0].weight.grad = torch.ones(3, 2).double()
    with pytest.raises(KeyboardInterrupt):
        TorchProblem.from_module(module, interrupted).evaluate(np.zeros(17))
    np.testing.assert_array_equal(weights(module), weights(network()))
    assert module[0].weight.grad is gradient and (gradient == 1).all()
