"""Sequential quadratic programming along the front, with curvature that all solves share."""
