"""Everyday pymoo scripts that are kept out of tuning. All their data are synthetic."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.sampling.rnd import BinaryRandomSampling, FloatRandomSampling
from scipy.integrate import solve_ivp
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler

from problems.own import Array
from problems.script import Script


class Greenhouse(Problem):
    """The tomato harvest, predicted by a random forest, against the running cost."""

    # The variables are temperature, hours of lamp light, carbon dioxide, water and nutrients.
    low, high = np.array([[15, 0, 400, 1, 1.0], [30, 12, 1400, 7, 5.0]])

    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=2, xl=self.low, xu=self.high)
        self.forest = self.fit()

    @classmethod
    @cache
    def fit(cls) -> RandomForestRegressor:
        random = np.random.default_rng(11)
        X = random.uniform(cls.low, cls.high, (500, 5))
        celsius, lamps, carbon, water, nutrients = X.T
        harvest = 150 * (6 + lamps) / (16 + lamps) * carbon / (carbon + 350)
        harvest *= np.exp(-(((celsius - 22 - carbon / 400) / 9) ** 2))
        harvest *= np.tanh(water / (1.5 + 0.15 * lamps)) * (1 - 0.07 * (nutrients - 3) ** 2)
        forest = RandomForestRegressor(n_estimators=60, random_state=0, n_jobs=1)
        return forest.fit(X, harvest + random.normal(0, 1.5, 500))

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        celsius, lamps, carbon, water, nutrients = x.T
        cost = 1.1 * (celsius - 10) + 2.4 * lamps + 0.012 * (carbon - 400)
        cost += water * (0.5 + 0.35 * nutrients)
        out["F"] = np.column_stack([-self.forest.predict(x), cost])


class SprayDryer(Problem):
    """A powder's yield, moisture and vitamin loss, from Gaussian processes on 70 trials."""

    # The variables are inlet temperature, feed rate, carrier share, air flow and nozzle pressure.
    low, high = np.array([[130, 4, 5, 20, 1.0], [210, 16, 30, 40, 6.0]])

    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=3, xl=self.low, xu=self.high)
        self.models = self.fit()

    @classmethod
    @cache
    def fit(cls) -> list[Pipeline]:
        random = np.random.default_rng(12)
        X = random.uniform(cls.low, cls.high, (70, 5))
        inlet, feed, carrier, air, nozzle = X.T
        outlet = 0.55 * inlet - 55 * feed / air + 5
        powder = 78 * np.exp(-(((outlet - 62 - carrier) / 45) ** 2)) - 0.06 * (air - 31) ** 2
        powder -= 0.04 * (carrier - 16) ** 2 + 1.5 * (nozzle - 4) ** 2
        moisture = 1.5 + 22 * np.exp(-outlet / 42) + 0.04 * carrier + 0.03 * (feed - 8) ** 2
        moisture += 0.9 * feed / (1 + nozzle)
        loss = 70 / (1 + np.exp((95 + 0.6 * carrier - outlet) / 18)) + 0.05 * inlet + 90 / air
        kernel = ConstantKernel() * RBF() + WhiteKernel(0.01)
        return [
            make_pipeline(MinMaxScaler(), GaussianProcessRegressor(kernel, normalize_y=True)).fit(
                X, y + random.normal(0, 0.08 * y.std(), 70)
            )
            for y in (powder, moisture, loss)
        ]

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        powder, moisture, loss = (model.predict(x) for model in self.models)
        out["F"] = np.column_stack([-powder, moisture, loss])


