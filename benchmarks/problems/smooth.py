"""Smooth problems whose variables are coupled, as in control, finance, structures and learning.

Those of `held_out` played no part in choosing FrontMGD's design or its constants.
"""

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator
from pymoo.core.problem import Problem

Array = np.ndarray


class Smooth(Problem):
    """`fill` gives the `out` of a batch. `form` is the one in which a sweep reaches the front."""

    def __init__(self, fill: Callable, form: str = "weighted_sum", **options: object) -> None:
        super().__init__(**{"n_obj": 2, **options})
        self.fill, self.form = fill, form

    def _evaluate(self, x: Array, out: dict, *args: object, **kwargs: object) -> None:
        out.update(self.fill(x))


def columns(*values: Array) -> Array:
    return anp.stack(values, axis=1)


def _root(random: Generator, n: int, condition: float) -> Array:
    """R such that |x R|^2 is a rotated quadratic of this condition number."""
    return np.linalg.qr(random.normal(size=(n, n)))[0] * np.sqrt(np.geomspace(1, condition, n))


def _bowls(random: Generator, n: int, m: int, condition: float) -> Callable:
    roots, centres = [_root(random, n, condition) for _ in range(m)], random.uniform(-2, 2, (m, n))
    pairs = list(zip(centres, roots, strict=True))
    return lambda x: columns(*(anp.sum(anp.dot(x - c, R) ** 2, 1) for c, R in pairs))


def ellipsoids(random: Generator, n: int, m: int, condition: float) -> Smooth:
    bowls = _bowls(random, n, m, condition)
    return Smooth(lambda x: {"F": bowls(x)}, n_var=n, n_obj=m, xl=-5, xu=5)


def valleys(random: Generator, n: int) -> Smooth:
    def valley(z: Array) -> Array:
        return anp.sum(100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2, 1)

    shift = random.uniform(-0.6, 0.6, n)
    return Smooth(lambda x: {"F": columns(valley(x), valley(x - shift))}, n_var=n, xl=-2, xu=3)


def _market(random: Generator, n: int) -> tuple[Array, Array]:
    loadings = random.normal(size=(n, 8)) * 0.06 + np.r_[0.15, np.zeros(7)]
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.002, 0.03, n))
    return covariance, 0.02 + 0.4 * loadings[:, 0] + 0.02 * random.normal(size=n)


def markowitz(random: Generator, n: int) -> Smooth:
    covariance, gains = _market(random, n)

    def fill(w: Array) -> dict:
        F = columns(anp.sum(anp.dot(w, covariance) * w, 1), -anp.dot(w, gains))
        return {"F": F, "H": columns(anp.sum(w, 1) - 1)}

    return Smooth(fill, n_var=n, n_eq_constr=1, xl=0, xu=0.2)


def heater(n: int) -> Smooth:
    """A third-order lag, steered to a set point: tracking error against rough control."""
    t = np.arange(n) * 10 / n
    delay = abs(np.subtract.outer(np.arange(n), np.arange(n)))
    response, wanted = np.tril((t**2 * np.exp(-t) / 2 * 10 / n)[delay]), np.where(t < 6, 1.0, 0.4)

    def fill(u: Array) -> dict:
        error = anp.mean((anp.dot(u, response.T) - wanted) ** 2, 1)
        effort = anp.sum((u[:, 1:] - u[:, :-1]) ** 2, 1) + anp.mean(u**2, 1)
        return {"F": columns(error + 1e-3 * effort, effort)}

    return Smooth(fill, n_var=n, xl=-1, xu=3)


def collocation(nodes: int) -> Smooth:
    """Van der Pol's oscillator with states as variables and its dynamics as equalities."""
    h = 5 / nodes

    def fill(z: Array) -> dict:
        a, b, u = z[:, :nodes], z[:, nodes : 2 * nodes], z[:, 2 * nodes :]
        a0 = anp.concatenate([0 * a[:, :1], a[:, :-1]], 1)
        b0 = anp.concatenate([1 + 0 * b[:, :1], b[:, :-1]], 1)
        am, bm = (a + a0) / 2, (b + b0) / 2
        H = anp.concatenate([a - a0 - h * ((1 - bm**2) * am - bm + u), b - b0 - h * am], 1)
        return {"F": columns(h * anp.sum(a**2 + b**2, 1), h * anp.sum(u**2, 1)), "H": H}

    xu = np.r_[np.full(2 * nodes, 3.0), np.ones(nodes)]
    return Smooth(fill, n_var=3 * nodes, n_eq_constr=2 * nodes, xl=-xu, xu=xu)


def _ridge(random: Generator, n: int, condition: float, shape: Callable) -> Smooth:
    """A front of this shape along a bent Pareto set, in a rotated, ill-conditioned valley."""
    root = _root(random, n - 1, condition) / np.sqrt(condition)
    start, slope, bend = random.uniform(-0.3, 0.3, (3, n - 1))

    def fill(x: Array) -> dict:
        t = x[:, :1]
        g = 1 + 30 * anp.sum(anp.dot(x[:, 1:] - start - slope * t - bend * t**2, root) ** 2, 1)
        return {"F": columns(*shape(x[:, 0], g))}

    return Smooth(fill, "min_max", n_var=n, xl=np.r_[0, -np.ones(n - 1)], xu=np.ones(n))


