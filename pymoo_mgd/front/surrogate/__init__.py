"""The surrogate's parts, each built on the one before. `operators/surrogate.py` runs them.

rbf.py        One fit of radial basis functions, with its leave-one-out errors.
regressor.py  The choice of the best fit for each output.
problem.py    The fits as a problem, with margins in its constraints.
infill.py     The search on that problem, and the choice of the points to evaluate.
"""
