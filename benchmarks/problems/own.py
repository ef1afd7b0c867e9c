"""Problems without the regularities of pymoo's suites: optima off centre, coupled variables.

The engineering models are textbook ones, with every variable made continuous.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pymoo.core.problem import Problem

Array = NDArray[np.float64]


class Model(Problem):
    """A vectorised problem given by a function that returns its lists of F, G and H."""

    def __init__(self, model: Callable, xl: ArrayLike, xu: ArrayLike) -> None:
        xl, xu = np.array(xl, float), np.array(xu, float)
        F, G, H = model((0.4 * xl + 0.6 * xu)[None])
        super().__init__(len(xl), len(F), len(G), len(H), xl=xl, xu=xu)
        self.model = model

    def _evaluate(self, x: Array, out: dict, *args: object, **kwargs: object) -> None:
        for key, columns in zip("FGH", self.model(x), strict=True):
            if columns:
                out[key] = np.column_stack(columns)


def _turned(x: Array, seed: int) -> Array:
    """Variables of the unit box, shifted to a random optimum and rotated about it."""
    random = np.random.default_rng(seed)
    n = x.shape[1]
    return (x - random.uniform(0.2, 0.8, n)) @ np.linalg.qr(random.normal(size=(n, n)))[0]


def _rastrigin(z: Array) -> Array:
    return np.sum(z**2 + 3 * (1 - np.cos(2 * np.pi * z)), axis=1)


def violation(rules: list[Array]) -> Array:
    return sum(np.maximum(rule, 0) for rule in rules)


def rotated_zdt1(x: Array) -> tuple:
    g = 1 + np.sum(_turned(x[:, 1:], 1) ** 2 * np.geomspace(1, 30, x.shape[1] - 1), axis=1)
    return [x[:, 0], g - np.sqrt(x[:, 0] * g)], [], []


def rotated_zdt3(x: Array) -> tuple:
    t, g = x[:, 0], 1 + np.sum(np.abs(_turned(x[:, 1:], 2)), axis=1)
    return [t, g - np.sqrt(t * g) - t * np.sin(10 * np.pi * t)], [], []


def rotated_dtlz2(x: Array) -> tuple:
    z = _turned(x, 3)
    a, b = (np.pi / 4 * (1 + np.sin(3 * z[:, i])) for i in (0, 1))
    r = 1 + np.sum(z[:, 2:] ** 2 * np.geomspace(1, 10, x.shape[1] - 2), axis=1)
    return [r * np.cos(a) * np.cos(b), r * np.cos(a) * np.sin(b), r * np.sin(a)], [], []


def shifted_rastrigin(x: Array) -> tuple:
    g = 1 + _rastrigin(8 * (x[:, 1:] - np.linspace(0.23, 0.81, x.shape[1] - 1)))
    return [x[:, 0], g - np.sqrt(x[:, 0] * g)], [], []


def rotated_rastrigin(x: Array) -> tuple:
    g = 1 + 0.1 * _rastrigin(5 * _turned(x[:, 1:], 4))
    return [x[:, 0] * g, g * (1 - x[:, 0] ** 2)], [], []


def ellipsoids(x: Array) -> tuple:
    weights = np.geomspace(1, 100, x.shape[1])
    return [np.sum(weights * _turned(x, seed) ** 2, axis=1) for seed in (5, 6)], [], []


def five_centres(x: Array) -> tuple:
    return [np.sum(_turned(x, seed) ** 2, axis=1) for seed in range(7, 12)], [], []


def winding_set(x: Array) -> tuple:
    t, n = x[:, :1], x.shape[1]
    off = (x[:, 1:] - np.sin(6 * np.pi * t + np.arange(2, n + 1) * np.pi / n)) ** 2
    f1 = t[:, 0] + 2 * np.mean(off[:, 1::2], axis=1)
    return [f1, 1 - np.sqrt(t[:, 0]) + 2 * np.mean(off[:, ::2], axis=1)], [], []


def two_valleys(x: Array) -> tuple:
    valley = np.sum(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2, axis=1)
    return [valley + np.sum((x - c) ** 2, axis=1) for c in (1.0, 0.0)], [], []


def portfolio(x: Array) -> tuple:
    random = np.random.default_rng(12)
    n = x.shape[1]
    risk = np.sum((x @ random.normal(size=(n, n))) ** 2, axis=1) / n
    return [risk, -x @ random.uniform(0.02, 0.2, n)], [], [np.sum(x, axis=1) - 1]


def on_a_sphere(x: Array) -> tuple:
    F = [np.sum(_turned(x, seed) ** 2, axis=1) for seed in (13, 14)]
    return F, [], [np.sum(x**2, axis=1) - 0.6]


def four_bar_truss(x: Array) -> tuple:
    a, b, c, d = x.T
    root = np.sqrt(2)
    volume = 200 * (2 * a + root * b + np.sqrt(c) + d)
    return [volume, 0.01 * (2 / a + 2 * root / b - 2 * root / c + 2 / d)], [], []


def disc_brake(x: Array) -> tuple:
    inner, outer, force, faces = x.T
    area, cube = outer**2 - inner**2, outer**3 - inner**3
    G = [
        20 - (outer - inner),
        force / (3.14 * area) - 0.4,
        2.22e-3 * force * cube / area**2 - 1,
        900 - 2.66e-2 * force * faces * cube / area,
    ]
    return [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * cube)], G, []


def speed_reducer(x: Array) -> tuple:
    b, m, z, l1, l2, d1, d2 = x.T
    weight = (
        0.7854 * b * m**2 * (10 * z**2 / 3 + 14.933 * z - 43.0934)
        - 1.508 * b * (d1**2 + d2**2)
        + 7.477 * (d1**3 + d2**3)
        + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    )
    stress = np.sqrt((745 * l1 / (m * z)) ** 2 + 1.69e7) / (0.1 * d1**3)
    G = [
        27 - b * m**2 * z,
        397.5 - b * m**2 * z**2,
        1.93 * l1**3 - m * z * d1**4,
        1.93 * l2**3 - m * z * d2**4,
        m * z - 40,
        b / m - 12,
        5 - b / m,
        1.9 - l1 + 1.5 * d1,
        1.9 - l2 + 1.1 * d2,
        stress - 1300,
        np.sqrt((745 * l2 / (m * z)) ** 2 + 1.575e8) / (0.1 * d2**3) - 1100,
    ]
    return [weight, stress], G, []


def i_beam(x: Array) -> tuple:
    h, w, web, flange = x.T
    inner = h - 2 * flange
    inertia = web * inner**3 + 2 * w * flange * (4 * flange**2 + 3 * h * inner)
    stress = 1.8e5 * h / inertia + 1.5e4 * w / (inner * web**3 + 2 * flange * w**3)
    return [2 * w * flange + web * inner, 6e4 / inertia], [stress - 16], []


def pressure_vessel(x: Array) -> tuple:
    """Cost against the summed violation of the design rules: a front with kinks."""
    shell, head, r, length = x.T
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
    cost = cost + 3.1661 * shell**2 * length + 19.84 * shell**2 * r
    rules = [0.0193 * r - shell, 0.00954 * r - head, 1296e3 - np.pi * r**2 * (length + 4 * r / 3)]
    return [cost, violation(rules)], [], []


def crashworthiness(x: Array) -> tuple:
    a, b, c, d, e = x.T
    mass = 1640.2823 + 2.3573 * a + 2.3220 * b + 4.5689 * c + 7.7214 * d + 4.4560 * e
    shock = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d
    shock = shock + 0.0861 * a * e + 0.3628 * b * d - 0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    dent = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c
    dent = dent - 0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e - 0.0241 * b**2 + 0.0109 * d**2
    return [mass, shock, dent], [], []


def stepped_beam(x: Array) -> tuple:
    """A cantilever of ten segments: volume against tip deflection, under stress limits."""
    width, height = x[:, :10], x[:, 10:]
    arm = np.arange(10, 0, -1) * 50.0
    bending = (arm**3 - (arm - 50) ** 3) * 5e4 * 4 / (2e7 * width * height**3)
    stress = 6 * 5e4 * arm / (width * height**2) - 14e3
    return [50 * np.sum(width * height, axis=1), np.sum(bending, axis=1)], list(stress.T), []


def own_problems() -> dict[str, Problem]:
    def unit(model: Callable, n: int) -> Model:
        return Model(model, np.zeros(n), np.ones(n))

    problems = [
        unit(rotated_zdt1, 30),
        unit(rotated_zdt3, 12),
        unit(rotated_dtlz2, 12),
        unit(shifted_rastrigin, 10),
        unit(rotated_rastrigin, 6),
        unit(ellipsoids, 20),
        unit(five_centres, 10),
        Model(winding_set, [0] + [-1] * 19, [1] * 20),
        Model(two_valleys, [-2] * 6, [2] * 6),
        unit(portfolio, 20),
        unit(on_a_sphere, 6),
        Model(four_bar_truss, [1, 2**0.5, 2**0.5, 1], [3] * 4),
        Model(disc_brake, [55, 75, 1000, 11], [80, 110, 3000, 20]),
        Model(speed_reducer, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]),
        Model(i_beam, [10, 10, 0.9, 0.9], [80, 50, 5, 5]),
        Model(pressure_vessel, [0.0625, 0.0625, 10, 10], [6.25, 6.25, 200, 240]),
        Model(crashworthiness, [1] * 5, [3] * 5),
        Model(stepped_beam, [1] * 10 + [20] * 10, [5] * 10 + [65] * 10),
    ]
    return {problem.model.__name__: problem for problem in problems}
