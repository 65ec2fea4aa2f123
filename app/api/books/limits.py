"""The largest book, ladder and stream. docs/limits.md lists these."""

POSITIONS = 100_000
"""The most positions in one request."""
TRADED_POSITIONS = 200_000
"""The most positions that trades can bring a book to."""
TAGS = 20
EXERCISES = 1_000
"""The most exercises of one position."""
CALENDAR_EVENTS = 1_000_000
UNDERLYINGS = 2_000
PATHS = 1_000_000
"""The most Monte Carlo paths for one position."""
CELLS = 10_000
PROFITS = 1_000_000
"""The most P&L figures in a ladder: its cells times the book's underlyings, or times its groups."""
DAYS = 3_660
FEEDS = 100
"""The most distinct streams from one API process. Each may have many readers."""
