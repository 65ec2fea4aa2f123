"""One file a model: its exponent, admissible region, starting points and path step."""
