"""The pymoo-mgd command: arguments in, exit status out."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from . import __version__
from .core.checks import MGDWarning
from .study.catalogue import ALGORITHMS, SUITES
from .study.compare import compare
from .study.errors import UserCodeError, describe, line_of
from .study.reference_fronts import from_arguments
from .study.single_run import run_and_report

_FAILED_RUN, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_PROBLEM = "a pymoo name, fonseca_fleming, viennet or file.py:Class; options as in zdt1:n_var=300"
_ALGORITHM = f"{', '.join(ALGORITHMS)}; options as in mgd:direction=lp_base"


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(argv))
    command = options.pop("command")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MGDWarning)
            warnings.showwarning = lambda text, *_, **__: print("warning:", text, file=sys.stderr)
            if command == "run":
                return 0 if run_and_report(**options) else _FAILED_RUN
            options["reference_fronts"] = from_arguments(options["reference_fronts"])
            comparison = compare(**options)
    except (Exception, SystemExit) as error:
        is_refusal = isinstance(error, ValueError | TypeError | OSError) and not line_of(error)
        print("error:", error if is_refusal else describe(error), file=sys.stderr)
        return _BAD_INPUT if is_refusal and not isinstance(error, UserCodeError) else _FAILED_RUN
    except KeyboardInterrupt:
        resume = " The same command resumes the study." if command == "compare" else ""
        print(f"Interrupted.{resume}", file=sys.stderr)
        return _INTERRUPTED
    print(f"Tables and pictures are in {options['out']}")
    return _FAILED_RUN if any(run["error"] for run in comparison.runs) else 0


def _parser() -> argparse.ArgumentParser:
    description = "Gradient-based multi-objective optimisation for pymoo."
    parser = argparse.ArgumentParser("pymoo-mgd", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"pymoo-mgd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="run one algorithm on one problem", allow_abbrev=False)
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

    study = commands.add_parser("compare", help="compare at equal cost", allow_abbrev=False)
    study.add_argument("problems", nargs="+", help=f"{_PROBLEM}; or a suite: {', '.join(SUITES)}")
    study.add_argument(
        "--algorithms",
        nargs="+",
        default=["front_mgd", "nsga2"],
        metavar="NAME",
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

    for command in (run, study):
        command.add_argument("--pop-size", type=int, default=100, help="population size (100)")
    return parser
