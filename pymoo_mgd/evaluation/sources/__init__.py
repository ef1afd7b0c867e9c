"""The sources of Jacobians, one to a file."""

from .base import Exact, ExactSource, NeedExact, Source
from .finite import Differences
from .provided import Provided
from .traced import Traced, TracedWithStandIns

EXACT_SOURCES: dict[str, type[ExactSource]] = {
    source.kind: source for source in (Provided, Traced, TracedWithStandIns)
}

__all__ = ["EXACT_SOURCES", "Differences", "Exact", "ExactSource", "NeedExact", "Source"]
