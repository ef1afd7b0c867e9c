"""The check of exact Jacobians against differences.

`verdict` has the check itself, which takes `short_steps` and then `long_steps`. `schedule` says
when and where a run makes one.
"""
