"""Problems, suites and algorithms by name. A name may carry options: `zdt1:n_var=300`."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from ..algorithms.domain import require_within_limits
from ..algorithms.front_mgd import FrontMGD
from ..algorithms.mgd import MGD
from ..core.checks import require_choice, suggestion
from ..problems import FonsecaFleming, Viennet
from . import rivals
from .options import constructed, require_taken, split
from .problem_files import Entry, from_file
from .scipy_sweep import ScipySweep

_PAPER_PROBLEMS = {"fonseca_fleming": FonsecaFleming, "viennet": Viennet}
_WFG_SIZE = {"n_var": 10, "n_obj": 2}  # pymoo has no default
SUITES = {
    "zdt": [f"zdt{i}" for i in (1, 2, 3, 4, 6)],
    "dtlz": [f"dtlz{i}" for i in range(1, 8)],
    "wfg": [f"wfg{i}" for i in range(1, 10)],
    "constrained": [
        *("bnh", "tnk", "osy", "welded_beam", "truss2d", "carside"),
        *("ctp2", "mw1", "mw3", "mw7", "c2dtlz2"),
    ],
    "paper": ["fonseca_fleming", "kursawe", "viennet"],
}
SUITES["standard"] = [
    *SUITES["zdt"],
    *SUITES["dtlz"],
    *(f"wfg{i}" for i in (1, 2, 4, 6, 9)),
    "kursawe",
    *SUITES["constrained"],
    *("zdt1:n_var=300", "dtlz2:n_var=300"),
]


ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "front_mgd": lambda problem, **options: FrontMGD(**options),
    "mgd": lambda problem, **options: MGD(**options),
    "nsga2": rivals.nsga2,
    "nsga3": rivals.nsga3,
    "sms_emoa": rivals.sms_emoa,
    "scipy_sweep": lambda problem, **options: ScipySweep(**options),
}


def named_entry(text: str) -> Entry:
    """A problem of pymoo's or the paper's, or `file.py:Name`."""
    if match := re.fullmatch(r"(.+\.py)(?::(.*))?", text, re.IGNORECASE):
        return from_file(Path(match[1]).expanduser(), *split(match[2] or ""))
    return Entry(named_problem(text))


def named_problem(text: str) -> Problem:
    name, options = split(text)
    name = name.lower()
    if name in SUITES:
        raise ValueError(
            f"{name!r} is a suite, which only `compare` takes, and without options. Name one of "
            f"its problems: {', '.join(SUITES[name])}."
        )
    make = _PAPER_PROBLEMS.get(name.replace("-", "_")) or partial(get_problem, name)
    try:
        return constructed(name, make, {**_WFG_SIZE, **options} if name[:3] == "wfg" else options)
    except Exception as error:
        if "not found" not in str(error):  # pymoo raises a bare Exception
            raise
        known = dict.fromkeys(n.split(":")[0] for suite in SUITES.values() for n in suite)
        raise ValueError(
            f"Unknown problem {name!r}. {suggestion(name, [*SUITES, *known])} Any name of "
            "pymoo's get_problem() works, and so does file.py:Class."
        ) from None


def named_algorithm(text: str, problem: Problem, pop_size: int) -> Algorithm:
    name, options = split(text)
    name = name.lower().replace("-", "_")
    require_choice("algorithm", name, ALGORITHMS)
    if "pop_size" in options:
        raise ValueError(f"{text}: set the population size with pop_size= or --pop-size.")
    require_within_limits(pop_size, problem.n_var, problem.n_obj)
    algorithm = ALGORITHMS[name](problem, pop_size=pop_size, **options)
    require_taken(name, type(algorithm), algorithm, options)
    return algorithm
