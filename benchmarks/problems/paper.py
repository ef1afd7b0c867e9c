"""The paper's three experiments, as its section 5 sets them."""

from typing import NamedTuple

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD
from pymoo_mgd.problems import FonsecaFleming, Viennet

N = 500


class Experiment(NamedTuple):
    problem: Problem
    start_range: tuple[float, float]
    steps: int
    ideal: tuple[float, ...]
    reference: tuple[float, ...]

    def starts(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(*self.start_range, (N, self.problem.n_var))

    def run(
        self,
        seed: int,
        direction: str = "lp_new",
        line_search: object = "bt_new",
        **options: object,
    ) -> Result:
        algorithm = MGD(N, self.starts(seed), direction, line_search, enforce_bounds=False)
        return minimize(self.problem, algorithm, ("n_gen", self.steps + 1), seed=seed, **options)


EXPERIMENTS = {
    "Fonseca-Fleming": Experiment(FonsecaFleming(), (-2, 2), 250, (0, 0), (1, 1)),
    "Kursawe": Experiment(get_problem("kursawe"), (-1.5, 0.5), 1500, (-20.5, -11), (-14, -0.1)),
    "Viennet": Experiment(Viennet(), (-3, 1.5), 7500, (0, 14.5, -0.2), (9, 36, 0.3)),
}