class Moulding(Problem):
    """A plastic part's warpage against energy, with a limit on sink marks, by boosted trees."""

    # The variables are the temperatures of melt and mould, the packing pressure, and the times of
    # filling, packing and cooling.
    low, high = np.array([[200, 25, 30, 0.5, 2, 6], [270, 85, 110, 3, 12, 35]])

    def __init__(self) -> None:
        super().__init__(n_var=6, n_obj=2, n_ieq_constr=1, xl=self.low, xu=self.high)
        self.models = self.fit()

    @classmethod
    @cache
    def fit(cls) -> list[HistGradientBoostingRegressor]:
        random = np.random.default_rng(13)
        X = random.uniform(cls.low, cls.high, (800, 6))
        melt, mould, pressure, filling, packing, cooling = X.T
        ejection = mould + (melt - mould) * np.exp(-(packing + cooling) / 14)
        warpage = 0.008 * ejection + 8e-5 * (pressure - 55) ** 2 + 0.1 * (filling - 1.6) ** 2
        warpage += 25 / (melt + mould - 170)
        energy = 0.12 * melt + 300 / mould + 0.025 * pressure * packing + 0.8 * cooling
        energy += 6 / filling
        sink = 0.5 * (melt - 150) / (pressure * (1 - np.exp(-packing / 4)))
        return [
            HistGradientBoostingRegressor(max_iter=80, random_state=0).fit(
                X, y * random.normal(1, 0.02, 800)
            )
            for y in (warpage, energy, sink)
        ]

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        warpage, energy, sink = (model.predict(x) for model in self.models)
        out["F"] = np.column_stack([warpage, energy])
        out["G"] = sink - 0.6


class Flywheel(ElementwiseProblem):
    """A flywheel's cost against its idle loss, with linear penalties on energy and on stress."""

    # The variables are the rim's radius, the bore as a share of it, the height, the revolutions
    # per minute, the logarithm of the housing's pressure in Pa, and the shaft's diameter.
    def __init__(self) -> None:
        low, high = [0.15, 0.2, 0.05, 2000, -1, 0.015], [0.7, 0.9, 0.6, 14000, 3, 0.1]
        super().__init__(n_var=6, n_obj=2, xl=low, xu=high)

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        radius, bore, height, rpm, log_pressure, shaft = x
        spin, pressure = rpm * math.pi / 30, math.pow(10, log_pressure)
        mass = 7800 * math.pi * radius**2 * (1 - bore**2) * height
        megajoules = mass * (radius * spin) ** 2 * (1 + bore**2) / 4e6
        rim_stress = 7.8e-3 * (radius * spin) ** 2 * (0.825 + 0.175 * bore**2)
        shaft_stress = 3e-5 * mass * (0.2 + height) / shaft**3 / math.pi
        housing = 2 * math.pi * radius * (radius + height)
        cost = 4 * mass + 0.05 * rpm + 600 * housing + 700 * math.exp(-0.7 * log_pressure)
        windage = 2e-6 * math.pow(pressure, 0.8) * spin**2.8 * radius**3.6 * (radius + 2.5 * height)
        loss = windage + 0.002 * mass * shaft * spin + 0.05 * shaft * spin**1.3
        penalty = 2000 * max(0, 6 - megajoules) + 30 * max(0, rim_stress - 550)
        penalty += 50 * max(0, shaft_stress - 90)
        out["F"] = [cost + penalty, loss + penalty]


class Solenoid(ElementwiseProblem):
    """A solenoid's mass against its power, with quadratic penalties on force, heat and flux."""

    # The variables are the core's radius, the winding's depth and length, the wire's diameter,
    # all in mm, and the current in A.
    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=2, xl=[3, 2, 15, 0.2, 0.1], xu=[20, 25, 90, 1.2, 4])

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        core, depth, length, wire, current = x
        turns = 0.9 * depth * length / (wire + 0.06) ** 2
        metres = 1e-3 * turns * math.pi * (2 * core + depth)
        section, pole = math.pi * wire**2 / 4, math.pi * core**2
        power = 0.02 * metres / section * current**2
        grams = 8.9 * metres * section + 0.0156 * pole * (length + core + depth)
        tesla = 4e-4 * math.pi * turns * current / (2 + length / 150)
        force = 0.4 * pole * (1.6 * math.tanh(tesla / 1.6)) ** 2
        warming = power / (5e-5 * math.pi * (core + depth) * (length + core + depth))
        excesses = 1 - force / 40, warming / 70 - 1, tesla / 1.2 - 1
        penalty = 1e5 * sum(max(0, excess) ** 2 for excess in excesses)
        out["F"] = [grams + penalty, power + penalty]


