"""The paper's method on arrays. It needs only `core`.

Read `directions` (LP_new and LP_base), then `line_searches` (BT_new and BT_base), then `sequences`
(Algorithms 1 to 3). `backtracking` tries the steps in batches, and `lp` solves the linear programs.
"""
