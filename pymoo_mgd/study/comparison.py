"""The result of a study: scores, statistics, and the files that show them."""

from collections import Counter
from math import comb
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.domain import declared_variables
from ..core.arrays import Floats
from ..core.pareto.scoring import REFERENCE_POINT, Scorer
from ..core.variables import Variables
from .paper_table import paper_table
from .precision import decimals, merged_ranks
from .problem_files import Entry
from .runs import Run
from .tables import aligned, file_names, markdown, markdown_text, write_csv

SIGNIFICANCE = 0.05
_VERDICTS = ("better", "tied", "worse")
_FEWEST_SEEDS_TO_TEST = 4
Key = tuple[str, str, int]  # problem, algorithm, seed


class Comparison:
    """What `compare` returns. `str()` of it is the table.

    Attributes:
        runs: A dictionary for each run: the columns of runs.csv, and its points as X and F.
        summary: A dictionary for each problem and algorithm: the columns of summary.csv.
    """

    def __init__(
        self,
        problems: dict[str, Entry],
        planned: dict[Key, Run | None],
        budget: int,
        pop_size: int,
        fronts: dict[str, Floats],
    ) -> None:
        """`planned` has None for each run that an interruption kept from finishing."""
        runs = {key: run for key, run in planned.items() if run is not None}
        self._runs, self._budget, self._pop_size = runs, budget, pop_size
        self._n_unfinished = len(planned) - len(runs)
        self._algorithms = list(dict.fromkeys(key[1] for key in planned))
        self._seeds = list(dict.fromkeys(key[2] for key in planned))
        begun = {key[0] for key in runs}
        problems = {name: entry for name, entry in problems.items() if name in begun}
        self._scorers, forms = {}, {}
        for name, entry in problems.items():
            own = [run for key, run in runs.items() if key[0] == name]
            found = [run.F for run in own if not run.error]
            with entry.imports():
                self._scorers[name] = Scorer(entry.problem, found, fronts.get(name))
            has_variables = any(run.X.shape[1] for run in own)
            forms[name] = declared_variables(entry.problem) if has_variables else Variables()
        self.runs = [self._run_row(key, run, forms[key[0]]) for key, run in runs.items()]
        self.summary = [self._summary_row(p, a) for p in problems for a in self._algorithms]

    def __str__(self) -> str:
        return "\n".join([self._heading(), "", aligned(self._table()), "", *self._remarks()])

    def save(self, folder: str | Path) -> None:
        """Write summary.csv, runs.csv, summary.md, summary.tex and a picture for each problem."""
        from ..plots.fronts import draw_comparison  # matplotlib is slow to import

        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in (("summary", self.summary), ("runs", self.runs)):
            columns = [column for column in rows[0] if column not in ("X", "F")]
            write_csv(folder / f"{name}.csv", columns, ([r[c] for c in columns] for r in rows))
        table = paper_table(self.summary, self._setting(), SIGNIFICANCE)
        (folder / "summary.tex").write_text(table, encoding="utf-8")
        pictures = [f"fronts-{name}.png" for name in file_names(self._scorers)]
        parts = [self._heading(), markdown(self._table()), *map(markdown_text, self._remarks())]
        parts += [f"![]({picture})" for picture in pictures]
        (folder / "summary.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        for (problem, scorer), picture in zip(self._scorers.items(), pictures, strict=True):
            fronts = {name: self._median_front(problem, name) for name in self._algorithms}
            curves = {name: self._curves(problem, name) for name in self._algorithms}
            draw_comparison(problem, scorer.front, fronts, curves).savefig(folder / picture)

    def _run_row(self, key: Key, run: Run, variables: Variables) -> dict[str, Any]:
        scorer = self._scorers[key[0]]
        return {
            **dict(zip(("problem", "algorithm", "seed"), key, strict=True)),
            "hv": np.nan if run.error else scorer.hypervolume(run.F),
            "igd_plus": np.nan if run.error else scorer.igd_plus(run.F),
            "n_points": len(run.F),
            "n_eval": run.n_eval,
            "seconds": run.seconds,
            "error": run.error,
            "X": variables.decode(run.X) if run.X.shape[1] else run.X,
            "F": run.F,
        }

    def _runs_of(self, problem: str, algorithm: str) -> list[Run]:
        return [run for key, run in self._runs.items() if key[:2] == (problem, algorithm)]

    def _column(self, problem: str, algorithm: str, column: str) -> list:
        """One value for each run that did not fail."""
        rows = (r for r in self.runs if (r["problem"], r["algorithm"]) == (problem, algorithm))
        return [row[column] for row in rows if not row["error"]]

    def _summary_row(self, problem: str, algorithm: str) -> dict[str, Any]:
        hv = self._column(problem, algorithm, "hv")
        row: dict[str, Any] = {"problem": problem, "algorithm": algorithm}
        for column in ("hv", "igd_plus"):
            values = self._column(problem, algorithm, column)
            row[f"{column}_median"], row[f"{column}_iqr"] = _median_and_spread(values)
        for column in ("n_eval", "seconds"):
            values = self._column(problem, algorithm, column)
            row[f"{column}_median"], _ = _median_and_spread(values)
        first = self._algorithms[0]
        first_hv = [] if algorithm == first else self._column(problem, first, "hv")
        row["first_is"], row["p_value"] = rank_sum(first_hv, hv)
        row["failed_runs"] = len(self._runs_of(problem, algorithm)) - len(hv)
        row["reference"] = self._scorers[problem].origin
        return row

    def _setting(self) -> str:
        population = self._population()
        return f"{self._budget} evaluations, population {population}, {len(self._seeds)} seeds"

    def _population(self) -> str:
        """The sizes that the runs really had, since some algorithms set their own."""
        sizes: dict[str, list[str]] = {}
        for name in self._algorithms:
            if seen := {run.pop_size for key, run in self._runs.items() if key[1] == name} - {0}:
                size = f"{min(seen)} to {max(seen)}" if len(seen) > 1 else str(min(seen))
                sizes.setdefault(size, []).append(name)
        if len(sizes) > 1:
            return " and ".join(f"{size} for {', '.join(names)}" for size, names in sizes.items())
        return next(iter(sizes), str(self._pop_size))

    def _heading(self) -> str:
        return f"{self._setting()}. Medians, with the interquartile range in brackets."

    def _table(self) -> list[list[str]]:
        first = self._algorithms[0]
        table = [["problem", "algorithm", "hypervolume", "IGD+", "seconds", f"{first} is"]]
        for row in self.summary:
            pooled = " *" if row["reference"] == "pooled" else ""
            places = decimals([r for r in self.summary if r["problem"] == row["problem"]])
            table.append(
                [
                    row["problem"] + pooled if row["algorithm"] == first else "",
                    row["algorithm"],
                    *(_with_spread(row, column, places) for column in ("hv", "igd_plus")),
                    "" if np.isnan(row["seconds_median"]) else f"{row['seconds_median']:.2f}",
                    row["first_is"] + (f" (p={row['p_value']:.2g})" if row["p_value"] >= 0 else ""),
                ]
            )
        return table

    def _remarks(self) -> list[str]:
        first, *others = self._algorithms
        remarks = []
        for other in others:
            counts = Counter(row["first_is"] for row in self.summary if row["algorithm"] == other)
            tested = _VERDICTS if counts["untested"] < len(self._scorers) else ()
            verdicts = (*tested, "untested") if counts["untested"] else tested
            tally = ", ".join(f"{verdict} on {counts[verdict]}" for verdict in verdicts)
            remarks.append(f"{first} against {other}: {tally}.")
        remarks.append(
            f"Hypervolume, the more the better, is what a front dominates up to {REFERENCE_POINT} "
            "in each objective, where the reference front spans 0 to 1. IGD+, the less the better, "
            f"is the distance from that front. The verdict is a rank-sum test at {SIGNIFICANCE}."
        )
        if self._n_unfinished:
            remarks.append(f"The study was interrupted, and {self._n_unfinished} runs are missing.")
        if others and len(self._seeds) < _FEWEST_SEEDS_TO_TEST:
            remarks.append(f"The test needs {_FEWEST_SEEDS_TO_TEST} seeds to show a difference.")
        if any(scorer.origin == "pooled" for scorer in self._scorers.values()):
            remarks.append(
                "* The reference front is the best of this study's runs, "
                "so scores compare only within it."
            )
        for (problem, algorithm, seed), run in self._runs.items():
            remarks += [f"Note on {problem}, {algorithm}: {note}" for note in run.notes]
            if run.error:
                remarks.append(f"FAILED: {problem}, {algorithm}, seed {seed}: {run.error}")
        return list(dict.fromkeys(remarks))

    def _median_front(self, problem: str, algorithm: str) -> Any:
        fronts, hv = (self._column(problem, algorithm, column) for column in ("F", "hv"))
        return fronts[np.argsort(hv)[len(hv) // 2]] if fronts else None

    def _curves(self, problem: str, algorithm: str) -> list:
        """For each run, rows of a cost and the hypervolume at that cost."""
        score = self._scorers[problem].hypervolume
        runs = self._runs_of(problem, algorithm)
        return [np.array([(n, score(F)) for n, F in run.stages]) for run in runs if run.stages]


def rank_sum(first: list[float], other: list[float]) -> tuple[str, float]:
    """Whether `first` is better, tied, worse or untested by the two-sided rank-sum test; its p."""
    from scipy.stats import mannwhitneyu  # slow to import

    if not (first and other):
        return "", np.nan
    if 2 / comb(len(first) + len(other), len(first)) >= SIGNIFICANCE:  # the least p possible
        return "untested", np.nan
    a, b = np.split(merged_ranks([*first, *other]), [len(first)])
    if np.ptp(np.r_[a, b]) == 0:
        return "tied", 1.0
    test = mannwhitneyu(a, b)
    winner = "better" if test.statistic > len(a) * len(b) / 2 else "worse"
    return winner if test.pvalue < SIGNIFICANCE else "tied", float(test.pvalue)


def _median_and_spread(values: list[float]) -> tuple[float, float]:
    if not values:
        return np.nan, np.nan
    # Interpolating toward the infinite IGD+ of a run without feasible points would give NaN.
    method: Any = "linear" if np.isfinite(values).all() else "nearest"
    low, median, high = np.percentile(values, [25, 50, 75], method=method)
    return float(median), float(high - low) if high < np.inf else np.inf


def _with_spread(row: dict[str, Any], column: str, places: int) -> str:
    median, spread = row[f"{column}_median"], row[f"{column}_iqr"]
    if np.isnan(median):
        return "failed" if row["failed_runs"] else "not run"
    style = f".{places - 2}e" if 0 < median < 5e-5 else f".{places}f"
    return f"{median:{style}} ({spread:{style}})" if median < np.inf else "none feasible"
