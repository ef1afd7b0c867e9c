"""Reverse-mode differentiation of code as its author wrote it. Imported on first use."""
