"""Sets of objective vectors: dominance, scales, subsets, the store of points, and scores."""
