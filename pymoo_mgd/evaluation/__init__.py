"""The only code that calls a pymoo Problem: values, Jacobians and their cost."""
