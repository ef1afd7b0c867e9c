"""Pictures of runs."""

from .convergence import plot_convergence
from .paths import plot_paths

__all__ = ["plot_convergence", "plot_paths"]
