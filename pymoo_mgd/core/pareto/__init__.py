"""Sets of objective vectors: dominance, scales, subsets, the store of points, and scores.

There are three ways to choose a subset of a front. `hypervolume.representatives` keeps the most
hypervolume, `spread.spread_subset` keeps evenly spaced points, and `spread.grid_subset` is the fast
one for huge sets. The scores of a study are in `scoring`. `mgd/__init__.py` names the paper.
"""
