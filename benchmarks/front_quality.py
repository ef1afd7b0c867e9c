"""FrontMGD against evolutionary rivals: on the standard suite, and on other kinds of problem.

Name parts to run only those: standard, others, mixed, rugged.
"""

from harness.charts import LABELS, chart_contests
from harness.contests import AT_TRIPLE_PRICE, MIXED_RIVALS, Contest, tally
from harness.report import run_parts, say, show

SEEDS, FEWER_SEEDS = range(1, 12), range(1, 8)
OURS = ("front_mgd", "front_mgd:descent=False", "front_mgd:jacobian=finite")
RIVALS = ("nsga2", "nsga3", "sms_emoa")


def contest(suite: str, algorithms: tuple[str, ...], budget: int, seeds: range = SEEDS) -> Contest:
    return Contest(suite, dict.fromkeys(algorithms, seeds), budget)


def table(title: str, result: Contest, *groups: tuple[str, ...]) -> list[list[str]]:
    """Print medians, with the marks of FrontMGD against the best of each group. Returns those."""
    marks = [result.marks("front_mgd", group) for group in groups]
    rows = [
        [p, f"{result.median(p, 'front_mgd'):.4f}"]
        + [
            f"{result.median(p, result.best(p, group)):.4f} {column[i]}"
            for group, column in zip(groups, marks, strict=True)
        ]
        for i, p in enumerate(result.problems)
    ]
    names = [LABELS[group[0]] if len(group) == 1 else "best rival" for group in groups]
    show([title, "FrontMGD", *names], [*rows, ["+ / = / -", "", *map(tally, marks)]])
    return marks


def standard() -> dict[str, bool]:
    short = contest("standard", OURS + RIVALS, 5000, FEWER_SEEDS)
    long = contest("standard", ("front_mgd", "nsga2"), 25_000, FEWER_SEEDS)
    chart_contests("standard", {"Standard suite": short, "Standard suite, longer runs": long})
    at_5000, best, *_ = table("5,000 evaluations", short, ("nsga2",), RIVALS, OURS[1:2], OURS[2:])
    tripled = contest("standard", (AT_TRIPLE_PRICE, "nsga2"), 5000, FEWER_SEEDS).marks(
        AT_TRIPLE_PRICE, ("nsga2",)
    )
    say(f"{AT_TRIPLE_PRICE}, against NSGA-II: {tally(tripled)}")
    [at_25000] = table("25,000 evaluations", long, ("nsga2",))
    return {
        f"{budget}: better than NSGA-II on 28, worse on none": m.count("+") >= 28 and "-" not in m
        for budget, m in ((5000, at_5000), (25_000, at_25000))
    } | {"5000: not worse than the best rival on 26": best.count("-") <= len(best) - 26}


def others() -> dict[str, bool]:
    suites = {"own": "Irregular problems", "unseen": "Problems kept out of tuning"}
    results = {title: contest(s, ("front_mgd", "nsga2"), 5000) for s, title in suites.items()}
    chart_contests("others", results)
    marks = {title: table(title, result, ("nsga2",))[0] for title, result in results.items()}
    return {
        f"{t}: better on 85%, worse on none": m.count("+") >= 0.85 * len(m) and "-" not in m
        for t, m in marks.items()
    }


def mixed() -> dict[str, bool]:
    result = contest("mixed", ("front_mgd", *MIXED_RIVALS), 5000)
    chart_contests("mixed", {"Integer and mixed variables": result})
    [marks] = table("5,000 evaluations", result, MIXED_RIVALS)
    return {"mixed: better on 6, worse on none": marks.count("+") >= 6 and "-" not in marks}


def rugged() -> dict[str, bool]:
    """The defaults were chosen on instance 1."""
    result = contest("coco3", ("front_mgd", "nsga2", "como"), 10_000, FEWER_SEEDS)
    chart_contests("rugged", {"COCO bbob-biobj, instance 3": result})
    marks, _ = table("10,000 evaluations", result, ("nsga2",), ("como",))
    lower = [
        p
        for p in result.problems
        if result.median(p, "front_mgd") < 0.99 * result.median(p, "nsga2")
    ]
    say(f"A median more than 1% below NSGA-II's: {', '.join(lower) or 'none'}.")
    return {
        "rugged: better on 43": marks.count("+") >= 43,
        "rugged: worse on at most 2": marks.count("-") <= 2,
        "rugged: no median is more than 5% below NSGA-II's": all(
            result.median(p, "front_mgd") >= 0.95 * result.median(p, "nsga2") for p in lower
        ),
        "rugged: more than 1% lower on at most 4": len(lower) <= 4,
    }


if __name__ == "__main__":
    run_parts(standard, others, mixed, rugged)
