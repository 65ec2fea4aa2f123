"""The caller's options for importing a blotter."""

from collections.abc import Callable
from dataclasses import dataclass

from app.ingest.options import Options


@dataclass(frozen=True, kw_only=True)
class BlotterOptions(Options):
    """The import options, plus a blotter's multiplier, currency, row limit and test for an existing snapshot."""

    multiplier: float | None = None
    currency: str | None = None
    most_rows: int
    has_snapshot: Callable[[str], bool]
