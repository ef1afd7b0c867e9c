"""Objectives that scikit-learn predicts from synthetic data, and a choice of its features."""

import warnings

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


class Fitted(Problem):
    """`data` holds random designs, and `unit` the same in the unit box."""

    def __init__(self, bounds: list[tuple[float, float]], n_rows: int, **sizes: int) -> None:
        low, high = np.array(bounds, float).T
        super().__init__(n_var=len(low), xl=low, xu=high, **sizes)
        self.random = np.random.default_rng(0)
        self.unit = self.random.random((n_rows, len(low)))
        self.data = low + self.unit * (high - low)

    def measured(self, values: np.ndarray, error: float) -> np.ndarray:
        return values + self.random.normal(size=values.shape) * error


class Concrete(Fitted):
    """Strength against cost, each predicted by boosted trees."""

    def __init__(self) -> None:
        binders = [(100, 540), (0, 360), (0, 200)]
        others = [(120, 250), (0, 30), (800, 1150), (600, 990), (3, 90)]
        super().__init__(binders + others, 600, n_obj=2)
        cement, slag, ash, water, additive, coarse, fine, age = self.data.T
        strength = 95 * np.exp(-1.6 * water / (cement + 0.7 * slag + 0.4 * ash))
        strength *= age / (4 + 0.85 * age) * (1 + 0.15 * np.sin(additive / 10))
        strength *= 1 - 20 * (fine / (fine + coarse) - 0.43) ** 2
        cost = self.data @ [0.11, 0.06, 0.04, 0, 1.2, 0.01, 0.008, 0.15] + 400 / (water - 100)
        self.models = [
            GradientBoostingRegressor(n_estimators=200, max_depth=5, random_state=0).fit(
                self.data, self.measured(values, 1.0)
            )
            for values in (-strength, cost)
        ]

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = [model.predict(x) for model in self.models]


class Milling(Fitted):
    """One forest predicts both a surface's roughness and the energy that it takes."""

    def __init__(self) -> None:
        super().__init__([(80, 300), (0.05, 0.4), (0.5, 3), (0.4, 1.6), (0, 20)], 400, n_obj=2)
        speed, feed, depth, nose, coolant = self.data.T
        roughness = 32 * feed**2 / nose + 90 / speed + 0.15 * depth + 0.5 * np.exp(-coolant / 6)
        energy = (900 + 25 * coolant) / (speed * feed * depth) ** 0.6 + 0.15 * speed + 12 * nose
        values = np.column_stack([self.measured(roughness, 0.05) * 50, self.measured(energy, 2)])
        self.model = RandomForestRegressor(40, random_state=0).fit(self.data, values)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = self.model.predict(x)


class Crop(Fitted):
    """A forest's yield against a plain cost, under a limit on the nitrogen that is washed out."""

    def __init__(self) -> None:
        bounds = [(0, 250), (0, 120), (0, 150), (100, 600), (4, 12), (0, 40)]
        super().__init__(bounds, 500, n_obj=2, n_ieq_constr=1)
        nitrogen, phosphate, potash, water, density, delay = self.unit.T
        food = (1 - 0.7 * np.exp(-4 * nitrogen)) * (1 - 0.3 * np.exp(-5 * phosphate))
        food *= 1 - 0.2 * np.exp(-3 * potash)
        crop = 12 * food * (1 - (water - 0.7) ** 2) * (1 - 0.6 * (density - 0.6 * food) ** 2)
        crop = self.measured(crop - 3 * (delay - 0.35) ** 2, 0.15)
        self.model = RandomForestRegressor(40, random_state=0).fit(self.data, crop)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.column_stack([-self.model.predict(x), x @ [1.1, 1.6, 0.8, 0.45, 18, 0]])
        out["G"] = x[:, 0] * x[:, 3] / 1000 - 60


class Building(Fitted):
    """A small neural network predicts heating, cooling and glare."""

    def __init__(self) -> None:
        bounds = [(0.1, 0.7), (0.02, 0.3), (0, 1.5), (0.2, 0.8), (0, 180), (0.3, 2), (18, 22)]
        super().__init__(bounds, 400, n_obj=3)
        window, wall, shade, glass, bearing, air, setpoint = self.unit.T
        sun = window * (0.3 + glass) * (1 - 0.6 * shade) * (1.2 + np.cos(3 * bearing))
        heating = 1.5 / (1 + 4 * wall) + 0.6 * window + 0.7 * air + 0.4 * setpoint - 0.7 * sun
        cooling = sun + 0.4 * wall + (air - 0.8) ** 2
        discomfort = (sun - 0.7) ** 2 + (setpoint - 0.8) ** 2 + 0.5 * np.exp(-3 * air)
        network = MLPRegressor(hidden_layer_sizes=(24, 24), solver="lbfgs", random_state=0)
        values = self.measured(np.column_stack([heating, cooling, discomfort]), 0.02)
        with warnings.catch_warnings(action="ignore"):  # it stops at its limit of iterations
            self.model = make_pipeline(StandardScaler(), network).fit(self.data, values)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = self.model.predict(x)


class Weld(Fitted):
    """Gaussian processes, fitted to 60 experiments, predict strength and distortion."""

    def __init__(self) -> None:
        super().__init__([(1000, 3000), (10, 60), (-2, 2), (5, 25)], 60, n_obj=2)
        power, speed, focus, gas = self.unit.T
        heat = (0.5 + power) / (0.6 + speed)
        strength = np.sin(1.3 * heat) - (focus - 0.3 - 0.3 * power) ** 2 + 0.2 * np.sin(5 * gas)
        distortion = heat**2 + 0.3 * np.cos(4 * focus) + 0.4 * speed * gas
        kernel = RBF(0.6 * (self.xu - self.xl), "fixed")
        self.models = [
            GaussianProcessRegressor(kernel, alpha=1e-3, normalize_y=True).fit(
                self.data, self.measured(values, 0.02)
            )
            for values in (-strength, distortion)
        ]

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.column_stack([model.predict(x) for model in self.models])


class Features(ElementwiseProblem):
    """The error of a nearest-centroid classifier, against the number of its 40 features."""

    def __init__(self) -> None:
        super().__init__(n_var=40, n_obj=2, xl=0, xu=1, vtype=bool)
        random = np.random.default_rng(0)
        self.labels = random.integers(4, size=400)
        centres = random.normal(size=(4, 40)) * random.random(40) ** 3
        mixing = np.eye(40) + random.normal(size=(40, 40)) * 0.12
        data = centres[self.labels] + random.normal(size=(400, 40)) @ mixing
        means = np.array([data[:100][self.labels[:100] == k].mean(axis=0) for k in range(4)])
        self.squares = (data[100:, None] - means) ** 2

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        chosen = np.flatnonzero(x)
        guesses = self.squares[:, :, chosen].sum(axis=2).argmin(axis=1)
        out["F"] = [np.mean(guesses != self.labels[100:]) if len(chosen) else 1.0, len(chosen)]
