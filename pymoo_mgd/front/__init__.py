"""FrontMGD's engine: an archive, and operators that compete for the budget to improve it."""
