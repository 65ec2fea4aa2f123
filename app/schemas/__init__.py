"""The wire format, and its translation to engine values."""
