"""`pymoo-mgd run`: one run, its figures, and its files."""

from functools import partial
from pathlib import Path

import numpy as np
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.util.display.output import Output

from ..algorithms.base import GradientAlgorithm
from ..algorithms.domain import declared_variables
from ..algorithms.mgd import MGD, global_pareto_ratio
from ..algorithms.populations import usable_optimum
from ..core.checks import require_choice, require_integer
from ..core.pareto.scoring import REFERENCE_POINT, Scorer
from ..core.variables import Variables
from .catalogue import named_algorithm, named_entry
from .problem_files import Entry
from .runs import scored_points
from .tables import aligned, write_csv

_RATIO = "the share of sequences with a point that no other point of this run dominates"
_PICTURE_TYPES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def run_and_report(
    problem: str,
    algorithm: str,
    pop_size: int,
    steps: int,
    budget: int | None,
    seed: int,
    csv: Path | None,
    plot: Path | None,
    paths: Path | None,
    verbose: bool,
) -> bool:
    """True if the run found a feasible point. One that is cut short reports what it has."""
    require_integer("--pop-size", pop_size, 1)
    require_integer("--steps", steps, 0)
    require_integer("--seed", seed, 0)
    if budget is not None:
        require_integer("--budget", budget, pop_size)
    entry = named_entry(problem)
    model = entry.problem
    method = named_algorithm(algorithm, model, pop_size)
    if paths and not isinstance(method, MGD):
        raise ValueError("--paths draws the sequences of MGD. Use it with --algorithm mgd.")
    _prepare_files(csv, plot, paths)
    if not isinstance(method, GradientAlgorithm):
        method.output = Output()  # pymoo's own columns download a front

    termination = ("n_gen", steps + 1) if budget is None else ("n_eval", budget)
    options = {"seed": seed, "verbose": verbose, "save_history": bool(paths)}
    report = partial(_report, problem, algorithm, entry, pop_size, csv, plot, paths)
    try:
        with entry.imports():
            result = minimize(model, method, termination, copy_algorithm=False, **options)
    except BaseException as error:
        if usable_optimum(method):
            result = method.result()
            result.algorithm, result.message = method, f"Cut short by {type(error).__name__}."
            report(result)
        raise
    return report(result)


def _report(
    problem: str,
    algorithm: str,
    entry: Entry,
    pop_size: int,
    csv: Path | None,
    plot: Path | None,
    paths: Path | None,
    result: Result,
) -> bool:
    with entry.imports():
        X, F = scored_points(result.algorithm, pop_size)
        if csv:
            _write_front(csv, declared_variables(entry.problem), X, F)
        scorer = Scorer(entry.problem, [F])
    print(aligned([["problem", problem], ["algorithm", algorithm], *_figures(result, F, scorer)]))
    if plot or paths:
        from ..plots.fronts import draw_front  # matplotlib is slow to import
        from ..plots.histories import plot_paths

        if plot:
            known = scorer.front if scorer.origin == "known" else None
            draw_front(f"{algorithm} on {problem}", F, known).savefig(plot)
        if paths and result.history:
            plot_paths(result).savefig(paths)
    return bool(len(F))


def _write_front(path: Path, variables: Variables, X: np.ndarray, F: np.ndarray) -> None:
    names = variables.names or [f"x{i + 1}" for i in range(X.shape[1])]
    order = F[:, 0].argsort()
    points = variables.decode(X[order])
    cells = [list(x.values()) for x in points] if variables.names else points.tolist()
    rows = ([*x, *f] for x, f in zip(cells, F[order].tolist(), strict=True))
    write_csv(path, [*names, *(f"f{i + 1}" for i in range(F.shape[1]))], rows)


def _prepare_files(csv: Path | None, *pictures: Path | None) -> None:
    """Fail now, and not after the run."""
    for picture in filter(None, pictures):
        require_choice("picture type", picture.suffix.lower(), _PICTURE_TYPES)
    for path in filter(None, (csv, *pictures)):
        path.parent.mkdir(parents=True, exist_ok=True)
        existed = path.exists()
        path.open("a").close()
        if not existed:
            path.unlink()


def _figures(result: Result, F: np.ndarray, scorer: Scorer) -> list[list[str]]:
    algorithm = result.algorithm
    basis = f"dominated up to {REFERENCE_POINT}, where the known front spans 0 to 1"
    if scorer.origin != "known":
        basis = "scaled by this run's own front, so it compares with nothing: use `compare`"
    rows = [
        ["front", f"{len(F)} points"],
        ["hypervolume", f"{scorer.hypervolume(F):.4f} ({basis})"],
        ["cost", f"{algorithm.evaluator.n_eval} evaluations in {result.exec_time:.1f} s"],
    ]
    if isinstance(algorithm, MGD):
        rows.insert(2, ["P^N", f"{global_pareto_ratio(result):.1%} ({_RATIO})"])
    if isinstance(algorithm, GradientAlgorithm):
        rows.append(["Jacobians", f"{algorithm.n_jac} ({algorithm.jacobian_source or 'none'})"])
        rows.append(["outcome", result.message])
    return rows
