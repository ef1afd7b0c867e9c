"""What the benchmarks share: timing, tables, and a verdict on each target."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from pymoo_mgd.study.tables import markdown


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


def show(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    print(markdown([list(header), *([str(cell) for cell in row] for row in rows)]), end="\n\n")


def conclude(targets: dict[str, bool]) -> None:
    """Say of each target whether it was met, and exit with 1 if any was not."""
    for target, met in targets.items():
        print("met:   " if met else "MISSED:", target)
    raise SystemExit(0 if all(targets.values()) else 1)
