"""FrontMGD on arrays: descending walkers, and the operators that spread what they find."""
