"""The largest book, ladder and stream. docs/limits.md lists these."""

POSITIONS = 100_000
UNDERLYINGS = 2_000
PATHS = 1_000_000
"""Of one position."""
CELLS = 10_000
PROFITS = 1_000_000
"""A ladder's cells, times the book's underlyings."""
DAYS = 3_660
FEEDS = 100
"""Different streams from one API process. Each may have many readers."""
