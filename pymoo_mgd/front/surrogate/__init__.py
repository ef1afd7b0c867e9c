"""A model of the outputs, learned from evaluated points, and the search for new points on it."""
