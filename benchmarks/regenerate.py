"""Runs every benchmark, and so writes every table and picture of the docs from this code.

Run it again after an interruption: it skips the scripts that have ended on this code, and each
script keeps its runs. Every page is published. If a guard has failed, the exit status is 1.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from harness.report import PUBLISH_MISSES
from harness.runs import OUTPUT, digest

HERE = Path(__file__).resolve().parent
NO_PAGE = {"regenerate.py", "same_points.py", "scorecard.py"}


def scripts() -> list[Path]:
    return [script for script in sorted(HERE.glob("*.py")) if script.name not in NO_PAGE]


def outcome(script: Path, arguments: list[str], record: Path) -> str:
    """Whether its targets held, and the minutes. A script that has crashed leaves no record."""
    if not record.exists():
        start, environment = time.time(), os.environ | {"OMP_NUM_THREADS": "1", PUBLISH_MISSES: "1"}
        command = [sys.executable, str(script), *arguments]
        done = subprocess.run(command, env=environment, stderr=subprocess.PIPE, text=True)
        if done.returncode not in (0, 1) or (done.returncode and "Traceback" in done.stderr):
            return f"crashed\n{done.stderr}"
        word = "missed" if done.returncode else "held"
        record.write_text(f"{word} in {(time.time() - start) / 60:.1f} minutes", encoding="utf-8")
    return record.read_text(encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pglib", help="the folder with PGLib-OPF's files, for grids.py")
    arguments = {"grids.py": [parser.parse_args().pglib]}
    package, shared = (HERE.parent / "pymoo_mgd").rglob("*.py"), HERE.glob("*/*.py")
    records = OUTPUT / "regenerated" / digest(sorted([*package, *shared]))
    records.mkdir(parents=True, exist_ok=True)
    outcomes = {}
    for script in scripts():
        print(f"\n# {script.name}\n", flush=True)
        record = records / f"{script.stem}-{digest([script])}"
        outcomes[script.name] = outcome(script, arguments.get(script.name, []), record)
    print(*(f"{name}: {text}" for name, text in outcomes.items()), sep="\n")
    raise SystemExit(not all(text.startswith("held") for text in outcomes.values()))


if __name__ == "__main__":
    main()
