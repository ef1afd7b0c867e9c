"""Runs algorithms over problems and seeds, and reports on them."""