def concave(random: Generator, n: int) -> Smooth:
    def arc(t: Array, g: Array) -> tuple:
        angle = 0.1 + 1.37 * t
        return g * anp.sin(angle), g * anp.cos(angle)

    return _ridge(random, n, 1e4, arc)


def broken(random: Generator, n: int) -> Smooth:
    def waves(t: Array, g: Array) -> tuple:
        return t + g, g - t + 0.11 * anp.sin(4 * np.pi * t)

    return _ridge(random, n, 1e2, waves)


def logarithms(random: Generator, n: int) -> Smooth:
    bowls = _bowls(random, n, 2, 1e3)
    return Smooth(lambda x: {"F": anp.log(300 + bowls(x))}, "min_max", n_var=n, xl=-5, xu=5)


def lens(random: Generator, n: int) -> Smooth:
    """Linear objectives in the intersection of four ellipsoids."""
    costs, bowls = random.normal(size=(n, 2)), _bowls(random, n, 4, 1e2)
    limits = 1.5 * bowls(np.zeros((1, n)))

    def fill(x: Array) -> dict:
        return {"F": anp.dot(x, costs), "G": bowls(x) / limits - 1}

    return Smooth(fill, n_var=n, n_ieq_constr=4, xl=-5, xu=5)


def _samples(random: Generator, count: int, n: int) -> Array:
    return random.normal(size=(count, n)) @ _root(random, n, 1e3).T / 10


def logistic(random: Generator, n: int) -> Smooth:
    """A classifier's loss against the size of its weights."""
    data = _samples(random, 200, n)
    signed = data.T * np.sign(data @ random.normal(size=n) + 8 * random.normal(size=200))

    def fill(w: Array) -> dict:
        size = anp.sum(w**2, 1)
        loss = anp.mean(anp.logaddexp(0, -anp.dot(w, signed)), 1)
        return {"F": columns(loss + 1e-3 * size, size)}

    return Smooth(fill, n_var=n, xl=-3, xu=3)


def tapered_beam(segments: int) -> Smooth:
    """A cantilever: volume against tip deflection, under a stress limit in every segment."""
    arm = np.arange(segments, 0, -1) / segments

    def fill(x: Array) -> dict:
        width, height = x[:, :segments], x[:, segments:]
        sag = anp.sum((arm**3 - (arm - 1 / segments) ** 3) / (width * height**3), 1)
        F = columns(anp.mean(width * height, 1), sag)
        return {"F": F, "G": arm / (width * height**2) - 1}

    xl, xu = np.repeat([0.3, 0.3], segments), np.repeat([1.0, 2.5], segments)
    return Smooth(fill, n_var=2 * segments, n_ieq_constr=segments, xl=xl, xu=xu)


def three_sites(random: Generator, n: int) -> Smooth:
    """One robust regression for three sites whose true coefficients differ."""
    data = [_samples(random, 80, n) for _ in range(3)]
    truth = random.normal(size=n) * 0.5 + 0.3 * random.normal(size=(3, n))
    sites = [(A.T, A @ w + random.normal(size=80)) for A, w in zip(data, truth, strict=True)]

    def fill(w: Array) -> dict:
        losses = (anp.mean(anp.sqrt(1 + (anp.dot(w, A) - y) ** 2), 1) for A, y in sites)
        return {"F": columns(*losses)}

    return Smooth(fill, n_var=n, n_obj=3, xl=-3, xu=3)


def capped_risk(random: Generator, n: int) -> Smooth:
    """A portfolio's return against its concentration, under a cap on its variance."""
    covariance, gains = _market(random, n)

    def fill(w: Array) -> dict:
        return {
            "F": columns(-anp.dot(w, gains), anp.sum(w**2, 1)),
            "G": columns(anp.sum(anp.dot(w, covariance) * w, 1) / covariance.mean() - 1.3),
            "H": columns(anp.sum(w, 1) - 1),
        }

    return Smooth(fill, n_var=n, n_ieq_constr=1, n_eq_constr=1, xl=0, xu=0.3)


def pendulum(steps: int) -> Smooth:
    """Single shooting: bring a swinging pendulum to rest, against the effort."""

    def fill(u: Array) -> dict:
        angle, speed, error = 1.5, 0.0, 0.0
        for k in range(steps):
            speed = speed + 0.25 * (u[:, k] - anp.sin(angle))
            angle = angle + 0.25 * speed
            error = error + angle**2 + 0.1 * speed**2
        return {"F": columns(error, anp.sum(u**2, 1))}

    return Smooth(fill, n_var=steps, xl=-1, xu=1)


def saturating(random: Generator, n: int) -> Smooth:
    """Objectives that level off far from their minima, which bends the front inward."""
    bowls = _bowls(random, n, 2, 1e2)
    half = bowls(np.zeros((1, n))) / 3
    return Smooth(lambda x: {"F": 1 - 1 / (1 + bowls(x) / half)}, "min_max", n_var=n, xl=-3, xu=3)


