"""The working tree against a commit, on a few problems of each kind. Exits with 1 on a loss.

Quality is the hypervolume over the best run's. With a reference point it is 1 less the distance by
which the result falls behind the best run's, and for polish the share of points that converge.
Evaluations are those until a run has nearly the quality with which both sides end.
"""

import argparse
import hashlib
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
from harness.paired import Change, collapsed, cost_to_reach
from harness.report import show
from harness.runs import ROOT
from harness.scorecard_runs import Case, Run, kinds

from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.front.operators import OPERATORS

N_SEEDS = 12
RISK = 0.002  # of each interval: 39 of them give a false loss in about one run of 25
NEGLIGIBLE = (0.001, 0.02, 0.05)  # losses of quality, evaluations and time that never count
NEARLY = {"smooth": 0.999, "sparse": 0.999}  # of the final quality, and 0.99 for the other kinds
Runs = dict[tuple[str, str], list[Run | str]]  # for each kind and problem, one a seed


def export(commit: str | None, folder: Path) -> None:
    """The package of that commit, or a copy of the working tree's, which may then be edited."""
    if commit is None:
        shutil.copytree(ROOT / "pymoo_mgd", folder / "pymoo_mgd")
        return
    git = subprocess.run(["git", "archive", commit, "pymoo_mgd"], cwd=ROOT, capture_output=True)
    if git.returncode:
        raise SystemExit(f"Cannot read the commit {commit!r}: {git.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extractall(folder, filter="data")


def setting() -> str:
    """All beside the package that decides a run."""
    here = ROOT / "benchmarks"
    files = [*sorted(here.glob("problems/*.py")), *sorted(here.glob("harness/*runs.py"))]
    versions = " ".join(map(version, ("pymoo", "numpy", "scipy", "autograd", "piqp", "moocore")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files)) + versions.encode()).hexdigest()


def runs_of(folder: Path, chosen: list[str], seeds: range, switched_off: str = "") -> Runs:
    """In another process, which imports the package in `folder`."""
    cases, tail = [(k, name) for k in chosen for name in kinds()[k]], (switched_off, setting())
    exchange = folder / "jobs"
    exchange.write_bytes(pickle.dumps([(*case, seed, *tail) for case in cases for seed in seeds]))
    paths = os.pathsep.join(map(str, (folder, ROOT / "benchmarks")))
    script = "import sys, harness.scorecard_runs as runs; runs.answer(*sys.argv[1:])"
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    subprocess.run(
        [sys.executable, "-c", script, folder, exchange], cwd=folder, env=environment, check=True
    )
    found = pickle.loads(exchange.read_bytes())
    return {case: [found[(*case, seed, *tail)] for seed in seeds] for case in cases}


def qualities(case: Case, runs: list[Run]) -> np.ndarray:
    """(runs, stages), on a scale that the runs share."""
    scorer = Scorer(case.make(), [run.stages[-1][1] for run in runs])
    wish = (case.options or {}).get("ref_points")

    def nearness(F: np.ndarray) -> float:
        return -min(((F - wish) / scorer.extent).max(axis=1).tolist(), default=np.inf)

    score = scorer.hypervolume if wish is None else nearness
    found = np.array([[score(F) for _, F in run.stages] for run in runs])
    best = found[:, -1].max()
    return found / (best or 1.0) if wish is None else np.maximum(1 + found - best, 0)


def figures(kind: str, name: str, before: list[Run], after: list[Run]) -> np.ndarray:
    """(figures, sides, seeds): the quality, and the logarithms of the evaluations and the time."""
    runs = before + after
    costs = np.array([[cost for cost, _ in run.stages] for run in runs])
    if kind == "polish":
        final, needed = [run.converged for run in runs], costs[:, -1]
    else:
        curves = qualities(kinds()[kind][name], runs)
        final = curves[:, -1]
        target = NEARLY.get(kind, 0.99) * np.median(final.reshape(2, -1), axis=1).min()
        needed = [cost_to_reach(*run, target) for run in zip(costs, curves, strict=True)]
    return np.reshape([final, np.log(needed), np.log([run.time for run in runs])], (3, 2, -1))


def judged(title: str, table: np.ndarray) -> tuple[list[str], list[str]]:
    """The row and the losses of figures (problems, figures, sides, seeds)."""
    quality, *ratios = (Change.of(table[:, i, 1] - table[:, i, 0], RISK) for i in range(3))
    changes = [quality, *(Change(*np.expm1(ratio)) for ratio in ratios)]
    least_losses = -quality.high, changes[1].low, changes[2].low
    cells = [
        f"{c.mean:+.{digits}%} ({c.low:+.{digits}%} to {c.high:+.{digits}%})"
        for c, digits in zip(changes, (2, 0, 0), strict=True)
    ]
    names = zip(("quality", "evaluations", "time"), least_losses, NEGLIGIBLE, strict=True)
    return [title, *cells], [f"{title}: {name}" for name, loss, least in names if loss > least]


def report(before: Runs, after: Runs, *, by_problem: bool) -> list[str]:
    """Print the table. Returns the losses."""
    rows, losses, tables = [], [], {}
    for kind, name in before:
        old, new = before[kind, name], after[kind, name]
        if error := next((run for run in new if isinstance(run, str)), None):
            losses.append(f"{kind}, {name}: {error}")
        elif error := next((run for run in old if isinstance(run, str)), None):
            print(f"Left out, since the commit cannot run it: {kind}, {name} ({error})")
        else:
            tables.setdefault(kind, {})[name] = figures(kind, name, old, new)
    for kind, of_problems in tables.items():
        table = np.array(list(of_problems.values()))
        row, lost = judged(kind, table)
        fallen = np.array(list(of_problems))[collapsed(table[:, 0, 0], table[:, 0, 1])]
        rows.append(row)
        losses += [*lost, *(f"{kind}: {name} has collapsed" for name in fallen)]
        if by_problem:
            rows += [judged(f"({name})", each[None])[0] for name, each in of_problems.items()]
    show([f"change ({1 - RISK:.1%} interval)", "quality", "evaluations", "processor time"], rows)
    return losses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD", help="(default: HEAD)")
    parser.add_argument("--kind", nargs="+", choices=kinds(), help="only these, with each problem")
    parser.add_argument(
        "--other-seeds", action="store_true", help="for the working tree, which shows the noise"
    )
    parser.add_argument(
        "--without", choices=[o.kind for o in OPERATORS], help="an operator to switch off"
    )
    options = parser.parse_args()
    chosen, first = options.kind or list(kinds()), 1 + N_SEEDS * options.other_seeds
    with tempfile.TemporaryDirectory() as folder:
        theirs, ours = (Path(folder, side).resolve() for side in ("commit", "working_tree"))
        export(options.commit, theirs)
        export(None, ours)
        before = runs_of(theirs, chosen, range(1, 1 + N_SEEDS))
        after = runs_of(ours, chosen, range(first, first + N_SEEDS), options.without or "")
    losses = report(before, after, by_problem=bool(options.kind))
    print("\n".join(f"LOSS: {loss}" for loss in losses) or "No loss beyond noise.")
    raise SystemExit(bool(losses))


if __name__ == "__main__":
    main()
