"""Black boxes for small budgets, and the ways in which a simulator blurs its outputs."""

from functools import cache
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from problems.mixed import mixed_problems
from problems.own import Array, Model, _turned, own_problems
from problems.rugged import Coco
from problems.unseen import unseen_problems
from pymoo_mgd.study.catalogue import named_problem

_BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
_JOINTS = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])


def fed_batch(x: Array) -> tuple:
    """A reactor, integrated in time, with a feed for each of 6 periods: yield against waste."""
    a, b, product, waste, volume = np.array([2.0, 0, 0, 0, 1.0])[:, None] * np.ones(len(x))
    hottest, step = np.zeros(len(x)), 0.05
    for feed in np.repeat(x[:, :6].T, 15, axis=0):
        wanted, unwanted = 0.8 * np.exp(x[:, 6]) * a * b, 0.3 * np.exp(1.8 * x[:, 6]) * b**2
        hottest = np.maximum(hottest, (wanted + unwanted) / volume)
        made, lost = (step * rate / volume / (1 + step * rate) for rate in (wanted, unwanted))
        a, b = a - made, b + step * feed - made - 2 * lost
        product, waste, volume = product + made, waste + lost, volume + 0.2 * step * feed
    return [-product, waste + 0.2 * b], [hottest - 0.7, volume - 1.6], []


def ten_bar_truss(x: Array) -> tuple:
    """By finite elements: weight against the largest deflection, under a limit on stress."""
    spans = _JOINTS[_BARS[:, 1]] - _JOINTS[_BARS[:, 0]]
    lengths, strains = np.linalg.norm(spans, axis=1), np.zeros((10, 6, 2))
    strains[np.arange(10), _BARS[:, 1]] = spans / lengths[:, None] ** 2
    strains[np.arange(10), _BARS[:, 0]] = -spans / lengths[:, None] ** 2
    strains = strains.reshape(10, 12)[:, :8]
    stiffness = np.einsum("pe,ei,ej->pij", 1e4 * x * lengths, strains, strains)
    moves = np.linalg.inv(stiffness) @ np.array([0, 0, 0, -100, 0, 0, 0, -100.0])
    stress = np.abs(1e4 * moves @ strains.T).max(axis=1)
    return [0.1 * x @ lengths, np.abs(moves).max(axis=1)], [stress - 25], []


def suspension(x: Array) -> tuple:
    """A quarter car over a bump, integrated in time: comfort against road holding."""
    spring, rebound, bump, hardening = x.T
    body, wheel, body_speed, wheel_speed, jolt, grip, travel = np.zeros((7, len(x)))
    for time in np.arange(0, 1, 0.005):
        road = 0.05 * np.sin(np.pi * time / 0.15) ** 2 * (time < 0.15)
        gap, rate = wheel - body, wheel_speed - body_speed
        force = spring * gap * (1 + hardening * gap**2) + np.where(rate > 0, bump, rebound) * rate
        tyre = 1.9e5 * (road - wheel)
        body_speed = body_speed + 0.005 * force / 320
        wheel_speed = wheel_speed + 0.005 * (tyre - force) / 40
        body, wheel = body + 0.005 * body_speed, wheel + 0.005 * wheel_speed
        jolt, grip, travel = jolt + force**2, grip + tyre**2, np.maximum(travel, np.abs(gap))
    return [np.sqrt(jolt / 200) / 320, np.sqrt(grip / 200)], [travel - 0.052], []


def cooling_fin(x: Array) -> tuple:
    """By finite volumes, with a thickness for each of 30 cells: metal against base temperature."""
    n, cells = x.shape[1], np.arange(x.shape[1] - 1)
    conductances = 2 * n / (1 / x[:, 1:] + 1 / x[:, :-1])
    balance = np.tile(4 / n * np.eye(n), (len(x), 1, 1))
    for i, j in ((cells, cells + 1), (cells + 1, cells)):
        balance[:, i, i] += conductances
        balance[:, i, j] -= conductances
    return [x.mean(axis=1), np.linalg.inv(balance)[:, 0, 0] + 0.5 / n / x[:, 0]], [], []


def city_blocks(x: Array) -> tuple:
    """Two rotated sums of absolute values: kinks all along the front."""
    return [np.abs(_turned(x, seed)).sum(axis=1) for seed in (21, 22)], [], []


def diverging(x: Array) -> tuple:
    """It fails in a half space that cuts the front, and at one point in twenty elsewhere."""
    F = [np.sqrt(0.1 + np.sum(_turned(x, seed) ** 2, axis=1)) for seed in (23, 24)]
    fails = (F[0] ** 2 - F[1] ** 2 > 0.1) | (1e6 * x.sum(axis=1) % 1 < 0.05)
    return [np.where(fails, np.nan, f) for f in F], [], []


def tuning_problems() -> dict[str, Problem]:
    own, mixed = own_problems(), mixed_problems()
    names = ("osy", "welded_beam", "carside", "kursawe", "zdt1", "zdt3:n_var=8", "dtlz2")
    return {
        **{name: named_problem(name) for name in names},
        **{name: own[name] for name in ("rotated_zdt1", "two_valleys", "on_a_sphere")},
        "coco_f8": Coco(8, 1),
        "fed_batch": Model(fed_batch, [0] * 6 + [-1], [1.5] * 6 + [1]),
        "city_blocks": Model(city_blocks, [0] * 5, [1] * 5),
        "diverging": Model(diverging, [0] * 4, [1] * 4),
        "mixed_welded_beam": mixed["welded_beam"],
        "mixed_cantilever": mixed["cantilever"],
        "mixed_disc_brake": mixed["disc_brake"],
    }


@cache
def held_out() -> dict[str, Problem]:
    unseen = unseen_problems()
    return {
        **{name: unseen[name] for name in ("ctp1", "insulated_pipe", "power_dispatch", "wfg7")},
        "cooling_fin": Model(cooling_fin, [0.1] * 30, [2] * 30),
        "coco_f14": Coco(14, 3),
        "ten_bar_truss": Model(ten_bar_truss, [0.1] * 10, [35] * 10),
        "suspension": Model(suspension, [8e3, 300, 300, 0], [4e4, 4e3, 4e3, 500]),
        "mixed_coil_spring": mixed_problems()["coil_spring"],
    }


class Blurred(Problem):
    """Another problem with noise added to its objectives, or its outputs rounded."""

    def __init__(self, true: Problem, noise: Any = 0.0, digits: int = 0, seed: int = 0) -> None:
        vars(self).update(vars(true), elementwise=False)
        self.true, self.noise, self.digits = true, noise, digits
        self.random = np.random.default_rng(seed)

    def _evaluate(self, x: Array, out: dict, *args: object, **kwargs: object) -> None:
        F, G, H = self.true.evaluate(x, return_values_of=["F", "G", "H"])
        F = F + self.noise * self.random.normal(size=F.shape)
        for key, values in zip("FGH", (F, G, H), strict=True):
            if values.size:
                out[key] = np.vectorize(self._rounded)(values) if self.digits else values

    def _rounded(self, value: float) -> float:
        return float(f"{value:.{self.digits}g}")
