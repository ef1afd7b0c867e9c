"""The paper's four pairs of direction and line search, against NSGA-II at equal cost."""

from itertools import product

from harness.contests import Contest, names, tally
from harness.report import conclude, show

SEEDS = range(1, 8)
PAIRS = {
    f"mgd:direction=lp_{lp},line_search=bt_{bt}": f"LP_{lp}, BT_{bt}"
    for lp, bt in product(("new", "base"), repeat=2)
}
LEAST_WINS = {5000: 4, 25_000: 2}  # the default pair's on the standard suite, as published


def main() -> None:
    guards = {}
    for suite, (budget, least) in product(("standard", "paper"), LEAST_WINS.items()):
        result = Contest(suite, dict.fromkeys(("nsga2", *PAIRS), SEEDS), budget)
        marks = [result.marks(pair, ("nsga2",)) for pair in PAIRS]
        rows = [
            [p, f"{result.median(p, 'nsga2'):.4f}"]
            + [f"{result.median(p, pair):.4f} {m[i]}" for pair, m in zip(PAIRS, marks, strict=True)]
            for i, p in enumerate(names(suite))
        ]
        title = f"{suite}, {budget:,} evaluations"
        show([title, "NSGA-II", *PAIRS.values()], [*rows, ["+ / = / -", "", *map(tally, marks)]])
        if suite == "standard":
            guards[f"{title}: the default is better on {least}"] = marks[0].count("+") >= least
    conclude(guards)


if __name__ == "__main__":
    main()
