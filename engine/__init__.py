"""The pricing engine. Numbers in, numbers out: no clock, files, network or global state."""
