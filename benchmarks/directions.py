"""LP_new directions: the batched solver against one block-diagonal HiGHS call."""

import numpy as np
from harness.report import conclude, seconds, show
from rivals import plain_mgd

from pymoo_mgd import LPNew
from pymoo_mgd.mgd.directions import DirectionProblem
from pymoo_mgd.mgd.lp import solve_batched

# Each with the least gain that noise in the timing explains.
SIZES = {(500, 2, 3): 9, (500, 3, 2): 6, (100, 3, 30): 6, (100, 5, 100): 6, (100, 3, 1000): 6}


def main() -> None:
    rows, targets = [], {}
    for (count, m, n), least in SIZES.items():
        J = np.random.default_rng(1).normal(size=(count, m, n))
        free = np.full((count, n), np.inf)
        problem = DirectionProblem(J, -free, free, J[:, :0], free[:, :0], solve_batched)
        np.testing.assert_allclose(LPNew()(problem), plain_mgd.directions(J), atol=1e-5)
        # In turns, so that a change in the machine's speed meets both alike.
        turns = [
            (seconds(LPNew(), problem, repeats=5), seconds(plain_mgd.directions, J, repeats=2))
            for _ in range(9)
        ]
        ours, ratio = np.median([(ours, highs / ours) for ours, highs in turns], axis=0)
        rows.append([(count, m, n), f"{1e3 * ours:.2f}", f"{ratio:.1f}"])
        targets[f"{(count, m, n)}: at least {least} times faster"] = ratio >= least
    show(["(N, m, n)", "batched, ms", "times faster than HiGHS"], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
