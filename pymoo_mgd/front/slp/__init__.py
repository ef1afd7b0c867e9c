"""Sequential linear programming with move limits: first-order descent that kinks do not stop."""
