"""Matplotlib figures of runs. None needs a display or touches pyplot's state."""

from .histories import plot_convergence, plot_paths

__all__ = ["plot_convergence", "plot_paths"]
