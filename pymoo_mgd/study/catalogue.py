"""Problems, suites and algorithms by name. A name may carry options: `zdt1:n_var=300`."""

import ast
import inspect
import pickle
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from math import comb
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from ..algorithms.domain import declared_variables, require_within_limits
from ..algorithms.mgd import MGD
from ..core.arrays import Floats
from ..core.checks import require_choice, suggestion
from ..problems import FonsecaFleming, Viennet
from .problem_files import ProblemFile, UserCodeError, describe, line_of

Options = dict[str, Any]

SUITES = {
    "zdt": ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"],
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
    *("wfg1", "wfg2", "wfg4", "wfg6", "wfg9"),
    "kursawe",
    *SUITES["constrained"],
    *("zdt1:n_var=300", "dtlz2:n_var=300"),
]
_PAPER_PROBLEMS = {"fonseca_fleming": FonsecaFleming, "viennet": Viennet}
_WFG_SIZE = {"n_var": 10, "n_obj": 2}  # pymoo has no default


# Problems


def named_problem(text: str) -> Problem:
    """One of pymoo's problems, or of the paper's."""
    name, options = _split_options(text)
    name = name.lower()
    if name in SUITES:
        raise ValueError(
            f"{name!r} is a suite, which only `compare` takes, and without options. Name one of "
            f"its problems: {', '.join(SUITES[name])}."
        )
    if name.startswith("wfg"):
        options = _WFG_SIZE | options
    make = _PAPER_PROBLEMS.get(name.replace("-", "_"), partial(get_problem, name))
    try:
        return _make_problem(name, make, options)
    except Exception as error:
        if "not found" not in str(error):  # pymoo raises a bare Exception for an unknown name
            raise
        known = dict.fromkeys(each.split(":")[0] for suite in SUITES.values() for each in suite)
        raise ValueError(
            f"Unknown problem {name!r}. {suggestion(name, [*SUITES, *known])} Any name of "
            "pymoo's get_problem() works, and so does file.py:Class."
        ) from None


def load_problem(text: str) -> "LoadedProblem":
    """A problem of `named_problem`, or `path/to/file.py:Name:option=value,...`."""
    match = re.fullmatch(r"(?P<path>.+\.py)(?::(?P<name>.*))?", text, re.IGNORECASE)
    if match is None:
        return LoadedProblem(named_problem(text))
    name, options = _split_options(match["name"] or "")
    return _load_from_file(Path(match["path"]).expanduser(), name, options)


def _load_from_file(
    path: Path, name: str, options: Options, pickled: bytes | None = None
) -> "LoadedProblem":
    """`name` is a problem, or a class or function that makes one. `pickled` takes its place."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Give a problem as path/to/file.py:Class.")
    file = ProblemFile(path)
    if not hasattr(file.module, name):
        known = _problems_in(file.module)
        advice = suggestion(name, known) if known else "It defines no pymoo Problem."
        raise ValueError(f"{path} has no problem {name!r}; write {path}:Class. {advice}")

    with file.in_use():
        found = getattr(file.module, name)
        if pickled is not None:
            found = pickle.loads(pickled)
        elif callable(found) and not isinstance(found, Problem):
            found = _make_problem(f"{path}:{name}", found, options)
        elif options:
            raise ValueError(f"{path}:{name} is an object, which takes no options. Name its class.")
    if not isinstance(found, Problem):
        raise TypeError(f"{path}:{name} is not a pymoo Problem. Subclass Problem.")
    return LoadedProblem(found, file, name, options)


def _problems_in(module: ModuleType) -> list[str]:
    """The names of the problems that a module holds, and of the problem classes that it defines."""
    names = []
    for name, value in vars(module).items():
        is_own_class = isinstance(value, type) and value.__module__ == module.__name__
        if isinstance(value, Problem) or (is_own_class and issubclass(value, Problem)):
            names.append(name)
    return names


def _make_problem(label: str, make: Callable, options: Options) -> Any:
    """`make(**options)`, with errors that a user can act on."""
    # The size is checked first, since the problem allocates its bounds when it is made.
    sizes: Options = {name: options.get(name, 1) for name in ("n_var", "n_obj")}
    if all(isinstance(size, int | float) for size in sizes.values()):
        require_within_limits(1, sizes["n_var"], sizes["n_obj"])
    try:
        problem = make(**options)
    except (Exception, SystemExit) as error:
        if line_of(error):
            raise UserCodeError(f"Making {label} failed. {describe(error)}") from error
        if isinstance(error, TypeError):
            raise TypeError(f"{label}: {error}. Give options as {label}:name=value,...") from None
        raise
    _require_options_used(label, make, problem, options)
    return problem


@dataclass
class LoadedProblem:
    """A problem of a study; and the file, name and options that it was made from, if any."""

    problem: Problem
    file: ProblemFile | None = None
    name: str = ""
    options: Options = field(default_factory=dict)

    @property
    def modules(self) -> list[ModuleType]:
        """Its file, and what has been imported from that file's folder so far."""
        return list(self.file.modules.values()) if self.file else []

    def in_use(self) -> AbstractContextManager[None]:
        """A context for any call of the problem, in which it finds its file's sibling modules."""
        return self.file.in_use() if self.file else nullcontext()

    def __reduce__(self) -> tuple:
        """A worker loads the file by its path, and takes this very problem if it pickles."""
        from joblib.externals.loky.backend.reduction import dumps  # it is slow to import

        if self.file is None:
            _require_complete_pickle(self.problem)
            return LoadedProblem, (self.problem,)
        try:
            _require_complete_pickle(self.problem)
            with self.in_use():
                pickled = bytes(dumps(self.problem))
        except Exception:
            pickled = None
        return _load_from_file, (self.file.path, self.name, self.options, pickled)


