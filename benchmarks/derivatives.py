"""What tracing costs in time, and the adapters against a hand-written dF."""

import math
import warnings

import jax.numpy as jnp
import numpy as np
import torch
from harness.report import conclude, seconds, show
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD, MGDWarning
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.problems import JaxProblem, TorchProblem

RANDOM = np.random.default_rng(0)
LAYERS = RANDOM.normal(size=(2, 64, 64)) / 8
SHAPES = ((200, 256), (256, 256), (256, 2))
WEIGHTS = [(RANDOM.normal(size=shape) / math.sqrt(shape[0])).astype("f4") for shape in SHAPES]
BOUNDS = {"n_var": 200, "n_obj": 2, "xl": -1.0, "xu": 1.0}


class Crank(Problem):
    """Two variables, and a Python loop over 720 angles."""

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        stroke = sum((x[:, 0] * math.cos(k / 115) - x[:, 1]) ** 2 for k in range(720))
        out["F"] = np.column_stack([stroke, np.sum((x - [1, 0.5]) ** 2, axis=1)])


class OneCrank(ElementwiseProblem):
    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        stroke = sum((x[0] * math.cos(k / 115) - x[1]) ** 2 for k in range(720))
        out["F"] = [stroke, np.sum((x - [1, 0.5]) ** 2)]


class SmallNetwork(ElementwiseProblem):
    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.tanh(LAYERS[1] @ np.tanh(LAYERS[0] @ np.asarray(x)))[:2]


def run(problem: Problem, kind: type, jacobian: str = "auto", seed: int = 1) -> object:
    return minimize(problem, kind(jacobian=jacobian), ("n_eval", 5000), seed=seed)


def slow_traces() -> dict[str, bool]:
    problems = {
        "a loop of 720 steps": Crank(n_var=2, n_obj=2, xl=-2.0, xu=2.0),
        "the same, elementwise": OneCrank(n_var=2, n_obj=2, xl=-2.0, xu=2.0),
        "a 64 by 64 network, elementwise": SmallNetwork(n_var=64, n_obj=2, xl=-1.0, xu=1.0),
    }
    ratios = {
        name: [
            seconds(run, problem, kind, "auto", repeats=3)
            / seconds(run, problem, kind, "finite", repeats=3)
            for kind in (FrontMGD, MGD)
        ]
        for name, problem in problems.items()
    }
    rows = [[name, *(f"{ratio:.2f}" for ratio in pair)] for name, pair in ratios.items()]
    show(['time of "auto" over "finite"', "FrontMGD", "MGD"], rows)
    # The network is traced, so MGD's evaluations buy 32 times as many Jacobians as differences do.
    most = dict(zip(problems, [(2, 2), (2, 2), (2, 20)], strict=True))
    return {f"{k}: within {most[k]}": all(np.less_equal(v, most[k])) for k, v in ratios.items()}


class Network(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterList(map(torch.tensor, WEIGHTS))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        a, b, c = self.weights
        return torch.tanh(torch.tanh(x @ a) @ b) @ c + (x**2).mean(dim=1, keepdim=True)


def jax_network(x: jnp.ndarray) -> jnp.ndarray:
    a, b, c = WEIGHTS
    return jnp.tanh(jnp.tanh(x @ a) @ b) @ c + (x**2).mean(axis=1, keepdims=True)


class ByHand(Problem):
    network = Network()

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        inputs = torch.tensor(x, dtype=torch.float32, requires_grad="dF" in out)
        with torch.set_grad_enabled("dF" in out):
            F = self.network(inputs)
        out["F"] = F.detach().numpy()
        if "dF" in out:
            rows = [torch.autograd.grad(f.sum(), inputs, retain_graph=True)[0] for f in F.T]
            out["dF"] = torch.stack(rows, dim=1).numpy()


def adapters() -> dict[str, bool]:
    problems = {
        "dF by hand": ByHand(**BOUNDS),
        "TorchProblem": TorchProblem(Network(), **BOUNDS),
        "JaxProblem": JaxProblem(jax_network, **BOUNDS),
    }
    run(problems["JaxProblem"], FrontMGD)  # starts JAX up; every run compiles anew
    runs = [[run(p, FrontMGD, seed=seed) for p in problems.values()] for seed in range(1, 8)]
    score = Scorer(problems["dF by hand"], [res.F for row in runs for res in row]).hypervolume
    found = np.median([[(score(res.F), res.exec_time) for res in row] for row in runs], axis=0)
    ratios = dict(zip(list(problems)[1:], found[1:] / found[0], strict=True))
    rows = [[name, f"{hv:.2%}", f"{time:.2f}"] for name, (hv, time) in ratios.items()]
    show(["over dF by hand", "hypervolume", "time"], rows)
    return {f"{k}: 99% in 3 times the time": hv >= 0.99 and t <= 3 for k, (hv, t) in ratios.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", MGDWarning)
    conclude(slow_traces() | adapters())
