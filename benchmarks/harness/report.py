"""What the benchmarks share: timing, the pages of tables, and a guard on each published figure."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from harness.runs import OUTPUT, ROOT
from pymoo_mgd.study.tables import markdown

DOCS, DRAFTS = ROOT / "docs", OUTPUT / "unpublished"
PUBLISH_MISSES = "BENCHMARK_PUBLISH_MISSES"  # set for a release, so that no page is of older code
_PARAGRAPHS: list[str] = []
_DRAFTED: list[str] = []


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


def peak_memory() -> float:
    """Of this process, in MB. Linux's own count leaves out what a parent had held."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024e-6 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return 1e-6 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def say(text: str) -> None:
    """Print a paragraph, and keep it for the script's page."""
    _PARAGRAPHS.append(text)
    print(text, end="\n\n", flush=True)


def show(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    say(markdown([list(header), *([str(cell) for cell in row] for row in rows)]))


def draft(name: str) -> Path:
    """Where to write the file that becomes docs/`name` once its guards have held."""
    path = DRAFTS / name
    path.parent.mkdir(parents=True, exist_ok=True)
    _DRAFTED.append(name)
    return path


def conclude(guards: dict[str, bool]) -> None:
    """Say whether each figure has held. Publish the page if all have, and else exit with 1."""
    raise SystemExit(0 if _publish([], guards) else 1)


def run_parts(*parts: Callable[[], dict[str, bool]]) -> None:
    """Those that the command line names, or else all. Each has a page and guards of its own."""
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        raise SystemExit(f"There is no part {unknown.pop()}. The parts: {', '.join(known)}.")
    held = [_publish([name], known[name]()) for name in sys.argv[1:] or known]
    raise SystemExit(0 if all(held) else 1)


def _publish(arguments: list[str], guards: dict[str, bool]) -> bool:
    script = Path(sys.argv[0])
    command = " ".join([script.name, *arguments])
    head = f"# {command}\n\nWritten by `python benchmarks/{command}`. "
    head += "[Results](../results.md) has the method."
    page = draft(f"tables/{'-'.join([script.stem, *arguments])}.md")
    page.write_text("\n\n".join([head, *_PARAGRAPHS]) + "\n", encoding="utf-8")
    have_all_held = all(guards.values())
    for guard, held in guards.items():
        print("held: " if held else "WORSE:", guard)
    if have_all_held or os.environ.get(PUBLISH_MISSES):
        for name in _DRAFTED:
            (DRAFTS / name).replace(DOCS / name)
    else:
        print(f"The published page is unchanged. This run's is {page}")
    _PARAGRAPHS.clear()
    _DRAFTED.clear()
    return have_all_held
