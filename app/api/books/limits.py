"""The largest book, ladder and stream. docs/limits.md lists these."""

POSITIONS = 100_000
UNDERLYINGS = 2_000
PATHS = 1_000_000
"""The most Monte Carlo paths for one position."""
CELLS = 10_000
PROFITS = 1_000_000
"""The most P&L figures in a ladder: its cells times the book's underlyings."""
DAYS = 3_660
FEEDS = 100
"""The most distinct streams from one API process. Each may have many readers."""
