"""Checks that the working tree evaluates the very points that a commit does. Exits with 1 if not.

A change that only restructures the code must pass. One that changes the search needs the scorecard.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.recordings import RUNS
from harness.runs import OUTPUT, ROOT, digest
from scorecard import export


def fingerprints(folder: Path, names: list[str]) -> dict[str, str]:
    """From another process, which imports the package in `folder`. They are kept for next time."""
    sources = [*sorted(folder.glob("pymoo_mgd/**/*.py")), ROOT / "benchmarks/harness/recordings.py"]
    file = OUTPUT / "same_points" / f"{digest(sources)}.json"
    known = json.loads(file.read_text()) if file.exists() else {}
    if missing := [name for name in names if name not in known]:
        paths = os.pathsep.join(map(str, (folder, ROOT / "benchmarks")))
        environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "harness.recordings", *missing]
        known |= json.loads(subprocess.check_output(command, cwd=folder, env=environment))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(known))
    return known


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD", help="(default: HEAD)")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of runs")
    options = parser.parse_args()
    names = [name for name in RUNS if any(part in name for part in options.only)]
    if not names:
        raise SystemExit(f"No run has such a name. They are: {', '.join(RUNS)}.")
    with tempfile.TemporaryDirectory() as folder:
        export(options.commit, Path(folder))
        before, after = fingerprints(Path(folder), names), fingerprints(ROOT, names)
    changed = [name for name in names if before[name] != after[name]]
    for name in changed:
        print(f"{name}:\n  was {before[name]}\n  is  {after[name]}")
    print(f"{len(names) - len(changed)} of {len(names)} runs evaluate the same points.")
    raise SystemExit(bool(changed))


if __name__ == "__main__":
    main()
