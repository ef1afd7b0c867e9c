"""Scripts of the kinds that pymoo's users publish. `held_out_scripts.py` has more."""

import math
from functools import cache, partial

import numpy as np
from pymoo.core.mixed import (
    MixedVariableDuplicateElimination,
    MixedVariableMating,
    MixedVariableSampling,
)
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Integer, Real
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import (
    BinaryRandomSampling,
    FloatRandomSampling,
    IntegerRandomSampling,
)
from scipy.integrate import odeint, solve_ivp

from problems import fitted
from problems.script import Script


class Exchanger(ElementwiseProblem):
    """A tube bundle's effectiveness against its yearly cost, written with `math`."""

    def __init__(self) -> None:
        low, high = [0.008, 1, 20, 1.25, 0.1], [0.05, 8, 600, 2, 1]
        super().__init__(n_var=5, n_obj=2, n_ieq_constr=2, xl=low, xu=high)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        bore, length, tubes, pitch, baffles = x
        shell = 1.1 * pitch * bore * math.sqrt(tubes)
        inside = 0.02 / (tubes * math.pi * bore**2 / 4)
        outside = 0.015 / (shell * baffles * (1 - 1 / pitch))
        films = 1700 * math.pow(inside, 0.8) / bore**0.2, 900 * math.pow(outside, 0.6) / bore**0.4
        area = math.pi * bore * length * tubes
        units = area / (1 / films[0] + 1 / films[1] + 3e-4) / 6e4
        friction = (0.79 * math.log(2e3 + 1e6 * inside * bore) - 1.64) ** -2
        drop = 500 * friction * length / bore * inside**2
        drop += 120 * outside**2 * shell / bore * length / baffles
        out["F"] = [math.exp(-units), 900 * math.pow(area, 0.8) + 0.03 * drop]
        out["G"] = [inside - 3, length / shell - 12]


class Beam(ElementwiseProblem):
    """An I-beam's area against its deflection. A design that would fail gets 1e6 in both."""

    def __init__(self) -> None:
        super().__init__(n_var=4, n_obj=2, xl=[10, 10, 0.9, 0.9], xu=[80, 50, 5, 5])

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        height, width, web, flange = x
        inner = max(height - 2 * flange, 0)
        strong = (width * height**3 - (width - web) * inner**3) / 12
        weak = (inner * web**3 + 2 * flange * width**3) / 12
        stress = 15000 * height / strong + 1250 * width / weak
        if stress > 12 or inner / web > 30 or width / flange > 16:
            out["F"] = [1e6, 1e6]
        else:
            out["F"] = [2 * width * flange + web * inner, 5000 / math.fabs(strong)]


class Canal(ElementwiseProblem):
    """A canal's cost against its loss of water, with penalties on capacity and on speed."""

    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=2, xl=[0.5, 0.5, 30, 2e-4, 0.02], xu=[8, 4, 75, 3e-3, 0.3])

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        bed, depth, degrees, fall, lining = x
        angle = math.radians(degrees)
        surface = bed + 2 * depth / math.tan(angle)
        area, perimeter = depth * (bed + surface) / 2, bed + 2 * depth / math.sin(angle)
        speed = math.pow(area / perimeter, 2 / 3) * math.sqrt(fall) / 0.016
        cost = area * (9 + 3 * depth) + 260 * lining * perimeter + 12 * surface + 6e4 * fall
        loss = 0.8 * surface + 9 * perimeter * math.sqrt(depth) * math.exp(-14 * lining)
        penalty = 0.0
        if speed * area < 15:
            penalty += 1000 * (15 - speed * area)
        if speed > 1.6 + 4 * lining:
            penalty += 1000 * (speed - 1.6 - 4 * lining)
        if degrees > 45 + 90 * lining:
            penalty += 5000
        out["F"] = [cost + penalty, loss + penalty]


class Microgrid(ElementwiseProblem):
    """Cost against diesel over four days. The constraints only say yes or no."""

    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=2, n_ieq_constr=2, xl=0, xu=[400, 200, 900, 80, 1])
        hours, random = np.arange(96), np.random.default_rng(0)
        sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * random.uniform(0.3, 1, 4).repeat(24)
        wind = random.beta(1, 3, 16).repeat(6)
        load = 45 + 20 * np.sin((hours - 13) * np.pi / 12) + random.normal(0, 4, 96)
        self.hours = np.column_stack([sun, wind, load]).tolist()

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        panels, turbines, battery, diesel, reserve = map(float, x)
        charge, fuel, unserved = battery / 2, 0.0, 0.0
        for sun, wind, load in self.hours:
            charge += panels * sun + turbines * wind - load
            made = min(max(reserve * battery - charge, 0), diesel)
            fuel += made + 0.1 * diesel * (made > 0)
            unserved += max(-charge - made, 0)
            charge = min(max(charge + made, 0), battery)
        out["F"] = [0.9 * panels + 1.6 * turbines + 0.35 * battery + 0.6 * diesel, fuel]
        out["G"] = [float(unserved > 0), float(6 * panels + 9 * turbines > 2000)]


