"""The pymoo-mgd command: arguments in, exit status out."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__
from .core.checks import MGDWarning
from .study.catalogue import ALGORITHMS, SUITES
from .study.problem_files import UserCodeError, describe, line_of
from .study.single_run import SingleRun

_SUCCESS = 0
_FAILED_RUN = 1
_BAD_INPUT = 2  # as argparse exits
_INTERRUPTED = 130  # as a shell reports Ctrl-C

_PROBLEM = "a pymoo name, fonseca_fleming, viennet or file.py:Class; options as in zdt1:n_var=300"
_ALGORITHM = f"{', '.join(ALGORITHMS)}; options as in mgd:direction=lp_base"


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(argv))
    command = options.pop("command")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MGDWarning)
            warnings.showwarning = _print_warning
            return _run(options) if command == "run" else _compare(options)
    except (Exception, SystemExit) as error:
        return _report_error(error)
    except KeyboardInterrupt:
        advice = " The same command resumes the study." if command == "compare" else ""
        print(f"Interrupted.{advice}", file=sys.stderr)
        return _INTERRUPTED


def _run(options: dict[str, Any]) -> int:
    found_feasible = SingleRun(**options).run_and_report()
    return _SUCCESS if found_feasible else _FAILED_RUN


def _compare(options: dict[str, Any]) -> int:
    from .study.compare import compare  # a single run needs none of it, nor joblib

    options["algorithms"] = _labelled_algorithms(options["algorithms"])
    options["reference_fronts"] = _reference_front_files(options["reference_fronts"])
    comparison = compare(**options)
    print(f"Tables and pictures are in {options['out']}")
    return _FAILED_RUN if any(run["error"] for run in comparison.runs) else _SUCCESS


def _print_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    """Python would add a file and line of this package, which say nothing to the user."""
    print("warning:", message, file=sys.stderr)


def _report_error(error: BaseException) -> int:
    """Print the error, and return the exit status."""
    if isinstance(error, UserCodeError):  # its text has the place in the user's code
        print("error:", error, file=sys.stderr)
        return _FAILED_RUN
    if isinstance(error, ValueError | TypeError | OSError) and not line_of(error):
        print("error:", error, file=sys.stderr)
        return _BAD_INPUT
    print("error:", describe(error), file=sys.stderr)
    return _FAILED_RUN


def _labelled_algorithms(arguments: list[str]) -> dict[str, str]:
    """Each argument is NAME or LABEL=NAME. An equals sign after a colon belongs to an option."""
    algorithms: dict[str, str] = {}
    for argument in arguments:
        label, equals, name = argument.partition("=")
        if not (label and equals) or ":" in label:
            label = name = argument
        if algorithms.setdefault(label, name) != name:
            raise ValueError(f"{label!r} labels two algorithms. Give each its own label.")
    return algorithms


def _reference_front_files(arguments: list[str] | None) -> dict[str, Path] | Path | None:
    """Each argument is LABEL=FILE. A single one may be just FILE."""
    if not arguments:
        return None
    if len(arguments) == 1 and ("=" not in arguments[0] or Path(arguments[0]).is_file()):
        return Path(arguments[0])
    files = {}
    for argument in arguments:
        label, file = _label_and_file(argument)
        if label in files:
            raise ValueError(f"{label!r} has two reference fronts. Give it one.")
        files[label] = file
    return files


def _label_and_file(argument: str) -> tuple[str, Path]:
    """Either part of LABEL=FILE may hold an equals sign, so it is cut where a file follows."""
    signs = [index for index, character in enumerate(argument) if character == "="]
    if not signs:
        raise ValueError(f"Write each reference front as LABEL=FILE, not {argument!r}.")
    for index in signs:
        file = Path(argument[index + 1 :])
        if file.expanduser().is_file():
            break
    return argument[:index], file


def _parser() -> argparse.ArgumentParser:
    description = "Gradient-based multi-objective optimisation for pymoo."
    parser = argparse.ArgumentParser("pymoo-mgd", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"pymoo-mgd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run one algorithm on one problem", allow_abbrev=False)
    study = commands.add_parser("compare", help="compare at equal cost", allow_abbrev=False)
    _add_run_arguments(run)
    _add_compare_arguments(study)
    for command in (run, study):
        command.add_argument("--pop-size", type=int, default=100, help="population size (100)")
    return parser


def _add_run_arguments(run: argparse.ArgumentParser) -> None:
    run.add_argument("problem", help=_PROBLEM)
    run.add_argument("--algorithm", default="mgd", help=f"{_ALGORITHM} (default: mgd)")
    length = run.add_mutually_exclusive_group()
    length.add_argument("--steps", type=int, default=250, help="generations after the first (250)")
    length.add_argument("--budget", type=int, help="evaluations, in place of --steps")
    run.add_argument("--seed", type=int, default=1, help="(default: 1)")
    run.add_argument("--csv", type=Path, metavar="FILE", help="save the front's X and F")
    run.add_argument("--plot", type=Path, metavar="FILE", help="save a picture of the front")
    run.add_argument("--paths", type=Path, metavar="FILE", help="save a picture of MGD's paths")
    run.add_argument("--verbose", action="store_true", help="print a line a generation")


def _add_compare_arguments(study: argparse.ArgumentParser) -> None:
    study.add_argument("problems", nargs="+", help=f"{_PROBLEM}; or a suite: {', '.join(SUITES)}")
    study.add_argument(
        "--algorithms",
        nargs="+",
        default=["front_mgd", "nsga2"],
        metavar="[LABEL=]NAME",
        help=f"{_ALGORITHM} (default: front_mgd nsga2)",
    )
    study.add_argument("--budget", type=int, default=5000, help="evaluations a run (5000)")
    study.add_argument("--seeds", type=int, default=5, help="the number of seeds (5)")
    study.add_argument("--n-jobs", type=int, default=1, help="worker processes; -1 for all (1)")
    study.add_argument("--out", default="comparison", help="the folder for results (comparison)")
    study.add_argument(
        "--reference-fronts",
        nargs="+",
        action="extend",
        metavar="LABEL=FILE",
        help="the front to score a problem by, with a point a line; LABEL is the problem as given",
    )
