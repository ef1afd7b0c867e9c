"""Problems that played no part in choosing FrontMGD's defaults.

The engineering models follow textbook ones, with every variable made continuous. Several
take the summed violation of their design rules as an objective.
"""

import numpy as np
from pymoo.core.problem import Problem

from problems.own import Array, Model, violation
from pymoo_mgd.study.catalogue import named_problem

PYMOO_NAMES = [
    *("srn", "ctp1", "ctp4", "ctp7", "mw2", "mw4", "mw5", "mw9", "mw11", "mw13"),
    *("wfg3", "wfg5", "wfg7", "wfg8", "convex_dtlz2", "c1dtlz1", "c3dtlz4", "dc1dtlz1"),
    *("dascmop1:difficulty=5", "zcat1", "zcat6", "df5", "df10", "viennet"),
]


def hatch_cover(x: Array) -> tuple:
    flange, height = x.T
    bending = 4500 / (flange * height)
    sag = 56.2e4 / (7e5 * flange * height**2)
    rules = [bending / 700, 4 / height, sag / 1.5, bending / (7e3 * flange**2)]
    return [flange + 120 * height, violation([rule - 1 for rule in rules])], [], []


def two_bar_truss(x: Array) -> tuple:
    a, b, y = x.T
    volume = a * np.sqrt(16 + y**2) + b * np.sqrt(1 + y**2)
    stress = 20 * np.sqrt(16 + y**2) / (a * y)
    rules = [volume - 0.1, stress - 1e5, 80 * np.sqrt(1 + y**2) / (b * y) - 1e5]
    return [volume, stress, violation(rules)], [], []


def gear_train(x: Array) -> tuple:
    error = np.abs(6.931 - x[:, 2] * x[:, 3] / (x[:, 0] * x[:, 1]))
    return [error, np.max(x, axis=1), violation([error / 6.931 - 0.5])], [], []


def coil_spring(x: Array) -> tuple:
    coils, diameter, wire = x.T
    index = diameter / wire
    stress = (
        8e3 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * diameter / (np.pi * wire**3)
    )
    rate = 11.5e6 * wire**4 / (8 * coils * diameter**3)
    length = 1000 / rate + 1.05 * (coils + 2) * wire
    G = [stress - 189e3, length - 14, 3 - index, 300 / rate - 6, 1.25 - 700 / rate]
    return [np.pi**2 * diameter * wire**2 * (coils + 2) / 4, stress], G, []


def storm_drainage(x: Array) -> tuple:
    storage, treatment, overflow = x.T
    product = storage * treatment
    F = [
        106780.37 * (treatment + overflow) + 61704.67,
        3000 * storage,
        305700 * 2289 * treatment / (0.06 * 2289) ** 0.65,
        250 * 2289 * np.exp(-39.75 * treatment + 9.9 * overflow + 2.74),
        25 * (1.39 / product + 4940 * overflow - 80),
    ]
    G = [
        0.00139 / product + 4.94 * overflow - 1.08,
        0.000306 / product + 1.082 * overflow - 1.0986,
        12.307 / product + 49408.24 * overflow + 4051.02 - 5e4,
        2.098 / product + 8046.33 * overflow - 696.71 - 16e3,
    ]
    return F, G, []


def power_dispatch(x: Array) -> tuple:
    """Six generators meet a demand: fuel cost against emissions."""
    cost = 80 + x @ np.array([200, 150, 180, 100, 180, 150.0])
    cost = cost + x**2 @ np.array([100, 120, 40, 60, 40, 100.0])
    emission = x @ np.array([-5.554, -6.047, -5.094, -3.55, -5.094, -5.555])
    emission = 0.01 * (emission + x**2 @ np.array([6.49, 5.638, 4.586, 3.38, 4.586, 5.151]))
    surge = np.exp(x * np.array([2.857, 3.333, 8, 2, 8, 6.667]))
    emission = emission + 0.266 + surge @ np.array([2e-4, 5e-4, 1e-6, 2e-3, 1e-6, 1e-5])
    return [cost, emission], [], [np.sum(x, axis=1) - 2.834]


def insulated_pipe(x: Array) -> tuple:
    """A steam line: the cost of pipe and lagging, heat loss, and pressure drop."""
    bore, lagging, wall = x.T
    outer = bore + 2 * wall
    cost = 9e4 * wall * (bore + wall) + 2e3 * lagging * (outer + lagging)
    resistance = np.log(1 + 2 * lagging / outer) / 0.3 + 0.03 / (outer + 2 * lagging)
    return [cost, 200 / resistance, 0.02 / bore**5], [2 * bore / wall - 120], []


def tubular_column(x: Array) -> tuple:
    diameter, wall = x.T
    area = np.pi * diameter * wall
    buckling = np.pi**2 * 0.85e6 * area * (diameter**2 + wall**2) / (8 * 250**2)
    return [9.82 * diameter * wall + 2 * diameter, 2500 / buckling], [2500 / area - 500], []


def unseen_problems() -> dict[str, Problem]:
    models = [
        Model(hatch_cover, [0.5, 4], [4, 50]),
        Model(two_bar_truss, [1e-5, 1e-5, 1], [100, 100, 3]),
        Model(gear_train, [12] * 4, [60] * 4),
        Model(coil_spring, [1, 0.6, 0.2], [70, 3, 0.5]),
        Model(storm_drainage, [0.01] * 3, [0.45, 0.1, 0.1]),
        Model(power_dispatch, [0.05] * 6, [0.5, 0.6, 1, 1.2, 1, 0.6]),
        Model(insulated_pipe, [0.1, 0.01, 0.002], [0.4, 0.2, 0.02]),
        Model(tubular_column, [2, 0.2], [14, 0.8]),
    ]
    problems = {problem.model.__name__: problem for problem in models}
    return problems | {name: named_problem(name) for name in PYMOO_NAMES}