class Retrofit(ElementwiseProblem):
    """Reals are cut to indices into tables of products. Two more are thicknesses."""

    def __init__(self) -> None:
        super().__init__(n_var=8, n_obj=3, xl=0, xu=[11.99] * 6 + [0.3, 0.3])
        random = np.random.default_rng(0)
        self.quality = random.uniform(0.1, 1, (6, 12))
        self.price = self.quality**2 * random.uniform(5, 20, (6, 12))
        self.carbon = self.quality * random.uniform(1, 9, (6, 12))

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        chosen = range(6), [int(value) for value in x[:6]]
        quality, amounts = self.quality[chosen], np.r_[x[6:] * 5, np.ones(4)]
        loss = (1 / (0.4 + 3 * quality[:4] * amounts[:4])).sum() + 1.5 - quality[4]
        energy = loss / (0.7 + quality[5])
        out["F"] = [energy, self.price[chosen] @ amounts, self.carbon[chosen] @ amounts]


class Epidemic(ElementwiseProblem):
    """The peak of infections against the cost of four stages of distancing and of vaccination."""

    def __init__(self) -> None:
        super().__init__(n_var=5, n_obj=2, xl=0, xu=[0.8] * 4 + [0.01])

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        *distancing, vaccination = map(float, x)

        def rates(y: np.ndarray, t: float, share: float) -> list[float]:
            infections = 0.35 * (1 - share) * y[0] * y[1]
            return [-infections - vaccination * y[0], infections - 0.1 * y[1]]

        state, peak = [0.995, 0.005], 0.0
        for share in distancing:
            path = odeint(rates, state, np.arange(31), args=(share,))
            state, peak = path[-1], max(peak, path[:, 1].max())
        out["F"] = [peak, sum(share**2 for share in distancing) + 150 * vaccination]


class Reactor(ElementwiseProblem):
    """A -> B -> C under a temperature profile: B's yield, of 0.6108 at best, against heating."""

    def __init__(self, **tolerances: float) -> None:
        super().__init__(n_var=30, n_obj=2, xl=298.0, xu=398.0)
        self.tolerances = tolerances

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        knots = np.linspace(0, 1, len(x))

        def rates(t: float, y: np.ndarray) -> list[float]:
            kelvin = np.interp(t, knots, x)
            first = 4000 * np.exp(-2500 / kelvin) * y[0] ** 2
            return [-first, first - 620000 * np.exp(-5000 / kelvin) * y[1]]

        made = solve_ivp(rates, (0, 1), [1.0, 0.0], **self.tolerances).y[1, -1]
        out["F"] = [-made, np.trapezoid(x - 298, knots)]


class Pumps(ElementwiseProblem):
    """Integer set-points that saturate inside wide bounds, under yes/no limits."""

    rated = np.array([200, 360, 480, 440, 300])
    today = rated * np.array([0.75, 1, 0.75, 1, 0.75])

    def __init__(self) -> None:
        bounds = {"xl": -self.rated // 4, "xu": 4 * self.rated}
        super().__init__(n_var=5, n_obj=3, n_ieq_constr=6, vtype=int, **bounds)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        flow = np.clip(x, 0, self.rated)
        out["F"] = np.array([[2, 9, 4, 7, 12], [0, 8, 9, 1, 0], [0, 9, 2, 0.1, 0]]) @ flow
        shortfall = max(0, 0.94 * self.today.sum() - flow.sum())
        out["G"] = [*(flow > self.today).astype(float), shortfall]


class Staffing(Problem):
    """Wages against waiting, with an integer number of agents on each of 14 shifts."""

    def __init__(self) -> None:
        super().__init__(n_var=14, n_obj=2, n_ieq_constr=1, xl=0, xu=15, vtype=int)
        hours = np.arange(24)
        self.calls = 4 + 14 * np.exp(-(((hours - 11) / 3) ** 2)) + 9 * (abs(hours - 18) < 2)
        self.covers = (hours - np.linspace(0, 22, 14).round()[:, None]) % 24 < 6
        self.wages = self.covers @ np.where((hours < 6) | (hours > 19), 1.5, 1.0)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        spare = x @ self.covers - self.calls
        waiting = self.calls * np.exp(-np.maximum(spare, 0) / np.sqrt(self.calls))
        out["F"] = np.column_stack([x @ self.wages, waiting.sum(axis=1)])
        out["G"] = -spare.min(axis=1)


class Portfolio(ElementwiseProblem):
    """Risk against return of 120 assets."""

    def __init__(self) -> None:
        super().__init__(n_var=120, n_obj=2, xl=0, xu=1)
        random = np.random.default_rng(0)
        loadings = random.normal(0.05, 0.08, (120, 4))
        self.covariance = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.09, 120))
        self.returns = 0.4 * np.sqrt(self.covariance.diagonal()) + random.normal(0, 0.03, 120)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = [math.sqrt(x @ self.covariance @ x), -self.returns @ x]


