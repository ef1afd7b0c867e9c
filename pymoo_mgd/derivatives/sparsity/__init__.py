"""Recovers a sparse matrix from a few of its products with vectors."""

from .pattern import Pattern
from .recovery import Recovery, Seeds

__all__ = ["Pattern", "Recovery", "Seeds"]
