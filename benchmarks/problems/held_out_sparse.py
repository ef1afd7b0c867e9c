"""Sparse problems of other kinds than those in sparse_problems.py. They are kept out of tuning."""

import numpy as np
from pymoo.core.problem import Problem


class Rocket(Problem):
    """A landing with a free final time, which is in every equality: that time against effort."""

    def __init__(self, N: int) -> None:
        self.N = N
        lower, upper = (np.repeat(side, N + 1) for side in ([0.0, -4.0, 0.0], [6.0, 2.0, 3.0]))
        xl, xu = np.r_[lower, 1.0], np.r_[upper, 12.0]
        for place, value in ((0, 4.0), (N, 0.0), (N + 1, -1.0), (2 * N + 1, 0.0)):
            xl[place] = xu[place] = value
        self.x0 = np.r_[np.linspace(4, 0, N + 1), np.linspace(-1, 0, N + 1), np.ones(N + 1), 5.0]
        super().__init__(n_var=len(xl), n_obj=2, n_eq_constr=2 * N, xl=xl, xu=xu)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        n, time = self.N + 1, x[:, -1:]
        height, speed, thrust = x[:, :n], x[:, n : 2 * n], x[:, 2 * n : 3 * n]
        step, push = time / self.N, thrust - 1 - 0.1 * speed**3
        out["F"] = np.column_stack([time[:, 0], np.sum(step * (thrust - 1) ** 2, axis=1)])
        pairs = ((height, speed), (speed, push))
        out["H"] = np.hstack(
            [s[:, 1:] - s[:, :-1] - step * (r[:, 1:] + r[:, :-1]) / 2 for s, r in pairs]
        )


class Plate(Problem):
    """Heating a radiating plate on a grid: the miss of a wanted temperature against the power."""

    def __init__(self, side: int) -> None:
        self.side, grid = side, np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
        self.wanted, cells = 1.5 * np.outer(grid, grid**4), side**2
        xu = np.repeat([3.0, 60.0], cells)
        self.x0 = xu / 10
        super().__init__(n_var=2 * cells, n_obj=2, n_eq_constr=cells, xl=0 * xu, xu=xu)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        count, side = len(x), self.side
        T, heat = (part.reshape(count, side, side) for part in (x[:, : side**2], x[:, side**2 :]))
        rows, columns = np.zeros((count, 1, side)), np.zeros((count, side, 1))
        tall, wide = np.concatenate([rows, T, rows], 1), np.concatenate([columns, T, columns], 2)
        around = tall[:, 2:] + tall[:, :-2] + wide[:, :, 2:] + wide[:, :, :-2]
        misses, powers = ((T - self.wanted) ** 2).reshape(count, -1), (heat**2).reshape(count, -1)
        out["F"] = np.column_stack([np.sum(a, axis=1) / side**2 for a in (misses, powers)])
        out["H"] = (4 * T - around + (T**4 - heat) / (side + 1) ** 2).reshape(count, -1)


class Roads(Problem):
    """Traffic on a ring with shortcuts: time in jams against fuel, under one budget for tolls."""

    def __init__(self, towns: int) -> None:
        random, ring = np.random.default_rng(3), np.arange(towns)
        tails = np.tile(ring, 3)
        heads = np.r_[ring + 1, ring - 1, ring + random.integers(2, 12, towns)] % towns
        self.arriving = np.eye(towns)[heads] - np.eye(towns)[tails]
        demand = random.uniform(-1, 1, towns)
        self.demand = demand - demand.mean()
        self.delay, self.fuel, self.toll = random.uniform(0.2, 2, (3, 3 * towns))
        self.x0 = np.ones(3 * towns)
        # The last town's balance follows from the others, and is kept as a dependent row.
        super().__init__(3 * towns, 2, 1, towns, xl=0.0, xu=6.0)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.column_stack([(x + x**3) @ self.delay, (x + 0.05 * x**2) @ self.fuel])
        out["G"] = (x @ self.toll)[:, None] - 0.8 * self.n_eq_constr
        out["H"] = x @ self.arriving - self.demand


class Envelope(Problem):
    """A smooth curve above 1,500 samples, with few variables: its area against its bending."""

    def __init__(self, knots: int, samples: int) -> None:
        random = np.random.default_rng(4)
        place = np.sort(random.uniform(0, knots - 1, samples))
        self.left, self.share = place.astype(int), place % 1
        self.floor = np.sin(place / 4) + 0.5 * np.cos(place) + 0.1 * random.normal(size=samples)
        self.x0 = np.full(knots, 2.5)
        super().__init__(n_var=knots, n_obj=2, n_ieq_constr=samples, xl=-3.0, xu=3.0)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        bends, area = x[:, 2:] - 2 * x[:, 1:-1] + x[:, :-2], np.sum(x, axis=1)
        out["F"] = np.column_stack([area, np.sum(bends**2, axis=1) + 1e-3 * area])
        curve = x[:, self.left] * (1 - self.share) + x[:, self.left + 1] * self.share
        out["G"] = self.floor - curve


def held_out_sparse() -> dict[str, Problem]:
    return {
        "rocket-150": Rocket(150),
        "plate-20": Plate(20),
        "roads-200": Roads(200),
        "envelope-100": Envelope(100, 1500),
    }
