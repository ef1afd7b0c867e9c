"""The paper's method on arrays: directions, line searches and sequences."""
