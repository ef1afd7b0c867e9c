"""What the benchmarks share: timing, the pages of tables, and a guard on each published figure."""

import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from pymoo_mgd.study.tables import markdown

TABLES = Path(__file__).resolve().parents[2] / "docs" / "tables"
_PARAGRAPHS: list[str] = []


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.log(list(ratios)).mean()))


def seconds(work: Callable[..., object], *args: object, repeats: int = 1) -> float:
    """The least processor time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*args)
        times.append(time.process_time() - start)
    return min(times)


def say(text: str) -> None:
    """Print a paragraph, and keep it for the script's page."""
    _PARAGRAPHS.append(text)
    print(text, end="\n\n", flush=True)


def show(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    say(markdown([list(header), *([str(cell) for cell in row] for row in rows)]))


def conclude(guards: dict[str, bool]) -> None:
    """Write the script's page, say whether each figure has held, and exit with 1 if not all."""
    _write_page([])
    for guard, held in guards.items():
        print("held: " if held else "WORSE:", guard)
    raise SystemExit(0 if all(guards.values()) else 1)


def run_parts(*parts: Callable[[], dict[str, bool]]) -> None:
    """Those that the command line names, or else all. Each has a page of its own."""
    known, guards = {part.__name__: part for part in parts}, {}
    if unknown := set(sys.argv[1:]) - set(known):
        raise SystemExit(f"There is no part {unknown.pop()}. The parts: {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        guards |= known[name]()
        _write_page([name])
    conclude(guards)


def _write_page(arguments: list[str]) -> None:
    if not _PARAGRAPHS:
        return
    script = Path(sys.argv[0])
    command = " ".join([script.name, *arguments])
    head = f"# {command}\n\nWritten by `python benchmarks/{command}`. "
    head += "[Results](../results.md) has the method."
    TABLES.mkdir(exist_ok=True)
    page = TABLES / f"{'-'.join([script.stem, *arguments])}.md"
    page.write_text("\n\n".join([head, *_PARAGRAPHS]) + "\n", encoding="utf-8")
    _PARAGRAPHS.clear()
