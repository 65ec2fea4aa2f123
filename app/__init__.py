"""The HTTP service around the engine, its client and its command line."""