class Conveyor(ElementwiseProblem):
    """A belt conveyor from catalogue parts: yearly cost against throughput, under yes/no checks."""

    # A belt has a width in m, a strength in kN and a price for each metre.
    belts = (
        (0.5, 16, 38),
        (0.65, 20, 47),
        (0.65, 33, 66),
        (0.8, 25, 61),
        (0.8, 50, 98),
        (1.0, 40, 92),
        (1.0, 63, 135),
        (1.2, 75, 170),
    )
    # A motor has a power in kW, an efficiency and a price.
    motors = (
        (15, 0.89, 1900),
        (22, 0.91, 2600),
        (37, 0.90, 3500),
        (55, 0.93, 5800),
        (75, 0.94, 7400),
        (110, 0.93, 9900),
        (160, 0.95, 15500),
    )

    def __init__(self) -> None:
        high = [len(self.belts) - 0.01, len(self.motors) - 0.01, 4, 1, 2]
        super().__init__(n_var=5, n_obj=2, n_ieq_constr=4, xl=[0, 0, 0.8, 0.3, 0.6], xu=high)

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        width, strength, belt_price = self.belts[int(x[0])]
        rating, efficiency, motor_price = self.motors[int(x[1])]
        speed, fill, spacing = x[2:]
        load, n_idlers = 150 * width**2 * fill, int(300 / spacing)
        friction = 0.018 + 0.002 * speed + 0.004 * spacing
        pull = 9.81e-3 * (300 * friction * (load + 45 * width) + 18 * load)
        power = pull * speed / efficiency
        price = 600 * belt_price + motor_price + 140 * width * n_idlers
        out["F"] = [(0.12 + 0.02 * speed**2) * price + 250 * power, -3.6 * load * speed]
        overloaded, torn = 1.15 * power > rating, 1.7 * pull > strength
        sagging, spilling = load * spacing**2 > 3.5 * strength, fill > 1.1 - 0.1 * speed / width
        out["G"] = [1 if failed else 0 for failed in (overloaded, torn, sagging, spilling)]


class RainGauges(ElementwiseProblem):
    """Which of 45 rain gauges to keep: upkeep against a regression's error on the river's flow."""

    def __init__(self) -> None:
        super().__init__(n_var=45, n_obj=2, xl=0, xu=1, vtype=bool)
        random = np.random.default_rng(16)
        sites = random.uniform(0, 1, (45, 2))
        covariance = np.exp(-np.linalg.norm(sites[:, None] - sites, axis=2) / 0.3)
        rain = np.exp(0.5 * random.normal(size=(400, 45)) @ np.linalg.cholesky(covariance).T)
        flow = 100 * rain @ random.dirichlet(np.full(45, 0.6)) + random.normal(0, 4, 400)
        readings = rain + random.normal(size=rain.shape) * random.uniform(0.05, 0.4, 45)
        self.readings = readings - readings[:250].mean(axis=0)
        self.flow = flow - flow[:250].mean()
        self.upkeep = random.integers(20, 90, 45)

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        kept = x.astype(bool)
        train, test = self.readings[:250, kept], self.readings[250:, kept]
        weights = np.linalg.solve(train.T @ train + np.eye(kept.sum()), train.T @ self.flow[:250])
        error = np.sqrt(np.mean((test @ weights - self.flow[250:]) ** 2))
        out["F"] = [self.upkeep[kept].sum(), error]


class Lockdown(ElementwiseProblem):
    """An epidemic under five levels of distancing: the peak of infections against the cost."""

    def __init__(self, **tolerances: float) -> None:
        super().__init__(n_var=5, n_obj=2, xl=0.0, xu=0.7)
        self.tolerances = tolerances

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        def rates(day: float, y: Array) -> list[float]:
            susceptible, infected = y
            infections = 0.28 * (1 - x[min(int(day / 24), 4)]) * susceptible * infected
            return [-infections, infections - 0.1 * infected]

        run = solve_ivp(rates, (0, 120), [0.99, 0.01], t_eval=np.arange(121), **self.tolerances)
        out["F"] = [run.y[1].max(), 24 * np.sum(x + 2 * x**2)]


