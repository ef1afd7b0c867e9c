"""Problems with integer, binary and categorical variables. The first seven are textbook designs."""

from collections.abc import Callable

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

# Density, Young's modulus and yield stress, in SI units.
MATERIALS = {
    "steel": (7850, 210e9, 350e6),
    "alloy": (2700, 70e9, 240e6),
    "ti": (4430, 114e9, 830e6),
}
WIRES = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]
# A weld's and a bar's price, allowed stress, and the two moduli.
WELDS = {
    "steel": (0.1047, 0.0481, 30e3, 30e6, 12e6),
    "cast iron": (0.0489, 0.0224, 8e3, 14e6, 6e6),
    "aluminium": (0.5235, 0.2405, 5e3, 10e6, 4e6),
    "brass": (0.5584, 0.2566, 8e3, 16e6, 6e6),
}


class Mixed(ElementwiseProblem):
    """`model` takes the variables' values in their order, and returns lists of F and G."""

    def __init__(self, model: Callable, variables: list) -> None:
        middle = [
            v.options[0]
            if isinstance(v, Choice)
            else True
            if isinstance(v, Binary)
            else v.bounds[1] - 0.1
            for v in variables
        ]
        F, G = model(*middle)
        named = {f"x{i:02}": variable for i, variable in enumerate(variables)}
        super().__init__(vars=named, n_obj=len(F), n_ieq_constr=len(G))
        self.model = model

    def _evaluate(self, x: dict, out: dict, *args: object, **kwargs: object) -> None:
        out["F"], G = self.model(*(x[name] for name in self.vars))
        if G:
            out["G"] = G


def disc_brake(inner: float, outer: float, force: float, faces: int) -> tuple:
    area, cube = outer**2 - inner**2, outer**3 - inner**3
    G = [
        20 - (outer - inner),
        2.5 * (faces + 1) - 30,
        force / (3.14 * area) - 0.4,
        2.22e-3 * force * cube / area**2 - 1,
        900 - 2.66e-2 * force * faces * cube / area,
    ]
    return [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * cube)], G


def speed_reducer(*x: float) -> tuple:
    from problems.own import speed_reducer as continuous

    b, m, z, l1, l2, d1, d2 = x
    return continuous(_Columns((b, m, z, l1, l2, d1, d2)))[:2]


class _Columns:
    """Single values, for a model that unpacks `x.T`."""

    def __init__(self, values: tuple) -> None:
        self.T = values


def pressure_vessel(shell: int, head: int, r: float, length: float) -> tuple:
    """Cost against volume. Plates come in sixteenths of an inch."""
    s, h = shell / 16, head / 16
    cost = 0.6224 * s * r * length + 1.7781 * h * r**2 + 3.1661 * s**2 * length + 19.84 * s**2 * r
    return [cost, -np.pi * r**2 * (length + 4 * r / 3)], [0.0193 * r - s, 0.00954 * r - h]


def coil_spring(coils: int, diameter: float, wire: float) -> tuple:
    from problems.unseen import coil_spring as continuous

    return continuous(_Columns((coils, diameter, wire)))[:2]


def gear_train(a: int, b: int, c: int, d: int) -> tuple:
    return [abs(1 / 6.931 - a * b / (c * d)), max(a, b, c, d)], []


def welded_beam(sides: bool, metal: str, h: float, length: float, t: float, b: float) -> tuple:
    """Welded on two sides or on four."""
    weld_price, bar_price, allowed, E, G = WELDS[metal]
    seam = length + t * sides
    area = 2**0.5 * h * seam
    polar = area * ((h + t + length) ** 2 / 12 if sides else (h + t) ** 2 / 4 + length**2 / 12)
    radius = 0.5 * np.sqrt(length**2 + (h + t) ** 2)
    direct, twist = 6e3 / area, 6e3 * (14 + length / 2) * radius / polar
    shear = np.sqrt(direct**2 + twist**2 + direct * twist * length / radius)
    buckling = 4.013 * t * b**3 * np.sqrt(E * G) / (6 * 196) * (1 - t / 56 * np.sqrt(E / G))
    cost = (1 + weld_price) * h**2 * seam + bar_price * t * b * (14 + length)
    rules = [shear - 0.577 * allowed, 504e3 / (t**2 * b) - allowed, h - b, 6e3 - buckling]
    return [cost, 65856e3 / (E * t**3 * b)], rules


