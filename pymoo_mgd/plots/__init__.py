"""Pictures of runs."""

from .paths import plot_paths

__all__ = ["plot_paths"]
