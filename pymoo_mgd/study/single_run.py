"""`pymoo-mgd run`: one run, its figures, and its files."""

from dataclasses import dataclass
from pathlib import Path

from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.util.display.output import Output

from ..algorithms.base import GradientAlgorithm
from ..algorithms.domain import declared_variables
from ..algorithms.mgd import MGD, global_pareto_ratio
from ..algorithms.results import usable_optimum
from ..core.arrays import Floats
from ..core.checks import require_choice, require_integer
from ..core.pareto.scoring import REFERENCE_POINT, Scorer
from .catalogue import LoadedProblem, load_problem, named_algorithm
from .runs import scored_points
from .tables import aligned, write_csv

_PICTURE_TYPES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclass(frozen=True)
class SingleRun:
    """Its fields are the command's arguments, which docs/reference.md lists."""

    problem: str
    algorithm: str
    pop_size: int
    steps: int
    budget: int | None
    seed: int
    csv: Path | None
    plot: Path | None
    paths: Path | None
    verbose: bool

    def run_and_report(self) -> bool:
        """True if the run found a feasible point. One that is cut short reports what it has."""
        self._check_numbers()
        loaded = load_problem(self.problem)
        algorithm = named_algorithm(self.algorithm, loaded.problem, self.pop_size)
        if self.paths and not isinstance(algorithm, MGD):
            raise ValueError("--paths draws the sequences of MGD. Use it with --algorithm mgd.")
        self._check_files()
        if not isinstance(algorithm, GradientAlgorithm):
            algorithm.output = Output()  # pymoo's own columns would download a front

        termination = ("n_gen", self.steps + 1) if self.budget is None else ("n_eval", self.budget)
        try:
            with loaded.in_use():
                result = minimize(
                    loaded.problem,
                    algorithm,
                    termination,
                    copy_algorithm=False,
                    seed=self.seed,
                    verbose=self.verbose,
                    save_history=bool(self.paths),
                )
        except BaseException as error:
            if usable_optimum(algorithm):
                result = algorithm.result()
                result.algorithm = algorithm
                result.message = f"Cut short by {type(error).__name__}."
                self._report(loaded, result)
            raise
        return self._report(loaded, result)

    def _check_numbers(self) -> None:
        require_integer("--pop-size", self.pop_size, 1)
        require_integer("--steps", self.steps, 0)
        require_integer("--seed", self.seed, 0)
        if self.budget is not None:
            require_integer("--budget", self.budget, self.pop_size)

    def _check_files(self) -> None:
        """A file that cannot be written is an error before the run, and not after it."""
        for picture in filter(None, (self.plot, self.paths)):
            require_choice("picture type", picture.suffix.lower(), _PICTURE_TYPES)
        for path in filter(None, (self.csv, self.plot, self.paths)):
            path.parent.mkdir(parents=True, exist_ok=True)
            existed = path.exists()
            path.open("a").close()
            if not existed:
                path.unlink()

    def _report(self, loaded: LoadedProblem, result: Result) -> bool:
        """Save the files and print the figures. True if there is a feasible point."""
        with loaded.in_use():
            X, F = scored_points(result.algorithm, self.pop_size)
            if self.csv:
                _write_front(self.csv, loaded.problem, X, F)
            scorer = Scorer(loaded.problem, [F])
        names = [["problem", self.problem], ["algorithm", self.algorithm]]
        print(aligned(names + _report_rows(result, F, scorer)))
        if self.plot or self.paths:
            self._save_pictures(result, F, scorer)
        return len(F) > 0

    def _save_pictures(self, result: Result, F: Floats, scorer: Scorer) -> None:
        from ..plots.fronts import draw_front  # Matplotlib is slow to import
        from ..plots.histories import plot_paths

        if self.plot:
            known_front = scorer.front if scorer.origin == "known" else None
            draw_front(f"{self.algorithm} on {self.problem}", F, known_front).savefig(self.plot)
        if self.paths and result.history:
            plot_paths(result).savefig(self.paths)


def _write_front(path: Path, problem: Problem, X: Floats, F: Floats) -> None:
    """A row for each point, in the order of the first objective."""
    variables = declared_variables(problem)
    order = F[:, 0].argsort()
    points = variables.decode(X[order])
    if variables.names:
        x_names = variables.names
        x_rows = [list(point.values()) for point in points]
    else:
        x_names = [f"x{i + 1}" for i in range(problem.n_var)]
        x_rows = points.tolist()
    f_names = [f"f{i + 1}" for i in range(problem.n_obj)]
    rows = [x + f for x, f in zip(x_rows, F[order].tolist(), strict=True)]
    write_csv(path, x_names + f_names, rows)


def _report_rows(result: Result, F: Floats, scorer: Scorer) -> list[list[str]]:
    """Rows of a name and a value with its meaning."""
    algorithm = result.algorithm
    if scorer.origin == "known":
        scale = f"dominated up to {REFERENCE_POINT}, where the known front spans 0 to 1"
    else:
        scale = "scaled by this run's own front, so it compares with nothing: use `compare`"
    rows = [
        ["front", f"{len(F)} points"],
        ["hypervolume", f"{scorer.hypervolume(F):.4f} ({scale})"],
    ]
    if isinstance(algorithm, MGD):
        meaning = "the share of sequences with a point that no other point of this run dominates"
        rows.append(["P^N", f"{global_pareto_ratio(result):.1%} ({meaning})"])
    rows.append(["cost", f"{algorithm.evaluator.n_eval} evaluations in {result.exec_time:.1f} s"])
    if isinstance(algorithm, GradientAlgorithm):
        rows.append(["Jacobians", f"{algorithm.n_jac} ({algorithm.jacobian_source or 'none'})"])
        rows.append(["outcome", result.message])
    return rows
