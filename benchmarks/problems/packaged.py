"""CEC 2009's UF and CF problems from Platypus, and LIR-CMOP from jMetalPy, called where installed.

The fronts are those that Zhang et al. (2008) and Fan et al. (2019) give in closed form. The later
CF and LIR-CMOP problems are left out, since the libraries' code differs from the papers there.
"""

import numpy as np
from pymoo.core.problem import ElementwiseProblem

NAMES = [
    f"{family}{number}"
    for family, count in {"UF": 10, "CF": 7, "LIRCMOP": 4}.items()
    for number in range(1, count + 1)
]
TUNING = [name for name in NAMES if int(name[-1]) % 2]


class Packaged(ElementwiseProblem):
    name = ""

    def reference_front(self) -> np.ndarray:
        return _front(self.name)


class FromPlatypus(Packaged):
    def __init__(self, name: str) -> None:
        import platypus

        self.name, self.model, self.solution = name, getattr(platypus, name)(), platypus.Solution
        xl, xu = np.transpose([(kind.min_value, kind.max_value) for kind in self.model.types])
        sizes = {"n_obj": self.model.nobjs, "n_ieq_constr": self.model.nconstrs}
        super().__init__(n_var=len(xl), xl=xl, xu=xu, **sizes)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        solution = self.solution(self.model)
        solution.variables[:] = list(x)
        self.model.evaluate(solution)
        out["F"] = solution.objectives[:]
        if self.n_ieq_constr:
            out["G"] = [-value for value in solution.constraints[:]]


class FromJMetal(Packaged):
    def __init__(self, name: str) -> None:
        from jmetal.core.solution import FloatSolution
        from jmetal.problem.multiobjective import lircmop

        self.name, self.model, self.solution = name, getattr(lircmop, name)(), FloatSolution
        xl, xu = np.array([self.model.lower_bound, self.model.upper_bound])
        n_constraints = self.model.number_of_constraints()
        super().__init__(n_var=len(xl), n_obj=2, n_ieq_constr=n_constraints, xl=xl, xu=xu)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        model = self.model
        solution = self.solution(model.lower_bound, model.upper_bound, 2, self.n_ieq_constr)
        solution.variables = list(x)
        model.evaluate(solution)
        out["F"], out["G"] = solution.objectives, [-value for value in solution.constraints]


def packaged(name: str) -> Packaged:
    return FromJMetal(name) if name.startswith("LIR") else FromPlatypus(name)


def _front(name: str) -> np.ndarray:
    t = np.linspace(0, 1, 1001)
    if name in ("UF8", "UF9", "UF10"):
        a, b = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, 101)] * 2))
        if name == "UF9":
            return np.column_stack([a * b, (1 - a) * b, 1 - b])[np.abs(a - 0.5) >= 0.25]
        a, b = a * np.pi / 2, b * np.pi / 2
        return np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
    line, convex, concave, everywhere = 1 - t, 1 - np.sqrt(t), 1 - t**2, t >= 0
    bent = np.select([t <= 0.5, t <= 0.75], [line, 0.75 - t / 2], 1.125 - t)
    thrice = np.select([t <= 0.5, t <= 0.75], [line**2, line / 2], np.sqrt(line) / 4)
    twentieths, bands = np.arange(len(t)) % 50 == 0, np.sin(20 * np.pi * t) >= 0.5

    def pieces(u: np.ndarray) -> np.ndarray:
        return (u == 0) | ((u >= 0.25) & (u <= 0.5)) | (u >= 0.75)

    second, kept = {
        **dict.fromkeys(("UF1", "UF2", "UF3", "LIRCMOP2"), (convex, everywhere)),
        **dict.fromkeys(("UF4", "LIRCMOP1"), (concave, everywhere)),
        **dict.fromkeys(("UF5", "CF1"), (line, twentieths)),
        **dict.fromkeys(("CF4", "CF5"), (bent, everywhere)),
        **dict.fromkeys(("CF6", "CF7"), (thrice, everywhere)),
        "UF6": (line, pieces(t)),
        "UF7": (line, everywhere),
        "CF2": (convex, pieces(np.sqrt(t))),
        "CF3": (concave, pieces(t**2)),
        "LIRCMOP3": (concave, bands),
        "LIRCMOP4": (convex, bands),
    }[name]
    return np.column_stack([t, second])[kept] + 0.5 * name.startswith("LIR")
