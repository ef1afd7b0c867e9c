"""Multiple-gradient descent on arrays, as in "the paper". It needs only `core`.

The paper is F. Della Santa, "A linear programming framework and an improved backtracking strategy
for multiple-gradient descent", J. Comput. Appl. Math. 482 (2026). The numbers of equations, lemmas
and algorithms are its own.

Read `directions` (LP_new and LP_base), then `line_searches` (BT_new and BT_base), then `sequences`
(Algorithms 1 to 3). `backtracking` tries the steps in batches, and `lp` solves the linear programs.
`feasibility` adds constraints, which the paper does not have.
"""
