"""The sources of Jacobians, one to a file."""

from .base import Exact, ExactSource, NeedExact, Request, Source
from .coloured import ColouredDifferences
from .finite import Differences
from .products import NeedProducts, Products
from .provided import Provided
from .traced import Traced, TracedWithFilling

EXACT_SOURCES: dict[str, type[ExactSource]] = {
    source.kind: source for source in (Provided, Traced, TracedWithFilling)
}

__all__ = [
    "EXACT_SOURCES",
    "ColouredDifferences",
    "Differences",
    "Exact",
    "ExactSource",
    "NeedExact",
    "NeedProducts",
    "Products",
    "Request",
    "Source",
]
