"""What every part works with: points, boxes, dominance, the problem, and stored state."""
