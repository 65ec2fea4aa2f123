"""Storage in Redis: every key and stored format."""