def _require_complete_pickle(problem: Problem) -> None:
    """Raise if pymoo would pickle the problem without a part that its evaluation needs."""
    dropped = [(problem, name) for name in problem.exclude_from_serialization or ()]
    dropped += [(problem.elementwise_runner, name) for name in ("starmap", "client")]
    for owner, name in dropped:
        if getattr(owner, name, None) is not None:
            raise pickle.PicklingError(f"pymoo pickles {type(owner).__name__} without its {name}")


# Algorithms. Most are imported when they are first used, since that is slow.


class UnsuitableAlgorithm(ValueError):
    """An algorithm cannot take this problem. A study goes on with its other runs."""


def _front_mgd(problem: Problem, **options: Any) -> Algorithm:
    from ..algorithms.front_mgd import FrontMGD

    return FrontMGD(**options)


def _scipy_sweep(problem: Problem, **options: Any) -> Algorithm:
    from .scipy_sweep import ScipySweep

    return ScipySweep(**options)


def _nsga2(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.nsga2 import NSGA2

    return NSGA2(**(_variation_operators(problem) | options))


def _sms_emoa(problem: Problem, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.sms import SMSEMOA

    return SMSEMOA(**(_variation_operators(problem) | options))


def _nsga3(problem: Problem, **options: Any) -> Algorithm:
    """With the finest Das-Dennis lattice of reference directions that the population can fill."""
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.util.ref_dirs import get_reference_directions

    pop_size = options["pop_size"]
    fitting = [p for p in range(1, pop_size) if comb(p + problem.n_obj - 1, p) <= pop_size]
    n_partitions = max(fitting, default=1)
    ref_dirs = get_reference_directions("das-dennis", problem.n_obj, n_partitions=n_partitions)
    return NSGA3(ref_dirs, **(_variation_operators(problem) | options))


def _moead(problem: Problem, pop_size: int, **options: Any) -> Algorithm:
    from pymoo.algorithms.moo.moead import MOEAD

    if problem.has_constraints():
        raise UnsuitableAlgorithm("pymoo's MOEA/D takes no constraints. Use rvea or nsga3.")
    if declared_variables(problem).names:
        raise UnsuitableAlgorithm("pymoo's MOEA/D takes no mixed variables. Use rvea or nsga3.")
    return MOEAD(_directions(problem, pop_size), **(_variation_operators(problem) | options))


def _rvea(problem: Problem, pop_size: int, **options: Any) -> Algorithm:
    from .decomposition import FullBudgetRVEA

    ref_dirs = _directions(problem, pop_size)
    return FullBudgetRVEA(ref_dirs, **(_variation_operators(problem) | options))


def _directions(problem: Problem, pop_size: int) -> Floats:
    from .decomposition import reference_directions

    if problem.n_obj < 2 or pop_size < 2:
        raise UnsuitableAlgorithm(
            "MOEA/D and RVEA need at least 2 objectives and a population of at least 2, not "
            f"{problem.n_obj} and {pop_size}. Use nsga2."
        )
    return reference_directions(problem.n_obj, pop_size)


def _variation_operators(problem: Problem) -> Options:
    """The operators that pymoo's documentation gives for mixed, binary and integer variables."""
    from pymoo.core import mixed
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling

    variables = declared_variables(problem)
    if variables.names:
        duplicates = mixed.MixedVariableDuplicateElimination()
        return {
            "sampling": mixed.MixedVariableSampling(),
            "mating": mixed.MixedVariableMating(eliminate_duplicates=duplicates),
            "eliminate_duplicates": duplicates,
        }
    if variables.kinds == ["binary"]:
        return {
            "sampling": BinaryRandomSampling(),
            "crossover": TwoPointCrossover(),
            "mutation": BitflipMutation(),
        }
    if variables.kinds == ["integer"]:
        rounded = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        return {
            "sampling": IntegerRandomSampling(),
            "crossover": SBX(**rounded),
            "mutation": PM(**rounded),
        }
    return {}


ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "front_mgd": _front_mgd,
    "mgd": lambda problem, **options: MGD(**options),
    "nsga2": _nsga2,
    "nsga3": _nsga3,
    "sms_emoa": _sms_emoa,
    "moead": _moead,
    "rvea": _rvea,
    "scipy_sweep": _scipy_sweep,
}


def named_algorithm(text: str, problem: Problem, pop_size: int) -> Algorithm:
    """One of `ALGORITHMS`, with operators and reference directions that fit the problem."""
    name, options = _split_options(text)
    name = name.lower().replace("-", "_")
    require_choice("algorithm", name, ALGORITHMS)
    if "pop_size" in options:
        raise ValueError(f"{text}: set the population size with pop_size= or --pop-size.")
    require_within_limits(pop_size, problem.n_var, problem.n_obj)
    algorithm = ALGORITHMS[name](problem, pop_size=pop_size, **options)
    _require_options_used(name, type(algorithm), algorithm, options)
    return algorithm


# Options


def _split_options(text: str) -> tuple[str, Options]:
    """The name and the options of `name:option=value,...`."""
    name, _, listed = text.partition(":")
    options = {}
    for item in filter(None, listed.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (equals and key.isidentifier()):
            raise ValueError(f"Cannot read {item!r} in {text!r}. Write name:option=value,...")
        if key in options:
            raise ValueError(f"{text!r} gives {key} twice. Keep one.")
        options[key] = _option_value(value)
    return name.strip(), options


def _option_value(text: str) -> Any:
    """A Python literal without commas, `true` or `false`. Anything else is a string."""
    if text in ("true", "false"):
        return text == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _require_options_used(label: str, make: Callable, made: Any, options: Options) -> None:
    """pymoo's classes accept any keyword, so a misspelt option would be ignored in silence."""
    classes = type(made).__mro__[:-1]  # all but `object`
    own_parameters = _parameters(make.__init__ if isinstance(make, type) else make)  # type: ignore[misc]
    parameters = set(own_parameters)
    for each in classes:
        parameters.update(_parameters(vars(each).get("__init__")))
    # pymoo's base classes quote many words that are not options.
    subclasses = [each for each in classes if not each.__module__.startswith("pymoo.core")]

    for name, value in options.items():
        if name not in parameters and not any(_quotes(code, name) for code in [make, *subclasses]):
            advice = suggestion(name, sorted(parameters))
            raise ValueError(f"{label} has no option {name!r}. {advice}")
        # Every problem inherits these parameters, and many then set their own values.
        if name in ("n_var", "n_obj", "xl", "xu") and name not in own_parameters:
            actual = getattr(made, name, None)
            if actual is not None and not np.all(actual == value):
                raise ValueError(
                    f"{label} ignores the option {name!r}, and keeps its own. Remove it."
                )


def _parameters(function: Any) -> list[str]:
    """The names of a function's parameters, without `self`, `*args` and `**kwargs`."""
    if not callable(function):
        return []
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind not in variadic and each.name != "self"]


def _quotes(class_or_function: Any, name: str) -> bool:
    """Whether its source has the name in quotes, as in `kwargs.get("load")`."""
    with suppress(OSError, TypeError):  # it has no source
        source = inspect.getsource(class_or_function)
        return f'"{name}"' in source or f"'{name}'" in source
    return False