def cantilever(*x: object) -> tuple:
    """Six segments, each of its own metal, whole-centimetre width and free height."""
    mass = sag = 0.0
    rules = []
    for i in range(6):
        density, modulus, allowed = MATERIALS[x[i]]
        width, height, arm = x[6 + i] / 100, x[12 + i], 0.5 * (6 - i)
        mass = mass + 0.5 * density * width * height
        sag = sag + 8e4 * (arm**3 - (arm - 0.5) ** 3) / (modulus * width * height**3)
        rules.append(12e4 * arm / (width * height**2) / allowed - 1)
    return [mass, sag], rules


def dispatch(*x: float) -> tuple:
    """Eight generators, each on or off, cover a demand: cost against emissions."""
    random = np.random.default_rng(3)
    fixed, linear, square, dirt = random.uniform(
        [[10], [80], [20], [1]], [[60], [200], [120], [9]], (4, 8)
    )
    on = np.array(x[:8], float)
    power = on * np.array(x[8:])
    cost = on @ fixed + np.sum(power * (linear - 12 * dirt + square * power))
    return [cost, np.sum(dirt * power**2)], [3.0 - np.sum(power)]


def coupled_bowls(*x: float) -> tuple:
    """Two rotated quadratics in five integers and fifteen reals."""
    z = np.array(x) - _CENTRES
    return [np.sum((z[i] @ _ROOTS[i]) ** 2) for i in (0, 1)], []


def knapsack(*x: bool) -> tuple:
    gains = _ITEMS @ np.array(x, float)
    return [-gains[0], -gains[1]], [gains[2] - 0.5 * _ITEMS[2].sum()]


_RANDOM = np.random.default_rng(4)
_CENTRES = _RANDOM.uniform(-3, 3, (2, 20))
_ROOTS = np.linalg.qr(_RANDOM.normal(size=(2, 20, 20)))[0] * np.geomspace(1, 10, 20)
_ITEMS = _RANDOM.integers(10, 100, (3, 40)).astype(float)


def mixed_problems() -> dict[str, Problem]:
    def reals(*bounds: tuple[float, float]) -> list:
        return [Real(bounds=pair) for pair in bounds]

    def whole(low: int, high: int, count: int = 1) -> list:
        return [Integer(bounds=(low, high)) for _ in range(count)]

    shafts = reals((7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))
    weld = reals((0.1, 2), (0.1, 10), (2, 20), (0.1, 2))
    metals = [Choice(options=list(MATERIALS)) for _ in range(6)]
    models = {
        disc_brake: reals((55, 80), (75, 110), (1000, 3000)) + whole(2, 20),
        speed_reducer: reals((2.6, 3.6), (0.7, 0.8)) + whole(17, 28) + shafts,
        pressure_vessel: whole(1, 99, 2) + reals((10, 200), (10, 240)),
        coil_spring: [*whole(1, 70), *reals((0.6, 3)), Choice(options=WIRES)],
        gear_train: whole(12, 60, 4),
        welded_beam: [Binary(), Choice(options=list(WELDS)), *weld],
        cantilever: metals + whole(2, 8, 6) + reals(*[(0.05, 0.4)] * 6),
        dispatch: [Binary() for _ in range(8)] + reals(*[(0.1, 1.0)] * 8),
        coupled_bowls: whole(-5, 5, 5) + reals(*[(-5, 5)] * 15),
        knapsack: [Binary() for _ in range(40)],
    }
    return {model.__name__: Mixed(model, variables) for model, variables in models.items()}
