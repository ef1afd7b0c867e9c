"""Problems, suites and algorithms by name. A name may carry options: `zdt1:n_var=300`."""

import ast
import re
import sys
from collections.abc import Callable
from math import comb
from pathlib import Path
from types import ModuleType
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from ..algorithms.front_mgd import FrontMGD
from ..algorithms.mgd import MGD
from ..checks import require_choice, suggestion
from ..problems import FonsecaFleming, Viennet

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


def named_problem(text: str) -> Problem:
    """A problem of pymoo's or the paper's, or `file.py:Name`."""
    if match := re.fullmatch(r"(.+\.py)(?::(.*))?", text, re.IGNORECASE):
        name, options = _split(match[2] or "")
        return _from_file(Path(match[1]).expanduser(), name, options)
    name, options = _split(text)
    name = name.lower()
    if (own := _PAPER_PROBLEMS.get(name.replace("-", "_"))) is not None:
        return own(**options)
    try:
        return get_problem(name, **({**_WFG_SIZE, **options} if name[:3] == "wfg" else options))
    except TypeError as error:
        raise TypeError(f"{text}: {error}. Give options as {name}:option=value,...") from None
    except Exception as error:
        if "not found" not in str(error):  # pymoo raises a bare Exception
            raise
        known = dict.fromkeys(n.split(":")[0] for suite in SUITES.values() for n in suite)
        raise ValueError(
            f"Unknown problem {name!r}. {suggestion(name, [*SUITES, *known])} Any name of "
            "pymoo's get_problem() works, and so does file.py:Class."
        ) from None


def named_algorithm(text: str, problem: Problem, pop_size: int) -> Algorithm:
    name, options = _split(text)
    name = name.lower().replace("-", "_")
    require_choice("algorithm", name, ALGORITHMS)
    if "pop_size" in options:
        raise ValueError(f"{text}: set the population size with pop_size= or --pop-size.")
    return ALGORITHMS[name](problem, pop_size=pop_size, **options)


def _nsga2(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.nsga2 import NSGA2  # pymoo's algorithms are slow to import

    return NSGA2(**options)


def _sms_emoa(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.sms import SMSEMOA

    return SMSEMOA(**options)


def _nsga3(problem: Problem, **options: Any) -> Algorithm:
    """With the finest lattice of reference directions that the population can fill."""
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.util.ref_dirs import get_reference_directions

    m, size = problem.n_obj, options["pop_size"]
    partitions = max((p for p in range(1, size) if comb(p + m - 1, p) <= size), default=1)
    return NSGA3(get_reference_directions("das-dennis", m, n_partitions=partitions), **options)


ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "front_mgd": lambda problem, **options: FrontMGD(**options),
    "mgd": lambda problem, **options: MGD(**options),
    "nsga2": _nsga2,
    "nsga3": _nsga3,
    "sms_emoa": _sms_emoa,
}


def _split(text: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = text.partition(":")
    options = {}
    for item in filter(None, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (equals and key.isidentifier()):
            raise ValueError(f"Cannot read {item!r} in {text!r}. Write name:option=value,...")
        try:
            options[key] = ast.literal_eval(value.title() if value in ("true", "false") else value)
        except (ValueError, SyntaxError):
            options[key] = value
    return name.strip(), options


def _from_file(path: Path, name: str, options: dict[str, Any]) -> Problem:
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Give a problem as path/to/file.py:Class.")
    # As when Python runs the file, its neighbours can be imported. Workers find it that way too.
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    module_name = path.stem
    while (taken := sys.modules.get(module_name)) and not _was_loaded_from(taken, path):
        module_name += "_"
    module = sys.modules[module_name] = ModuleType(module_name)
    module.__file__ = str(path.resolve())
    try:
        # Not through the loader, whose bytecode cache can miss an edit made within a second.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[module_name]
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"Loading {path} failed ({cause}). It must run as Python.") from error
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if _is_own_problem(value, module_name)]
        advice = suggestion(name, known) if known else "It defines no pymoo Problem."
        raise ValueError(f"{path} has no problem {name!r}; write {path}:Class. {advice}")
    found = getattr(module, name)
    problem = found(**options) if callable(found) else found
    if not isinstance(problem, Problem):
        raise TypeError(f"{path}:{name} is not a pymoo Problem. Subclass Problem.")
    return problem


def _was_loaded_from(module: Any, path: Path) -> bool:
    return getattr(module, "__file__", None) == str(path.resolve())


def _is_own_problem(value: Any, module_name: str) -> bool:
    if isinstance(value, type):
        return issubclass(value, Problem) and value.__module__ == module_name
    return isinstance(value, Problem)
