"""The result of a study: scores, statistics, and the files that show them."""

from collections import Counter
from math import comb
from pathlib import Path

import numpy as np

from ..algorithms.domain import declared_variables
from ..core.arrays import Floats, Indices
from ..core.pareto.scoring import REFERENCE_POINT, Scorer
from . import tables
from .catalogue import LoadedProblem
from .latex import latex_tables
from .runs import Key, Run
from .tables import Row

SIGNIFICANCE = 0.05
# Scores with a smaller relative difference are tied. Runs that reach the same front still differ
# by their solvers' tolerances, and by the rounding of a problem that computes in single precision.
TIE_TOLERANCE = 1e-6
_FEWEST_SEEDS_TO_TEST = 4  # with 3 runs a side, the least p-value is 0.1


class Comparison:
    """What `compare` returns. `str()` of it is the table.

    Attributes:
        runs: A dictionary for each run: the columns of runs.csv, and its points as X and F.
        summary: A dictionary for each problem and algorithm: the columns of summary.csv.
    """

    _n_unfinished = 0  # a study that version 0.4 pickled lacks this attribute

    def __init__(
        self,
        problems: dict[str, LoadedProblem],
        planned: dict[Key, Run | None],
        budget: int,
        pop_size: int,
        fronts: dict[str, Floats],
    ) -> None:
        """`planned` has None for each run that an interruption kept from finishing."""
        self._runs = {key: run for key, run in planned.items() if run is not None}
        self._n_unfinished = len(planned) - len(self._runs)
        self._budget = budget
        self._pop_size = pop_size
        self._algorithms = list(dict.fromkeys(algorithm for _, algorithm, _ in planned))
        self._seeds = list(dict.fromkeys(seed for _, _, seed in planned))

        self._scorers: dict[str, Scorer] = {}
        self.runs: list[Row] = []
        for label, loaded in problems.items():
            runs = {key: run for key, run in self._runs.items() if key[0] == label}
            if not runs:
                continue
            found = [run.F for run in runs.values() if not run.error]
            with loaded.in_use():
                self._scorers[label] = Scorer(loaded.problem, found, fronts.get(label))
            self.runs += [self._run_row(key, run, loaded) for key, run in runs.items()]
        self.summary = [
            self._summary_row(problem, algorithm)
            for problem in self._scorers
            for algorithm in self._algorithms
        ]

    def __str__(self) -> str:
        table = tables.aligned(tables.summary_table(self.summary))
        return "\n".join([self._heading(), "", table, "", *self._remarks()])

    def save(self, folder: str | Path) -> None:
        """Write summary.csv, runs.csv, summary.md, summary.tex and a picture for each problem."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        _write_rows(folder / "summary.csv", self.summary)
        _write_rows(folder / "runs.csv", self.runs)
        latex = latex_tables(
            self.summary, self._setting(), self._budget, SIGNIFICANCE, TIE_TOLERANCE
        )
        (folder / "summary.tex").write_text(latex, encoding="utf-8")

        pictures = [f"fronts-{name}.png" for name in tables.file_names(self._scorers)]
        paragraphs = [
            tables.markdown_text(self._heading()),
            tables.markdown(tables.summary_table(self.summary)),
            *(tables.markdown_text(remark) for remark in self._remarks()),
            *(f"![]({picture})" for picture in pictures),
        ]
        (folder / "summary.md").write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")
        for problem, picture in zip(self._scorers, pictures, strict=True):
            self._save_picture(problem, folder / picture)

    # Scores and statistics

    def _run_row(self, key: Key, run: Run, loaded: LoadedProblem) -> Row:
        problem, algorithm, seed = key
        scorer = self._scorers[problem]
        has_variables = run.X.shape[1] > 0  # a run that failed at once has none
        return {
            "problem": problem,
            "algorithm": algorithm,
            "seed": seed,
            "hv": np.nan if run.error else scorer.hypervolume(run.F),
            "igd_plus": np.nan if run.error else scorer.igd_plus(run.F),
            "n_points": len(run.F),
            "n_eval": run.n_eval,
            "seconds": run.seconds,
            "error": run.error,
            "global_pareto_ratio": run.global_pareto_ratio,
            "X": declared_variables(loaded.problem).decode(run.X) if has_variables else run.X,
            "F": run.F,
        }

    def _summary_row(self, problem: str, algorithm: str) -> Row:
        hypervolumes = self._column(problem, algorithm, "hv")
        row: Row = {"problem": problem, "algorithm": algorithm}
        for column in ("hv", "igd_plus", "n_eval", "seconds"):
            median, iqr = _median_and_iqr(self._column(problem, algorithm, column))
            row[f"{column}_median"] = median
            if column in ("hv", "igd_plus"):
                row[f"{column}_iqr"] = iqr

        first = self._algorithms[0]
        first_hypervolumes = [] if algorithm == first else self._column(problem, first, "hv")
        row["first_is"], row["p_value"] = rank_sum(first_hypervolumes, hypervolumes)
        row["failed_runs"] = len(self._runs_of(problem, algorithm)) - len(hypervolumes)
        row["reference"] = self._scorers[problem].origin
        median, iqr = _median_and_iqr(self._column(problem, algorithm, "global_pareto_ratio"))
        row["global_pareto_ratio_median"] = median
        row["global_pareto_ratio_iqr"] = iqr
        return row

    def _runs_of(self, problem: str, algorithm: str) -> list[Run]:
        return [run for key, run in self._runs.items() if key[:2] == (problem, algorithm)]

    def _column(self, problem: str, algorithm: str, column: str) -> list:
        """One value for each run that did not fail."""
        return [
            row[column]
            for row in self.runs
            if row["problem"] == problem and row["algorithm"] == algorithm and not row["error"]
        ]

    # The text around the table

    def _heading(self) -> str:
        return f"{self._setting()}. Medians, with the interquartile range in brackets."

    def _setting(self) -> str:
        population = self._population_sizes()
        return f"{self._budget} evaluations, population {population}, {len(self._seeds)} seeds"

    def _population_sizes(self) -> str:
        """The sizes that the runs really had, as "100" or "100 for nsga2 and 91 for MOEAD"."""
        algorithms_by_size: dict[str, list[str]] = {}
        for algorithm in self._algorithms:
            runs = [run for (_, label, _), run in self._runs.items() if label == algorithm]
            sizes = {run.pop_size for run in runs if run.pop_size}
            if sizes:
                size = f"{min(sizes)} to {max(sizes)}" if len(sizes) > 1 else str(min(sizes))
                algorithms_by_size.setdefault(size, []).append(algorithm)
        if len(algorithms_by_size) <= 1:
            return next(iter(algorithms_by_size), str(self._pop_size))
        groups = [f"{size} for {', '.join(names)}" for size, names in algorithms_by_size.items()]
        return " and ".join(groups)

    def _remarks(self) -> list[str]:
        first, *others = self._algorithms
        remarks = [f"{first} against {other}: {self._tally(other)}." for other in others]
        remarks.append(
            f"Hypervolume, the more the better, is what a front dominates up to {REFERENCE_POINT} "
            "in each objective, where the reference front spans 0 to 1. IGD+, the less the better, "
            f"is the distance from that front. The verdict is a rank-sum test at {SIGNIFICANCE}."
        )
        if tables.algorithms_with_ratio(self.summary):
            remarks.append(f"P^N is {tables.MEANING_OF_RATIO}.")
        remarks += [
            f"{row['algorithm']} stopped early on {row['problem']}, after a median of "
            f"{row['n_eval_median']:.0f} evaluations."
            for row in self.summary
            if tables.stopped_early(row, self._budget)
        ]
        if self._n_unfinished:
            remarks.append(f"The study was interrupted, and {self._n_unfinished} runs are missing.")
        if others and len(self._seeds) < _FEWEST_SEEDS_TO_TEST:
            remarks.append(f"The test needs {_FEWEST_SEEDS_TO_TEST} seeds to show a difference.")
        if any(scorer.origin == "pooled" for scorer in self._scorers.values()):
            remarks.append(
                "* The reference front is the best of this study's runs, "
                "so scores compare only within it."
            )
        for (problem, algorithm, _), run in self._runs.items():
            remarks += [f"Note on {problem}, {algorithm}: {note}" for note in run.notes]
        return [*dict.fromkeys(remarks), *self._failures()]  # seeds often give the same note

    def _failures(self) -> list[str]:
        """A line for each error of an algorithm on a problem, with the seeds that met it."""
        seeds_by_failure: dict[tuple[str, str, str], list[str]] = {}
        for (problem, algorithm, seed), run in self._runs.items():
            if run.error:
                seeds_by_failure.setdefault((problem, algorithm, run.error), []).append(str(seed))
        lines = []
        for (problem, algorithm, error), seeds in seeds_by_failure.items():
            noun = "seeds" if len(seeds) > 1 else "seed"
            lines.append(f"FAILED: {problem}, {algorithm}, {noun} {', '.join(seeds)}: {error}")
        return lines

    def _tally(self, algorithm: str) -> str:
        """On how many problems the first algorithm had each verdict against this one."""
        counts = Counter(row["first_is"] for row in self.summary if row["algorithm"] == algorithm)
        verdicts = []
        if counts["untested"] < len(self._scorers):
            verdicts += ["better", "tied", "worse"]
        if counts["untested"]:
            verdicts.append("untested")
        return ", ".join(f"{verdict} on {counts[verdict]}" for verdict in verdicts)

    # Pictures

    def _save_picture(self, problem: str, path: Path) -> None:
        from ..plots.fronts import draw_comparison  # Matplotlib is slow to import

        fronts = {name: self._median_front(problem, name) for name in self._algorithms}
        curves = {name: self._hypervolume_curves(problem, name) for name in self._algorithms}
        draw_comparison(problem, self._scorers[problem].front, fronts, curves).savefig(path)

    def _median_front(self, problem: str, algorithm: str) -> Floats | None:
        """The front of the run with the median hypervolume, or None if all runs failed."""
        fronts = self._column(problem, algorithm, "F")
        if not fronts:
            return None
        order = np.argsort(self._column(problem, algorithm, "hv"))
        return fronts[order[len(order) // 2]]

    def _hypervolume_curves(self, problem: str, algorithm: str) -> list[Floats]:
        """For each run, rows of a cost and the hypervolume at that cost."""
        scorer = self._scorers[problem]
        return [
            np.array([(cost, scorer.hypervolume(F)) for cost, F in run.stages])
            for run in self._runs_of(problem, algorithm)
            if run.stages
        ]


def _write_rows(path: Path, rows: list[Row]) -> None:
    columns = [column for column in rows[0] if column not in ("X", "F")]
    tables.write_csv(path, columns, [[row[column] for column in columns] for row in rows])


def _median_and_iqr(values: list[float]) -> tuple[float, float]:
    if np.isnan(values).all():  # there are none, or the algorithm has no such score
        return np.nan, np.nan
    if np.isfinite(values).all():
        low, median, high = np.percentile(values, [25, 50, 75])
    else:
        # Interpolating toward the infinite IGD+ of a run without feasible points would give NaN.
        low, median, high = np.percentile(values, [25, 50, 75], method="nearest")
    iqr = high - low if high < np.inf else np.inf
    return float(median), float(iqr)


def rank_sum(first: list[float], other: list[float]) -> tuple[str, float]:
    """The two-sided Wilcoxon rank-sum (Mann-Whitney U) test, on scores of which more is better.

    Returns:
        Whether `first` is "better", "tied" or "worse", and the p-value. The verdict is "untested"
        if so few scores could never be significant, and "" if either side has none.
    """
    if not (first and other):
        return "", np.nan
    least_p_value = 2 / comb(len(first) + len(other), len(first))
    if least_p_value >= SIGNIFICANCE:
        return "untested", np.nan
    ranks = merged_ranks([*first, *other])
    if np.ptp(ranks) == 0:
        return "tied", 1.0

    from scipy.stats import mannwhitneyu  # it is slow to import

    test = mannwhitneyu(ranks[: len(first)], ranks[len(first) :])
    if test.pvalue >= SIGNIFICANCE:
        verdict = "tied"
    elif test.statistic > len(first) * len(other) / 2:
        verdict = "better"
    else:
        verdict = "worse"
    return verdict, float(test.pvalue)


def merged_ranks(scores: list[float]) -> Indices:
    """The rank of each score. Neighbours within the tolerance of a tie share theirs."""
    distinct, index_in_distinct = np.unique(scores, return_inverse=True)
    is_step_up = ~np.isclose(distinct[1:], distinct[:-1], rtol=TIE_TOLERANCE, atol=0)
    distinct_ranks = np.append(0, np.cumsum(is_step_up))
    return distinct_ranks[index_in_distinct]
