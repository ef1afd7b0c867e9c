"""Models with on/off variables, as textbooks write them."""

from dataclasses import dataclass

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Real


@dataclass(eq=False)
class Switched(ElementwiseProblem):
    """F = C z, A z <= b and E z = d, where z holds amounts in [0, most] and then switches.

    If `curved`, each real variable is a setting in [0, 1] whose amount bends. The model is then no
    longer linear, but has the same front.
    """

    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    E: np.ndarray
    d: np.ndarray
    most: np.ndarray
    curved: bool = False

    def __post_init__(self) -> None:
        tops = np.ones(len(self.most)) if self.curved else self.most
        reals = {f"p{i}": Real(bounds=(0.0, top)) for i, top in enumerate(tops)}
        switches = {f"u{i}": Binary() for i in range(self.C.shape[1] - len(tops))}
        sizes = {"n_obj": len(self.C), "n_ieq_constr": len(self.b), "n_eq_constr": len(self.d)}
        super().__init__(vars=reals | switches, **sizes)

    def _evaluate(self, x: dict, out: dict, *args: object, **kwargs: object) -> None:
        p = np.array([x[f"p{i}"] for i in range(len(self.most))])
        u = np.array([x[f"u{i}"] for i in range(self.C.shape[1] - len(p))])
        z = np.concatenate([self.most * (0.6 * p + 0.4 * p**2) if self.curved else p, u])
        out["F"], out["G"], out["H"] = self.C @ z, self.A @ z - self.b, self.E @ z - self.d


def commitment(units: int, hours: int, n_obj: int, *, curved: bool = False) -> Switched:
    """Which units run, and how hard: cost, CO2 and NOx. One that runs gives at least 35%."""
    random = np.random.default_rng(0)
    size = random.uniform(80, 400, units)
    rates = [random.uniform(*limits, units) for limits in ((15, 60), (0.1, 1), (0.1, 2))]
    rates, most, eye = np.tile(rates, hours)[:n_obj], np.tile(size, hours), np.eye(units * hours)
    A = np.block([[eye, -eye * most], [-eye, 0.35 * eye * most]])
    E = np.hstack([np.kron(np.eye(hours), np.ones(units)), np.zeros((hours, len(most)))])
    demand = size.sum() * (0.5 + 0.2 * np.sin(np.arange(hours)))
    C = np.hstack([rates, 0.15 * rates * most])
    return Switched(C, A, np.zeros(len(A)), E, demand, most, curved)


def few_assets(assets: int, at_most: int, *, curved: bool = False) -> Switched:
    """Return against carbon, with at most so many holdings, each of 5% to 20%."""
    random, eye = np.random.default_rng(0), np.eye(assets)
    gain, count = random.uniform(0.02, 0.12, assets), np.r_[np.zeros(assets), np.ones(assets)]
    C = np.hstack([[-gain, 10 * gain + random.uniform(0, 1, assets)], np.zeros((2, assets))])
    A = np.vstack([np.block([[eye, -0.2 * eye], [-eye, 0.05 * eye]]), count])
    b = np.r_[np.zeros(2 * assets), at_most]
    return Switched(C, A, b, 1 - count[None], np.ones(1), np.full(assets, 0.2), curved)


def lot_sizing(products: int, periods: int, *, curved: bool = False) -> Switched:
    """In which periods to set a line up, and how much to make and to store: cost against stock."""
    random, n = np.random.default_rng(1), products * periods
    demand, holding = random.uniform(10, 50, (products, periods)), random.uniform(0.5, 2, products)
    hours, capacity = random.uniform(0.8, 1.2, products), 2.2 * demand.sum(axis=0).mean()
    cost = np.r_[random.uniform(1, 3, n), np.zeros(n), random.uniform(60, 140, periods)]
    C = np.array([cost, np.r_[np.zeros(n), holding.repeat(periods), np.zeros(periods)]])
    each = np.eye(periods)
    A = np.hstack([np.kron(hours, each), np.zeros((periods, n)), -capacity * each])
    carried = np.kron(np.eye(products), np.eye(periods, k=-1) - each)
    E = np.hstack([np.eye(n), carried, np.zeros((n, periods))])
    return Switched(C, A, np.zeros(periods), E, demand.ravel(), np.full(2 * n, 120.0), curved)


def depots(sites: int, towns: int, *, curved: bool = False) -> Switched:
    """Which depots to open, and which towns each supplies: their rent against the haulage."""
    random = np.random.default_rng(0)
    demand, capacity = random.uniform(5, 35, towns), random.uniform(40, 120, sites)
    miles = np.linalg.norm(random.random((sites, 1, 2)) - random.random((towns, 2)), axis=2)
    rent, handling = random.uniform(8, 14, sites) * capacity**0.5, random.uniform(0.2, 1, sites)
    C = np.array([np.r_[handling.repeat(towns), rent], np.r_[miles.ravel(), np.zeros(sites)]])
    A = np.hstack([np.kron(np.eye(sites), np.ones(towns)), -np.diag(capacity)])
    E = np.hstack([np.tile(np.eye(towns), sites), np.zeros((towns, sites))])
    return Switched(C, A, np.zeros(sites), E, demand, np.tile(demand, sites), curved)


def switched_problems() -> dict[str, Switched]:
    return {
        "commitment": commitment(10, 1, 3),
        "commitment, curved": commitment(10, 1, 2, curved=True),
        "commitment, 4 hours": commitment(8, 4, 2),
        "8 of 50 assets": few_assets(50, 8),
        "8 of 50 assets, curved": few_assets(50, 8, curved=True),
        "lot sizing, curved": lot_sizing(4, 8, curved=True),
    }


def held_out_problems() -> dict[str, Switched]:
    return {"depots": depots(8, 10), "depots, curved": depots(8, 10, curved=True)}