class FullyInvested(Repair):
    def _do(self, problem: Problem, X: np.ndarray, **kwargs: object) -> np.ndarray:
        X[X < 1e-3] = 0
        return X / X.sum(axis=1, keepdims=True)


class Expansion(ElementwiseProblem):
    """Sixteen years of building and running 11 kinds of plant: 352 variables, with penalties."""

    outputs = tuple(f"output{i}" for i in range(176))
    builds = tuple(f"build{i}" for i in range(176))

    def __init__(self) -> None:
        random = np.random.default_rng(0)
        self.size, most = random.uniform(0.2, 4, 11), random.integers(2, 40, 11)
        self.price, self.fuel = random.uniform(5, 30, 11) * self.size, random.uniform(0.2, 3, 11)
        self.carbon = random.uniform(0, 1, 11) ** 2
        variables = {name: Real(bounds=(0.0, 300.0)) for name in self.outputs}
        for i, name in enumerate(self.builds):
            variables[name] = Integer(bounds=(0, int(most[i % 11])))
        super().__init__(vars=variables, n_obj=2)

    def tables(self, x: dict) -> tuple[np.ndarray, ...]:
        output, built = (
            np.fromiter((x[name] for name in names), float).reshape(16, 11)
            for names in (self.outputs, self.builds)
        )
        return output, built, 8 + built.cumsum(axis=0) * self.size

    def _evaluate(self, x: dict, out: dict, *args: object, **kwargs: object) -> None:
        output, built, capacity = self.tables(x)
        shortfall = np.maximum(100 * 1.05 ** np.arange(16) - output.sum(axis=1), 0).sum()
        penalty = 1e4 * (shortfall + np.maximum(output - capacity, 0).max())
        cost = (built * self.price).sum() + (output * self.fuel).sum() + capacity.sum()
        out["F"] = [cost + penalty, (output * self.carbon).sum() + penalty]


class WithinCapacity(Repair):
    def _do(self, problem: Expansion, X: np.ndarray, **kwargs: object) -> np.ndarray:
        for x in X:
            output, _, capacity = problem.tables(x)
            x.update(zip(problem.outputs, np.minimum(output, capacity).ravel(), strict=True))
        return X


def _for_reals(**options: object) -> dict:
    """The keywords of pymoo's first tutorial."""
    operators = {"crossover": SBX(prob=0.9, eta=15), "mutation": PM(eta=20)}
    return {"sampling": FloatRandomSampling(), "eliminate_duplicates": True} | operators | options


def _for_integers(pop_size: int, **options: float) -> dict:
    return {
        "pop_size": pop_size,
        "sampling": IntegerRandomSampling(),
        "crossover": SBX(repair=RoundingRepair(), **options),
        "mutation": PM(repair=RoundingRepair(), **options),
    }


def _for_bits() -> dict:
    operators = {"crossover": TwoPointCrossover(), "mutation": BitflipMutation()}
    return {"pop_size": 50, "sampling": BinaryRandomSampling()} | operators


def _for_the_expansion() -> dict:
    same = MixedVariableDuplicateElimination()
    return {
        "pop_size": 80,
        "sampling": MixedVariableSampling(),
        "eliminate_duplicates": same,
        "mating": MixedVariableMating(eliminate_duplicates=same, repair=WithinCapacity()),
    }


@cache
def tuning_scripts() -> dict[str, Script]:
    accurate = partial(Reactor, rtol=1e-8, atol=1e-10, max_step=0.02)
    return {
        "concrete": Script(cache(fitted.Concrete), 50),
        "milling": Script(cache(fitted.Milling), 40, partial(_for_reals, pop_size=60)),
        "crop": Script(cache(fitted.Crop), 60),
        "building": Script(cache(fitted.Building), 50),
        "weld": Script(cache(fitted.Weld), 100, partial(_for_reals, pop_size=40, n_offsprings=10)),
        "features": Script(fitted.Features, 50, _for_bits),
        "exchanger": Script(Exchanger, 40, _for_reals),
        "beam": Script(Beam, 50),
        "canal": Script(Canal, 150, partial(_for_reals, pop_size=40, n_offsprings=10)),
        "microgrid": Script(Microgrid, 40, partial(dict, pop_size=50)),
        "retrofit": Script(Retrofit, 60),
        "epidemic": Script(Epidemic, 30, partial(dict, pop_size=40)),
        "reactor": Script(Reactor, 50, truth=accurate),
        "pumps": Script(Pumps, 50, partial(_for_integers, 400)),
        "staffing": Script(Staffing, 80, partial(_for_integers, 60, prob=1.0, eta=3.0)),
        "portfolio": Script(Portfolio, 100, partial(dict, repair=FullyInvested())),
        "expansion": Script(Expansion, 80, _for_the_expansion),
    }
