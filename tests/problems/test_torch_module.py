import pickle

import numpy as np
import pytest
from helpers import central_differences, noted_warnings
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FixedStep, FrontMGD
from pymoo_mgd.problems import TorchProblem

torch = pytest.importorskip("torch")
nn = torch.nn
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
