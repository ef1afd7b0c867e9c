"""Dominance, the store of non-dominated points, and the choice of subsets."""