class Depot(Problem):
    """Hourly charging of 12 buses for 16 hours: the bill against the peak load and battery wear."""

    def __init__(self) -> None:
        super().__init__(n_var=12 * 16, n_obj=3, xl=0.0, xu=60.0)
        random = np.random.default_rng(18)
        hours = np.arange(16)
        arrival, departure = random.integers(0, 5, (12, 1)), random.integers(12, 17, (12, 1))
        self.parked = (arrival <= hours) & (hours < departure)
        self.need = random.uniform(120, 300, (12, 1))
        self.tariff = 0.2 + 0.1 * np.cos((hours - 1) / 2.7) + random.normal(0, 0.015, 16)
        self.other_load = 110 + 50 * np.cos(hours / 3) + random.normal(0, 8, 16)

    def _evaluate(self, x: Array, out: dict, *args: Any, **kwargs: Any) -> None:
        power = x.reshape(-1, 12, 16)
        load = power.sum(axis=1)
        charge = power.cumsum(axis=2) / self.need
        wear = np.sum((power / 60) ** 2 + 0.3 * charge**2 * self.parked, axis=(1, 2))
        out["F"] = np.column_stack([load @ self.tariff, (load + self.other_load).max(axis=1), wear])


class FullCharge(Repair):
    """Each bus gets exactly the energy that it needs, while it is parked."""

    def _do(self, problem: Depot, X: Array, **kwargs: Any) -> Array:
        power = np.clip(X.reshape(-1, 12, 16), 0, 60) * problem.parked
        power *= problem.need / np.maximum(power.sum(axis=2, keepdims=True), problem.need)
        spare = 60 * problem.parked - power
        missing = np.maximum(problem.need - power.sum(axis=2, keepdims=True), 0)
        power += missing * spare / spare.sum(axis=2, keepdims=True)
        return power.reshape(X.shape)


def held_out_scripts() -> dict[str, Script]:
    return {
        "greenhouse": Script(Greenhouse, 60),
        "spray_dryer": Script(
            SprayDryer,
            80,
            lambda: dict(
                pop_size=60,
                n_offsprings=30,
                sampling=FloatRandomSampling(),
                crossover=SBX(prob=0.9, eta=15),
                mutation=PM(eta=20),
                eliminate_duplicates=True,
            ),
        ),
        "moulding": Script(
            Moulding,
            50,
            lambda: dict(
                pop_size=100,
                sampling=FloatRandomSampling(),
                crossover=SBX(prob=0.9, eta=20),
                mutation=PM(eta=20),
                eliminate_duplicates=True,
            ),
        ),
        "flywheel": Script(
            Flywheel,
            120,
            lambda: dict(
                pop_size=50,
                n_offsprings=20,
                sampling=FloatRandomSampling(),
                crossover=SBX(prob=0.9, eta=15),
                mutation=PM(eta=20),
                eliminate_duplicates=True,
            ),
        ),
        "solenoid": Script(Solenoid, 70, partial(dict, pop_size=60)),
        "conveyor": Script(Conveyor, 80, partial(dict, pop_size=80)),
        "rain_gauges": Script(
            RainGauges,
            60,
            lambda: dict(
                pop_size=60,
                sampling=BinaryRandomSampling(),
                crossover=TwoPointCrossover(),
                mutation=BitflipMutation(),
                eliminate_duplicates=True,
            ),
        ),
        "lockdown": Script(
            Lockdown,
            25,
            partial(dict, pop_size=20),
            truth=partial(Lockdown, rtol=1e-9, atol=1e-12, max_step=2),
        ),
        "depot": Script(Depot, 100, lambda: dict(pop_size=100, repair=FullCharge())),
    }