def filter_design(taps: int) -> Smooth:
    """A low-pass filter's fourth-power ripple in the pass band against the stop band."""
    passed, stopped = (
        np.cos(np.outer(np.arange(taps), np.linspace(*band, 60))) for band in ((0, 1), (1.1, np.pi))
    )

    def fill(h: Array) -> dict:
        errors = (anp.dot(h, passed) - 1, anp.dot(h, stopped))
        ripple = [anp.mean(e**2 + 10 * e**4, 1) for e in errors]
        return {"F": columns(ripple[0] + 0.01 * ripple[1], ripple[1] + 0.01 * ripple[0])}

    return Smooth(fill, n_var=taps, xl=-1, xu=1)


def hanging_chain(links: int) -> Smooth:
    """A chain of fixed link lengths between two posts: its energy against its bending."""

    def fill(x: Array) -> dict:
        run, rise = x[:, :links], x[:, links:]
        energy = anp.dot(rise, np.arange(links, 0, -1) - 0.5)
        bending = anp.sum((run[:, 1:] - run[:, :-1]) ** 2 + (rise[:, 1:] - rise[:, :-1]) ** 2, 1)
        ends = columns(anp.sum(run, 1) - 0.7 * links, anp.sum(rise, 1))
        H = anp.concatenate([run**2 + rise**2 - 1, ends], 1)
        return {"F": columns(energy, bending + 0.05 * anp.sum(rise[:, :3], 1)), "H": H}

    xl = np.repeat([0.0, -1.0], links)
    return Smooth(fill, n_var=2 * links, n_eq_constr=links + 2, xl=xl, xu=np.ones(2 * links))


def unit_vector(random: Generator, n: int) -> Smooth:
    """Two bowls on the unit sphere, which is a curved equality."""
    bowls = _bowls(random, n, 2, 100)
    return Smooth(
        lambda x: {"F": bowls(x), "H": columns(anp.sum(x**2, 1) - 1)},
        n_var=n,
        n_eq_constr=1,
        xl=-1,
        xu=1,
    )


def channels() -> Smooth:
    """Two users' rates over 40 channels, under three limits on heat. Most powers end on a bound."""
    random = np.random.default_rng(1)
    gains, heat = random.exponential(size=(2, 40)), random.uniform(0, 1, (3, 40))

    def fill(x: Array) -> dict:
        rates = (-anp.sum(anp.log(1 + 20 * gain * x), 1) for gain in gains)
        return {"F": columns(*rates), "G": (anp.dot(x, heat.T) / 10) ** 2 - 1}

    return Smooth(fill, n_var=40, n_ieq_constr=3, xl=0, xu=10)


def rod() -> Smooth:
    """The logarithms of volume and compliance. Along the front, the sections change 500-fold."""

    def fill(x: Array) -> dict:
        return {"F": anp.log(columns(anp.sum(x, 1), anp.sum(np.geomspace(1, 1000, 30) / x, 1)))}

    return Smooth(fill, "min_max", n_var=30, xl=0.02, xu=10)


def smoothing(n: int) -> Smooth:
    """Fit a noisy signal against roughness: a banded Hessian whose condition number is 10,000."""
    random = np.random.default_rng(n)
    signal = np.sin(np.arange(n) / 15) + 0.5 * random.normal(size=n)
    trust = 10 ** random.uniform(-4, 0, n)

    def fill(x: Array) -> dict:
        rough = anp.mean((x[:, 1:] - x[:, :-1]) ** 2, 1) + 1e-3 * anp.mean(x**2, 1)
        return {"F": columns(anp.mean(trust * (x - signal) ** 2, 1) + 1e-3 * rough, rough)}

    return Smooth(fill, n_var=n, xl=-5, xu=5)


def tuning_problems(seed: int = 1) -> dict[str, Smooth]:
    random = np.random.default_rng(seed)
    return {
        "ellipsoids-30": ellipsoids(random, 30, 2, 1e4),
        "ellipsoids-200": ellipsoids(random, 200, 2, 1e3),
        "ellipsoids-3": ellipsoids(random, 20, 3, 1e4),
        "valleys": valleys(random, 20),
        "markowitz": markowitz(random, 100),
        "heater": heater(80),
        "collocation": collocation(15),
        "concave": concave(random, 40),
        "broken": broken(random, 15),
        "logarithms": logarithms(random, 25),
        "lens": lens(random, 30),
        "logistic": logistic(random, 50),
        "hanging_chain": hanging_chain(12),
        "channels": channels(),
        "rod": rod(),
    }


def held_out(seed: int = 2) -> dict[str, Smooth]:
    random = np.random.default_rng(seed)
    return {
        "tapered_beam": tapered_beam(12),
        "three_sites": three_sites(random, 25),
        "capped_risk": capped_risk(random, 60),
        "pendulum": pendulum(24),
        "saturating": saturating(random, 30),
        "filter_design": filter_design(24),
        "unit_vector": unit_vector(random, 30),
    }
