"""The largest book, ladder and stream. docs/limits.md lists these."""

POSITIONS = 100_000
UNDERLYINGS = 2_000
PATHS = 1_000_000
"""Of one position."""
SCRIPT_DATES = 2_000_000
"""Of all of a book's scripts together."""
CELLS = 10_000
PROFITS = 1_000_000
"""A ladder's cells, times the book's underlyings."""
DAYS = 3_660
FEEDS = 100
"""Different streams from one API process. Each may have many readers."""
