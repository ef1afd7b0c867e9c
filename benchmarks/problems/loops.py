"""Elementwise problems that loop over scalars, with `math` and `if`, as most people write them."""

import math
from collections.abc import Callable

from pymoo.core.problem import ElementwiseProblem, Problem


class Loop(ElementwiseProblem):
    """`model` takes one point, and returns lists of F and G."""

    def __init__(self, model: Callable, xl: list[float], xu: list[float]) -> None:
        F, G = model(xu)
        super().__init__(n_var=len(xl), n_obj=len(F), n_ieq_constr=len(G), xl=xl, xu=xu)
        self.model = model

    def _evaluate(self, x: list[float], out: dict, *args: object, **kwargs: object) -> None:
        out["F"], G = self.model(x)
        if G:
            out["G"] = G


def battery(x: list[float]) -> tuple:
    """The power into a battery in each of 24 hours: the bill against wear."""
    charge, bill, wear, limits = 5.0, 0.0, 0.0, []
    for hour in range(24):
        price = 0.2 + 0.1 * math.sin(2 * math.pi * (hour - 12) / 24)
        if x[hour] > 0:
            charge += 0.95 * x[hour]
        else:
            charge += x[hour] / 0.95
        bill += price * (1.5 + x[hour])
        wear += x[hour] ** 2 * math.exp(0.05 * (charge - 5))
        if hour % 6 == 5:
            limits += [1 - charge, charge - 9]
    return [bill, wear], limits


def uf2(x: list[float]) -> tuple:
    """The second problem of the CEC 2009 competition."""
    n, sums, counts = len(x), [0.0, 0.0], [0, 0]
    for j in range(2, n + 1):
        size = 0.3 * x[0] ** 2 * math.cos(24 * math.pi * x[0] + 4 * j * math.pi / n) + 0.6 * x[0]
        wave = math.cos if j % 2 else math.sin
        sums[j % 2] += (x[j - 1] - size * wave(6 * math.pi * x[0] + j * math.pi / n)) ** 2
        counts[j % 2] += 1
    return [x[0] + 2 * sums[1] / counts[1], 1 - math.sqrt(x[0]) + 2 * sums[0] / counts[0]], []


def pipeline(x: list[float]) -> tuple:
    """The diameters of 12 pipes in a row: their cost against the loss of pressure."""
    cost, loss, fastest = 0.0, 0.0, 0.0
    for i, diameter in enumerate(x):
        speed = 4 * 0.005 * (12 - i) / (math.pi * diameter**2)
        reynolds = 1e6 * speed * diameter
        if reynolds < 2300:
            friction = 64 / reynolds
        else:
            friction = 0.25 / math.log10(1e-4 / (3.7 * diameter) + 5.74 / reynolds**0.9) ** 2
        cost += 100 * math.pow(diameter, 1.4)
        loss += friction * 100 / diameter * speed * speed / 19.62
        fastest = max(fastest, speed)
    return [cost, loss], [fastest - 3]


def robot_arm(x: list[float]) -> tuple:
    """The angles of 10 joints: the hand's distance from its goal against the torque."""
    angle = across = up = torque = 0.0
    for i in range(len(x)):
        angle += x[i]
        across += math.cos(angle) / len(x)
        up += math.sin(angle) / len(x)
        torque += abs(across) + 0.2 * x[i] * x[i]
    return [math.hypot(across - 0.7, up - 0.3), torque], []


def epidemic(x: list[float]) -> tuple:
    """The strength of measures in each of 8 periods of 5 steps: their cost against the cases."""
    well, ill, cost, peak = 0.99, 0.01, 0.0, 0.0
    for step in range(40):
        strength = x[step // 5]
        new = 0.6 * (1 - strength) * well * ill
        well, ill = well - new, ill + new - 0.2 * ill
        cost += strength**2
        if ill > peak:
            peak = ill
    return [cost, 1 - well], [peak - 0.2]


def loop_problems() -> dict[str, Problem]:
    bounds = {
        battery: ([-2.0] * 24, [2.0] * 24),
        uf2: ([0.0] + [-1.0] * 29, [1.0] * 30),
        pipeline: ([0.05] * 12, [0.5] * 12),
        robot_arm: ([-1.0] * 10, [1.0] * 10),
        epidemic: ([0.0] * 8, [0.9] * 8),
    }
    return {model.__name__: Loop(model, *pair) for model, pair in bounds.items()}
