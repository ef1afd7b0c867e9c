"""`pymoo-mgd run`: one run, its figures, and its files."""

from pathlib import Path

import numpy as np
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.util.display.output import Output

from ..algorithms.base import GradientAlgorithm
from ..algorithms.mgd import MGD, global_pareto_ratio
from ..checks import require_choice, require_integer
from .catalogue import named_algorithm, named_problem
from .runs import scored_points
from .scoring import REFERENCE_POINT, Scorer
from .tables import aligned, write_csv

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
    """True if the run found a feasible point."""
    require_integer("--pop-size", pop_size, 1)
    require_integer("--steps", steps, 0)
    require_integer("--seed", seed, 0)
    if budget is not None:
        require_integer("--budget", budget, pop_size)
    model = named_problem(problem)
    method = named_algorithm(algorithm, model, pop_size)
    if paths and not isinstance(method, MGD):
        raise ValueError("--paths draws the sequences of MGD. Use it with --algorithm mgd.")
    _prepare_files(csv, plot, paths)
    if not isinstance(method, GradientAlgorithm):
        method.output = Output()  # pymoo's own columns download a front

    termination = ("n_gen", steps + 1) if budget is None else ("n_eval", budget)
    result = minimize(
        model, method, termination, seed=seed, verbose=verbose, save_history=bool(paths)
    )
    X, F = scored_points(result.algorithm, pop_size)
    scorer = Scorer(model, [F])
    print(aligned([["problem", problem], ["algorithm", algorithm], *_figures(result, F, scorer)]))

    if csv:
        names = [f"{c}{i + 1}" for c, block in (("x", X), ("f", F)) for i in range(block.shape[1])]
        write_csv(csv, names, np.hstack([X, F])[F[:, 0].argsort()].tolist())
    if plot or paths:
        from ..drawing import draw_front  # matplotlib is slow to import
        from ..plots import plot_paths

        if plot:
            known = scorer.front if scorer.origin == "known" else None
            draw_front(f"{algorithm} on {problem}", F, known).savefig(plot)
        if paths:
            plot_paths(result).savefig(paths)
    return bool(len(F))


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
    scale = "the known front" if scorer.origin == "known" else "this front"
    basis = f"objectives scaled by {scale}, up to {REFERENCE_POINT}"
    rows = [
        ["front", f"{len(F)} points"],
        ["hypervolume", f"{scorer.hypervolume(F):.4f} ({basis})"],
        ["cost", f"{algorithm.evaluator.n_eval} evaluations in {result.exec_time:.1f} s"],
    ]
    if isinstance(algorithm, MGD):
        rows.insert(2, ["P^N", f"{global_pareto_ratio(result):.1%}"])
    if isinstance(algorithm, GradientAlgorithm):
        rows.append(["Jacobians", f"{algorithm.n_jac} ({algorithm.jacobian_source or 'none'})"])
        rows.append(["outcome", result.message])
    return rows
