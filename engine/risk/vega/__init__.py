"""Vega in buckets: by expiry, by quote, by broker quote and by factor."""
